"""Why an answer is not given, or is given with a warning: a code with data.

Code compares codes. The words for each are in `_api/messages.py`.
"""

from __future__ import annotations

from enum import Enum, auto
from functools import partial
from typing import Any


class Code(Enum):
    # What a solver does not take.
    UNSUPPORTED = auto()
    TOO_MANY_VARIABLES = auto()
    NO_SOLVER = auto()
    CANNOT_EXPAND = auto()

    # Resources.
    OUT_OF_TIME = auto()
    OUT_OF_MEMORY = auto()
    OUT_OF_WORK = auto()

    # Arithmetic.
    OVERFLOW = auto()
    ROUNDING = auto()
    SINGULAR_MATRIX = auto()
    SMALL_DIFFERENCE = auto()

    # What the best estimate would have met.
    LOOSER_IS_MET = auto()
    ABSOLUTE_IS_MET = auto()

    # The value may not exist.
    SUPERLINEAR_GROWTH = auto()
    REACHES_SINGULARITY = auto()
    NOISE_AT_POLE = auto()
    OUTGROWS_TAIL = auto()
    NOISE_NEAR_SINGULARITY = auto()
    MOMENTS_MAY_BE_FALSE = auto()
    ANSWER_MAY_BE_FALSE = auto()

    # Steady states and spectra.
    MAY_HAVE_NO_STEADY_STATE = auto()
    MOMENTS_GROW = auto()
    MOMENTS_NEVER_SETTLE = auto()
    RATES_TOO_FAR_APART = auto()
    MOMENTS_DO_NOT_CLOSE = auto()
    SPECTRUM_NEEDS_NOISE = auto()

    # The series, and averages of it.
    SERIES_STALLED = auto()
    BEYOND_SERIES = auto()
    QUADRATURE_STALLED = auto()

    # The resolvent.
    RESOLVENT_POLE = auto()
    RESOLVENT_OUT_OF_REACH = auto()
    RESOLVENT_DIVERGES = auto()

    # Jumps and the master equation.
    JUMP_MOMENT_INFINITE = auto()
    RATE_MAY_BE_NEGATIVE = auto()
    NOT_A_CHAIN = auto()
    FEW_STATES = auto()
    TOO_MANY_STATES = auto()
    NETWORK_EXPLODES = auto()
    COUNTS_NEVER_SETTLE = auto()
    TRUNCATION_STALLED = auto()
    UNDEFINED_AT_COUNTS = auto()
    NEGATIVE_DISCOUNT = auto()
    SWITCH_MOVES = auto()
    TIME_STEPS_STALLED = auto()

    # The flow.
    BLOW_UP = auto()
    SENSITIVE_PATH = auto()

    # Monte Carlo.
    PATHS_DIVERGED = auto()
    PATHS_UNDEFINED = auto()
    ROOTS_CLIPPED = auto()
    FEW_PATHS_DOMINATE = auto()
    ALL_PATHS_ALIKE = auto()

    # Paths with jumps, walls or exits.
    PATH_RATE_NEGATIVE = auto()
    PATH_LACKS_REACTANT = auto()
    ENDLESS_EVENTS = auto()
    TOO_FAST_FOR_PATHS = auto()

    # The sampler.
    OUT_OF_REACH = auto()
    SAMPLED_NEAR_ZERO = auto()
    SAMPLES_DIVERGE = auto()
    SAMPLES_CLIPPED = auto()
    SAMPLES_TOO_HEAVY = auto()
    EVENT_TOO_RARE = auto()
    STEPS_DO_NOT_CONVERGE = auto()
    ZONE_TOO_NARROW = auto()
    PATHS_DO_NOT_MIX = auto()
    PATHS_DO_NOT_END = auto()
    NO_SAMPLED_DENSITY = auto()

    # The grid.
    UNDEFINED_ON_GRID = auto()
    START_TOO_HEAVY = auto()
    BOX_TOO_SMALL = auto()
    TAILS_TOO_HEAVY = auto()
    MASS_ESCAPES = auto()
    BARRIER_TOO_HIGH = auto()
    COST_NEVER_ENDS = auto()
    EXIT_TOO_IRREGULAR = auto()
    JUMPS_TOO_GENERAL = auto()
    MASS_ON_STEP = auto()
    HELD_ON_STEP = auto()
    NEGATIVE_RATE_ON_GRID = auto()
    NO_DENSITY = auto()
    LAW_PAST_EXIT = auto()
    TOO_ROUGH_IN_TIME = auto()
    GRID_STALLED = auto()
    WITNESS_DISAGREES = auto()
    EXPANDED_ON_TRAP = auto()
    LAW_ON_TRAP = auto()


class Failure:
    def __init__(self, code: Code, **data: Any) -> None:
        self.code = code
        self.data = data

    def __repr__(self) -> str:
        details = ", ".join(f"{name}={value!r}" for name, value in self.data.items())
        return f"{self.code.name}({details})" if details else self.code.name


class Refusal(Exception):
    """Carries a failure out of the depths of a solver. It never reaches the caller."""

    def __init__(self, code: Code, **data: Any) -> None:
        self.failure = Failure(code, **data)
        super().__init__(self.failure)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(Refusal, self.failure.code, **self.failure.data), ()
