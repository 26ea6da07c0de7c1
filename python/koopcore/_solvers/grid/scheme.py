"""The generator on one grid: a sum of differences, each times a coefficient at every node."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy import sparse

from ..._language.equations import TIME
from ..._language.functions import DISCONTINUOUS
from ..._model.numeric import to_function
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from . import curved
from .axis import WIDTH, Axis, Indices
from .equation import Equation, Wall, along
from .jumps import Landings

SPEED, DIFFUSIVITY, DAMPING, MIXED, KILLING, JUMP = range(6)


class Term(NamedTuple):
    kind: int
    #: For a jump, its number.
    axis: int = 0
    other: int = 0


#: Each is [node], or [time][node].
Coefficients = dict[Term, Floats]
#: Columns and weights, each [node][entry].
Rows = tuple[Indices, Floats]


class Scheme:
    """Nodes on or past an exit are not `live`: their rows are zero, and they hold the payoff.

    On a `frozen` face, (axis, side), paths no longer move along that axis.
    """

    def __init__(
        self, equation: Equation, axes: Sequence[Axis], frozen: Sequence[tuple[int, int]] = ()
    ) -> None:
        self.equation, self.axes = equation, axes
        self.shape = tuple(axis.size for axis in axes)
        self.size = math.prod(self.shape)
        self.coordinates = [self._along(i, axis.x) for i, axis in enumerate(axes)]
        self._frozen = [
            *frozen,
            *(face for face in self._faces(Wall.DEGENERATE) if self._traps(face)),
        ]
        self._stencils: dict[int, tuple[Indices, Floats]] = {}

    def _along(self, axis: int, values: Floats) -> Floats:
        return along(axis, values, len(self.axes))

    def _faces(self, wall: Wall) -> list[tuple[int, int]]:
        pairs = [(i, side) for i, axis in enumerate(self.axes) if axis.walls for side in (0, 1)]
        return [(i, side) for i, side in pairs if self.axes[i].walls[side] is wall]  # type: ignore[index]

    def _traps(self, face: tuple[int, int]) -> bool:
        return self.equation.ends[face[0]][face[1]].is_trap

    def face(self, axis: int, side: int) -> NDArray[np.bool_]:
        """Shaped to broadcast over the grid."""
        return self._along(axis, np.arange(self.shape[axis])) == side * (self.shape[axis] - 1)

    def flat(self, values: Any, time: Any = 0.0) -> Floats:
        return np.broadcast_to(values, np.shape(time) + self.shape).reshape(*np.shape(time), -1)

    def nearest(self, points: Floats) -> Any:
        """The node of each of some points, [point][variable]."""
        index = [axis.nearest(own) for axis, own in zip(self.axes, points.T, strict=True)]
        return np.ravel_multi_index(index, self.shape)

    def points(self, nodes: Any) -> Floats:
        pairs = zip(self.axes, np.unravel_index(nodes, self.shape), strict=True)
        return np.stack([axis.x[index] for axis, index in pairs], axis=1)

    @cached_property
    def _inside(self) -> list[Floats]:
        """The coordinates, with a node on a wall moved in by next to nothing."""
        moved = [axis.x.copy() for axis in self.axes]
        for x, axis in zip(moved, self.axes, strict=True):
            for side in (side for side in (0, 1) if not axis.margins[side]):
                x[-side] += 1e-9 * (x[1 - 3 * side] - x[-side])
        return [self._along(i, x) for i, x in enumerate(moved)]

    def clear_of_walls(self, axis: int) -> Floats:
        """The nodes' places, with none on a wall unless paths stay there."""
        x = self._inside[axis].ravel().copy()
        for side in (side for own, side in self._frozen if own == axis):
            x[-side] = self.axes[axis].x[-side]
        return x

    def sample(self, expr: sp.Expr, time: Any = 0.0) -> Any:
        """Shaped to broadcast. A step is a ramp across its cell, so that its place counts."""
        clock = np.reshape(time, np.shape(time) + (1,) * len(self.axes))
        function, steps = _with_ramps(expr, self.equation.variables)

        def on(coordinates: Sequence[Floats]) -> Any:
            values = dict(zip(self.equation.variables, coordinates, strict=True))
            values[TIME] = self.equation.t0 + clock
            for symbol, argument in steps.items():
                gap = self.equation.sample(argument, coordinates, clock)
                axes = [k for k in range(-len(self.axes), 0) if gap.shape[k] > 1]
                change = sum(np.abs(np.gradient(gap, axis=k)) for k in axes)
                values[symbol] = np.clip(0.5 + gap / (change + 1e-300), 0, 1)
            return function(values)

        values = on(self.coordinates)
        is_defined = np.isfinite(values)
        return values if is_defined.all() else np.where(is_defined, values, on(self._inside))

    @cached_property
    def _exits(self) -> list[tuple[NDArray[np.bool_], sp.Expr]]:
        """The nodes of each exit, and its payoff."""
        equation = self.equation
        found: list[tuple[Any, sp.Expr]] = []
        for axis, side in self._faces(Wall.EXIT):
            nodes = self.face(axis, side) & equation.ends[axis][side].admits_creeping
            if equation.variance(axis) == 0 and not equation.drift[axis].has(TIME):
                # Without noise, paths leave only where the drift takes them out.
                nodes = nodes & ((2 * side - 1) * self.sample(equation.drift[axis]) >= 0)
                nodes = nodes & (equation.drift[axis] != 0 or not equation.jumps_on(axis))
            found.append((self.flat(nodes), equation.ends[axis][side].payoff))
        if equation.gap is not None:
            found.insert(0, (self._outside.ravel(), equation.gap_payoff))
        return found

    def _gap(self, coordinates: Sequence[Any], part: Any = None) -> Floats:
        return self.equation.sample(
            self.equation.gap if part is None else part, coordinates
        ) + 0 * sum(coordinates)

    @cached_property
    def _outside(self) -> NDArray[np.bool_]:
        pieces = [partial(self._gap, part=part) for part in self.equation.boundaries]
        return curved.outside(self._gap, pieces, self.axes, self.coordinates)

    @cached_property
    def _cuts(self) -> list[curved.Cuts]:
        axes = range(len(self.axes) if self.equation.gap is not None else 0)
        return [curved.cuts(self._gap, self.axes, i, self._outside, self.live) for i in axes]

    @cached_property
    def live(self) -> NDArray[np.bool_]:
        return ~np.any([np.zeros(self.size, bool), *(nodes for nodes, _ in self._exits)], axis=0)

    def payoffs(self, time: Any = 0.0) -> Floats:
        """Zero on the live nodes."""
        values = np.zeros((*np.shape(time), self.size))
        for nodes, payoff in self._exits:
            if payoff != 0:
                values[..., nodes] = self.flat(self.sample(payoff, time), time)[..., nodes]
        if self.equation.gap is not None:
            values = np.nan_to_num(values)  # only what is beside the exit is ever read
        return values

    def largest_payoff(self) -> float:
        """On an exit's nodes, or on average for a jump."""
        paid = (self.payoffs(), *(landings.paid(0.0) for landings in self.landings))
        return float(max(np.abs(own).max() for own in paid))

    def coefficients(self, time: Any = 0.0) -> Coefficients:
        """In units of the node spacing."""
        equation, found = self.equation, {}
        slopes = [
            [self._along(i, part) for part in axis.slopes] for i, axis in enumerate(self.axes)
        ]
        for axis, side in self._frozen:
            slopes[axis] = [part * ~self.face(axis, side) for part in slopes[axis]]
        for i, (first, second) in enumerate(slopes):
            variance = self.sample(equation.variance(i), time)
            speed = self.sample(equation.drift[i], time) * first + variance / 2 * second
            diffusivity = variance / 2 * first * first
            if np.any(diffusivity < -1e-9 * np.abs(diffusivity).max()):
                diffusivity = diffusivity * np.nan
            found[Term(SPEED, i)] = speed
            found[Term(DAMPING, i)] = speed**2 / (np.abs(speed) + 2 * np.abs(diffusivity) + 1e-300)
            if equation.variance(i) != 0:
                found[Term(DIFFUSIVITY, i)] = diffusivity
        for (i, j), entry in equation.covariance.items():
            if i != j:
                found[Term(MIXED, i, j)] = self.sample(entry, time) * slopes[i][0] * slopes[j][0]
        for k, jump in enumerate(equation.jumps):
            rate = self.sample(jump.rate, time)
            for axis, side in self._frozen:
                rate = rate * ~(self.face(axis, side) & (axis in jump.sizes))
            if np.any(rate < 0):
                raise Refusal(Code.NEGATIVE_RATE_ON_GRID, jump=jump.title)
            found[Term(JUMP, k)] = rate
        if equation.killing != 0:
            found[Term(KILLING)] = self.sample(equation.killing, time)
        masked = {term: np.where(self.live, self.flat(c, time), 0) for term, c in found.items()}
        self.require_finite(sum(masked.values()))
        return masked

    def require_finite(self, values: Any) -> None:
        if not np.isfinite(values).all():
            node = np.unravel_index(np.isfinite(values).argmin() % self.size, self.shape)
            place = [axis.x[k] for axis, k in zip(self.axes, node, strict=True)]
            pairs = zip(self.equation.variables, place, strict=True)
            raise Refusal(
                Code.UNDEFINED_ON_GRID, place=", ".join(f"{v} = {x:.4g}" for v, x in pairs)
            )

    def stencil(self, axis: int) -> tuple[Indices, Floats]:
        """Columns [node][entry], and weights [kind][...][entry] that broadcast over the grid."""
        if axis not in self._stencils:
            columns, weights = self.axes[axis].stencils
            shape = [self.shape[axis] if k == axis else 1 for k in range(len(self.axes))]
            own = np.arange(self.shape[axis], dtype=np.int32)[:, None]
            offsets = (columns - own) * np.int32(math.prod(self.shape[axis + 1 :]))
            nodes = np.arange(self.size, dtype=np.int32).reshape(*self.shape, 1)
            self._stencils[axis] = (
                (nodes + offsets.reshape(*shape, WIDTH)).reshape(-1, WIDTH),
                weights[[0, 1, 2, 0]].reshape(4, *shape, WIDTH),
            )
            for cuts in self._cuts[axis : axis + 1]:
                columns, weights = self._stencils[axis]
                weights = (
                    np.broadcast_to(weights, (4, *self.shape, WIDTH)).reshape(4, -1, WIDTH).copy()
                )
                columns[cuts.rows], weights[:, cuts.rows] = cuts.columns, cuts.weights
                self._stencils[axis] = columns, weights.reshape(4, *self.shape, WIDTH)
        return self._stencils[axis]

    def rows(self, axis: int, factors: Mapping[int, Floats]) -> Rows:
        """The sum of some differences along one axis, each times its factor at every node."""
        columns, weights = self.stencil(axis)
        parts = (factor.reshape(*self.shape, 1) * weights[kind] for kind, factor in factors.items())
        return columns, sum(parts, np.zeros(1)).reshape(-1, WIDTH)

    @cached_property
    def landings(self) -> list[Landings]:
        return [Landings(self.equation, jump, self.axes) for jump in self.equation.jumps]

    def removal(self, coefficients: Coefficients) -> Floats:
        """The rate at which paths go to no node: by the discount, or by a jump past an exit."""
        rate = coefficients.get(Term(KILLING), np.zeros(self.size))
        return sum(
            (coefficients[Term(JUMP, k)] * own.exit_chance for k, own in enumerate(self.landings)),
            rate,
        )

    def unmixed(self, coefficients: Coefficients) -> list[Rows]:
        parts = []
        for axis in range(len(self.axes)):
            terms = [term for term in coefficients if term.kind < MIXED and term.axis == axis]
            if terms:
                parts.append(self.rows(axis, {term.kind: coefficients[term] for term in terms}))
        for term, factor in coefficients.items():
            if term.kind == JUMP:
                columns, weights = self.landings[term.axis].rows
                parts.append((columns, factor[:, None] * weights))
        if Term(KILLING) in coefficients:
            nodes = np.arange(self.size, dtype=np.int32)[:, None]
            parts.append((nodes, -coefficients[Term(KILLING)][:, None]))
        return parts

    def mixed(self, coefficients: Coefficients) -> list[tuple[Rows, Rows]]:
        """Each mixed derivative as an outer difference of an inner one."""
        ones = {SPEED: 1.0 * ~self._outside.ravel() if self._cuts else np.ones(self.size)}
        return [
            (self.rows(term.axis, {MIXED: factor}), self.rows(term.other, ones))
            for term, factor in coefficients.items()
            if term.kind == MIXED
        ]

    def matrix(self, coefficients: Coefficients) -> sparse.csr_array:
        """With the columns of the exits."""
        parts = [_csr(rows) for rows in self.unmixed(coefficients)]
        parts += [_csr(outer) @ _csr(inner) for outer, inner in self.mixed(coefficients)]
        total = sum(parts[1:], parts[0]).copy()
        total.eliminate_zeros()
        return total

    def sources(self, coefficients: Coefficients, time: Any = 0.0) -> Floats:
        """The rate at which each live node is paid, by the running cost and through the exits."""
        rate = self.flat(self.sample(self.equation.running, time), time) * self.live
        payoffs = self.payoffs(time)
        if payoffs.any():
            ones = np.ones(self.size)
            for term, factor in coefficients.items():
                paid, unit = payoffs, {term: ones}
                chain = self.mixed(unit)[0] if term.kind == MIXED else self.unmixed(unit)
                for columns, weights in reversed(chain):
                    paid = np.einsum("...ij,ij->...i", paid[..., columns], weights)
                rate = rate + factor * paid
        rate = rate + self.corrections(coefficients, time)
        self.require_finite(rate)
        return rate

    def corrections(self, coefficients: Coefficients, time: Any = 0.0) -> Floats:
        """What jumps past an exit pay, and a curved exit beyond what the nodes outside it hold."""
        rate, payoff = np.zeros((*np.shape(time), self.size)), self.equation.gap_payoff
        for k, landings in enumerate(self.landings):
            rate += coefficients[Term(JUMP, k)] * landings.paid(time)
        if payoff.is_number:
            return rate
        clock, held = np.reshape(time, (*np.shape(time), 1)), self.payoffs(time)
        for term, factor in coefficients.items():
            if term.kind in (DAMPING, KILLING):
                continue
            cuts = self._cuts[term.other if term.kind == MIXED else term.axis]
            where = cuts.owners, cuts.entries
            excess = (
                self.equation.sample(payoff, cuts.places, clock) - held[..., cuts.columns[where]]
            )
            paid = np.zeros_like(rate)
            np.add.at(
                paid.T, cuts.rows[cuts.owners], (excess * cuts.weights[term.kind % MIXED][where]).T
            )
            if term.kind == MIXED:
                paid = (_csr(self.rows(term.axis, {MIXED: np.ones(self.size)})) @ paid.T).T
            rate += factor * paid
        return rate


def total_rate(coefficients: Coefficients, fineness: float = 1.0, diffusion: float = 1.0) -> Any:
    """A bound on the eigenvalues at each node, if the grid were coarser by `fineness`, and with
    only a share of the diffusion."""
    # The largest value of each difference on a wave.
    peaks = {
        SPEED: 1.74 / fineness,
        DIFFUSIVITY: 6.51 * diffusion / fineness**2,
        KILLING: 1.0,
        JUMP: 2.0,
    }
    return sum(
        peaks[term.kind] * np.abs(c) for term, c in coefficients.items() if term.kind in peaks
    )


def _csr(rows: Rows) -> sparse.csr_array:
    columns, weights = rows
    count, width = columns.shape
    pointers = np.arange(0, count * width + 1, width, dtype=np.int32)
    return sparse.csr_array((weights.ravel(), columns.ravel(), pointers), (count, count))


@lru_cache(512)
def _with_ramps(expr: sp.Expr, variables: tuple[sp.Symbol, ...]) -> tuple[Any, dict[Any, sp.Expr]]:
    """A function in which a symbol stands for each step, and each symbol's argument."""
    steps = {step: sp.Dummy() for step in expr.atoms(*DISCONTINUOUS) if step.has(*variables)}
    ramps = {step: 2 * ramp - 1 if step.func is sp.sign else ramp for step, ramp in steps.items()}
    return to_function(expr.xreplace(ramps)), {ramp: step.args[0] for step, ramp in steps.items()}
