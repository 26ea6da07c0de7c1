"""Calls that are written down now, and made later on whichever koopcore a process imports."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any


class Call:
    """An expression that has not been evaluated. Its attributes, items and calls are further ones.

    Its own members start with an underscore, so that they hide none of the recorded object's.
    """

    def __init__(self, text: str, compute: Callable[[], Any], source: str = "") -> None:
        self._text, self._compute = text, compute
        #: Of the scripts that it uses, so that a change to one outdates the cached answers.
        self._source = source

    def __repr__(self) -> str:
        return self._text

    def __getattr__(self, name: str) -> Call:
        if name.startswith("_"):
            raise AttributeError(name)
        return Call(f"{self}.{name}", lambda: getattr(made(self), name), self._source)

    def __getitem__(self, index: Any) -> Call:
        return Call(f"{self}[{index!r}]", lambda: made(self)[index], self._source)

    def __call__(self, *arguments: Any, **keywords: Any) -> Call:
        texts = [*map(repr, arguments), *(f"{name}={value!r}" for name, value in keywords.items())]
        parts = (self, *arguments, *keywords.values())
        return Call(
            f"{self}({', '.join(texts)})",
            lambda: made(self)(*made(arguments), **made(keywords)),
            "".join(part._source for part in parts if isinstance(part, Call)),
        )


def made(value: Any) -> Any:
    """With every `Call` in it evaluated."""
    if isinstance(value, Call):
        return value._compute()
    if isinstance(value, dict):
        return {key: made(entry) for key, entry in value.items()}
    return type(value)(map(made, value)) if isinstance(value, list | tuple) else value


def key(call: Call) -> str:
    return hashlib.sha256((call._text + call._source).encode()).hexdigest()[:20]


def module(alias: str, name: str) -> Call:
    return Call(alias, lambda: import_module(name))


def script(function: Callable[..., Any]) -> Call:
    """For a use of the interface that takes more than one expression."""
    return Call(function.__name__, lambda: function, inspect.getsource(function))


kc, np, stats = module("kc", "koopcore"), module("np", "numpy"), module("stats", "scipy.stats")
