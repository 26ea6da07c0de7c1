"""Makes calls on the koopcore that this process imports: `python -m replay.worker LOG KEY...`.

It appends a line of JSON to LOG before each call and after it, so that a crash is recorded too.
"""

from __future__ import annotations

import contextlib
import json
import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

from .calls import every_call
from .outcomes import Outcome, outcome_of
from .recording import Call, key, made


def attempt(call: Call) -> Outcome:
    """In an empty directory, for the files that it writes."""
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        os.chdir(scratch)
        try:
            return outcome_of(made(call))
        except (Exception, SystemExit) as error:
            return {"failure": f"{type(error).__name__}: {error}"}
        finally:
            os.chdir(home)


def main() -> None:
    path, *wanted = sys.argv[1:]
    calls = {key(call): call for call in every_call()}
    with open(path, "a", buffering=1) as log, contextlib.redirect_stdout(sys.stderr):
        for name in wanted:
            print(json.dumps([name, {"failure": "the process crashed"}]), file=log)
            began = time.process_time()
            try:
                outcome = attempt(calls[name])
            except KeyboardInterrupt:
                print(json.dumps([name, None]), file=log)
                raise
            print(json.dumps([name, outcome | {"seconds": time.process_time() - began}]), file=log)


if __name__ == "__main__":
    main()
