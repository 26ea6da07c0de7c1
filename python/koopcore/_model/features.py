"""What a problem can hold that not every solver takes. A solver names those that it does."""

from __future__ import annotations

from enum import Enum, auto


class Feature(Enum):
    # Enum's own hash runs in Python, and every plan takes many.
    __hash__ = object.__hash__

    # Of the model.
    NOISE = auto()
    JUMPS = auto()
    KILLING = auto()
    WALLS = auto()
    COUNTS = auto()
    #: Counts are set at fixed times.
    RESETS = auto()
    #: A coefficient or an observable is not smooth.
    KINKS = auto()

    # Of the quantity.
    EXITS = auto()
    RUNNING_COST = auto()
    PASSAGE_LAW = auto()
    DENSITY = auto()
    FINITE_TIME = auto()
    STEADY_STATE = auto()
    SPECTRUM = auto()

    # Of how it is read.
    RANDOM_START = auto()
    CORRELATED_START = auto()
    PROJECTION = auto()
    DERIVATIVES = auto()
