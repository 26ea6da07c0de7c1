"""The group "basic": expectations of smooth models in units near 1, given as sympy objects."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import koopcore as kc

from . import one_variable as one
from . import several_variables as several
from .case import Call, Case, Family
from .problem import Draw, Problem
from .text import equations

_PROBLEMS: dict[str, Callable[[Draw], Problem]] = {
    "polynomial well": one.well,
    "weak noise": one.weak_noise,
    "multiplicative noise": one.multiplicative,
    "smooth drift": one.smooth_drift,
    "periodic": one.periodic,
    "logistic": one.logistic,
    "Wright-Fisher": one.wright_fisher,
    "Ornstein-Uhlenbeck": one.ornstein_uhlenbeck,
    "Gompertz": one.gompertz,
    "logit-normal": one.logit_normal,
    "sinh-normal": one.sinh_normal,
    "geometric Brownian": one.geometric,
    "square-root noise": one.square_root,
    "forced in time": one.forced,
    "random start": one.random_start,
    "two coupled wells": several.two_wells,
    "bent spiral": several.bent_spiral,
    "Stuart-Landau": several.stuart_landau,
    "pendulum": several.pendulum,
    "Heston": several.heston,
    "predator-prey": several.predator_prey,
    "three coupled wells": several.three_wells,
    "4-6 coupled wells": several.many_wells,
}
_DEFAULT_RTOL = 1e-6
# The default comes up often, as the share of problems answered is judged at it.
_RTOLS = (1e-3, 1e-4, 1e-5, 1e-7, 1e-8, 1e-9, 1e-10, *[_DEFAULT_RTOL] * 5)


def _case(make: Callable[[Draw], Problem], draw: Draw) -> Case:
    problem = make(draw)
    T, rtol = draw.horizon(problem), draw.pick(*_RTOLS)
    return Case(
        equations(problem.variables, problem.drift, problem.noise),
        Call("expectation", (problem.observable, T, problem.start)),
        partial(problem.truth, T),
        rtol,
        floor=1e-3,
        build=partial(kc.SDE, problem.variables, drift=problem.drift, diffusion=problem.noise),
        extra=rtol != _DEFAULT_RTOL or len(problem.variables) > 2,
    )


FAMILIES: dict[str, Family] = {name: partial(_case, make) for name, make in _PROBLEMS.items()}
