"""The exceptions and the warning that koopcore raises."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class KoopcoreError(Exception):
    """Base of every error that koopcore raises."""

    __module__ = "koopcore"


class ModelError(KoopcoreError, ValueError):
    """The model, a file or an argument is wrong."""

    __module__ = "koopcore"


class LimitError(KoopcoreError):
    """The job is past a limit on size or memory."""

    __module__ = "koopcore"


class ConvergenceError(KoopcoreError):
    """No answer could be given within the tolerance.

    Attributes
    ----------
    result
        The best estimate, of the type that the call would have returned. Its error is
        infinite where nothing is known.
    """

    __module__ = "koopcore"

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class KoopcoreWarning(UserWarning):
    """The answer rests on an assumption that may not hold."""

    __module__ = "koopcore"


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str, depth: int = 0) -> None:
    """Points at the caller of a public function, which is `depth` calls above this one's."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, KoopcoreWarning, stacklevel=3 + depth)
    else:
        collected.append(message)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Unlike `warnings.catch_warnings`, this is safe in threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
