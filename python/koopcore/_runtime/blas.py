"""One BLAS thread, for matrices so small that more would mostly wait for each other."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users: set[object] = set()
_original: list[tuple[Any, int]] = []


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401 - it brings a BLAS of its own

    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit holds for the whole process, so it is lifted when its last user is done."""
    user = object()
    try:
        with _lock:
            _users.add(user)
            if not _original:
                # Asked of the library each time: old controllers remember their first reading.
                _original.extend((library, library.get_num_threads()) for library in _libraries())
                for library, _ in _original:
                    library.set_num_threads(1)
        yield
    finally:
        with _lock:
            _users.discard(user)
            while _original and not _users:
                library, threads = _original.pop()
                library.set_num_threads(threads)
