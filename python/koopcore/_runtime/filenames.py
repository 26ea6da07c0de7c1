"""Paths as callers give them, and why a file could not be used."""

from __future__ import annotations

import os
from typing import Any

from .errors import ModelError

FilePath = str | os.PathLike[str]


def file_name(path: Any) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"expected the path of a file, not {type(path).__name__}")
    return os.fspath(path)


def cause(error: Exception) -> str:
    return (getattr(error, "strerror", None) or str(error)).lower()
