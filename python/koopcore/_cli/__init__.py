"""The koopcore command."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from .._errors import ConvergenceError, KoopcoreError, KoopcoreWarning, LimitError
from .parser import parse

_EXIT_CODES = {ConvergenceError: 3, LimitError: 4}
_BAD_INPUT = 2
_INTERRUPTED = 130
_FLAGS = {
    "expectation(..., method=MonteCarlo())": "expect --method montecarlo",
    "method=MonteCarlo(...)": "--method montecarlo",
    "method='auto'": "--method auto",
    "time_limit or rtol": "--time-limit or --rtol",
    "memory_limit or rtol": "--memory-limit or --rtol",
}


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        from . import commands  # slow to import, and --help does not need it

        with warnings.catch_warnings():
            warnings.simplefilter("default", KoopcoreWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            output = getattr(commands, options.command)(options)
        if output:
            print(_printable(output), flush=True)
    except KoopcoreError as error:
        _say(f"error: {_with_flags(str(error))}")
        return _EXIT_CODES.get(type(error), _BAD_INPUT)
    except BrokenPipeError:
        # Python flushes again at exit, and would complain about the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        _say(f"error: {error.filename or 'a file'}: {error.strerror or error}")
        return _BAD_INPUT
    except KeyboardInterrupt:
        _say("interrupted")
        return _INTERRUPTED
    return 0


def _say(message: str) -> None:
    print(f"koopcore: {message}", file=sys.stderr)


def _with_flags(message: str) -> str:
    for in_python, flag in _FLAGS.items():
        message = message.replace(in_python, flag)
    return message


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
