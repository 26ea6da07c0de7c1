"""The words for each failure, with its remedy spelled for Python or for the command line.

A looser tolerance is no part of these remedies. It is advised, with a number, only where an
estimate shows that it would be met.
"""

from __future__ import annotations

from collections.abc import Sequence

from .._language.printing import format_expression
from .._language.tokens import shorten
from .._model.features import Feature
from .._runtime.failures import Code, Failure
from .._runtime.spelling import words

_FEATURES = {
    Feature.NOISE: "noise",
    Feature.JUMPS: "jumps",
    Feature.KILLING: "a discount",
    Feature.WALLS: "reflecting walls",
    Feature.COUNTS: "counts",
    Feature.RESETS: "counts that are reset at fixed times",
    Feature.KINKS: "{kink}, which is not smooth",
    Feature.EXITS: "an exit",
    Feature.RUNNING_COST: "a running cost",
    Feature.PASSAGE_LAW: "the density or the moments of a passage time",
    Feature.DENSITY: "a density",
    Feature.FINITE_TIME: "a finite T",
    Feature.STEADY_STATE: "an infinite {T}",
    Feature.SPECTRUM: "a spectrum",
    Feature.CORRELATED_START: "a correlated start",
    Feature.RANDOM_START: "a distribution as the start",
    Feature.PROJECTION: "a basis",
    Feature.DERIVATIVES: "a target other than 1",
}

_TEMPLATES = {
    Code.UNSUPPORTED: "{solver} does not take {feature}; try {auto}",
    Code.TOO_MANY_VARIABLES: "{solver} takes up to {most} variables, not {size}",
    Code.NO_SOLVER: "no method that works to a tolerance takes {size} variable(s) with {features}",
    Code.CANNOT_EXPAND: "{error}",
    Code.OUT_OF_TIME: "{task} needs more than {seconds:g} s; raise {time_limit}",
    Code.OUT_OF_MEMORY: "{task} needs more than {megabytes:,.0f} MB; raise {memory_limit}",
    Code.OUT_OF_WORK: "{task} does not converge to this tolerance at this T",
    Code.OVERFLOW: "the value, or the time to settle, overflows a double; try a shorter, "
    "finite {T}",
    Code.ROUNDING: "rounding alone is larger than the tolerance",
    Code.SINGULAR_MATRIX: "a matrix is singular to working precision, as it is when the rates of "
    "the model are too far apart",
    Code.SUPERLINEAR_GROWTH: "the drift or the noise of {names} grows faster than linearly, so "
    "paths may explode or moments may not exist",
    Code.REACHES_SINGULARITY: "paths can reach {name} = {place:g}, where the observable is "
    "singular",
    Code.NOISE_AT_POLE: "the noise does not vanish at {name} = {place:g}, a pole of the observable",
    Code.OUTGROWS_TAIL: "the observable grows faster in {name} than its tail falls",
    Code.NOISE_NEAR_SINGULARITY: "the noise is too strong near a singularity",
    Code.MOMENTS_MAY_BE_FALSE: "the moment equations close, but their solution may be false: "
    "{cause}",
    Code.ANSWER_MAY_BE_FALSE: "the answer may be false: {cause}",
    Code.MAY_HAVE_NO_STEADY_STATE: "there may be no steady state: {cause}. For a state that "
    "lasts, try a long finite {T}",
    Code.MOMENTS_GROW: "there is no steady state: the moments grow without bound",
    Code.MOMENTS_NEVER_SETTLE: "there is no steady state: the moments never settle",
    Code.RATES_TOO_FAR_APART: "the rates of decay are too far apart to tell whether the slowest "
    "is zero; try a long finite {T}",
    Code.MOMENTS_DO_NOT_CLOSE: "a steady state or a spectrum needs moment equations that close, "
    "or a model with noise in at most 3 variables; try a long finite {T}",
    Code.SPECTRUM_NEEDS_NOISE: "without noise, the spectrum depends on the space of functions",
    Code.SERIES_STALLED: "the monomial series does not converge to this tolerance at this T",
    Code.BEYOND_SERIES: "{reach}For a longer one in this many variables, chain short steps with a "
    "matrix, or sample an expectation",
    Code.QUADRATURE_STALLED: "the average over the starting distribution does not converge",
    Code.RESOLVENT_POLE: "the resolvent has a pole: 1 - (T/M) L_ss is not positive for a state on "
    "some path. Use a shorter {T}, or {auto}",
    Code.RESOLVENT_OUT_OF_REACH: "the target is too many jumps away for this m_max; use {auto}",
    Code.RESOLVENT_DIVERGES: "the resolvent sequence diverges. Use a shorter {T}, or {auto}",
    Code.JUMP_MOMENT_INFINITE: "the value needs a moment of the jumps that is infinite: {mark}",
    Code.RATE_MAY_BE_NEGATIVE: "the rate of {jump} may turn negative; write max(..., 0)",
    Code.NOT_A_CHAIN: "the master equation takes only fixed steps from discrete starts, with no "
    "drift and no noise; try {auto}",
    Code.FEW_STATES: "the chain has only {states} state(s)",
    Code.TOO_MANY_STATES: "the master equation needs more than {states:,} states, too many for "
    "this {time_limit} and {memory_limit}. Raise those, leave out species that nothing "
    "depends on, or use {sampling}",
    Code.NETWORK_EXPLODES: "the network explodes: {names} can reach infinity in a finite time",
    Code.COUNTS_NEVER_SETTLE: "probability keeps moving to larger counts: there may be no steady "
    "state, or the value may be infinite; try a finite {T}",
    Code.TRUNCATION_STALLED: "no truncation of the counts meets this tolerance: the tail may be "
    "too heavy for the observable, or the value too small",
    Code.UNDEFINED_AT_COUNTS: "the observable or a cost is undefined at {place}, which paths reach",
    Code.NEGATIVE_DISCOUNT: "the master equation takes no discount below zero, as it is at {place}",
    Code.SWITCH_MOVES: "the master equation takes no exit or switch that depends on both time and "
    "counts; try {sampling}",
    Code.TIME_STEPS_STALLED: "the rates change too quickly for this tolerance",
    Code.BLOW_UP: "the solution blows up or turns singular near T = {time:.4g}",
    Code.SENSITIVE_PATH: "the path is too sensitive to follow this far; shorten {T}",
    Code.PATHS_DIVERGED: "{count:,} of {paths:,} paths diverged; use a smaller {dt}, unless the "
    "model itself explodes",
    Code.PATHS_UNDEFINED: "on some paths the observable is undefined, or they diverge with steps "
    "twice as long; use a smaller {dt}",
    Code.ROOTS_CLIPPED: "{count:,} of {paths:,} paths took the root of a negative number, which "
    "was set to zero. If a smaller {dt} does not cure it, the model itself goes negative there",
    Code.FEW_PATHS_DOMINATE: "very few paths make up the variance, so the stated error may be too "
    "small; use more paths, unless the variance is infinite",
    Code.ALL_PATHS_ALIKE: "every path gave the same value, so the stated error may leave out a "
    "rare event or a jump between two steps; compare with more paths and another {dt}",
    Code.PATH_RATE_NEGATIVE: "the rate of {jump} is negative or undefined in a state that paths "
    "reach",
    Code.PATH_LACKS_REACTANT: "{jump} can fire without its reactants; its propensity must be zero "
    "when they are missing",
    Code.ENDLESS_EVENTS: "a path would need over 1e10 jumps or reactions: the model explodes, or "
    "its rates are too high to follow one by one",
    Code.TOO_FAST_FOR_PATHS: "the model changes too often in time for steps to follow; shorten {T}",
    Code.OUT_OF_REACH: "sampling would take about {duration} to meet this tolerance. Within the "
    "time limit it would meet about {rtol} = {reachable:.1g}; raise {rtol}, {atol} or {time_limit}",
    Code.SAMPLED_NEAR_ZERO: "the value is too near zero for sampling to meet a relative tolerance; "
    "pass an {atol} of about {atol_met:.1g}",
    Code.LOOSER_IS_MET: "it would meet {rtol}{is}{reached:.1g}",
    Code.ABSOLUTE_IS_MET: "it would meet {atol}{is}{reached:.1g}",
    Code.SMALL_DIFFERENCE: "the {name} is too small beside its mean for this tolerance",
    Code.SAMPLES_DIVERGE: "sampled paths are not finite even with {steps:,} steps: the model "
    "explodes or is too stiff, or it or the observable is undefined where they go",
    Code.SAMPLES_CLIPPED: "{share:.0%} of the sampled paths took the root of a negative number, "
    "which was set to zero, and shorter steps do not cure it",
    Code.SAMPLES_TOO_HEAVY: "a few of {paths:,} paths make up the variance, so no error can be "
    "stated: the tail is too heavy, and the mean may not exist",
    Code.EVENT_TOO_RARE: "the value rests on an event that none of {paths:,} paths met, so its "
    "chance is below {chance:.1g}; for a probability, pass an {atol} above that",
    Code.STEPS_DO_NOT_CONVERGE: "sampled values do not settle as the steps shrink",
    Code.ZONE_TOO_NARROW: "the model, a cost or the exit has a zone near {name} = {place:.4g} that "
    "is too narrow for sampled steps to resolve",
    Code.PATHS_DO_NOT_MIX: "paths from different starts still differ at T = {time:.3g}: there may "
    "be no steady state, or several that last long. Try a finite {T}",
    Code.PATHS_DO_NOT_END: "some sampled paths have neither left nor been discounted away by T = "
    "{time:.3g}, so the value may be infinite. Try a finite {T}",
    Code.NO_SAMPLED_DENSITY: "a density at a point needs the grid, in up to three variables, and "
    "cannot be sampled; ask for the probability of an interval, or for cdf",
    Code.UNDEFINED_ON_GRID: "the model or the observable is undefined at {place}, which paths may "
    "come near",
    Code.START_TOO_HEAVY: "the tail of the starting distribution is too heavy for this "
    "observable, whose mean may not exist",
    Code.BOX_TOO_SMALL: "the box is too small in {name}: paths that leave it matter",
    Code.TAILS_TOO_HEAVY: "no box is wide enough in {name}: the paths explode, or the tails are "
    "too heavy for this observable",
    Code.MASS_ESCAPES: "no box is wide enough in {name}. The model may have no steady state, the "
    "value may be infinite, or the spectrum may be continuous",
    Code.BARRIER_TOO_HIGH: "paths take so long to settle or leave that rounding hides the limit, "
    "as it does at a barrier of about 25 kT. For a state that lasts, try a long finite {T}",
    Code.COST_NEVER_ENDS: "the value is infinite: some paths never leave, and are not discounted",
    Code.EXIT_TOO_IRREGULAR: "the grid takes an exit that moves only if it is a wall on one "
    "variable that does not jump; try {sampling}",
    Code.JUMPS_TOO_GENERAL: "the grid takes jumps in up to two variables, with up to two random "
    "numbers each, sizes that do not change with time, and exits that are fixed walls; try "
    "{sampling}",
    Code.MASS_ON_STEP: "{name} has no noise that keeps it from sitting exactly on a step or a "
    "wall, which the grid cannot tell. Try {sampling}",
    Code.HELD_ON_STEP: "the drift of {name} switches on the very step that is asked about, and may "
    "hold paths there; give {name} some noise",
    Code.NEGATIVE_RATE_ON_GRID: "the rate of {jump} is negative where paths may go; write "
    "max(..., 0)",
    Code.NO_DENSITY: "there is no density: every path stays at {name} = {place:g}",
    Code.LAW_PAST_EXIT: "the grid cannot start from a distribution that lies partly past this "
    "exit; pass the starts as an array",
    Code.TOO_ROUGH_IN_TIME: "the model changes too often or too sharply in time for the grid; try "
    "{sampling}",
    Code.GRID_STALLED: "the grid does not converge to this tolerance",
    Code.WITNESS_DISAGREES: "the grid converges to a value that simulated paths contradict; try "
    "{sampling}",
    Code.EXPANDED_ON_TRAP: "the grid cannot expand about {name} = {place:g}, which paths never "
    "leave; move {origin}, or use a basis",
    Code.LAW_ON_TRAP: "the grid cannot mix {name} = {place:g}, which paths never leave, with other "
    "starts; pass the starts as an array",
}


def describe(failure: Failure) -> str:
    data = dict(failure.data)
    kink = "" if data.get("kink") is None else shorten(format_expression(data["kink"]))
    if "cause" in data:
        data["cause"] = describe(data["cause"])
    if "feature" in data:
        data["feature"] = _FEATURES[data["feature"]].format(kink=kink)
    if "features" in data:
        listed = (name for feature, name in _FEATURES.items() if feature in data["features"])
        data["features"] = "; ".join(listed).format(kink=kink)
    if "longest" in data:
        known = "The longest T that meets the tolerance is about {:.2g}. "
        data["reach"] = known.format(data["longest"]) if data["longest"] else ""
    return _TEMPLATES[failure.code].format(**data, **words())


def describe_all(failures: Sequence[Failure], *more: str) -> str:
    first, *rest = [*map(describe, failures), *filter(None, more)]
    return ". ".join([first, *(text[0].upper() + text[1:] for text in rest)])
