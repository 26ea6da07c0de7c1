"""One function for each command. It takes the parsed options and returns what to print."""

from __future__ import annotations

import sys
from argparse import Namespace
from typing import Any

import numpy as np
import sympy as sp

import koopcore as kc

from .._api import plots as _plots
from .._api.sde import model_of
from .._files import export
from .._problem.arguments import MAX_TIMES
from .._runtime.errors import LimitError, ModelError
from . import values
from .options import SAMPLING, keywords, load, stated
from .output import shown, to_json

_DECIMAL_MARKS = {"point": ".", "comma": ","}


def _writer(path: str | None) -> Any:
    """Found before the work, so that a wrong name does not waste it."""
    if path is None:
        return lambda result, path: None
    if not path.lower().endswith((".npz", ".csv")):
        raise ModelError(f"the output must end in .npz or .csv, but it is {path}")
    return kc.KoopmanMatrix.save if path.lower().endswith(".npz") else kc.KoopmanMatrix.to_csv


def _matrix(result: kc.KoopmanMatrix, options: Namespace) -> str:
    if options.json:
        return to_json(
            values=result.values, errors=result.errors, labels=result.labels, method=result.method
        )
    return repr(result)


def _basis(options: Namespace) -> Any:
    for kind, texts in ((kc.Hermite, options.hermite), (kc.Legendre, options.legendre)):
        if texts:
            return kind(*(np.squeeze(values.point(text, "the basis")) for text in texts))
    return None


def _dictionary(options: Namespace) -> dict[str, Any]:
    return {
        "basis": _basis(options),
        "degree": options.degree,
        "dictionary": options.dictionary and [values.monomial(text) for text in options.dictionary],
        "origin": values.point(options.origin, "--origin"),
    }


def element(options: Namespace) -> str:
    result = kc.element(
        load(options),
        values.monomial(options.source),
        values.monomial(options.target),
        values.number(options.T.strip(), "-T"),
        origin=values.point(options.origin, "--origin"),
        **keywords(options),
    )
    return shown(result, options)


def matrix(options: Namespace) -> str:
    time, write = values.number(options.T.strip(), "-T"), _writer(options.output)
    result = kc.matrix(load(options), time, **_dictionary(options), **keywords(options))
    write(result, options.output)
    return _matrix(result, options)


def spectrum(options: Namespace) -> str:
    result = kc.spectrum(load(options), options.k, until=options.until, **keywords(options))
    if options.plot:
        _plots.save(result.plot(), options.plot)
    if options.json:
        real, imaginary = result.values.real, result.values.imag
        return to_json(real=real, imag=imaginary, errors=result.errors, method=result.method)
    return repr(result)


def table(options: Namespace) -> str:
    sde = load(options)
    if options.symbolic:
        constants = [
            name for name, value in model_of(sde).symbolic.definitions.items() if value.is_number
        ]
        sde = sde.with_params(**{name: sp.Symbol(name) for name in constants})
    rows = sde.table(None if options.origin is None else values.items(options.origin))
    notes = [line for line in str(sde.polynomial()).splitlines() if " stands for " in line]
    return "\n".join([*notes, repr(rows)])


def simulate(options: Namespace) -> str:
    times: Any = values.times(options.T)
    if options.every is not None:
        times = _records(times, values.number(options.every.strip(), "--every"))
    given = stated(options, *SAMPLING, "t0", "threads")
    paths = kc.simulate(load(options), values.point(options.x0, "--x0"), times, **given)
    header, rows = ["path", "t", *paths.variables], export.path_rows(paths.t, paths.x)
    if options.output is None:
        export.write_rows(sys.stdout, header, rows)
    else:
        export.write_csv(options.output, header, rows)
    return ""


def _records(end: Any, step: float) -> Any:
    if isinstance(end, list) or not 0 < step <= end < np.inf:
        raise ModelError("--every needs a single finite -T, and must be above 0 and at most that")
    if end / step > MAX_TIMES:
        raise LimitError(f"--every gives more than the limit of {MAX_TIMES:,} times")
    return step * np.arange(int(end / step + 1e-9) + 1)


def edmd(options: Namespace) -> str:
    from .._data import recording  # no other command should wait for the CSV reader

    write = _writer(options.output)
    if not (options.degree is not None or options.dictionary or options.prior):
        raise ModelError("give --degree, --dictionary or --prior")
    prior = options.prior and kc.KoopmanMatrix.load(options.prior)
    decimal = _DECIMAL_MARKS.get(options.decimal)
    data = recording.read(
        options.data, options.columns, options.time, options.trajectory, decimal, options.dates
    )
    result = kc.edmd(
        data.trajectories,
        lag=options.lag,
        variables=data.variables,
        T=data.step and float(f"{options.lag * data.step:.12g}"),
        prior=prior,
        weight=options.weight,
        **_dictionary(options),
    )
    if data.unit:
        result._notes += (f"T is in {data.unit}.",)
    write(result, options.output)
    return _matrix(result, options)


def paper(options: Namespace) -> str:
    from .._paper.report import write

    return str(write(options.directory, repeats=10 if options.quick else 100))
