"""One BLAS thread, for matrices so small that more would mostly wait for each other."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_limit = ExitStack()
_users = 0
_controller = cache(ThreadpoolController)


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted when its last user is done."""
    global _users
    with _lock:
        if _users == 0:
            _limit.callback(_controller().limit(limits=1, user_api="blas").restore_original_limits)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limit.close()
