"""Means and probabilities over the paths."""

from __future__ import annotations

from concurrent.futures import Executor
from typing import Any

import numpy as np
import sympy as sp

from .._language.conditions import indicator
from .._language.tokens import shorten
from .._model.conditions import to_condition
from .._problem import arguments
from .._runtime.errors import ModelError
from .._runtime.spelling import spelled
from .._solvers.base import Solver
from .asking import Options, solved, started
from .result import Axis, Result
from .sde import SDE, model_of


def expectation(
    sde: SDE,
    observable: Any,
    T: Any,
    x0: Any = None,
    *,
    until: Any = None,
    at_exit: Any = None,
    discount: Any = None,
    running: Any = None,
    t0: float = 0.0,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """E[f(X_T)], for a start that is fixed or random.

    With tau the first time that `until` holds, and D(s) = exp(-integral of discount up to s), it
    is the mean of

        D(T) f(X_T) if tau > T, else D(tau) at_exit(X_tau),

    plus the integral of D(s) running(X_s) up to the earlier of T and tau.

    Parameters
    ----------
    observable
        The function f, as text, a number or a sympy expression, or a list of them. It may use
        parameters, and t for t0 + T.
    T
        A time, an array of times, or ``np.inf`` for the limit.
    x0
        A point; an (n, D) array of points; or a dict by name of numbers or frozen
        `scipy.stats` distributions, which are independent. It may be left out if the model has
        its own start, or for a steady state.
    until
        A condition that ends a path, such as "S <= 95". It needs `at_exit`.
    at_exit, discount, running
        Numbers, or expressions of the variables, the parameters and t.
    executor
        Any `concurrent.futures.Executor`, to spread the starting points over.

    The other parameters are those of `element`. The value has shape ``T.shape + (n,)``, with no
    axis for a single time or a single start. A list of observables adds a first axis.

    Examples
    --------
    >>> sde = SDE.parse("dS = 0.03 S dt + 0.2 S dW")
    >>> round(expectation(sde, "S^2", 1.0, [100]).value, 6)
    11051.709181
    >>> round(expectation(sde, "max(S - 100, 0)", 1.0, [100], discount=0.03).value, 4)
    9.4134
    """
    model = model_of(sde)
    if until is not None and at_exit is None:
        raise ModelError(
            spelled("{until} needs {at_exit}, what a path is worth when it leaves: 0 to knock it ")
            + "out, or the observable to stop it there"
        )
    if until is None and at_exit is not None:
        raise ModelError(spelled("{at_exit} needs {until}, the condition that ends a path"))
    fields: dict[str, Any] = {
        name: model.observable(value, name)
        for name, value in (("at_exit", at_exit), ("running", running))
        if value is not None
    }
    if until is not None:
        fields["until"] = to_condition(model, until, "until")
    rows = [model.observable(entry) for entry in _listed(observable, "observables")]
    if discount is not None:
        model = model.discounted(model.observable(discount, "discount"))
    options = Options(method, rtol, atol, threads, time_limit, memory_limit, executor)
    return _mean(model, observable, rows, T, x0, t0, options, fields)


def probability(
    sde: SDE,
    condition: Any,
    T: Any,
    x0: Any = None,
    *,
    t0: float = 0.0,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """The chance that a condition holds at T. For the chance that it ever has, see `first_passage`.

    Parameters
    ----------
    condition
        Text or a sympy relation, or a list of them. It compares with <, <=, > and >=, or with ==
        and != for counts, and joins with and, or and not.

    The other parameters are those of `expectation`.

    Examples
    --------
    >>> round(probability(SDE.parse("dx = dW"), "-1 < x < 1", 1.0, [0]).value, 5)
    0.68269
    """
    model = model_of(sde)
    conditions = _listed(condition, "conditions")
    rows = [indicator(to_condition(model, entry, "the condition")) for entry in conditions]
    options = Options(method, rtol, atol, threads, time_limit, memory_limit, executor)
    result = _mean(model, condition, rows, T, x0, t0, options, {}, "probability")
    value = np.clip(result.value, 0, 1)
    result.value = value if value.ndim else float(value)
    return result


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim == 1)


def _listed(given: Any, what: str) -> list[Any]:
    if _is_list(given) and not len(given):
        raise ModelError(f"the list of {what} is empty")
    return list(given) if _is_list(given) else [given]


def _mean(
    model: Any,
    given: Any,
    rows: list[sp.Expr],
    T: Any,
    x0: Any,
    t0: float,
    options: Options,
    fields: dict[str, Any],
    name: str = "value",
) -> Result:
    horizons = arguments.horizons(T)
    problem, batch = started(
        model, x0, t0, horizons.min() == np.inf, functions=tuple(rows), **fields
    )
    found = solved(problem, horizons, batch, options)
    if not _is_list(given):
        return found.checked(found.result(found.values[0], found.errors[0], name=name))
    labels = Axis("of", np.array([shorten(str(entry)) for entry in given]))
    return found.checked(found.result(found.values, found.errors, (labels, *found.axes), name))
