"""From a seed to a problem, and from koopcore's answer to a verdict."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import koopcore as kc

from . import one_variable as one
from . import several_variables as several
from .problem import Draw, Problem

FAMILIES: dict[str, Callable[[Draw], Problem]] = {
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
DEFAULT_RTOL = 1e-6
# The default comes up often, as the share of problems answered is judged at it.
_RTOLS = (1e-3, 1e-4, 1e-5, 1e-7, 1e-8, 1e-9, 1e-10, *[DEFAULT_RTOL] * 5)


@dataclass(frozen=True)
class Outcome:
    seed: int
    family: str
    variables: int
    horizon: float
    rtol: float
    #: Empty if it was answered.
    refusal: str
    warned: bool
    method: str
    #: For a refusal, these two are of the best estimate.
    stated: float
    distance: float
    uncertainty: float
    seconds: float

    @property
    def ratio(self) -> float:
        """The least that the true error can be, over the stated one. Above 1 is a miss."""
        excess = self.distance - self.uncertainty
        return 0.0 if excess <= 0 else excess / self.stated if self.stated else math.inf


def family_of(seed: int) -> str:
    return list(FAMILIES)[seed % len(FAMILIES)]


def pose(seed: int) -> tuple[Problem, float, float]:
    """The problem, its horizon and its rtol."""
    draw = Draw(seed)
    problem = FAMILIES[family_of(seed)](draw)
    return problem, draw.horizon(problem), draw.pick(*_RTOLS)


def run(seed: int, default_limit: float = 30.0, other_limit: float = 4.0) -> Outcome:
    """`default_limit` is the time limit where a refusal counts against the share answered."""
    problem, horizon, rtol = pose(seed)
    truth, uncertainty = problem.truth(horizon)
    if not math.isfinite(truth + uncertainty):
        raise ArithmeticError(f"seed {seed} has no reference")
    size = len(problem.variables)
    limit = default_limit if rtol == DEFAULT_RTOL and size <= 2 else other_limit
    began, refusal, result = time.perf_counter(), "", None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kc.KoopcoreWarning)
        try:
            sde = kc.SDE(problem.variables, drift=problem.drift, diffusion=problem.noise)
            question = (sde, problem.observable, horizon, problem.start)
            result = kc.expectation(*question, rtol=rtol, atol=rtol / 1000, time_limit=limit)
        except kc.KoopcoreError as error:
            refusal, result = str(error), getattr(error, "result", None)
    return Outcome(
        seed,
        family_of(seed),
        size,
        horizon,
        rtol,
        refusal,
        bool(caught),
        "none" if result is None else result.method,
        math.inf if result is None else float(result.error),
        math.inf if result is None else float(abs(result.value - truth)),
        uncertainty,
        time.perf_counter() - began,
    )
