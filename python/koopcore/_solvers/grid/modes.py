"""The slowest eigenvalues of the generator on grids."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg
from scipy.sparse import linalg as sparse_linalg

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.modes import Modes
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._problem.starts import any_start
from ..._runtime.failures import Code, Failure, Refusal
from ..galerkin.modes import with_galerkin
from . import leak
from .axis import Axis
from .clock import Clock
from .exits import bounded
from .explicit import Explicit
from .first_layout import lay_out
from .layout import TASK, Layout, axes_of
from .level import Level
from .linear import Banded, fits_in_band, restricted
from .pilot import PATHS, Paths, Pilot
from .refine import Box, refine
from .regions import equation_of
from .scheme import Scheme, total_rate
from .starts import Starts
from .walls import with_own_walls

_SPARE_VALUES = 3
# On the first grid. It need not resolve the last modes, but must hold them.
_NODES_PER_MODE = 1.5
_INSET = 0.85
_DIFFUSION = 0.05
_PATIENCE = 2


@dataclass(frozen=True)
class _Eigenfunction:
    """It keeps no equation, so that it pickles."""

    axes: list[Axis]
    values: Any

    def __call__(self, points: Floats) -> Any:
        with np.errstate(all="ignore"):
            return Starts.at(points).read(self.axes, self.values[None], False)[0]


def modes(problem: Problem, count: int, box: Floats | None, settings: Settings) -> Modes:
    point = any_start(problem.model, until=problem.until)[None]
    equation, starts = equation_of(problem).without_observables(), Starts.at(point)
    if problem.until is not None:
        equation = next(bounded(equation, starts, problem.until, sp.S.Zero, math.inf)).equation
    equation = with_own_walls(equation, point)
    pilot = Pilot(equation, settings)
    if problem.until is None and box is None:
        starts = Starts.at(pilot.settled(point[0])[None])
    paths = pilot.explore(starts.draw(PATHS), [math.inf])
    layout = lay_out(equation, starts, paths, [math.inf], box)
    region = np.array([span.line.chart.to_x(np.array(span.bulk))[0] for span in layout])
    angles = tuple(
        f"{span.line.symbol} is an angle of period {span.box[1] - span.box[0]:g}"
        for span in layout
        if span.is_periodic
    )

    def on_grids(count: int, settings: Settings) -> Modes:
        refined = refine(
            _Spectrum(count, layout, paths, settings).measure,
            Box(layout, box is not None, _PATIENCE),
            settings,
            is_low_order=equation.gap is not None,
        )
        if refined.failure and refined.failure.code is Code.OVERFLOW:
            refined.failure = Failure(Code.GRID_STALLED)  # some modes were not found
        if refined.last is None or not np.ndim(refined.values):
            return Modes(np.empty(0), np.empty(0), [], "grid", region, refined.failure, angles)
        axes, vectors = refined.last.modes
        functions = [_Eigenfunction(axes, vector) for vector in vectors]
        values, errors = refined.values[0, :, 0], refined.errors[0, :, 0]
        return Modes(values, errors, functions, "grid", region, refined.failure, angles)

    order = partial(_order, count=count, rtol=settings.rtol)
    return with_galerkin(on_grids, layout, count, order, box is not None, settings)


def _order(values: Any, count: int, rtol: float) -> Any:
    """Rates of decay that are equal within the tolerance keep one order on every grid."""
    order = np.argsort(-values.real)
    tie = np.clip(30 * rtol, 1e-9, 1e-3) * np.abs(values.real[order[: count + _SPARE_VALUES]]).max()
    groups = np.cumsum(-np.diff(values.real[order], prepend=np.inf) > tie)
    turns = np.round(values.imag[order] / tie)
    return order[np.lexsort((-turns, np.abs(turns), groups))][:count]


class _Spectrum:
    """The box's part in the error, and that of a slower clock in its corners, is the change when
    the open faces are moved in and the clock is slowed further."""

    def __init__(self, count: int, layout: Layout, paths: Paths, settings: Settings) -> None:
        self._count, self._cloud, self._settings = count, paths.cloud[::4], settings
        #: About the size of the last eigenvalue that is wanted.
        self._rate = 30 * count / paths.times[-1]
        self._boxes: list[Any] = []
        nodes = math.prod(span.axis(1).size for span in layout)
        #: Even the first grid must have room for the modes.
        self._boost = max(
            1, (_NODES_PER_MODE * (count + _SPARE_VALUES) / nodes) ** (1 / len(layout))
        )

    def measure(self, layout: Layout, fineness: float, before: Level | None, count: int) -> Level:
        scheme = Scheme(
            layout[0].line.equation, axes_of(layout, self._boost * fineness, self._settings)
        )
        is_new = (box := [span.box for span in layout]) not in self._boxes
        self._boxes += [box] * is_new
        faces = leak.open_faces(layout)
        rates = total_rate(scheme.coefficients(), diffusion=_DIFFUSION)[scheme.nearest(self._cloud)]
        cap = 2 * 1.5 ** len(self._boxes) * rates.max() if faces and len(layout) > 1 else math.inf
        values, vectors, rounding = self._solve(scheme, cap)
        self._rate = np.abs(values.real).max()
        order = self._order(values)
        values, vectors, rounding = values[order], vectors[order], rounding[order]
        is_conserved = not scheme.equation.has_exits and scheme.equation.killing == 0
        exact = np.arange(len(values)) == (np.abs(values).argmin() if is_conserved else -1)
        values[exact], rounding[exact], vectors[exact] = 0, 0, 1
        if len(values) < self._count:
            missing = np.full(self._count - len(values), np.nan)
            values, rounding = np.append(values, missing), np.append(rounding, missing)
        bulks = np.array([span.bulk for span in layout])
        level = Level(scheme.shape, _column(values), _column(rounding), {}, bulks, self._rate)
        level.modes = list(scheme.axes), vectors
        tolerance = level.tolerance(self._settings)
        if before and not is_new and (sum(before.leaks.values()) <= 0.3 * tolerance).all():
            level.leaks = before.leaks
        elif faces and len(order) == self._count:
            # Cut from the same nodes, so that the two grids differ in nothing else.
            axes = list(scheme.axes)
            for i, side in faces:
                centre = sum(layout[i].bulk) / 2
                axes[i] = axes[i].cut(side, centre + _INSET * (layout[i].box[side] - centre))
            inner = self._solve(Scheme(scheme.equation, axes), cap / 1.5)[0]
            inner = np.append(inner[self._order(inner)], np.full(self._count, np.inf))
            change = np.abs(values - inner[: self._count]) * ~exact
            level.leaks = dict.fromkeys(faces, _column(change) / len(faces))
            # On a line grids are cheap enough to widen at once.
            level.reached = dict.fromkeys(faces if len(layout) == 1 else (), 0.0)
        else:
            level.leaks = dict.fromkeys(faces, np.full(level.values.shape, np.inf))
        return level

    def _order(self, values: Any) -> Any:
        return _order(values, self._count, self._settings.rtol)

    def _solve(self, scheme: Scheme, cap: float) -> tuple[Any, Any, Floats]:
        """Values, vectors [value][node], and the rounding of each value."""
        coefficients, settings = scheme.coefficients(), self._settings
        pace = Clock(cap).pace(total_rate(coefficients, diffusion=_DIFFUSION))
        coefficients = {term: pace * factor for term, factor in coefficients.items()}
        accuracy = float(
            np.clip(1e-4 * settings.rtol, 1e-13, 1e-8 if len(scheme.axes) > 1 else 1e-13)
        )
        matrix = scheme.matrix(coefficients)
        wanted = min(self._count + _SPARE_VALUES, int(scheme.live.sum()) - 2)
        settings.check(TASK, 8 * scheme.size * (100 + 6 * wanted))
        start = np.random.default_rng(0).normal(size=scheme.size) * scheme.live
        is_inverted = (
            len(scheme.axes) == 1
            and scheme.axes[0].walls is not None
            and not scheme.equation.jumps
            and fits_in_band(scheme, settings)
        )
        if is_inverted:
            # The eigenvalues are real, so the slowest are the nearest to zero.
            shift = self._rate / 4
            factors = Banded(scheme, restricted(matrix, scheme.live, -1.0, shift), settings)

            def product(vector: Floats) -> Floats:
                settings.check(TASK)
                return factors.solve(vector)

        else:
            time = 0.7 / self._rate
            engine = Explicit(scheme, coefficients, [time], settings)

            def product(vector: Floats) -> Floats:
                return engine.evolve(vector, False, accuracy / 30, vector).states[0]

        operator = sparse_linalg.LinearOperator(
            matrix.shape, lambda v: product(v * scheme.live), dtype=float
        )
        try:
            transformed, vectors = sparse_linalg.eigs(
                operator,
                wanted,
                v0=product(start),
                tol=accuracy,
                ncv=min(max(4 * wanted, 40), max(scheme.size - 2, wanted + 2)),
                maxiter=60,
            )
        except sparse_linalg.ArpackError:
            raise Refusal(Code.GRID_STALLED) from None
        # The generator itself on their span: an exponential cannot tell the turns of a rotation.
        basis = linalg.orth(np.concatenate([vectors.real, vectors.imag], axis=1), 1e-9)
        weights = 1 / (total_rate(coefficients) + self._rate) * scheme.live
        tests = (basis * weights[:, None] ** 2).T
        values, mixtures = linalg.eig(tests @ (matrix @ basis), tests @ basis)
        vectors = (basis @ mixtures).T
        sizes = np.abs(vectors) * weights
        rounding = 10 * accuracy * self._rate + 4 * EPSILON * (
            sizes * np.abs(vectors) * weights
        ) @ total_rate(coefficients) / (sizes**2).sum(axis=1)
        if is_inverted:
            # Vectors that are huge where paths are rare amplify rounding, and differently in the
            # two ways to the same eigenvalue.
            rounding += 4 * np.abs(values[:, None] - (shift - 1 / transformed)).min(axis=1)
        return values, vectors, rounding


def _column(values: Any) -> Any:
    return values[None, :, None]
