"""Whether the value of a problem may fail to exist, so that a formal answer would be false."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp

from .._language.tokens import shorten
from .._model import chains, growth
from .._model.model import Model
from .._model.polynomial import degree
from .._model.primitives import NotSmooth
from .._runtime.errors import LimitError
from .._runtime.failures import Code, Failure
from .problem import Problem

_HIGHEST_MOMENT = 16


def existence_risk(problem: Problem) -> Failure | None:
    return (problem.origin or problem).memo(_risk)


def _risk(problem: Problem) -> Failure | None:
    model = problem.model
    if problem.until is not None:
        return None  # an exit may come before any explosion, and one that does not is a leak
    asked = (*problem.functions, problem.running, problem.at_exit, model.generator.killing)
    moment, used = model.memo(_demands, tuple(part for part in asked if part != 0))
    moment = max([moment, *map(degree, problem.monomials)])
    used |= {i for monomial in problem.monomials for i, _ in monomial}
    if model.memo(chains.is_chain) and not chains.is_linear(
        model, ancestors := _ancestors(model, used)
    ):
        names = shorten(", ".join(model.variables[i].name for i in sorted(ancestors)))
        return Failure(Code.SUPERLINEAR_GROWTH, names=names)
    if any(jump.reactants is None for jump in model.generator.jumps) and (
        jump := chains.doubtful_rate(model, problem.starts.centre, problem.t0)
    ):
        return Failure(Code.RATE_MAY_BE_NEGATIVE, jump=jump.title)
    if model.memo(chains.is_chain):
        return None
    # Walls and exits may keep the paths from what is singular. The grid sees whether they do.
    is_free = problem.until is None and not model.domain.walls
    for observable in problem.functions if is_free else ():
        if not model.memo(_is_polynomial, observable) and (
            reason := growth.unbounded_mean(model, observable, problem.starts.centre)
        ):
            return reason
    lowest = problem.starts.lowest()
    negative = frozenset(i for i, value in enumerate(lowest) if value < 0)
    moment = min(max(moment, 2), _HIGHEST_MOMENT)
    racing = model.memo(growth.runaway, negative, moment)
    if racing:
        # A second look, which costs more, in the model's own units and between its own walls.
        ranges = growth.ranges(model, lowest, problem.starts.highest())
        racing = model.memo(growth.runaway, negative, moment, ranges)
    if racing and (relevant := racing & _ancestors(model, used)):
        names = shorten(", ".join(model.variables[i].name for i in sorted(relevant)))
        return Failure(Code.SUPERLINEAR_GROWTH, names=names)
    return None


def _is_polynomial(model: Model, observable: sp.Expr) -> bool:
    return observable.is_polynomial() is True


def _demands(model: Model, observables: tuple[sp.Expr, ...]) -> tuple[int, frozenset[int]]:
    """The degree of the observables, and the variables in them."""
    try:
        polynomials = model.lift(observables)[1]
    except (NotSmooth, LimitError):
        polynomials = []
    moment = max((degree(term) for polynomial in polynomials for term in polynomial), default=0)
    names = {symbol.name for observable in observables for symbol in observable.free_symbols}
    return moment, frozenset(model.index[name] for name in names if name in model.index)


def _ancestors(model: Model, variables: Iterable[int]) -> set[int]:
    inputs = model.memo(growth.inputs)
    found = set(variables)
    pending = list(found)
    while pending:
        new = inputs[pending.pop()] - found
        found |= new
        pending += new
    return found
