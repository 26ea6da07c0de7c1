"""The functions of the model language. Every layer that knows of one reads it from here."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp


class Function(NamedTuple):
    #: In model text; also the name of the core's operation, where it has one.
    name: str
    on_arrays: Callable[..., Any]
    #: As a function of the argument. None if it is not smooth.
    derivative: Callable[[sp.Expr], sp.Expr] | None = None


def _erf(values: Any) -> Any:
    from scipy.special import erf  # slow to import

    return erf(values)


FUNCTIONS: dict[Any, Function] = {
    sp.exp: Function("exp", np.exp, sp.exp),
    sp.log: Function("log", np.log, lambda u: 1 / u),
    sp.sin: Function("sin", np.sin, sp.cos),
    sp.cos: Function("cos", np.cos, lambda u: -sp.sin(u)),
    sp.tan: Function("tan", np.tan, lambda u: 1 + sp.tan(u) ** 2),
    sp.asin: Function("asin", np.arcsin, lambda u: 1 / sp.sqrt(1 - u**2)),
    sp.acos: Function("acos", np.arccos, lambda u: -1 / sp.sqrt(1 - u**2)),
    sp.atan: Function("atan", np.arctan, lambda u: 1 / (1 + u**2)),
    sp.sinh: Function("sinh", np.sinh, sp.cosh),
    sp.cosh: Function("cosh", np.cosh, sp.sinh),
    sp.tanh: Function("tanh", np.tanh, lambda u: 1 - sp.tanh(u) ** 2),
    sp.erf: Function("erf", _erf, lambda u: 2 / sp.sqrt(sp.pi) * sp.exp(-(u**2))),
    sp.Abs: Function("abs", np.abs),
    sp.sign: Function("sign", np.sign),
    sp.Heaviside: Function("step", np.heaviside),
    sp.Min: Function("min", lambda *values: reduce(np.minimum, values)),
    sp.Max: Function("max", lambda *values: reduce(np.maximum, values)),
}
#: Each is one over a function of the table. The reader writes them so, but sympy may make one.
RECIPROCALS = {sp.cot: sp.tan, sp.sec: sp.cos, sp.csc: sp.sin, sp.coth: sp.tanh, sp.sech: sp.cosh}
NOT_SMOOTH = tuple(kind for kind, function in FUNCTIONS.items() if function.derivative is None)
DISCONTINUOUS = (sp.Heaviside, sp.sign)
