"""Relations that ask the same question in another way.

A relation is a pair of functions. The first says whether it holds for a case. The second makes the
calls, and returns two estimates of one quantity.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from .calls import MONTE_CARLO_PATHS, Estimate, Method
from .case import Case
from .model import Frame, Term
from .sbml import SbmlModel
from .starts import Law
from .trial import Trial

Sides = tuple[Estimate, Estimate]
#: What a shift by up to 1,000 does to an answer, by rounding the start and the points.
_SHIFT_ROUNDING = 1e-10
#: Monte Carlo's error says nothing of an event that this few paths meet.
_UNSEEN_PATHS = 15
_MONTE_CARLO_STEPS = 200
_SLIT = re.compile(r"(.*)\*step\((.*)\)\*step\(\[(.*)\] - \2\)")


@dataclass(frozen=True)
class Relation:
    name: str
    weight: float
    applies: Callable[[Case], Any]
    sides: Callable[[Trial], Sides]


def _against(trial: Trial, frame: Frame | None = None, **changes: Any) -> Sides:
    base, other = trial.ask(), trial.ask(frame or Frame(), **changes)
    if trial.case.question == "spectrum":
        count = min(len(base.value), len(other.value))
        return base[:count], other[:count]
    return base, other


def _is_costly(case: Case) -> bool:
    return len(case.model.variables) > 1 and not case.model.is_discrete


def _tolerance(trial: Trial) -> Sides:
    case = trial.case
    if case.rtol < 1e-5:
        looser = trial.choices.pick("tolerance.loose", "1e-2 1e-3 0.1 0.7")
        return _against(trial, rtol=float(looser))
    # The tightest is the best judge, but a refusal is often a poor one.
    options = {"1e-7": 3 * (not _is_costly(case)), f"{case.rtol / 20:g}": 1}
    return _against(trial, rtol=float(trial.choices.pick("tolerance.tight", options)), atol=None)


def _is_mean(case: Case) -> bool:
    is_operator = case.question in ("spectrum", "element", "matrix")
    return not is_operator and case.member != "pdf" and not isinstance(case.model, SbmlModel)


def _sampling(trial: Trial) -> Sides:
    method = Method("sampling", int(trial.choices.pick("sampling.seed", "0 1 2 3")))
    rtol = float(trial.choices.pick("sampling.rtol", {"0.03": 3, "0.01": 1.5, "0.1": 2}))
    return _against(trial, method=method, rtol=rtol, atol=rtol / 10)


def _monte_carlo(trial: Trial) -> Sides:
    dt = float(max(trial.case.times)) / _MONTE_CARLO_STEPS or 1.0
    base, other = _against(trial, method=Method("montecarlo", 1, min(dt, 0.005)))
    return base, other.widened(_UNSEEN_PATHS / MONTE_CARLO_PATHS)


def _solver(trial: Trial) -> Sides:
    model = trial.case.model
    is_whole = model.is_discrete and (model.variables[0].step % 1 == 0)
    name = "master" if is_whole else "grid"
    if model.variables[0].domain == "lattice":
        name = trial.choices.pick("solver.name", "master grid")
    return _against(trial, method=Method(name))


def _refusal(trial: Trial) -> Sides:
    """Asks for too much, to see the estimate that comes with the refusal."""
    ways = {"digits": 1, "haste": 1, "samples": 2 * _is_mean(trial.case)}
    changes = {
        "digits": {"rtol": 1e-14, "atol": 0.0, "time_limit": 0.3},
        "haste": {"rtol": 1e-9, "time_limit": 0.03},
        "samples": {"rtol": 1e-6, "atol": None, "method": Method("sampling"), "time_limit": 0.3},
    }
    return _against(trial, **changes[trial.choices.pick("refusal.way", ways)])


def _is_text(case: Case) -> bool:
    return not isinstance(case.model, SbmlModel)


def _can_move(case: Case) -> bool:
    return case.subject.domain != "count" and case.question != "matrix"


def _units(trial: Trial) -> Sides:
    case, choices, scale = trial.case, trial.choices, Decimal(1)
    if _can_move(case) and not (isinstance(case.start, Law) and case.start.scale is None):
        scale = choices.number("units.scale", "1 10 0.1 100 0.3 0.001 1e4 1e-6")
    # These are squares, so that the noise scales by a decimal too.
    clock = choices.number(
        "units.clock", "100 0.01 4 1e4 1e-6" if scale == 1 else "1 100 0.01 1e-6"
    )
    return _against(trial, Frame(case.subject.name, scale=scale, clock=clock))


def _whole_steps(trial: Trial) -> Sides:
    subject = trial.case.subject
    return _against(trial, Frame(subject.name, scale=Decimal(subject.step.as_integer_ratio()[1])))


def _shift(trial: Trial) -> Sides:
    shift = trial.choices.number("shift.by", "1 -3 0.1 -0.7 100 1000")
    base, other = _against(trial, Frame(trial.case.subject.name, shift=shift))
    return base, other.widened(_SHIFT_ROUNDING * (1 + np.nan_to_num(np.abs(base.value), posinf=0)))


def _can_reorder(case: Case) -> bool:
    # The order of species follows from that of the reactions, and not simply in reverse.
    is_ordered = case.question == "matrix" or (case.question == "moments" and case.model.reactions)
    return len(case.model.variables) > 1 and not is_ordered


def _parameters(trial: Trial) -> Sides:
    return _against(trial, Frame(stale=trial.choices.number("parameters.stale", "0.5 1 0.1 0")))


def _spelling(trial: Trial) -> Sides:
    """A zone between two steps is also a zone about its middle."""
    strength, depth, width = _SLIT.fullmatch(trial.case.discount).groups()
    half = Decimal(width) / 2
    return _against(trial, discount=f"{strength}*step({half:f} - abs({depth} - {half:f}))")


def _ito(trial: Trial) -> Sides:
    model = trial.case.model
    (x,) = model.variables
    x = replace(x, drift=(*x.drift, Term("correction", f"{x.noise.text}*{x.noise.slope}/2")))
    return _against(trial, model=replace(model, variables=(x,), is_stratonovich=False))


COMPARISONS = [
    Relation("tolerance", 5, lambda case: True, _tolerance),
    Relation("solver", 1.5, lambda c: len(c.model.variables) < 3 or c.model.is_discrete, _solver),
    Relation("sampling", 4, _is_mean, _sampling),
    Relation(
        "montecarlo",
        0.7,
        lambda c: _is_mean(c) and c.is_chance and c.is_finite and max(c.times) <= 2,
        _monte_carlo,
    ),
    Relation("refusal", 1.5, lambda case: True, _refusal),
    Relation("units", 2.5, _is_text, _units),
    Relation("whole-steps", 10, lambda case: case.subject.step % 1, _whole_steps),
    Relation("shift", 1.5, lambda c: _can_move(c) and c.question != "element", _shift),
    Relation("order", 3, _can_reorder, lambda trial: _against(trial, Frame(is_reversed=True))),
    Relation("parameters", 0.7, _is_text, _parameters),
    Relation("sbml-parameters", 50, lambda case: not _is_text(case), _parameters),
    Relation("spelling", 8, lambda case: _SLIT.fullmatch(case.discount), _spelling),
    Relation("ito", 5, lambda case: case.model.is_stratonovich, _ito),
]
