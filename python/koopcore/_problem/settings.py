"""The accuracy that a call must reach, and the resources that it may use."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._numerics.arrays import Floats
from .._runtime.errors import LimitError, ModelError
from .._runtime.failures import Code, Failure, Refusal
from .._runtime.memory import default_memory_limit
from .._runtime.progress import Progress
from .arguments import number, whole

DEFAULT_ATOL = 1e-9
_LARGEST_SIZE = 2**62


class Settings:
    """The clock starts when it is made.

    As a context, it takes the progress bar down at the end, and turns MemoryError into LimitError.
    """

    def __init__(
        self, rtol: Any, atol: Any, threads: Any, time_limit: Any, memory_limit: Any
    ) -> None:
        self.rtol = number(rtol, "rtol", 0.0)
        #: Whether atol is the default, which may be lowered to suit a small observable.
        self.scales_atol = atol is None
        self.atol = DEFAULT_ATOL if atol is None else number(atol, "atol", 0.0)
        if self.rtol == self.atol == 0:
            raise ModelError("rtol and atol cannot both be 0")
        self.threads = 0 if threads is None else whole(threads, "threads", 1, 4096)
        self.time_limit = number(time_limit, "time_limit", 0.0, infinite=True)
        self._stated_memory = memory_limit
        if memory_limit is None:
            self.memory_limit = default_memory_limit()
        else:
            stated = number(memory_limit, "memory_limit (in bytes)", 1e6, infinite=True)
            self.memory_limit = int(min(stated, _LARGEST_SIZE))
        #: Errors within this share of a row's own size pass too, where a solver knows that size.
        self.floor = 0.0
        #: The multiply-adds that the present step of the plan may spend.
        self.budget = math.inf
        #: For a solver that spreads its own work.
        self.executor: Any = None
        #: How many times smaller the tolerance is than the one that the caller gave.
        self.tightening = 1.0
        self._start = time.monotonic()
        self.progress = Progress(self.time_limit)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy in another process has its own clock and its own share of memory."""
        threads = self.threads or None
        return (
            Settings,
            (self.rtol, self.atol, threads, self.time_limit, self._stated_memory),
            {"floor": self.floor},
        )

    def __enter__(self) -> Settings:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        self.progress.close()
        if isinstance(error, MemoryError):
            raise LimitError("the job needs more memory than the system will give") from None

    def _changed(self, **changes: Any) -> Settings:
        other = Settings.__new__(Settings)
        vars(other).update(vars(self), **changes)
        return other

    def tightened(self, factor: float) -> Settings:
        return self._changed(
            rtol=self.rtol / factor,
            atol=self.atol / factor,
            floor=self.floor / factor,
            tightening=self.tightening * factor,
        )

    def roughly(self, rtol: float, atol: float) -> Settings:
        """For a question on the way to the caller's, which shares only its limits and clock."""
        return self._changed(rtol=rtol, atol=atol, floor=0.0, tightening=1.0, scales_atol=False)

    def with_rtol(self, rtol: float) -> Settings:
        return self._changed(rtol=rtol)

    def with_atol(self, atol: float) -> Settings:
        return self._changed(atol=atol)

    def with_floor(self, floor: float) -> Settings:
        return self._changed(floor=floor, scales_atol=False)

    def with_budget(self, budget: float) -> Settings:
        return self._changed(budget=budget)

    def with_executor(self, executor: Any) -> Settings:
        return self._changed(executor=executor)

    def with_new_clock(self, share: float = 1.0) -> Settings:
        """With this share of the time limit left."""
        spent = (1 - share) * self.time_limit if self.time_limit < math.inf else 0.0
        return self._changed(_start=time.monotonic() - spent)

    def failure(self, code: Code, task: str) -> Failure:
        """With the limits that `task` may have run into."""
        return Failure(code, task=task, **self._limit_for(code))

    def _limit_for(self, code: Code) -> dict[str, float]:
        if code is Code.OUT_OF_TIME:
            return {"seconds": self.time_limit}
        return {"megabytes": self.memory_limit / 1e6} if code is Code.OUT_OF_MEMORY else {}

    def check(self, task: str, memory: float = 0) -> None:
        """Shows progress, and refuses if the time is up or `memory` bytes are too many."""
        self.progress.tick()
        if memory > self.memory_limit or self.seconds_left() < 0:
            code = Code.OUT_OF_MEMORY if memory > self.memory_limit else Code.OUT_OF_TIME
            raise Refusal(code, task=task, **self._limit_for(code))

    def seconds_left(self) -> float:
        return self.time_limit - (time.monotonic() - self._start)

    def limits(self, timed: bool = True) -> tuple[int, int, float, Callable[[], None]]:
        """As the core takes them."""
        seconds = self.seconds_left() if timed else np.inf
        return self.threads, self.memory_limit, seconds, self.progress.tick

    def tolerance(self, values: Floats) -> Floats:
        return self.atol + self.rtol * np.abs(values)

    def asked(self, values: Floats) -> Floats:
        """The tolerance as the caller gave it."""
        return self.tightening * self.tolerance(values)

    def met(self, values: Floats, errors: Floats) -> NDArray[np.bool_]:
        return np.isfinite(values) & (errors <= self.tolerance(np.nan_to_num(values)))
