"""From a seed to a problem, and from koopcore's answer to a verdict."""

from __future__ import annotations

import math
import time
import traceback
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import koopcore as kc
import numpy as np

from . import basic, hard, jumps, questions, reactions, sampling
from .case import Case, Family
from .problem import Draw

GROUPS: dict[str, dict[str, Family]] = {
    "basic": basic.FAMILIES,
    "hard": hard.FAMILIES,
    "questions": questions.FAMILIES,
    "jumps": jumps.FAMILIES,
    "reactions": reactions.FAMILIES,
    "sampling": sampling.FAMILIES,
}
FAMILIES = {name: family for group in GROUPS.values() for name, family in group.items()}


@dataclass(frozen=True)
class Outcome:
    family: str
    seed: int
    rtol: float
    extra: bool
    seconds: float
    #: Both are empty if it was answered.
    refusal: str
    crash: str
    warnings: tuple[str, ...]
    method: str = "none"
    #: These are of an array's worst entry, and for a refusal of the best estimate.
    value: complex = math.nan
    stated: float = math.inf
    truth: complex = math.nan
    uncertainty: float = 0.0
    #: The least that the true error can be, over the stated one. Above 1 is a miss.
    ratio: float = 0.0

    @property
    def answered(self) -> bool:
        return not (self.refusal or self.crash)

    @property
    def missed(self) -> bool:
        return self.answered and self.ratio > 1

    @property
    def distance(self) -> float:
        return abs(self.value - self.truth)


def family_of(seed: int, group: str) -> str:
    names = list(GROUPS[group])
    return names[seed % len(names)]


def pose(family: str, seed: int) -> Case:
    return FAMILIES[family](Draw(seed))


def reference(case: Case) -> tuple[Any, Any]:
    """The true values and their uncertainties, as flat arrays."""
    values, uncertainties = np.atleast_2d(case.truth()).T
    if not np.isfinite(values + uncertainties).all():
        raise ArithmeticError(f"no reference for {case.call.spelled('sde')} of {case.model}")
    return values, uncertainties.real


def _entries(result: Any) -> tuple[Any, Any]:
    if not isinstance(result, kc.Spectrum):
        return np.ravel(result.value), np.ravel(result.error)
    # Which of a conjugate pair comes first is not promised.
    values = np.asarray(result.values)
    return np.real_if_close(values.real + 1j * abs(values.imag)), np.asarray(result.errors)


def _judged(outcome: Outcome, case: Case, result: Any) -> Outcome:
    (values, errors), (truths, uncertainties) = _entries(result), reference(case)
    size = len(values)
    if size != len(truths) and not (isinstance(result, kc.Spectrum) and size < len(truths)):
        crash = f"{size} numbers came where {len(truths)} were asked for"
        return replace(outcome, crash=crash) if outcome.answered else outcome
    if size:
        distances = abs(values - truths[:size])
        excess = distances - uncertainties[:size]
        with np.errstate(all="ignore"):
            ratios = np.nan_to_num(np.where(excess <= 0, 0, excess / errors), nan=math.inf)
        worst = np.lexsort((distances, ratios))[-1]
        outcome = replace(
            outcome,
            method=result.method,
            value=values[worst].item(),
            stated=float(errors[worst]),
            truth=truths[worst].item(),
            uncertainty=float(uncertainties[worst]),
            ratio=float(ratios[worst]),
        )
    if outcome.answered and not outcome.missed:
        if size < len(truths):
            return replace(outcome, refusal=f"only {size} of {len(truths)} eigenvalues came")
        if np.any(errors > 1.001 * (case.atol + case.rtol * abs(values))):
            return replace(outcome, refusal="an answer came, with an error above the tolerance")
    return outcome


def _described(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {error} ({Path(frame.filename).name}:{frame.lineno})"


def run(family: str, seed: int, limit: float = 30.0, extra_limit: float = 3.0) -> Outcome:
    """`extra_limit` is the time limit where a refusal does not count against the share answered."""
    case = pose(family, seed)
    question = case.question(extra_limit if case.extra else limit)
    began, refusal, crash, result = time.perf_counter(), "", "", None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = question.on(kc, case.sde())
        except kc.KoopcoreError as error:
            refusal, result = f"{type(error).__name__}: {error}", getattr(error, "result", None)
        except Exception as error:
            crash = _described(error)
    seconds = time.perf_counter() - began
    notes = tuple(dict.fromkeys(f"{note.category.__name__}: {note.message}" for note in caught))
    outcome = Outcome(family, seed, case.rtol, case.extra, seconds, refusal, crash, notes)
    # A refused passage time or density may carry a best estimate of something other than numbers.
    is_numbers = isinstance(result, kc.Result | kc.Spectrum)
    if outcome.answered and not is_numbers:
        return replace(outcome, crash=f"a {type(result).__name__} came in place of a Result")
    return _judged(outcome, case, result) if is_numbers else outcome
