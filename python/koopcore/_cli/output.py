"""Results as text, JSON and CSV."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import numpy as np

from .._api.result import Result
from .._files import export

_DEFAULT_DIGITS = 8


def to_json(**fields: Any) -> str:
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, float | np.ndarray) and np.asarray(value).dtype.kind == "f":
        return np.where(np.isfinite(value), value, np.array(None)).tolist()  # JSON has no infinity
    return value


def fields(result: Result) -> dict[str, Any]:
    return {"value": result.value, "error": result.error, "method": result.method}


def digits(options: Namespace) -> int:
    """A tolerance on the command line asks for all the digits that there are."""
    return _DEFAULT_DIGITS if options.rtol is None and options.atol is None else 17


def shown(result: Result, options: Namespace) -> str:
    if options.json:
        return to_json(**fields(result))
    return result._text(np.size(result.value), digits(options))


def write_csv(path: str | None, results: dict[str, Result]) -> None:
    """Results of one shape side by side, after the columns that say what each row stands for."""
    if path is None:
        return
    columns = next(iter(results.values()))._label_columns()
    for name, result in results.items():
        error = "error" if name == "value" else f"{name}_error"
        columns += [(name, result.value), (error, result.error)]
    rows = zip(*(np.ravel(column).tolist() for _, column in columns), strict=True)
    export.write_csv(path, [name for name, _ in columns], export.with_safe_text(rows))
