"""True values in one variable, by Legendre spectral elements that end at every kink and wall.

With b half the variance, the backward equation is divided by b and integrated by parts:

    integral of v u_t / b = integral of (v (drift u' - discount u) / b - v' u')

So coefficients and data may jump between elements, and an end reflects unless it is held.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sparse
import sympy as sp
from numpy.polynomial import legendre
from scipy.sparse.linalg import LinearOperator, eigs, splu

from . import truths
from .problem import Truth, x
from .text import equations

_ROUNDING = 1e-12


@dataclass(frozen=True)
class Line:
    """dx = drift dt + noise dW, where the noise does not vanish."""

    drift: Any
    noise: Any
    start: Any
    #: Below and above. Without one, the line is cut off where paths do not go.
    walls: tuple[Any, Any] = (None, None)
    absorbing: tuple[bool, bool] = (False, False)
    discount: Any = 0
    #: Where a coefficient or the data are not smooth.
    breaks: Sequence[Any] = ()
    #: Of the widest element.
    width: float = 0.25
    #: How far from the start paths go, if the drift does not confine them.
    reach: float = 30.0
    steps: int = 48

    @property
    def model(self) -> str:
        return equations([x], [self.drift], [[self.noise]])

    def truths(self, compute: Callable[[Elements], Any]) -> list[Truth]:
        """The fine run has a higher degree, more steps, other elements and farther ends."""
        coarse, fine = (np.ravel(compute(Elements(self, fine))) for fine in (False, True))
        return [truths.settled(*pair, _ROUNDING) for pair in zip(coarse, fine, strict=True)]

    def truth(self, compute: Callable[[Elements], float]) -> Truth:
        return self.truths(compute)[0]

    def expectation(self, f: Any, T: float) -> Truth:
        return self.truth(lambda elements: elements.expectation(f, T))


def _sampled(expression: Any, places: Any) -> Any:
    return truths.sampled(sp.S(expression), [x], places)


def _edges(line: Line, fine: bool) -> Any:
    start, pull = float(line.start), 2 * line.drift / sp.S(line.noise) ** 2
    ends = []
    for wall, side in zip(line.walls, (-1, 1), strict=True):
        if wall is None:
            places, step = np.linspace(
                start, start + side * line.reach * (1 + fine / 5), 6001, retstep=True
            )
            energy = -step * np.cumsum(_sampled(pull, places))
            far = energy - np.minimum.accumulate(energy) > (55 if fine else 45)
            wall = places[far.argmax() if far.any() else -1]
        ends.append(float(wall))
    inner = {float(place) for place in line.breaks if ends[0] < place < ends[1]}
    stops = sorted({*ends, *inner})
    places = np.linspace(*ends, 4001)
    # An element spans at most a few units of energy, which keeps the method stable.
    density = 1 / line.width + abs(_sampled(pull, (places[1:] + places[:-1]) / 2)) / 4
    counts = np.r_[0, np.cumsum(density * np.diff(places))] * (1 + fine / 10)
    edges = [ends[0]]
    for low, high in pairwise(stops):
        first, last = np.interp([low, high], places, counts)
        marks = np.linspace(first, last, math.ceil(last - first) + 1)[1:-1]
        edges += [*np.interp(marks, counts, places), high]
    return np.array(edges)


def _shapes(degree: int) -> Any:
    """As columns of Legendre coefficients: the left hat, the bubbles, the right hat."""
    shapes = np.zeros((degree + 1, degree + 1))
    shapes[:2, 0], shapes[:2, -1] = (0.5, -0.5), (0.5, 0.5)
    for k in range(2, degree + 1):
        shapes[[k - 2, k], k - 1] = np.array([-1, 1]) / math.sqrt(4 * k - 2)
    return shapes


class Elements:
    """A function is its coefficients. A load is its integrals against the basis, over b."""

    def __init__(self, line: Line, fine: bool) -> None:
        self.line, self.edges = line, _edges(line, fine)
        self.degree, self.steps = (13, 3 * line.steps // 2) if fine else (11, line.steps)
        self.size = self.degree * (len(self.edges) - 1) + 1
        self.places, self.weights = truths.panels(self.edges, self.degree + 5)
        self.half_variance = _sampled(line.noise, self.places) ** 2 / 2
        self.pull = _sampled(line.drift, self.places) / self.half_variance
        self.values, slopes = (self.basis(self.places.ravel(), order) for order in (0, 1))
        self.tests = self.values.T @ sparse.diags((self.weights / self.half_variance).ravel())
        self.mass = self.tests @ self.values
        self.generator = (
            self.values.T @ sparse.diags((self.weights * self.pull).ravel()) @ slopes
            - slopes.T @ sparse.diags(self.weights.ravel()) @ slopes
            - self.tests @ sparse.diags(_sampled(line.discount, self.places).ravel()) @ self.values
        ).tocsc()
        self.free = slice(int(line.absorbing[0]), self.size - line.absorbing[1])

    def basis(self, places: Any, order: int = 0) -> Any:
        """[place][function], differentiated `order` times."""
        cell = np.clip(np.searchsorted(self.edges, places) - 1, 0, len(self.edges) - 2)
        half = np.diff(self.edges)[cell] / 2
        shapes = legendre.legder(_shapes(self.degree), order)
        local = legendre.legvander((places - self.edges[cell]) / half - 1, len(shapes) - 1) @ shapes
        columns = self.degree * cell[:, None] + np.arange(self.degree + 1)
        rows = np.indices(columns.shape)[0]
        entries = (local / half[:, None] ** order).ravel()
        return sparse.csr_matrix(
            (entries, (rows.ravel(), columns.ravel())), (len(places), self.size)
        )

    def at_start(self, function: Any) -> float:
        return float((self.basis(np.array([float(self.line.start)])) @ function)[0])

    def load(self, f: Any) -> Any:
        return self.tests @ _sampled(f, self.places).ravel()

    def _inner(self, matrix: Any) -> Any:
        return matrix.tocsc()[self.free, self.free]

    def steady(self, source: Any, exits: Sequence[Any] = (0, 0)) -> Any:
        """Solves generator u + source = 0 for a load, with u = exits on absorbing walls."""
        function = np.zeros(self.size)
        function[[0, -1]] = np.array(exits, float) * self.line.absorbing
        solver = splu(self._inner(self.generator), "NATURAL")
        function[self.free] = solver.solve(-(source + self.generator @ function)[self.free])
        return function

    def evolved(self, load: Any, T: float) -> Any:
        """The function that a load becomes, by the (3, 4) Padé approximant, which is L-stable."""
        poles, zeros = -truths.pade_roots(4, 7), truths.pade_roots(3, 7)
        mass, generator = self._inner(self.mass), self._inner(self.generator)
        solvers = [splu(mass - T / self.steps / pole * generator, "NATURAL") for pole in poles]
        load = load[self.free].astype(complex)
        for _ in range(self.steps):
            state = solvers[-1].solve(load)
            for solver, ratio in zip(solvers, poles[:-1] / zeros, strict=False):
                state = ratio * state + (1 - ratio) * solver.solve(mass @ state)
            load = mass @ state
        function = np.zeros(self.size)
        function[self.free] = state.real
        return function

    def _log_weights(self) -> Any:
        """The integral of drift / b, from the lower end to each node."""
        count = self.places.shape[1]
        nodes = legendre.leggauss(count)[0]
        primitives = legendre.legvander(nodes, count) @ legendre.legint(np.eye(count), lbnd=-1)
        within = primitives @ np.linalg.inv(legendre.legvander(nodes, count - 1))
        before = np.r_[0, np.cumsum((self.weights * self.pull).sum(axis=1))[:-1]]
        return before[:, None] + np.diff(self.edges)[:, None] / 2 * (self.pull @ within.T)

    def _stationary(self) -> Any:
        """The probability at each node, from the density exp(integral of drift / b) / b."""
        logs = self._log_weights()
        masses = self.weights * np.exp(logs - logs.max()) / self.half_variance
        return masses / masses.sum()

    def expectation(
        self, f: Any, T: float, exits: Sequence[Any] = (0, 0), running: Any = 0
    ) -> float:
        if not any(self.line.absorbing) and self.line.discount == 0:
            if running != 0:
                raise ValueError("a running term needs a discount or an absorbing wall")
            if math.isinf(T):
                return float((self._stationary() * _sampled(f, self.places)).sum())
            return self.at_start(self.evolved(self.load(f), T))
        final = self.steady(self.load(running), exits)
        if math.isfinite(T):
            final = final + self.evolved(self.load(f) - self.mass @ final, T)
        return self.at_start(final)

    def density(self, place: float, T: float) -> float:
        """The expectation of a point mass. If T is infinite, `place` must be one of the breaks."""
        half_variance = float(sp.S(self.line.noise).subs(x, place)) ** 2 / 2
        if math.isfinite(T):
            load = self.basis(np.array([place])).toarray()[0] / half_variance
            return self.at_start(self.evolved(load, T))
        logs = self._log_weights()
        there = (self.weights * self.pull)[self.places < place].sum()
        total = (self.weights * np.exp(logs - there) / self.half_variance).sum()
        return float(1 / (half_variance * total))

    def passage_moments(self, exits: Sequence[Any]) -> tuple[float, float, float]:
        """The chance of leaving where `exits` is 1, and the time's mean and variance given that."""
        chance = self.steady(self.load(0), exits)
        first = self.steady(self.mass @ chance)
        second = self.steady(2 * self.mass @ first)
        p, m1, m2 = map(self.at_start, (chance, first, second))
        return p, m1 / p, m2 / p - (m1 / p) ** 2

    def passage_density(self, T: float, exits: Sequence[Any]) -> float:
        """The generator is applied midway, where the function is smooth."""
        midway = self.evolved(self.mass @ self.steady(self.load(0), exits), T / 2)
        return -self.at_start(self.evolved(self.generator @ midway, T / 2))

    def eigenvalues(self, count: int) -> Any:
        mass = self._inner(self.mass)
        solver = splu(mass - self._inner(self.generator), "NATURAL")
        resolvent = LinearOperator(mass.shape, lambda u: solver.solve(mass @ u), dtype=float)
        guess = np.random.default_rng(0).normal(size=mass.shape[0])
        inverses = eigs(resolvent, count, v0=guess, return_eigenvectors=False)
        return np.sort(1 - 1 / inverses.real)[::-1]
