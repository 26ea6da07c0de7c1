"""The accuracy that a call must reach, and the resources that it may use."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._errors import LimitError, ModelError
from .._memory import default_memory_limit
from .._progress import Progress
from .arguments import number, whole

_LARGEST_SIZE = 2**62


class Settings:
    """The clock starts when it is made.

    As a context, it takes the progress bar down at the end, and turns MemoryError into LimitError.
    """

    def __init__(
        self, rtol: Any, atol: Any, threads: Any, time_limit: Any, memory_limit: Any
    ) -> None:
        self.rtol = number(rtol, "rtol", 0.0)
        self.atol = number(atol, "atol", 0.0)
        if self.rtol == self.atol == 0:
            raise ModelError("rtol and atol cannot both be 0")
        self.threads = 0 if threads is None else whole(threads, "threads", 1, 4096)
        self.time_limit = number(time_limit, "time_limit", 0.0, infinite=True)
        self._given_memory = memory_limit
        if memory_limit is None:
            self.memory_limit = default_memory_limit()
        else:
            given = number(memory_limit, "memory_limit (in bytes)", 1e6, infinite=True)
            self.memory_limit = int(min(given, _LARGEST_SIZE))
        self._start = time.monotonic()
        self.progress = Progress(self.time_limit)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process has its own clock and its own share of memory."""
        threads = self.threads or None
        return Settings, (self.rtol, self.atol, threads, self.time_limit, self._given_memory)

    def __enter__(self) -> Settings:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.progress.close()
        if isinstance(error, MemoryError):
            raise LimitError("the job needs more memory than the system will give") from None

    def tightened(self, factor: float) -> Settings:
        """With the same clock, and tolerances smaller by `factor`."""
        other = Settings.__new__(Settings)
        vars(other).update(vars(self), rtol=self.rtol / factor, atol=self.atol / factor)
        return other

    def afresh(self, seconds: float) -> Settings:
        """With a new clock."""
        other = self.tightened(1)
        other.time_limit, other._start = seconds, time.monotonic()
        return other

    def seconds_left(self) -> float:
        return self.time_limit - (time.monotonic() - self._start)

    def limits(self, timed: bool = True) -> tuple[int, int, float, Callable[[], None]]:
        """As the core takes them."""
        seconds = self.seconds_left() if timed else np.inf
        return self.threads, self.memory_limit, seconds, self.progress.tick

    def tolerance(self, values: Floats) -> Floats:
        return self.atol + self.rtol * np.abs(values)

    def met(self, values: Floats, errors: Floats) -> NDArray[np.bool_]:
        return np.isfinite(values) & (errors <= self.tolerance(np.nan_to_num(values)))
