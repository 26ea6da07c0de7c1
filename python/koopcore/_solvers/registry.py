"""The list of solvers. It imports none of them, so that the command line starts quickly."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .base import Solver

#: (module, class, the names that `method=` knows it by). Within a stage of a plan, in this order.
SOLVERS: list[tuple[str, str, tuple[str, ...]]] = [
    ("monomials", "Monomials", ()),
    ("jump_series", "JumpSeries", ()),
    ("stationary", "ClosedLimit", ()),
    ("sparse_moments", "SparseMoments", ()),
    ("master", "Master", ("master",)),
    ("batch", "SplitStarts", ()),
    ("quadrature", "Quadrature", ()),
    ("flow", "Flow", ()),
    ("grid", "Grid", ("grid",)),
    ("grid", "Spectral", ("spectral",)),
    ("resolvent", "Resolvent", ("resolvent",)),
    ("montecarlo", "MonteCarlo", ("montecarlo",)),
]


def method_names() -> list[str]:
    return ["auto", *(name for _, _, names in SOLVERS for name in names)]


@cache
def _instance(module: str, kind: str) -> Solver:
    return getattr(import_module(f"{__package__}.{module}"), kind)()


def every_solver() -> list[Solver]:
    return [_instance(module, kind) for module, kind, _ in SOLVERS]


def named(name: str) -> Solver | None:
    return next((_instance(module, kind) for module, kind, names in SOLVERS if name in names), None)
