"""What the form of a problem says of its errors: the order of the steps, and rare outcomes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..._language.conditions import Comparison, pieces
from ..._language.equations import TIME
from ..._language.functions import DISCONTINUOUS, NOT_SMOOTH
from ..._model import scales
from ..._model.model import Model
from ..._model.numeric import evaluate
from ..._numerics.arrays import Floats
from ..._problem.readouts import Laws
from ..paths.moves import noise_columns, noise_kinds
from ..paths.quantity import Row
from ..paths.rounding import ELAPSED
from . import zones
from .job import Job


class Order(NamedTuple):
    """What is left of the bias lies within `margin` of `guess`, in units of the last change."""

    #: By which a change is expected to fall when the step is halved.
    factor: float
    guess: float
    margin: float


# Each holds for a lower order than it expects: 1, 0.7 and 0.5.
SECOND = Order(4, 1 / 3, 2 / 3)
FIRST = Order(2, 0.8, 0.8)
ROUGH = Order(2, 1, 1.5)
# A longer run of a jump that the whole sample missed has a chance below 1e-60.
_JUMPS_IN_A_ROW = 16


def order_of(job: Job) -> Order:
    until, own = job.quantity.until, job.model.memo(_order_of_model)
    costs = (running for running, _ in job.quantity.accounts)
    if job.fast or any(_switches_in_space(running, DISCONTINUOUS) for running in costs):
        own = max(own, FIRST, key=lambda order: order.margin)
    if until is None:
        return own
    has_corners = not all(isinstance(piece, Comparison) for piece in pieces(until))
    has_roots = any(kind and kind[0] is not None for kind in job.model.memo(noise_kinds))
    return ROUGH if own is ROUGH or has_corners or has_roots else FIRST


def _switches_in_space(expr: sp.Expr, kinds: tuple[Any, ...]) -> bool:
    return any(part.free_symbols - {TIME, ELAPSED} for part in expr.atoms(*kinds))


def _order_of_model(model: Model) -> Order:
    generator, columns = model.generator, model.memo(noise_columns)
    kinds = zip(columns or (), model.memo(noise_kinds), strict=True)
    general = [entry for column, kind in kinds if kind is None for entry in column.values()]
    powers = (power for entry in (*general, *generator.drift) for power in entry.atoms(sp.Pow))
    is_singular = any(
        power.base.free_symbols
        and not (power.exp.is_Integer and (power.exp > 0 or power.base.is_Add))
        for power in powers
    )
    parts = [part for part in generator.coefficients if part.has(*NOT_SMOOTH)]
    if columns is None or is_singular or any(_switches_in_space(p, DISCONTINUOUS) for p in parts):
        return ROUGH
    return FIRST if model.domain.walls else SECOND


@dataclass(frozen=True)
class Risks:
    """Each array is [row]."""

    #: Whether a rare event, rather than a long excursion, can change the value by a lot.
    is_abrupt: NDArray[np.bool_]
    #: By how much, as far as the form of the row tells.
    span: Floats
    #: Whether no path can differ from another by more than the span.
    is_bounded: NDArray[np.bool_]
    #: Whether paths that all agree may still have missed something.
    may_hide: NDArray[np.bool_]
    #: By how much the running cost switches at one moment that is the same for all paths, and the
    #: discount likewise. Steps of several lengths can all put that moment equally wrong.
    cost_switch: Floats
    discount_switch: float


def risks_of(job: Job, cloud: Floats, end: float) -> Risks:
    generator, has_exit = job.model.generator, job.quantity.until is not None
    is_kinked = any(part.has(*NOT_SMOOTH) for part in generator.coefficients)
    is_hidden = has_exit or is_kinked or (bool(generator.jumps) and job.walker.has_flow)
    places = _Places(job, cloud, end)
    narrow_killing = min(1.0, end * zones.narrow_height(job, generator.killing, cloud, end))
    found = []
    for row, is_capped in zip(job.quantity.rows, is_bounded(job), strict=True):
        span = places.span(row.final) + end * places.span(row.running)
        if has_exit:
            # What is paid beyond the exit may differ from anything in the cloud, which is inside.
            beyond = 0.0 if row.at_exit.has(ELAPSED) else places.span(row.at_exit)
            span += max(places.size(row.at_exit - row.final), beyond)
            span += end * places.size(row.running) * is_capped
        has_kink = any(_switches_in_space(part, NOT_SMOOTH) for part in row)
        is_abrupt = has_exit or _switches_in_space(row.final, DISCONTINUOUS)
        span += places.size(row.final) * narrow_killing
        found.append((is_abrupt, span, is_capped, is_hidden or has_kink or span > 0))
    abrupt, spans, bounded, hiding = (np.array(part) for part in zip(*found, strict=True))
    sure = _deterministic(job)

    def switch(part: sp.Expr) -> float:
        steps = (step.free_symbols - {TIME, ELAPSED} for step in part.atoms(*DISCONTINUOUS))
        return places.span(part) if any(own and own <= sure for own in steps) else 0.0

    costs = np.array([switch(row.running) for row in job.quantity.rows])
    return Risks(
        abrupt,
        spans * job.is_random,
        bounded,
        hiding & job.is_random,
        costs,
        switch(generator.killing),
    )


def _deterministic(job: Job) -> set[sp.Symbol]:
    """The variables that no noise, jump or random start reaches."""
    generator, laws = job.model.generator, job.start.laws if isinstance(job.start, Laws) else ()
    random = {i for jump in generator.jumps for i in jump.sizes}
    random |= {i for i, _ in generator.covariance} | {
        i for i, law in enumerate(laws) if law.is_random
    }
    drifts = {x: generator.drift[i] for i, x in enumerate(job.model.variables) if i not in random}
    while driven := [x for x, drift in drifts.items() if drift.free_symbols - {TIME, *drifts}]:
        drifts = {x: drift for x, drift in drifts.items() if x not in driven}
    return set(drifts)


def is_bounded(job: Job) -> NDArray[np.bool_]:
    """[row]: whether its form shows a bound that holds on every path."""
    killing = job.model.generator.killing
    never_grows = bool(killing.is_number and killing >= 0)
    return np.array([never_grows and _is_stepwise(row) for row in job.quantity.rows])


def _is_stepwise(row: Row) -> bool:
    """Whether it is made of numbers and steps alone."""
    names = {step: sp.Dummy() for part in row for step in part.atoms(*DISCONTINUOUS)}
    return all(part.xreplace(names).free_symbols <= set(names.values()) for part in row)


def _is_a_bump(expr: sp.Expr) -> bool:
    """Whether it has a Gaussian factor, which can be next to zero until several jumps."""
    exponents = (call.args[0] for call in expr.atoms(sp.exp) if call.free_symbols)
    return any(own.is_polynomial() and sp.total_degree(own) > 1 for own in exponents)


class _Places:
    """Where the pilot went, and where one rare event might have taken it."""

    def __init__(self, job: Job, cloud: Floats, end: float) -> None:
        self._job, self._cloud, self._end = job, cloud, end
        self._times = {TIME: np.float64(job.quantity.t0 + end), ELAPSED: np.float64(end)}
        self._here = self._at(cloud)

    def _at(self, points: Floats) -> dict[sp.Symbol, Any]:
        return self._times | dict(zip(self._job.model.variables, points.T, strict=True))

    def size(self, expr: sp.Expr, there: dict[sp.Symbol, Any] | None = None) -> float:
        """Of the expression, or of its change on going there."""
        if expr.has(ELAPSED) and there is None:
            return 0.0  # a power of the time to leave, which the horizon would overstate
        values = evaluate(expr, self._here) - (0 if there is None else evaluate(expr, there))
        return float(np.max(np.abs(values), initial=0, where=np.isfinite(values)))

    def span(self, expr: sp.Expr) -> float:
        if not expr.free_symbols - {TIME, ELAPSED}:
            return 0.0
        spans = [self.size(expr, there) for there in self._after_jumps(expr)]
        spans.append(zones.narrow_height(self._job, expr, self._cloud, self._end))
        steps = [s for s in expr.atoms(*DISCONTINUOUS) if s.free_symbols - {TIME, ELAPSED}]
        if steps:
            names = {step: sp.Dummy() for step in steps}
            opened = expr.xreplace(names)
            on, off = (
                evaluate(opened, self._here | dict.fromkeys(names.values(), k)) for k in (1.0, 0.0)
            )
            # Steps may cancel when all of them turn at once.
            each = (
                evaluate(opened, self._here | {n: float(n is m) for n in names.values()})
                for m in names.values()
            )
            spans += [float(np.nan_to_num(np.abs(value - off)).max()) for value in (on, *each)]
        for switch in scales.switches([expr]):
            signs = np.sign(evaluate(switch, self._here))
            if (
                switch.free_symbols - {TIME, ELAPSED}
                and np.ptp(signs[1:] if len(signs) > 1 else signs) == 0
            ):
                middle = self._cloud.mean(axis=0)
                spans.append(self.size(expr, self._at(middle + 4 * (self._cloud - middle))))
                break
        return max(spans, default=0.0)

    def _after_jumps(self, expr: sp.Expr) -> Iterator[dict[sp.Symbol, Any]]:
        variables = self._job.model.variables
        for jump in self._job.model.generator.jumps:
            if expr.free_symbols.isdisjoint(variables[i] for i in jump.sizes):
                continue
            marks = {m.symbol: np.float64(m.moment(2)) ** 0.5 for m in jump.marks}
            there = self._here
            for _ in range(_JUMPS_IN_A_ROW if _is_a_bump(expr) else 1):
                moves = {variables[i]: evaluate(h, there | marks) for i, h in jump.sizes.items()}
                yield (there := there | {x: there[x] + move for x, move in moves.items()})
