"""Koopman matrix elements and statistics of stochastic differential equations."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _compat
from ._runtime.errors import (
    ConvergenceError,
    KoopcoreError,
    KoopcoreWarning,
    LimitError,
    ModelError,
)

if TYPE_CHECKING:
    from . import models
    from ._api.density import Density, density
    from ._api.expectation import expectation, probability
    from ._api.matrix import KoopmanMatrix
    from ._api.moments import Moments, moments
    from ._api.passage import FirstPassage, first_passage
    from ._api.result import Result
    from ._api.sde import SDE
    from ._api.simulate import Paths, simulate
    from ._api.solve import element, matrix
    from ._api.spectrum import Spectrum, spectrum
    from ._api.sweep import sweep
    from ._data.edmd import edmd
    from ._problem.basis import Hermite, Legendre
    from ._solvers.grid import Grid, Spectral
    from ._solvers.montecarlo import MonteCarlo
    from ._solvers.resolvent import Resolvent
    from ._solvers.sampling import Sampling

_compat.install()

# sympy takes long to import, so each name is loaded when it is first used.
_HOMES = {
    "SDE": "_api.sde",
    "Hermite": "_problem.basis",
    "Legendre": "_problem.basis",
    "Grid": "_solvers.grid",
    "Spectral": "_solvers.grid",
    "Spectrum": "_api.spectrum",
    "spectrum": "_api.spectrum",
    "MonteCarlo": "_solvers.montecarlo",
    "Paths": "_api.simulate",
    "simulate": "_api.simulate",
    "sweep": "_api.sweep",
    "KoopmanMatrix": "_api.matrix",
    "Resolvent": "_solvers.resolvent",
    "Sampling": "_solvers.sampling",
    "Result": "_api.result",
    "edmd": "_data.edmd",
    "element": "_api.solve",
    "expectation": "_api.expectation",
    "probability": "_api.expectation",
    "Moments": "_api.moments",
    "moments": "_api.moments",
    "Density": "_api.density",
    "density": "_api.density",
    "FirstPassage": "_api.passage",
    "first_passage": "_api.passage",
    "matrix": "_api.solve",
}

__all__ = [
    "SDE",
    "ConvergenceError",
    "Density",
    "FirstPassage",
    "Grid",
    "Hermite",
    "KoopcoreError",
    "KoopcoreWarning",
    "KoopmanMatrix",
    "Legendre",
    "LimitError",
    "ModelError",
    "Moments",
    "MonteCarlo",
    "Paths",
    "Resolvent",
    "Result",
    "Sampling",
    "Spectral",
    "Spectrum",
    "density",
    "edmd",
    "element",
    "expectation",
    "first_passage",
    "matrix",
    "models",
    "moments",
    "probability",
    "simulate",
    "spectrum",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "models":
        return import_module(f"{__name__}.models")
    if name not in _HOMES:
        raise AttributeError(f"module 'koopcore' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return __all__
