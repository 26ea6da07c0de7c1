"""One call, repeated over parameter values."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import Any, TypeVar

from .._runtime.errors import KoopcoreError, ModelError, collected_warnings, warn
from .._runtime.executors import gather
from .._runtime.progress import Progress
from .sde import SDE, model_of

Outcome = TypeVar("Outcome")


def sweep(
    function: Callable[..., Outcome],
    sde: SDE,
    params: Mapping[str, Iterable[Any]],
    /,
    *arguments: Any,
    executor: Executor | None = None,
    **keywords: Any,
) -> list[Outcome]:
    """``function(model, *arguments, **keywords)`` for the model at each parameter value.

    Parameters
    ----------
    function
        Such as `expectation`, `matrix` or `spectrum`.
    params
        A list of values for each parameter. Several lists are stepped through together.
    executor
        Runs the calls, if given.

    Examples
    --------
    >>> import koopcore as kc
    >>> sde = kc.SDE.parse("dx = -k x dt + dW", {"k": 1})
    >>> results = kc.sweep(kc.expectation, sde, {"k": [1, 2]}, "x^2", T=float("inf"))
    >>> [round(result.value, 9) for result in results]
    [0.5, 0.25]
    """
    model_of(sde)
    usable = isinstance(params, Mapping) and all(
        isinstance(setting, Iterable) and not isinstance(setting, str)
        for setting in params.values()
    )
    columns = [list(setting) for setting in params.values()] if usable else []
    if len({len(column) for column in columns}) != 1:
        raise ModelError("params needs lists of one length, such as {'eps': [0.5, 1, 2]}")
    jobs = [
        (function, sde, dict(zip(params, values, strict=True)), arguments, keywords)
        for values in zip(*columns, strict=True)
    ]
    if executor is None:
        return [_call(*job) for job in jobs]
    progress = Progress()
    try:
        outcomes = gather(executor, _call_elsewhere, jobs, progress)
    finally:
        progress.close()
    for _, cautions in outcomes:
        for caution in cautions:
            warn(caution)
    return [outcome for outcome, _ in outcomes]


def _call(
    function: Callable[..., Outcome],
    sde: SDE,
    values: dict[str, Any],
    arguments: tuple[Any, ...],
    keywords: dict[str, Any],
) -> Outcome:
    try:
        return function(sde.with_params(**values), *arguments, **keywords)
    except KoopcoreError as error:
        where = ", ".join(f"{name} = {value}" for name, value in values.items())
        error.args = (f"at {where}: {error}",)
        raise


def _call_elsewhere(*job: Any) -> tuple[Any, list[str]]:
    """A warning in another process would be lost, so it comes back with the result."""
    with collected_warnings() as cautions:
        return _call(*job), cautions
