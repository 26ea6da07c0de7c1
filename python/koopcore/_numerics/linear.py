"""Linear algebra whose breakdown is a failure code, not a raw exception or a silent NaN."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .._runtime.errors import ConvergenceError


@contextmanager
def breakdown_as_error() -> Iterator[None]:
    """For public functions that call LAPACK outside a solver."""
    try:
        yield
    except np.linalg.LinAlgError as error:
        raise ConvergenceError(f"the linear algebra broke down: {error}") from None
