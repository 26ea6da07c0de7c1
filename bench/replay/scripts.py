"""Uses of the interface that take several statements. They run in an empty directory."""

from __future__ import annotations

import contextlib
import io
import json
import pickle
import runpy
import shlex
import sys
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from .recording import script


@script
def walk(rows: int, variables: int, seed: int = 0) -> Any:
    """A seeded autoregression, [time][variable]."""
    states = np.random.default_rng(seed).normal(size=(rows, variables))
    for row in range(1, rows):
        states[row] += 0.8 * np.roll(states[row - 1], 1)
    return states


@script
def frame(states: Any, names: list[str], frequency: str | None = None) -> Any:
    """With dates as its index, if they have a `frequency`."""
    import pandas as pd

    dates = frequency and pd.date_range("2020-01-06", periods=len(states), freq=frequency)
    return pd.DataFrame(states, columns=names, index=dates)


@script
def fitted(matrix: Any) -> Any:
    """A fit's errors are standard errors, which would excuse reading its data in another way."""
    return matrix.values


@script
def text(value: Any) -> str:
    return str(value)


@script
def reloaded(matrix: Any) -> Any:
    matrix.save("K.npz")
    return type(matrix).load("K.npz")


@script
def archived_names(matrix: Any) -> str:
    matrix.save("K.npz")
    with np.load("K.npz") as arrays:
        return str([arrays[name].tolist() for name in ("variables", "exponents", "basis")])


@script
def exported(matrix: Any) -> Any:
    import pandas as pd

    matrix.to_csv("K.csv")
    return pd.read_csv("K.csv", index_col=0).to_numpy(), matrix.errors


@script
def unpickled(value: Any) -> Any:
    return pickle.loads(pickle.dumps(value))


@script
def stacked(results: list[Any]) -> Any:
    return [own.value for own in results], [own.error for own in results]


@script
def command_line(model: str, *lines: str, field: str = "") -> Any:
    """The numbers that the last line prints as JSON. The model is in the file m.sde."""
    Path("m.sde").write_text(model)
    for line in lines:
        with (
            mock.patch.object(sys, "argv", ["koopcore", *shlex.split(line)]),
            contextlib.redirect_stdout(io.StringIO()) as output,
        ):
            try:
                runpy.run_module("koopcore", run_name="__main__")
            except SystemExit as end:
                if end.code:
                    raise
    printed = json.loads(output.getvalue())
    printed = printed[field] if field else printed
    if "real" in printed:
        return np.add(printed["real"], np.multiply(1j, printed["imag"])), printed["errors"]
    if "value" in printed:
        return printed["value"], printed["error"]
    is_fit = lines[-1].startswith("edmd")
    return printed["values"] if is_fit else (printed["values"], printed["errors"])
