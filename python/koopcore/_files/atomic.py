"""Write a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from typing import IO, Any

from .._runtime.errors import ModelError
from .._runtime.filenames import FilePath, cause, file_name


@contextlib.contextmanager
def replacing(path: FilePath, encoding: str | None = None) -> Iterator[IO[Any]]:
    """A file that takes the place of `path` once it is complete; binary without an encoding."""
    name = file_name(path)
    kind, newline = ("t", "") if encoding else ("b", None)
    try:
        if os.path.exists(name) and not os.path.isfile(name):
            # A pipe or a device must be written to, not replaced.
            with open(name, "w" + kind, encoding=encoding, newline=newline) as file:
                yield file
            return
        target = os.path.realpath(name)
        draft = os.path.join(os.path.dirname(target), f".koopcore-{uuid.uuid4().hex}.tmp")
        try:
            with open(draft, "x" + kind, encoding=encoding, newline=newline) as file:
                if os.path.exists(target):
                    shutil.copymode(target, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
        finally:
            with contextlib.suppress(OSError):
                os.remove(draft)
    except OSError as error:
        raise ModelError(f"cannot write {name}: {cause(error)}") from None
