"""How advice names the arguments of a call: as keywords, or as the command line's flags."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

#: {name: (in Python, on the command line)}
_WORDS = {
    "rtol": ("rtol", "--rtol"),
    "atol": ("atol", "--atol"),
    "time_limit": ("time_limit", "--time-limit"),
    "memory_limit": ("memory_limit", "--memory-limit"),
    "T": ("T", "-T"),
    "dt": ("dt", "--dt"),
    "x0": ("x0", "--x0"),
    "until": ("until", "--until"),
    "at_exit": ("at_exit", "--at-exit"),
    "through": ("through", "--through"),
    "origin": ("origin", "--origin"),
    "auto": ("method='auto'", "--method auto"),
    "sampling": ("method='sampling' with rtol=0.01", "--method sampling --rtol 0.01"),
    "is": ("=", " "),
}
_is_command_line: ContextVar[bool] = ContextVar("is_command_line", default=False)


@contextmanager
def as_flags() -> Iterator[None]:
    token = _is_command_line.set(True)
    try:
        yield
    finally:
        _is_command_line.reset(token)


def either(in_python: str, on_command_line: str) -> str:
    return on_command_line if _is_command_line.get() else in_python


def words() -> Mapping[str, str]:
    return {name: either(*pair) for name, pair in _WORDS.items()}


def spelled(template: str) -> str:
    """The template must hold no text of the user's, whose braces would be read."""
    return template.format_map(words())
