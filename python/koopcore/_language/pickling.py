"""Pickle expressions as they are.

On loading, sympy evaluates each call again. Our symbols carry no assumptions, so it would turn
abs(exp(x)) into exp(re(x)).
"""

from __future__ import annotations

import io
import pickle
from collections.abc import Callable
from typing import Any

from .functions import NOT_SMOOTH


class _Pickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, NOT_SMOOTH):
            return _unevaluated, (value.func, value.args)
        return NotImplemented


def _unevaluated(function: Any, arguments: tuple[Any, ...]) -> Any:
    return function(*arguments, evaluate=False)


def _rebuild(build: Callable[..., Any], pickled: bytes) -> Any:
    return build(*pickle.loads(pickled))


def reduction(build: Callable[..., Any], *arguments: Any) -> tuple[Any, ...]:
    """What `__reduce__` returns for an object that is build(*arguments)."""
    stream = io.BytesIO()
    _Pickler(stream).dump(arguments)
    return _rebuild, (build, stream.getvalue())
