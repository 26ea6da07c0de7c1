"""Whether the value of a problem may fail to exist, so that a formal answer would be false."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence, Set
from fractions import Fraction

import sympy as sp

from .._language.tokens import shorten
from .._model import chains, growth, lyapunov, volatility
from .._model.envelopes import ONE
from .._model.lift import Lowering
from .._model.model import Model
from .._model.polynomial import degree
from .._model.primitives import NotSmooth
from .._runtime.errors import LimitError
from .._runtime.failures import Code, Failure
from .problem import Problem

_HIGHEST_MOMENT = 16
# Beside a factor with all moments, a variable needs a little more than its own power.
_HOELDER_MARGIN = Fraction(65, 64)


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
    if model.memo(chains.is_chain):
        ancestors = _ancestors(model, used)
        if not chains.is_linear(model, ancestors) and (
            risk := _unless_cleared(problem, ancestors, ancestors)
        ):
            return risk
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
    racing, ranges = model.memo(growth.runaway, negative, moment), None
    if racing:
        # A second look, which costs more, in the model's own units and between its own walls.
        ranges = growth.ranges(model, lowest, problem.starts.highest())
        racing = model.memo(growth.runaway, negative, moment, ranges)
    if model.memo(volatility.correlated_prices):
        racing |= model.memo(_losing_mean, tuple(lowest))
    if racing and (suspects := racing & (ancestors := _ancestors(model, used))):
        return _unless_cleared(problem, suspects, ancestors, ranges or ())
    return None


def _losing_mean(model: Model, lowest: tuple[float, ...]) -> frozenset[int]:
    """Prices that are strict local martingales. The probe misses those of a light-tailed driver."""
    positive = model.memo(lyapunov.positive_variables, lowest)
    return frozenset(
        i
        for i in model.memo(volatility.correlated_prices)
        if (price := model.memo(volatility.as_price, i, positive)) and price.loses_mean()
    )


def _unless_cleared(
    problem: Problem, suspects: Set[int], ancestors: Set[int], ranges: Sequence[growth.Range] = ()
) -> Failure | None:
    """The risk, if it cannot be proved that the paths stay finite and the value exists."""
    model = problem.model
    positive = model.memo(lyapunov.positive_variables, tuple(problem.starts.lowest()))
    positive |= {i for i, own in enumerate(ranges) if own.low >= 0}
    bounded = frozenset(i for i, own in enumerate(ranges) if math.isfinite(own.high - own.low))
    proofs = model.memo(lyapunov.Proofs, positive, bounded)
    if ancestors <= proofs.tame:
        return None
    # A density asks no more of the tails than a probability does.
    payoffs = (*(problem.observables if problem.places is None else ()), problem.running)
    if (
        ancestors <= proofs.finite
        and proofs.envelopes.of(model.generator.killing).below <= ONE
        and all(_has_moment(model, proofs, payoff, Fraction(1)) for payoff in payoffs)
    ):
        return None
    named = sorted(suspects - proofs.tame or suspects)
    names = shorten(", ".join(model.variables[i].name for i in named))
    return Failure(Code.SUPERLINEAR_GROWTH, names=names)


def _has_moment(
    model: Model,
    proofs: lyapunov.Proofs,
    expr: sp.Expr,
    order: Fraction,
    waiting: frozenset[int] = frozenset(),
) -> bool:
    """Of an expression, by Hoelder's inequality. `waiting` are the integrals that asked."""
    generator = model.generator

    def variable_has(i: int, order: Fraction) -> bool:
        if price := model.memo(volatility.as_price, i, proofs.positive):
            return bool(price.has_moment(sp.Rational(order)))
        is_integral = generator.variance(i) == 0 and all(i not in j.sizes for j in generator.jumps)
        if not is_integral or i in waiting:
            return False
        return _has_moment(
            model, proofs, generator.drift[i], max(order, Fraction(1)), waiting | {i}
        )

    def is_tame(base: sp.Expr) -> bool:
        if base.func is sp.log and (price := base.args[0].as_coeff_Mul()[1]).is_Symbol:
            found = model.memo(volatility.as_price, model.index[price.name], proofs.positive)
            parts = (found.growth, found.variance) if found else ()
            bases = (b for part in parts for p in proofs.envelopes.of(part).size for b, _ in p)
            return bool(found) and all(map(is_tame, bases))
        return bool(base.is_Symbol) and model.index[base.name] in proofs.tame

    for power in proofs.envelopes.of(expr).size:
        heavy = {base: n for base, n in power if not is_tame(base)}
        if any(n < 0 for _, n in power) or not all(base.is_Symbol for base in heavy):
            return False
        needed = order * sum(heavy.values()) * (1 if len(heavy) == len(power) else _HOELDER_MARGIN)
        if not all(variable_has(model.index[base.name], needed) for base in heavy):
            return False
    return True


def _is_polynomial(model: Model, observable: sp.Expr) -> bool:
    return observable.is_polynomial() is True


def _demands(model: Model, observables: tuple[sp.Expr, ...]) -> tuple[int, frozenset[int]]:
    """The degree of the observables, and the variables in them."""
    try:
        if all(_is_polynomial(model, own) for own in observables):
            polynomials = model.lift(observables)[1]
        else:
            polynomials = Lowering(model.generator, observables).observables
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
