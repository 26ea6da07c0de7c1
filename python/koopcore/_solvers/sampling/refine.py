"""Add paths and halve the steps until the tolerance is met, or is seen to be out of reach."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from ..._numerics.arrays import Floats, rounded_up
from ..._runtime.failures import Code, Failure, Refusal
from .job import TASK, Job
from .levels import MISSED, Estimate, Flags, Levels, allocation
from .scouts import Scouts
from .survey import Survey
from .terms import FIRST_PATHS

_log = logging.getLogger("koopcore")
# The share of the tolerance that the bias may take.
_BIAS_SHARE = 0.4
_MOST_GROWTH = 4
_MOST_LEVELS = 20
_MOST_MOVES = 5
# Before this much work, what is known of the variance and of the speed is too rough to give up on.
_LEAST_WORK = 5e8
# What is spent on waiting for a rare event or for a tail to thin, at most.
_PATIENT_WORK = 1e10
_PATIENT_PATHS = 2**22
# The best that Sobol points are hoped to do.
_HOPED_GAIN = 1.4
# After these refusals the last estimate stands with its error, and after those without one.
_KEEP_ERRORS = frozenset(
    {
        *(Code.OUT_OF_REACH, Code.SAMPLED_NEAR_ZERO, Code.OUT_OF_TIME, Code.OUT_OF_WORK),
        *(Code.EVENT_TOO_RARE, Code.ROUNDING),
    }
)
_KEEP_VALUES = frozenset({Code.SAMPLES_TOO_HEAVY, Code.STEPS_DO_NOT_CONVERGE})


@dataclass
class Outcome:
    """Each array is [time][row]."""

    values: Floats
    errors: Floats
    #: The root mean square over the paths.
    sizes: Floats
    effort: str = ""
    failures: list[Failure] = field(default_factory=list)
    cautions: list[Failure] = field(default_factory=list)


def refine(
    job: Job,
    found: Survey,
    wanted: Flags | bool = True,
    share: float = 1.0,
    is_stratified: bool = True,
    scouts: Scouts | None = None,
) -> Outcome:
    """Until the entries that are `wanted` are within a share of the tolerance."""
    levels, settings = Levels(job, found, is_stratified, scouts), job.settings
    outcome: Outcome | None = None
    try:
        while True:
            settings.check(TASK)
            levels.settle()
            estimate = levels.estimate()
            outcome = _outcome(levels, estimate)
            tolerance = settings.tolerance(estimate.values) + settings.floor * outcome.sizes
            tolerance = np.where(wanted, share * tolerance, np.inf)
            _log.debug("sampling: base %d, top %d; %s", levels.base, levels.top, outcome.effort)
            if (outcome.errors <= tolerance).all():
                return outcome
            # What is hidden does not fall steadily with more paths, so no cost can be foreseen.
            lasting = levels.hidden(estimate.base, _MOST_GROWTH**2 * estimate.base.paths)
            is_heavy = estimate.is_heavy | (2 * lasting > np.maximum(estimate.errors, tolerance))
            if ((estimate.is_unmet | is_heavy) & wanted).any():
                outcome.errors[is_heavy] = np.inf
                _wait(job, levels, estimate, wanted)
            else:
                _improve(job, levels, estimate, tolerance)
    except Refusal as refusal:
        if outcome is None or refusal.failure.code not in _KEEP_ERRORS | _KEEP_VALUES:
            raise
        if refusal.failure.code in _KEEP_VALUES:
            outcome.errors[:] = np.inf
        outcome.failures.append(refusal.failure)
        return outcome


def _outcome(levels: Levels, estimate: Estimate) -> Outcome:
    top = levels.term(levels.top, not levels.is_exact)
    steps = "exact" if levels.is_exact else f"up to {top.steps:,} steps"
    effort = f"sampled on {levels.paths:,} paths, {steps}; 99.99% confidence"
    sizes = np.hypot(estimate.base.mean, estimate.base.deviation)
    outcome = Outcome(estimate.values, estimate.errors, sizes, effort)
    if share := levels.clipped_share():
        outcome.cautions.append(Failure(Code.SAMPLES_CLIPPED, share=share))
    return outcome


def _wait(job: Job, levels: Levels, estimate: Estimate, wanted: Flags | bool) -> None:
    base = levels.term(levels.base, False)
    if base.paths < _PATIENT_PATHS and base.paths * base.cost * _MOST_GROWTH < _PATIENT_WORK:
        base.grow(base.paths * _MOST_GROWTH)
    elif (estimate.is_unmet & wanted).any():
        raise Refusal(
            Code.EVENT_TOO_RARE, paths=base.paths, chance=rounded_up(levels.least_chance())
        )
    else:
        raise Refusal(Code.SAMPLES_TOO_HEAVY, paths=base.paths)


def _improve(job: Job, levels: Levels, estimate: Estimate, tolerance: Floats) -> None:
    excess = np.where(np.isinf(tolerance), 0, estimate.errors / (tolerance + 1e-300))
    entry = tuple(map(int, np.unravel_index(excess.argmax(), excess.shape)))
    limit, bias = float(tolerance[entry]), float(estimate.bias[entry])
    if limit == 0 or (estimate.values[entry] == 0 and 100 * limit * estimate.base.paths < MISSED):
        _wait(job, levels, replace(estimate, is_unmet=excess > 1), True)
        return
    allowed = limit - min(bias, _BIAS_SHARE * limit)
    # Entries can each prefer another base, so the choice must come to rest.
    bases = range(levels.lowest, levels.top + 1) if levels.moves < _MOST_MOVES else [levels.base]
    options = {b: levels.parts(b) for b in bases if b > levels.lowest or b == levels.base}
    plans = {base: allocation(parts, entry, allowed) for base, parts in options.items()}
    base = min(plans, key=lambda b: plans[b][1] * (0.7 if b == levels.base else 1))
    # The value may yet turn out larger, and its tolerance with it.
    hoped = limit + job.settings.rtol * float(
        min(estimate.errors[entry], estimate.base.deviation[entry])
    )
    needs_level = (estimate.sure_bias > _BIAS_SHARE * tolerance).any() or plans[levels.base][1] == 0
    work = allocation(options[base], entry, hoped, _HOPED_GAIN)[1]
    if needs_level and not levels.is_exact:
        work = max(work, 2 * FIRST_PATHS * levels.term(levels.top, True).cost)
    _require_reach(job, estimate, entry, work, max(work, plans[base][1]))
    if needs_level:
        if levels.is_exact or (estimate.bias[entry] < 1e-6 * limit and plans[levels.base][1] == 0):
            raise Refusal(Code.ROUNDING)
        if levels.top == _MOST_LEVELS:
            raise Refusal(Code.STEPS_DO_NOT_CONVERGE)
        levels.top += 1
    elif base != levels.base:
        levels.base, levels.moves = base, levels.moves + 1
    else:
        for part, paths in zip(options[base], plans[base][0], strict=True):
            if paths > part.paths:
                levels.term(part.level, part.is_change).grow(min(paths, _MOST_GROWTH * part.paths))


def _require_reach(
    job: Job, estimate: Estimate, entry: tuple[int, ...], least: float, likely: float
) -> None:
    """Gives up if even the `least` work that may do will not fit. No digit depends on this."""
    meter, settings = job.meter, job.settings
    if least > settings.budget:
        raise Refusal(Code.OUT_OF_WORK, task=TASK)
    settings.progress.fraction = meter.work / (meter.work + likely)
    speed, left = meter.work / meter.seconds, settings.seconds_left()
    is_early = meter.seconds < settings.time_limit / 20
    if is_early and (meter.work < _LEAST_WORK or least < 10 * speed * left):
        return
    if least > min(speed * left, 1e18) or (likely > 3 * speed * left and least > speed * left / 2):
        error, value = float(estimate.errors[entry]), abs(float(estimate.values[entry]))
        tolerance = float(settings.tolerance(estimate.values)[entry]) + settings.floor * value
        # Work goes as 1 / rtol^2. Half the limit is kept in hand, and `least` is a hope.
        looser = 1.5 * math.sqrt(2 * likely / (speed * settings.time_limit))
        foreseen = math.inf if estimate.is_erratic[entry] else looser * tolerance
        met = min(foreseen, 1.5 * error) * settings.tightening
        reachable = met / (value + 1e-300)
        has_scale = estimate.is_bounded[entry] or error < estimate.base.deviation[entry]
        if value < error and has_scale and reachable > 0.5:
            # The atol must also serve each other entry that its rtol will not.
            errors = estimate.errors[np.isfinite(estimate.errors)] * met / error
            allowed = settings.tolerance(estimate.values)[np.isfinite(estimate.errors)]
            raise Refusal(
                Code.SAMPLED_NEAR_ZERO,
                atol_met=rounded_up(errors[errors > allowed].max(initial=met)),
            )
        raise Refusal(
            Code.OUT_OF_REACH, duration=_in_words(likely / speed), reachable=rounded_up(reachable)
        )


def _in_words(seconds: float) -> str:
    units = (("years", 3.156e7), ("days", 86400), ("hours", 3600), ("minutes", 60))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{float(f'{seconds / size:.2g}'):,g} {name}"
