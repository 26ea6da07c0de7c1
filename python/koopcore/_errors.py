"""The exceptions and the warning that koopcore raises."""

from __future__ import annotations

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
