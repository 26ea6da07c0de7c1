"""Eigenvalues and eigenfunctions, in the form that every method gives them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .._runtime.failures import Failure

#: From points [point][variable] to a complex value at each.
Eigenfunction = Callable[[Floats], Any]


@dataclass
class Modes:
    values: Any
    errors: Floats
    functions: Sequence[Eigenfunction]
    method: str
    #: [variable][low, high]: where the process spends its time.
    region: Floats
    failure: Failure | None = None
    #: Which variables were taken as angles, in words.
    angles: tuple[str, ...] = ()


def slowest_first(values: Any) -> Any:
    """The order by decay rate. Among equals the slower rotation leads, and +i before -i."""
    scale = 1e-9 * (np.abs(values).max(initial=0) or 1.0)
    return np.lexsort((-values.imag, np.abs(values.imag), np.round(-values.real / scale)))
