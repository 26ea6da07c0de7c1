"""Models and questions as release 0.1.0 pickled them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from .._api import sde
from .._language.equations import Equations
from .._model.model import Model
from .._problem.expansion import Expansion
from .._problem.problem import Problem
from .._problem.readouts import Points, TaylorCoefficients


def _real(value: Any) -> Any:
    """On loading, sympy takes our symbols for complex, and writes abs(exp(x)) as exp(re(x))."""
    if isinstance(value, dict):
        return {key: _real(entry) for key, entry in value.items()}
    if isinstance(value, tuple):
        return tuple(map(_real, value))
    if isinstance(value, sp.Basic) and value.has(sp.re, sp.im):
        return value.replace(sp.re, lambda argument: argument).replace(sp.im, lambda _: sp.S.Zero)
    return value


def _repaired(equations: Equations) -> Equations:
    return replace(equations, **_real(vars(equations)))


def _restore(equations: Equations, notes: Sequence[str]) -> sde.SDE:
    return sde._restore(_repaired(equations), notes)


def Compiled(equations: Equations) -> Model:
    return Model(_repaired(equations))


class Elements:
    """With `Averages`, what the sequences of a resolvent result were computed from."""

    @property
    def expansion(self) -> Expansion:
        stored = vars(self)
        model = stored["model"]
        starts = TaylorCoefficients(stored["origin"] or (0.0,) * model.size, stored["targets"])
        return Problem(model, starts, stored["t0"], monomials=stored["sources"]).expansion


class Averages:
    @property
    def expansion(self) -> Expansion:
        stored = vars(self)
        starts = Points(stored["starts"])
        return Problem(stored["model"], starts, stored["t0"], stored["observables"]).expansion
