"""A few seeded paths, which show where the grid must be and later bear witness to its answer."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ... import _core
from ..._language.equations import TIME
from ..._model.marks import Mark
from ..._model.program import Builder, Value
from ..._model.scales import time_marks
from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from ..._runtime.errors import LimitError
from .equation import Equation, Wall

PATHS = 256
_MOST_STEPS = 6000
# The change of the coefficients over a step, as a share of the step's own length.
_ROUGHNESS = 0.2
_MOST_TRIES = 14
_MOST_RESTARTS = 16
_LADDER_STEPS = 32
_MOST_MARKS = 400
# From a wall at zero. Its product with a step must stay far above the least variance of a bridge.
_LEAST_DISTANCE = 1e-100


@dataclass
class Paths:
    """Each array is [time][path], and `points` has the variable as a last axis."""

    times: Floats
    steps: NDArray[np.int64]
    points: Floats
    #: The discount times the chance of not having left.
    weights: Floats
    paid: Floats
    #: [interval]
    roughness: Floats

    @cached_property
    def cloud(self) -> Floats:
        """[point][variable]: where paths have been."""
        is_live = np.isfinite(self.points).all(axis=2) & (self.weights > 0)
        is_live[0] = True
        return self.points[is_live]


class Pilot:
    """Heun's method for the drift, with a bridge between steps at exits."""

    def __init__(self, equation: Equation, settings: Settings) -> None:
        self._equation = equation
        self._settings = settings
        self._program = _step(equation)

    def run(self, starts: Floats, times: Floats, steps: NDArray[np.int64]) -> Paths:
        count, size = starts.shape
        state = np.concatenate([starts, np.ones((count, 1)), np.zeros((count, 1 + 2 * size))], 1)
        plan = (times.tolist(), steps.tolist(), 0, 0, count)
        limits = (1, *self._settings.limits()[1:])
        try:
            later = _core.simulate(self._program, _noises(self._equation), plan, state, limits)[
                0
            ].swapaxes(0, 1)
        except LimitError:
            self._settings.check("the grid", state.nbytes * len(times) * 8)
            raise
        states = np.concatenate([state[None], later[-len(steps) :]])
        gained = np.diff(states[:, :, size + 2 :], axis=0)
        defects, moves = gained[..., :size], gained[..., size:]
        # A few paths that explode say more about the model than about the steps.
        is_lost = ~np.isfinite(states[1:]).all(axis=2)
        shares = np.nan_to_num(defects / (moves + np.nan_to_num(moves).mean(axis=1, keepdims=True)))
        roughness = np.sqrt(2 * shares.mean(axis=1).max(axis=1))
        roughness[is_lost.mean(axis=1) > 0.01] = np.inf
        points, weights, paid = states[..., :size], states[..., size], states[..., size + 1]
        return Paths(times, steps, points, weights, paid, roughness)

    def explore(self, starts: Floats, wanted: Sequence[float]) -> Paths:
        """As far towards the last time as a fixed number of steps goes."""
        end = wanted[-1] if wanted[-1] < math.inf else self._settling_time(starts)
        times = self._snapshots(starts, end, wanted)
        steps = np.full(len(times) - 1, 4)
        tries = 0
        for _ in range(_MOST_TRIES):
            paths = self.run(starts, times, steps)
            if (paths.roughness <= 1.5 * _ROUGHNESS).all():
                break
            if paths.roughness[0] > 2 and times[1] > 1e-30 * end and times[2] < 0.01 * times[-1]:
                # A start far out on a steep slope needs steps that grow with the time.
                early = times[1] * 2.0 ** np.arange(-16, 0)
                times, steps = np.insert(times, 1, early), np.append(np.full(16, 6), steps)
                continue
            if (tries := tries + 1) == 2 and paths.roughness.max() > 2:
                # The steps may be too long by any number of orders.
                reach = _MOST_STEPS / _LADDER_STEPS / 16 * self._settling_time(starts)
                if reach < end:
                    times = self._snapshots(starts, reach, [])
                    steps = np.full(len(times) - 1, _MOST_STEPS // len(times) // 4)
                    continue
            growth = np.clip(paths.roughness / _ROUGHNESS, 1, 6)
            steps = np.ceil(steps * growth).astype(np.int64)
            if steps.sum() > _MOST_STEPS:
                times, steps = _shortened(times, steps)
        return paths

    def settled(self, start: Floats) -> Floats:
        """A point in the bulk of a steady state, from one that may be any number of orders off."""
        for _ in range(_MOST_RESTARTS):
            points = self.explore(np.tile(start, (PATHS // 8, 1)), [math.inf]).points
            late = points[len(points) // 2 :].reshape(-1, len(start))
            late = late[np.isfinite(late).all(axis=1)]
            if not len(late) or (3 * np.ptp(late, axis=0) >= np.abs(late[-1] - start)).all():
                break
            start = late[-1]
        return start

    def _settling_time(self, starts: Floats) -> float:
        """Many times the longest step that the coefficients allow, in whatever units."""
        times = np.concatenate([[0], 2.0 ** np.arange(-90, 90)])
        paths = self.run(
            starts[:: max(1, len(starts) // 16)], times, np.full(len(times) - 1, _LADDER_STEPS)
        )
        is_late = (paths.roughness > 2 * _ROUGHNESS) | (paths.weights[1:].mean(axis=1) < 1e-3)
        moves = (np.diff(paths.points, axis=0) != 0).any(axis=(1, 2))
        is_late |= moves.any() & ~np.logical_or.accumulate(moves[::-1])[::-1]
        coordinates = np.moveaxis(paths.points, 2, 0)
        exits = _exits(self._equation, beyond=True)
        gaps = [self._equation.sample(gap, coordinates) for gap, *_ in exits]
        if gaps:
            # Paths that are so much farther from every exit than they began, and than a jump is
            # long, will hardly return.
            far = [10 * max(gap[0].max(), self._longest_jump(starts)) for gap in gaps]
            is_late |= np.all([g[1:].max(axis=1) > f for g, f in zip(gaps, far, strict=True)], 0)
        is_late[:4], is_late[-1] = False, True
        return 8 * times[1 + is_late.argmax()]

    def _longest_jump(self, starts: Floats) -> float:
        """In the root mean square."""
        equation = self._equation
        leaps = (equation.leaps(j, i, list(starts[0])) for j in equation.jumps for i in j.sizes)
        squares = [rates @ sizes**2 / (rates.sum() or 1) for sizes, rates in leaps]
        return math.sqrt(max(squares, default=0))

    def _snapshots(self, starts: Floats, end: float, wanted: Sequence[float]) -> Floats:
        equation = self._equation
        parts = (*equation.coefficients, *equation.sources)
        marks = time_marks(parts, TIME, lambda part, t: equation.sample(part, starts[0], t), end)
        some = [time for time in wanted[:: -max(1, len(wanted) // 8)] if time < math.inf]
        regular = end * np.concatenate([2.0 ** np.arange(-10, -4), np.arange(1, 24) / 24])
        return np.unique(np.concatenate([marks[:_MOST_MARKS], regular, some, [end]]))


def just_inside(equation: Equation, starts: Floats) -> Floats:
    """A path that starts on an exit's wall would be taken to have left, whatever its drift."""
    ends = np.array([[end.place for end in pair] for pair in equation.ends]).T
    is_exit = np.array([[end.wall is Wall.EXIT for end in pair] for pair in equation.ends]).T
    inner = ends + [[1], [-1]] * (EPSILON * np.abs(ends) + _LEAST_DISTANCE)
    return np.where(
        starts == starts.clip(*ends),
        starts.clip(*np.where(is_exit, inner, ends)),
        starts.clip(*ends),
    )


def _shortened(times: Floats, steps: NDArray[np.int64]) -> tuple[Floats, NDArray[np.int64]]:
    total = np.concatenate([[0], np.cumsum(steps)])
    kept = int(np.searchsorted(total, _MOST_STEPS))
    if kept > 16:
        return times[:kept], steps[: kept - 1]
    counts = np.linspace(0, _MOST_STEPS / 2, 25)
    return np.interp(counts, total, times), np.diff(counts).astype(np.int64)


def _step(equation: Equation) -> _core.Program:
    """The state is the variables, the weight, the pay, and two sums that measure roughness."""
    size = equation.size
    weight, clock = size, 3 * size + 2
    dt = clock + 1
    before = Builder(equation.variables, equation.t0, clock + 2 + _noises(equation), clock)
    add = before.sum
    now = before.value(TIME)
    # Just inside the step at both ends, as a coefficient may switch exactly there.
    early, late = (add([now], [share, dt]) for share in (1e-6, 1 - 1e-6))

    def at(point: Sequence[Value], time: Value) -> Builder:
        return before.at({**dict(zip(equation.variables, point, strict=True)), TIME: time})

    def kicks(builder: Builder) -> list[Value]:
        entries = {pair: builder.value(entry) for pair, entry in equation.covariance.items()}
        rows = builder.factor(entries, size)
        return [add(*([entry, dt + 1 + k] for k, entry in row.items())) for row in rows]

    start = at(range(size), early)
    drift, noise = [start.value(part) for part in equation.drift], kicks(start)
    trial = [add([i], [drift[i], dt], [noise[i]]) for i in range(size)]
    guess = at(_confined(before, equation, trial), late)
    bends = [
        add([0.5, guess.value(part), dt], [-0.5, drift[i], dt])
        for i, part in enumerate(equation.drift)
    ]
    free = [add([trial[i]], [bends[i]]) for i in range(size)]
    moved = _confined(before, equation, free)
    end = at(moved, late)

    rate = add([0.5, start.value(equation.killing)], [0.5, end.value(equation.killing)])
    kept = add([weight, before.emit("exp", add([-1.0, rate, dt]))])
    paid: list[Sequence[Value]] = []
    for gap, payoff, _ in _exits(equation):
        survives = start.survival(gap, end, equation.variables, equation.covariance, dt)
        paid.append([kept, add([1.0], [-1.0, survives]), end.value(payoff)])
        kept = add([kept, survives])
    paid += [
        [0.5, dt, weight, start.value(equation.running)],
        [0.5, dt, kept, end.value(equation.running)],
    ]

    coarseness: list[list[Sequence[Value]]] = [[] for _ in range(size)]
    # A step with no jump still counts the mean square of one, or it would look rough at any length.
    leaps: list[list[Sequence[Value]]] = [[] for _ in range(size)]
    scores = iter(range(dt + 1 + size, dt + 1 + _noises(equation)))
    for jump in equation.jumps:
        # At most one a step, with the right mean.
        per_root = before.emit("reciprocal", before.emit("root", dt))
        chance = add([at(moved, late).value(jump.rate), dt])
        draw = before.emit("erf", add([math.sqrt(0.5), next(scores), per_root]))
        happens = add([0.5], [0.5, before.emit("sign", add([2.0, chance], [-1.0], [-1.0, draw]))])
        marks = {m.symbol: _drawn(before, m, add([next(scores), per_root])) for m in jump.marks}
        here = before.at({**dict(zip(equation.variables, moved, strict=True)), TIME: late, **marks})
        moved = list(moved)
        for i, part in jump.sizes.items():
            moved[i] = add([moved[i]], [happens, leap := here.value(part)])
            coarseness[i].append([0.3, chance, chance, leap, leap])
            leaps[i].append([before.emit("abs", chance), leap, leap])
        for gap, payoff, is_strict in _exits(equation, beyond=True):
            side = add([before.emit("sign", at(moved, late).value(gap))], [float(is_strict)])
            is_inside = before.emit("min", before.emit("max", side, 0.0), 1.0)
            paid.append([kept, add([1.0], [-1.0, is_inside]), at(moved, late).value(payoff)])
            kept = add([kept, is_inside])
        moved = _confined(before, equation, moved)

    changes = [add([moved[i]], [-1.0, i]) for i in range(size)]
    slips = [add([later], [-1.0, noise[i]]) for i, later in enumerate(kicks(guess))]
    is_live = before.emit("sign", weight)
    defects = [
        add([4.0, bend, bend, is_live], [slip, slip, is_live])
        for bend, slip in zip(bends, slips, strict=True)
    ]
    for i, (low, high) in enumerate(equation.ends):
        defects[i] = add([defects[i]], [is_live, add(*coarseness[i])])
        if {low.wall, high.wall} & {Wall.REFLECTING, Wall.MIRROR}:
            # A bounce is right only if the drift is small, and if it cannot reach the other wall.
            bounced = before.emit("sign", before.emit("abs", add([moved[i]], [-1.0, free[i]])))
            share = add([1 / (high.place - low.place), noise[i], noise[i]])
            defects[i] = add([defects[i]], [bounced, drift[i], drift[i], dt, dt], [share, share])
    # A move that rounding swallows counts as that small one.
    squares = [
        add([c, c, is_live], [1e-24, i, i], [is_live, add(*leaps[i])])
        for i, c in enumerate(changes)
    ]
    changes = [add([change, is_live]) for change in changes]
    return before.finish([*changes, add([kept], [-1.0, weight]), add(*paid), *defects, *squares])


def _noises(equation: Equation) -> int:
    return equation.size + sum(1 + len(jump.marks) for jump in equation.jumps)


def is_faithful(equation: Equation) -> bool:
    """Whether the pilot draws each mark from very nearly its law."""
    marks = (mark for jump in equation.jumps for mark in jump.marks)
    return not any(m.is_discrete or (m.law == "gamma" and m.values[0] < 1) for m in marks)


def _drawn(builder: Builder, mark: Mark, score: Value) -> Value:
    add, first, last = builder.sum, mark.values[0], mark.values[-1]
    if mark.law in ("normal", "lognormal"):
        normal = add([first], [last, score])
        return normal if mark.law == "normal" else builder.emit("exp", normal)
    if mark.law == "gamma" and first >= 1:
        # Its cube root is nearly normal.
        root = builder.emit("abs", add([1 - 1 / (9 * first)], [(9 * first) ** -0.5, score]))
        return add([first * last, root, root, root])
    uniform = add([0.5], [0.5, builder.emit("erf", add([math.sqrt(0.5), score]))])
    if mark.law == "uniform":
        return add([first], [last - first, uniform])
    return add([-float(mark.moment(1)), builder.emit("log", add([uniform], [1e-17]))])


def _confined(builder: Builder, equation: Equation, point: Sequence[Value]) -> list[Value]:
    """A path that oversteps a wall stays on a trap or an exit, and bounces off any other."""
    confined = []
    for value, pair in zip(point, equation.ends, strict=True):
        for inward, end in zip((1.0, -1.0), pair, strict=True):
            if end.wall is Wall.EXIT or (end.wall is Wall.DEGENERATE and end.is_trap):
                value = builder.emit("max" if inward > 0 else "min", value, end.place)
            elif end.wall is not Wall.OPEN:
                distance = builder.emit("abs", builder.sum([value], [-end.place]))
                value = builder.sum([inward, distance], [end.place])
        confined.append(value)
    return confined


def _exits(equation: Equation, beyond: bool = False) -> list[tuple[sp.Expr, sp.Expr, bool]]:
    """For each, an expression that is positive inside, the payoff, and whether it is strict."""
    exits = [
        (
            inward * (variable - end.place),
            end.payoff_beyond if beyond else end.payoff,
            end.is_strict,
        )
        for variable, pair in zip(equation.variables, equation.ends, strict=True)
        for inward, end in zip((1, -1), pair, strict=True)
        if end.wall is Wall.EXIT and (beyond or end.admits_creeping)
    ]
    return exits if equation.gap is None else [*exits, (equation.gap, equation.gap_payoff, False)]
