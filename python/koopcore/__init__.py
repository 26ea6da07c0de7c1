"""Koopman matrix elements and statistics of stochastic differential equations."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._errors import ConvergenceError, KoopcoreError, KoopcoreWarning, LimitError, ModelError

if TYPE_CHECKING:
    from . import models
    from ._basis import Hermite, Legendre
    from ._data.edmd import edmd
    from ._matrix import KoopmanMatrix
    from ._methods.montecarlo import MonteCarlo
    from ._methods.resolvent import Resolvent
    from ._methods.spectral import Spectral
    from ._result import Result
    from ._sde import SDE
    from ._simulate import Paths, simulate
    from ._solve import element, expectation, matrix
    from ._spectrum import Spectrum, spectrum
    from ._sweep import sweep

# sympy takes long to import, so each name is loaded when it is first used.
_HOMES = {
    "SDE": "_sde",
    "Hermite": "_basis",
    "Legendre": "_basis",
    "Spectral": "_methods.spectral",
    "Spectrum": "_spectrum",
    "spectrum": "_spectrum",
    "MonteCarlo": "_methods.montecarlo",
    "Paths": "_simulate",
    "simulate": "_simulate",
    "sweep": "_sweep",
    "KoopmanMatrix": "_matrix",
    "Resolvent": "_methods.resolvent",
    "Result": "_result",
    "edmd": "_data.edmd",
    "element": "_solve",
    "expectation": "_solve",
    "matrix": "_solve",
}

__all__ = [
    "SDE",
    "ConvergenceError",
    "Hermite",
    "KoopcoreError",
    "KoopcoreWarning",
    "KoopmanMatrix",
    "Legendre",
    "LimitError",
    "ModelError",
    "MonteCarlo",
    "Paths",
    "Resolvent",
    "Result",
    "Spectral",
    "Spectrum",
    "edmd",
    "element",
    "expectation",
    "matrix",
    "models",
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
