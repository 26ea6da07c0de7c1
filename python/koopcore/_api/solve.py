"""The entry points that compute from equations: element and matrix."""

from __future__ import annotations

import numbers
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

from .._model.model import Model, Point
from .._problem import arguments
from .._problem.basis import Basis
from .._problem.dictionary import Dictionary
from .._problem.monomials import Naming
from .._problem.problem import Problem
from .._problem.readouts import TaylorCoefficients
from .._problem.settings import Settings
from .._runtime.errors import ModelError
from .._solvers.base import Solver
from .answers import find_answer, unless_failed
from .matrix import KoopmanMatrix
from .result import Result
from .sde import SDE, model_of


def element(
    sde: SDE,
    source: Any,
    target: Any,
    T: float,
    *,
    origin: Any = None,
    t0: float = 0.0,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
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
        "auto", "grid", "master", "sampling", "resolvent", "montecarlo", or a method object.
    rtol, atol
        The error will be at most atol + rtol |value|. By default atol is 1e-9, times the size of
        the observable where that is below 1 and the smaller error can be had.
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
        problem = model.memo(_element_problem, source, target, *where)
    else:
        problem = _element_problem(model, source, target, *where)
    with Settings(rtol, atol, threads, time_limit, memory_limit) as settings:
        answer, notes = find_answer(problem, times, method, settings)
    value, error = answer.values.item(), answer.errors.item()
    result = Result(value, error, answer.method, _notes=notes, _sequences=answer.extra)
    return unless_failed(result, answer, settings)


def matrix(
    sde: SDE,
    T: float,
    degree: int | None = None,
    *,
    dictionary: Iterable[Any] | None = None,
    basis: Basis | None = None,
    origin: Any = None,
    t0: float = 0.0,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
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
        functions, problem = model.memo(_matrix_problem, degree, None, basis, *where)
    else:
        functions, problem = _matrix_problem(model, degree, dictionary, basis, *where)
    with Settings(rtol, atol, threads, time_limit, memory_limit) as settings:
        answer, _ = find_answer(problem, [time], method, settings, executor)
    result = KoopmanMatrix(answer.values[0], answer.errors[0], answer.method, time, functions)
    return unless_failed(result, answer, settings)


def _is_plain(monomial: Any) -> bool:
    """Whether it can be a key: hashable, and equal to nothing that means something else."""
    return type(monomial) is str or (type(monomial) is tuple and set(map(type, monomial)) == {int})


def _naming(model: Model) -> Naming:
    return Naming([variable.name for variable in model.variables])


def _element_problem(
    model: Model, source: Any, target: Any, origin: Point | None, t0: float
) -> Problem:
    if isinstance(source, numbers.Integral) and isinstance(target, numbers.Integral):
        raise ModelError(
            f"write exponents as tuples, such as ({source},) and ({target},), or monomials as text"
        )
    naming = model.memo(_naming)
    sources, targets = (naming.read(source, "source"),), (naming.read(target, "target"),)
    return Problem(
        model, TaylorCoefficients(origin or (0.0,) * model.size, targets), t0, monomials=sources
    )


def _matrix_problem(
    model: Model, degree: Any, entries: Any, basis: Any, origin: Point | None, t0: float
) -> tuple[Dictionary, Problem]:
    functions = Dictionary.chosen(model.memo(_naming), degree, entries, origin, basis)
    return functions, functions.problem(model, t0)
