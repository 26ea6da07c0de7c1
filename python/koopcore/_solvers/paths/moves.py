"""One step of the drift and the noise, between reflecting walls."""

from __future__ import annotations

import math
from collections.abc import Sequence

import sympy as sp

from ..._language.equations import SparseRow
from ..._model.model import Model
from ..._model.program import Builder, Value
from .quantity import Layout
from .relaxation import relaxed, split_drift

Point = list[Value]

# Coefficients are taken just inside the step at both ends, as they may switch exactly there.
INSIDE = 1e-7


def noise_columns(model: Model) -> list[SparseRow] | None:
    """What each of some independent noises adds to the variables. None if only a covariance that
    varies is known."""
    generator = model.generator
    if generator.diffusion is None:
        if not all(entry.is_number for entry in generator.covariance.values()):
            return None
        matrix, count = generator.covariance, model.size
        rows: Sequence[SparseRow] = [{i: sp.S.One} for i in range(count)]
    else:
        rows, count = generator.diffusion, generator.noise_count
        matrix = generator.correlation | {(k, k): sp.S.One for k in range(count)}
    factor = Builder((), 0.0, 1, 0).factor({k: float(v) for k, v in matrix.items()}, count)
    columns: list[SparseRow] = [{} for _ in range(count)]
    for i, row in enumerate(rows):
        for j, entry in row.items():
            for k, share in factor[j].items():
                term = entry if share == 1 else sp.Float(share, 17) * entry
                columns[k][i] = columns[k][i] + term if i in columns[k] else term
    return [column for column in columns if column]


def noise_count(model: Model) -> int:
    columns = model.memo(noise_columns)
    return model.size if columns is None else len(columns)


def confined(layout: Layout, builder: Builder, point: Point, most: int | None = None) -> Point:
    """A point past a wall is mirrored in it up to `most` times, or else put on it.

    By default that is once, which has weak order 1. A drift without noise holds a path on the wall.
    """
    point = list(point)
    for i, (low, high) in layout.walls.items():
        bounces = int(layout.generator.variance(i) != 0) if most is None else most
        ends = [end for end in ((1.0, low), (-1.0, high)) if math.isfinite(end[1])]
        for inward, place in ends * (bounces if len(ends) == 2 else min(bounces, 1)):
            distance = builder.emit("abs", builder.sum([point[i]], [-place]))
            point[i] = builder.sum([inward, distance], [place])
        for inward, place in ends if len(ends) == 2 or not bounces else ():
            point[i] = builder.emit("max" if inward > 0 else "min", point[i], place)
    return point


def euler(layout: Layout, builder: Builder, dt: int, increments: Sequence[int]) -> Point:
    add, size = builder.sum, layout.model.size
    here = layout.at(builder, range(size), add([layout.size], [INSIDE, dt]))
    kicks = _plain_kicks(layout, here, increments)
    drift = layout.generator.drift
    moved = [add([i], [here.value(drift[i]), dt], *kicks[i]) for i in range(size)]
    return confined(layout, builder, moved)


def _plain_kicks(layout: Layout, here: Builder, increments: Sequence[int]) -> list[list[Point]]:
    """[variable]: the terms of B dW."""
    size, columns = layout.model.size, layout.model.memo(noise_columns)
    if columns is None:
        entries = {pair: here.value(entry) for pair, entry in layout.generator.covariance.items()}
        rows = here.factor(entries, size)
        return [[[entry, increments[k]] for k, entry in row.items()] for row in rows]
    kicks: list[list[Point]] = [[] for _ in range(size)]
    for column, increment in zip(columns, increments, strict=True):
        for i, entry in column.items():
            kicks[i].append([here.value(entry), increment])
    return kicks


def splitting(layout: Layout, builder: Builder, dt: int, increments: Sequence[int]) -> Point:
    """Each noise for half the step, the drift, and the noises in reverse: weak order 2."""
    count, point = len(increments) // 2, list[Value](range(layout.model.size))
    early, middle, late = (
        builder.sum([layout.size], [share, dt]) for share in (INSIDE, 0.5, 1 - INSIDE)
    )
    half = builder.sum([0.5, dt])
    point = _noises(layout, builder, point, early, half, increments[:count], 1)
    point = _relaxations(layout, builder, point, early, half, increments[:count])
    point = _runge_kutta(layout, builder, point, (early, middle, middle, late), dt)
    point = _relaxations(layout, builder, point, late, half, increments[count:])
    return _noises(layout, builder, point, late, half, increments[count:], -1)


def _relaxations(
    layout: Layout,
    builder: Builder,
    point: Point,
    clock: Value,
    duration: Value,
    increments: Sequence[int],
) -> Point:
    """The fast variables take their noise and their linear drift together."""
    if not (fast := layout.quantity.fast):
        return point
    here, parts, point = (
        layout.at(builder, point, clock),
        layout.model.memo(split_drift, fast),
        list(point),
    )
    kicks = _plain_kicks(layout, here, increments)
    for i, rate in fast:
        forcing, kick = here.value(parts[i][0]), builder.sum(*kicks[i])
        point[i] = relaxed(builder, point[i], rate, forcing, kick, duration)
    return point


def _runge_kutta(
    layout: Layout, builder: Builder, point: Point, clocks: Sequence[Value], dt: int
) -> Point:
    add = builder.sum
    rests = {
        i: rest for i, (_, rest) in layout.model.memo(split_drift, layout.quantity.fast).items()
    }
    drifts = {
        i: rests.get(i, drift) for i, drift in enumerate(layout.generator.drift) if drift != 0
    }
    stage, total = list(point), list(point)
    for clock, weight, reach in zip(clocks, (1, 2, 2, 1), (0.5, 0.5, 1.0, 0.0), strict=True):
        here = layout.at(builder, stage, clock)
        for i, drift in drifts.items():
            slope = here.value(drift)
            total[i] = add([total[i]], [weight / 6, slope, dt])
            stage[i] = add([point[i]], [reach, slope, dt])
        if reach:
            stage = confined(layout, builder, stage, most=0)
    return confined(layout, builder, total)


def _noises(
    layout: Layout,
    builder: Builder,
    point: Point,
    clock: Value,
    duration: Value,
    increments: Sequence[int],
    order: int,
) -> Point:
    columns, point = layout.model.memo(noise_columns), list(point)
    if columns is None:
        kicks = _plain_kicks(layout, layout.at(builder, point, clock), increments)
        point = [builder.sum([x], *terms) for x, terms in zip(point, kicks, strict=True)]
        return confined(layout, builder, point)
    kinds = layout.model.memo(noise_kinds)
    timed, fast = layout.at(builder, point, clock), dict(layout.quantity.fast)
    for column, kind, increment in list(zip(columns, kinds, increments, strict=True))[::order]:
        if not fast.keys().isdisjoint(column):
            continue
        symbols = set().union(*(entry.free_symbols for entry in column.values()))
        # Only the variables that the column reads are placed, which keeps the cost linear.
        places = {
            s: point[layout.index[s]] if s in layout.index else timed.value(s) for s in symbols
        }
        here = builder.at(places)
        if kind is None:
            moved = _platen(layout, here, places, column, point, duration, increment)
        else:
            moved = _closed_form(here, kind[0], kind[1], point, duration, increment)
        for i, value in moved.items():
            point[i] = value
    return confined(layout, builder, point)


#: The variable whose square root scales the noise, if any; and for each variable its factor, and
#: whether the noise is in proportion to that variable.
Kind = tuple[int | None, dict[int, tuple[sp.Expr, bool]]]


def noise_kinds(model: Model) -> list[Kind | None]:
    """For each column, None unless it is additive, geometric or of square-root form."""
    return [_kind(model, column) for column in model.memo(noise_columns) or ()]


def _kind(model: Model, column: SparseRow) -> Kind | None:
    moved = {model.variables[i] for i in column}
    roots = (
        i
        for i, entry in column.items()
        if entry.has(sp.Pow) and (entry / sp.sqrt(model.variables[i])).is_number
    )
    root = next(roots, None)
    factors = {}
    for i, entry in column.items():
        factor = entry if root is None else entry / sp.sqrt(model.variables[root])
        if is_geometric := not moved.isdisjoint(factor.free_symbols):
            factor = factor / model.variables[i]
        if not moved.isdisjoint(factor.free_symbols):
            return None
        factors[i] = (factor, is_geometric)
    return root, factors


def _closed_form(
    here: Builder,
    root: int | None,
    factors: dict[int, tuple[sp.Expr, bool]],
    point: Point,
    duration: Value,
    increment: Value,
) -> dict[int, Value]:
    add = here.sum
    moved: dict[int, Value] = {}
    if root is not None:
        # The root's variable keeps its sign, and the others follow the martingale that moved it.
        scale, before = float(factors[root][0]), point[root]
        normal = add([math.copysign(1, scale), increment, inverse_root(here, duration)])
        moved[root] = after = here.emit("feller", before, add([scale**2, before, duration]), normal)
        if len(factors) > 1:
            increment = add([1 / scale, after], [-1 / scale, before])
            duration = add([0.5, here.emit("max", add([before], [after]), 0.0), duration])
    for i, (factor, is_geometric) in factors.items():
        k = here.value(factor)
        if is_geometric:
            exponent = add([k, increment], [-0.5, k, k, duration])
            moved[i] = add([point[i], here.emit("exp", exponent)])
        elif i != root:
            moved[i] = add([point[i]], [k, increment])
    return moved


def inverse_root(builder: Builder, value: Value) -> Value:
    return builder.emit("reciprocal", builder.emit("root", value))


def _platen(
    layout: Layout,
    here: Builder,
    places: dict[sp.Symbol, Value],
    column: SparseRow,
    point: Point,
    duration: Value,
    increment: Value,
) -> dict[int, Value]:
    """The explicit scheme of weak order 2 for one noise (Kloeden and Platen, section 15.1)."""
    add, deviation = here.sum, here.emit("root", duration)
    sizes = {i: here.value(entry) for i, entry in column.items()}
    above, below = (
        here.at(
            places
            | {layout.variables[i]: add([point[i]], [side, b, deviation]) for i, b in sizes.items()}
        )
        for side in (1.0, -1.0)
    )
    bend = add([increment, increment, inverse_root(here, duration)], [-1.0, deviation])
    up, down = (add([0.25, increment], [side, bend]) for side in (0.25, -0.25))
    return {
        i: add(
            [point[i]],
            [0.5, sizes[i], increment],
            [above.value(entry), up],
            [below.value(entry), down],
        )
        for i, entry in column.items()
    }
