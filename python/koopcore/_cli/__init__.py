"""The koopcore command."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence

from .._runtime.errors import ConvergenceError, KoopcoreError, KoopcoreWarning, LimitError
from .._runtime.spelling import as_flags
from .parser import parse

_EXIT_CODES = {ConvergenceError: 3, LimitError: 4}
_BAD_INPUT = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(sys.argv[1:] if arguments is None else arguments)
    try:
        # Slow to import, and --help does not need them.
        from . import commands, questions

        with warnings.catch_warnings(), as_flags():
            warnings.simplefilter("default", KoopcoreWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            home = commands if hasattr(commands, options.command) else questions
            output = getattr(home, options.command)(options)
        if output:
            print(_printable(output), flush=True)
    except KoopcoreError as error:
        _say(f"error: {error}")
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


def _printable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)
