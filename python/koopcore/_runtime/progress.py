"""A progress bar for long calls, on a terminal or in a notebook and nowhere else."""

from __future__ import annotations

import math
import sys
import threading
import time

_DELAY = 1.5
_INTERVAL = 0.2
_WIDTH = 24


def _is_watched() -> bool:
    if threading.current_thread() is not threading.main_thread():
        return False
    stream = sys.stderr
    in_notebook = type(stream).__module__.startswith("ipykernel")
    return in_notebook or (hasattr(stream, "isatty") and stream.isatty())


class Progress:
    """Fixed work sets `fraction`. Refinement has no known end, so its bar is the time budget."""

    def __init__(self, time_limit: float = math.inf) -> None:
        self.stage = "working"
        self.fraction: float | None = None
        self._time_limit = time_limit
        self._start = time.monotonic()
        self._next = self._start + _DELAY
        self._shown = 0

    def tick(self) -> None:
        now = time.monotonic()
        if now < self._next:
            return
        self._next = now + _INTERVAL
        if not _is_watched():
            return
        elapsed = now - self._start
        clock = f"{elapsed:.0f} s"
        fraction = self.fraction
        if fraction is None:
            fraction = elapsed / self._time_limit if self._time_limit else 1.0
            clock += f" of at most {self._time_limit:g}" if self._time_limit < math.inf else ""
        bar = ("#" * round(_WIDTH * min(fraction, 1.0))).ljust(_WIDTH, "-")
        self._write(f"[{bar}] {clock}: {self.stage}"[:79])

    def close(self) -> None:
        if self._shown:
            self._write("")
            sys.stderr.write("\r")

    def _write(self, line: str) -> None:
        sys.stderr.write("\r" + line.ljust(self._shown))
        sys.stderr.flush()
        self._shown = len(line)
