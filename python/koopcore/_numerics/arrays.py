"""Arrays of real numbers, from whatever a caller passes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._runtime.errors import ModelError

Floats = NDArray[np.floating[Any]]

EPSILON = float(np.finfo(float).eps)


def _is_masked(given: Any) -> bool:
    return isinstance(given, np.ndarray) and bool(np.any(getattr(given, "mask", False)))


def refuse_masked(given: Any, name: str) -> None:
    parts = given if isinstance(given, list | tuple) else [given]
    if any(type(part) is not float and _is_masked(part) for part in parts):
        raise ModelError(f"{name} has masked entries; drop them, or fill them in")


def real_array(given: Any, name: str) -> Floats:
    """Refuses text, None, booleans and complex numbers, all of which NumPy would convert."""
    refuse_masked(given, name)
    try:
        array = np.asarray(given)
        if array.dtype.kind == "O" and not any(isinstance(entry, str) for entry in array.flat):
            array = np.array([float(entry) for entry in array.flat]).reshape(array.shape)
        if array.dtype.kind in "fiu":
            return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        pass
    shown = repr(given)
    shown = shown if len(shown) <= 60 else shown[:57] + "..."
    raise ModelError(f"{name} must be a real number or a regular array of them, not {shown}")


def rounded_up(number: float) -> float:
    """To one digit."""
    unit = 10 ** math.floor(math.log10(min(max(number, 1e-300), 1e300)))
    return math.ceil(min(number, 1e300) / unit) * unit
