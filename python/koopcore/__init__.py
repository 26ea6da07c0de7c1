"""Koopman matrix elements and statistics of stochastic differential equations."""

from koopcore._errors import (
    ConvergenceError,
    KoopcoreError,
    KoopcoreWarning,
    LimitError,
    ModelError,
)

__all__ = ["ConvergenceError", "KoopcoreError", "KoopcoreWarning", "LimitError", "ModelError"]
