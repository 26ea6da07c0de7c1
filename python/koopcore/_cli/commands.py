"""One function for each command. It takes the parsed options and returns what to print."""

from __future__ import annotations

import json
from argparse import Namespace
from typing import Any

import numpy as np
import sympy as sp

import koopcore as kc

from .. import _plots
from .._problem.arguments import points
from .._sde import model_of
from . import values

_PASSED_ON = ("t0", "method", "rtol", "atol", "threads", "time_limit", "memory_limit")


def _load(options: Namespace) -> kc.SDE:
    return kc.SDE.load(options.model, values.assignments(options.set, "--set"))


def _keywords(options: Namespace) -> dict[str, Any]:
    """Only those that were given, so that the defaults have one home."""
    return {name: it for name in _PASSED_ON if (it := getattr(options, name, None)) is not None}


def _json(**fields: Any) -> str:
    return json.dumps(fields, default=np.ndarray.tolist)


def _result(result: kc.Result, options: Namespace) -> str:
    if options.json:
        return _json(value=result.value, error=result.error, method=result.method)
    return result._text(most_rows=np.size(result.value))


def _matrix(result: kc.KoopmanMatrix, options: Namespace) -> str:
    if options.json:
        return _json(
            values=result.values, errors=result.errors, labels=result.labels, method=result.method
        )
    return repr(result)


def _basis(options: Namespace) -> Any:
    for kind, texts in ((kc.Hermite, options.hermite), (kc.Legendre, options.legendre)):
        if texts:
            return kind(*(np.squeeze(values.point(it, "the basis")) for it in texts))
    return None


def _dictionary(options: Namespace) -> dict[str, Any]:
    return {
        "basis": _basis(options),
        "degree": options.degree,
        "dictionary": options.dictionary and [values.monomial(it) for it in options.dictionary],
        "origin": values.point(options.origin, "--origin"),
    }


def element(options: Namespace) -> str:
    result = kc.element(
        _load(options),
        values.monomial(options.source),
        values.monomial(options.target),
        values.number(options.T.strip(), "-T"),
        origin=values.point(options.origin, "--origin"),
        **_keywords(options),
    )
    return _result(result, options)


def matrix(options: Namespace) -> str:
    time = values.number(options.T.strip(), "-T")
    result = kc.matrix(_load(options), time, **_dictionary(options), **_keywords(options))
    return _matrix(result, options)


def expect(options: Namespace) -> str:
    sde = _load(options)
    starts = [
        points(model_of(sde).index, values.point(it, "--x0"), "--x0") for it in options.x0 or []
    ]
    x0 = starts if len(starts) > 1 else next(iter(starts), None)
    result = kc.expectation(
        sde, options.observable, values.times(options.T), x0, **_keywords(options)
    )
    return _result(result, options)


def spectrum(options: Namespace) -> str:
    result = kc.spectrum(_load(options), options.k, **_keywords(options))
    if options.plot:
        _plots.save(result.plot(), options.plot)
    if options.json:
        real, imaginary = result.values.real, result.values.imag
        return _json(real=real, imag=imaginary, errors=result.errors, method=result.method)
    return repr(result)


def table(options: Namespace) -> str:
    sde = _load(options)
    if options.symbolic:
        constants = [
            name for name, it in model_of(sde).symbolic.definitions.items() if it.is_number
        ]
        sde = sde.with_params(**{name: sp.Symbol(name) for name in constants})
    rows = sde.table(None if options.origin is None else values.items(options.origin))
    notes = [line for line in str(sde.polynomial()).splitlines() if " stands for " in line]
    return "\n".join([*notes, repr(rows)])
