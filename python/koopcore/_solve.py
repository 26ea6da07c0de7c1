"""The entry points that compute from equations: element, matrix and expectation."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

import numpy as np

from ._basis import Basis
from ._display import with_error
from ._errors import ConvergenceError, LimitError, ModelError, warn
from ._matrix import KoopmanMatrix
from ._methods import spread
from ._methods.auto import Auto
from ._methods.base import Answer, Method
from ._methods.doubts import doubt
from ._methods.montecarlo import MonteCarlo
from ._methods.resolvent import Resolvent
from ._methods.spectral import Spectral
from ._model.compiled import Compiled, Point
from ._problem import arguments, starts
from ._problem.dictionary import Dictionary
from ._problem.monomials import Naming
from ._problem.questions import Averages, Elements, Question
from ._problem.settings import Settings
from ._result import Result
from ._sde import SDE, model_of

_METHODS: dict[str, Method] = {
    "auto": Auto(),
    "spectral": Spectral(),
    "resolvent": Resolvent(),
    "montecarlo": MonteCarlo(),
}

Outcome = TypeVar("Outcome")


def element(
    sde: SDE,
    source: Any,
    target: Any,
    T: float,
    *,
    origin: Any = None,
    t0: float = 0.0,
    method: str | Method = "auto",
    rtol: float = 1e-6,
    atol: float = 1e-9,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
) -> Result:
    """One element of the Koopman matrix.

    With c the origin, E[(X_T - c)^source | X_0 = x] is the sum over targets of
    K[source, target] (x - c)^target.

    Parameters
    ----------
    sde
        The model.
    source, target
        Monomials, such as "x^2" and "1", or tuples of exponents.
    T
        The time that passes.
    origin
        The point c, as a sequence or a dict by name. Zero by default.
    t0
        The time at the start, for a model that depends on t.
    method
        "auto", "spectral", "resolvent", "montecarlo", or a method object.
    rtol, atol
        The error will be at most atol + rtol |value|.
    threads
        The most threads for the core. By default, what OpenMP is set to.
    time_limit
        Seconds after which refinement gives up.
    memory_limit
        Bytes that the call may use. By default, half of what is available.

    Raises
    ------
    ConvergenceError
        If the tolerance cannot be met. Its `result` is the best estimate.

    Examples
    --------
    >>> sde = SDE.parse("dx = -x dt + 0.5 dW")
    >>> round(element(sde, "x^2", "1", T=0.1).value, 12)
    0.022658655865
    """
    model = model_of(sde)
    times = [arguments.number(T, "T", 0.0, infinite=True)]
    where = (arguments.origin(model.index, origin), arguments.number(t0, "t0"))
    if _is_plain(source) and _is_plain(target):
        question = model.memo(_element_question, source, target, *where)
    else:
        question = _element_question(model, source, target, *where)
    with Settings(rtol, atol, threads, time_limit, memory_limit) as settings:
        answer, notes = _answer(question, times, method, settings)
    value, error = answer.values.item(), answer.errors.item()
    result = Result(value, error, answer.method, _notes=notes, _sequences=answer.extra)
    return _given(result, answer, settings)


def matrix(
    sde: SDE,
    T: float,
    degree: int | None = None,
    *,
    dictionary: Iterable[Any] | None = None,
    basis: Basis | None = None,
    origin: Any = None,
    t0: float = 0.0,
    method: str | Method = "auto",
    rtol: float = 1e-6,
    atol: float = 1e-9,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    executor: Executor | None = None,
) -> KoopmanMatrix:
    """The Koopman matrix K, with psi(X_T) ~ K @ psi(x).

    Parameters
    ----------
    degree
        Take every monomial up to this degree, in the order 1, x, y, x^2, x*y, y^2, ...
    dictionary
        A list of monomials, in place of `degree`.
    basis
        `Hermite(...)` or `Legendre(...)`. Each monomial then names the orthonormal polynomial
        that it leads, and K[i, j] is the mean of (evolved psi_i) psi_j under the basis's weight.
    executor
        Any `concurrent.futures.Executor`, to spread the rows over.

    The other parameters are those of `element`, and the tolerance binds every entry.

    Examples
    --------
    >>> K = matrix(SDE.parse("dx = -x dt + 0.5 dW"), T=1.0, degree=2)
    >>> round(float(K["x", "x"]), 12)
    0.367879441171
    """
    model = model_of(sde)
    time = arguments.number(T, "T", 0.0, infinite=True)
    where = (arguments.origin(model.index, origin), arguments.number(t0, "t0"))
    if type(degree) is int and dictionary is None and isinstance(basis, Basis | None):
        functions, question = model.memo(_matrix_question, degree, None, basis, *where)
    else:
        functions, question = _matrix_question(model, degree, dictionary, basis, *where)
    with Settings(rtol, atol, threads, time_limit, memory_limit) as settings:
        answer, _ = _answer(question, [time], method, settings, executor)
    result = KoopmanMatrix(answer.values[0], answer.errors[0], answer.method, time, functions)
    return _given(result, answer, settings)


def expectation(
    sde: SDE,
    observable: Any,
    T: Any,
    x0: Any = None,
    *,
    t0: float = 0.0,
    method: str | Method = "auto",
    rtol: float = 1e-6,
    atol: float = 1e-9,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    executor: Executor | None = None,
) -> Result:
    """E[f(X_T)], for a start that is fixed or random.

    Parameters
    ----------
    observable
        The function f, as text or a sympy expression. It may use parameters, and t for t0 + T.
    T
        A time, an array of times, or ``np.inf`` for the stationary value.
    x0
        A point; an (n, D) array of points; or a dict by name of numbers or frozen
        `scipy.stats` distributions, which are independent. It may be left out if T is infinite.
    executor
        Any `concurrent.futures.Executor`, to spread the starting points over.

    The other parameters are those of `element`. The value has shape ``T.shape + (n,)``, with no
    axis for a single time or a single start.

    Examples
    --------
    >>> sde = SDE.parse("dS = 0.03 S dt + 0.2 S dW")
    >>> round(expectation(sde, "S^2", 1.0, [100]).value, 6)
    11051.709181
    """
    model = model_of(sde)
    horizons = arguments.horizons(T)
    times, places = np.unique(horizons, return_inverse=True)
    rows = (model.observable(observable),)
    if x0 is None and times[0] < np.inf:
        raise ModelError("x0 is needed: a starting point such as [0, 0], or a dict by name")
    where, batch = starts.read(model, starts.any_start(model, rows) if x0 is None else x0)
    question = Averages(model, rows, where, arguments.number(t0, "t0"), any_start=x0 is None)
    with Settings(rtol, atol, threads, time_limit, memory_limit) as settings:
        answer, notes = _answer(question, times.tolist(), method, settings, executor)

    def arranged(array: Any) -> Any:
        return array[places.ravel(), 0].reshape(horizons.shape + batch)

    value, error = arranged(answer.values), arranged(answer.errors)
    if value.ndim == 0:
        value, error = value.item(), error.item()
    result = Result(
        value, error, answer.method, _notes=notes, _times=horizons.copy(), _sequences=answer.extra
    )
    return _given(result, answer, settings)


def _is_plain(monomial: Any) -> bool:
    """Whether it can be a key: hashable, and equal to nothing that means something else."""
    return type(monomial) is str or (type(monomial) is tuple and set(map(type, monomial)) == {int})


def _naming(model: Compiled) -> Naming:
    return Naming([variable.name for variable in model.variables])


def _element_question(
    model: Compiled, source: Any, target: Any, origin: Point | None, t0: float
) -> Elements:
    if isinstance(source, numbers.Integral) and isinstance(target, numbers.Integral):
        raise ModelError(
            f"write exponents as tuples, such as ({source},) and ({target},), or monomials as text"
        )
    naming = model.memo(_naming)
    sources, targets = (naming.read(source, "source"),), (naming.read(target, "target"),)
    return Elements(model, sources, targets, origin, t0)


def _matrix_question(
    model: Compiled, degree: Any, entries: Any, basis: Any, origin: Point | None, t0: float
) -> tuple[Dictionary, Question]:
    functions = Dictionary.chosen(model.memo(_naming), degree, entries, origin, basis)
    return functions, functions.question(model, t0)


def _answer(
    question: Question,
    times: Sequence[float],
    method: str | Method,
    settings: Settings,
    executor: Executor | None = None,
) -> tuple[Answer, tuple[str, ...]]:
    """The answer, and notes on how it was got."""
    chosen = _METHODS.get(method) if isinstance(method, str) else method
    if not isinstance(chosen, Method):
        raise ModelError(
            f"method must be one of {', '.join(map(repr, _METHODS))} or a method object such as "
            f"Resolvent(m_max=80), not {method!r}"
        )
    rows, columns = question.shape
    if (size := 64 * len(times) * rows * columns) > settings.memory_limit:
        raise LimitError(
            f"{len(times) * rows * columns:,} values need about {size / 1e6:,.0f} MB to compute, "
            f"past the memory limit of {settings.memory_limit / 1e6:,.0f} MB"
        )
    if executor is None:
        answer = chosen._solve(question, times, settings)
    else:
        answer = spread.solve(executor, chosen, question, times, settings)
    if chosen._formal and times[-1] > 0 and answer.method != "flow" and (reason := doubt(question)):
        if not answer.failure:
            answer.cautions.append(f"the answer may be false: {reason}")
        elif reason not in answer.failure:
            answer.failure += f". Note that {reason}"
    for caution in () if answer.failure else answer.cautions:
        warn(caution, depth=1)
    if not chosen._adaptive:
        return answer, (answer.effort,)
    verdict = "missed" if answer.failure else "met"
    return answer, (answer.effort, f"{verdict} rtol {settings.rtol:g}, atol {settings.atol:g}")


def _given(result: Outcome, answer: Answer, settings: Settings) -> Outcome:
    """The result, unless its method failed."""
    if not answer.failure:
        return result
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(answer.errors / settings.tolerance(answer.values), nan=np.inf)
    worst = np.unravel_index(np.where(answer.errors == 0, 0, excess).argmax(), excess.shape)
    value, error = answer.values[worst], answer.errors[worst]
    which = "The best estimate" if excess.size == 1 else "The worst entry"
    estimate = f"{which} is {with_error(value, error)}" if np.isfinite(error) else ""
    raise ConvergenceError(". ".join(filter(None, (answer.failure, estimate))), result)
