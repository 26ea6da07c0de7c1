"""The generator on one box at one resolution: mass u' = generator u, in weak form."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from scipy.special import erfc

from ..._model.numeric import Function
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from .axes import Axis
from .factor import Solve, factorise
from .frame import Frame, Unsuitable

# Against the largest entry. Smaller ones are rounding, or too small to matter.
_NEGLIGIBLE = 3e-14
# Where drift runs into a wall with too little noise, the solution has a layer too thin to
# resolve. Added diffusion widens it to this share of the box, and dies away as place^power.
_LAYER = 0.02
_LAYER_POWER = 24
_THINNEST_LAYER = 0.001
_FADE_AT = 0.8
_FLOPS = 2e10

Term = list[Floats]


class TooLarge(Exception):
    """This resolution would take more time or memory than is left."""


class Galerkin:
    def __init__(self, frame: Frame, axes: Sequence[Axis], settings: Settings) -> None:
        self.frame = frame
        self.axes = tuple(axes)
        self._settings = settings
        self.shape = tuple(axis.size for axis in axes)
        self._grid = np.meshgrid(*(axis.grid() for axis in axes), indexing="ij", sparse=True)
        self._grid_shape = tuple(line.size for line in self._grid)
        self._masses = [_weighted(axis, 1.0, 0, 0) for axis in axes]
        terms = list(self._terms())

        # The axis with the narrowest band goes outermost, which makes the whole band narrowest.
        bands = [
            max(_bandwidth(term[i]) for term in (self._masses, *terms)) for i in range(len(axes))
        ]
        self._order = sorted(range(len(axes)), key=lambda i: bands[i] / self.shape[i])
        modes = np.meshgrid(
            *(np.arange(self.shape[i]) / self.shape[i] for i in self._order), indexing="ij"
        )
        # A ball of modes resolves every direction as well as the cube around it does.
        self._kept = np.flatnonzero(np.square(modes).sum(axis=0).ravel() < 1)
        self.size = len(self._kept)
        band = (bands[self._order[0]] + 1) * math.prod(self.shape[i] for i in self._order[1:])
        entries = sum(math.prod(map(np.count_nonzero, term)) for term in terms)
        self._require(min(band, self.size), entries)
        self.mass = self._assemble([self._masses])
        self.generator = self._assemble(terms or [[0 * it for it in self._masses]])

    def _require(self, band: int, entries: int) -> None:
        width = min(3 * band, self.size)
        if 8 * self.size * (width + 600) + 40 * entries > self._settings.memory_limit:
            raise TooLarge("memory")
        if self.size * band * width / _FLOPS + entries / 2e7 > self._settings.seconds_left():
            raise TooLarge("time")

    def _sampled(self, function: Function) -> Floats:
        values = np.broadcast_to(self.frame.sample(function, self._grid), self._grid_shape)
        if not np.isfinite(values).all():
            raise Unsuitable("the model or the observable is singular or overflows inside the box")
        return values

    def _terms(self) -> Iterator[Term]:
        for i in range(len(self.axes)):
            transport = self._sampled(self.frame.transport[i])
            yield from self._separated(transport, None, i)
            for j in range(len(self.axes)):
                covariance = self._sampled(self.frame.covariance[i][j])
                if i == j:
                    yield from self._separated(-self._layer(i, transport, covariance) / 2, i, i)
                    covariance = np.maximum(covariance, 0)
                yield from self._separated(-covariance / 2, j, i)

    def _layer(self, i: int, transport: Floats, variance: Floats) -> Floats:
        axis, walls = self.axes[i], self.frame.coordinates[i].walls
        place = axis.scaled(self._grid[i])
        added = np.zeros(self._grid_shape)
        sizes = []
        for end, side, wall in ((0, -1, axis.low), (-1, 1, axis.high)):
            outward = side * transport.take(end, axis=i) * 2 * axis.half_width
            thin = variance.take(end, axis=i) < _THINNEST_LAYER * outward
            artificial = not axis.periodic and wall not in walls
            sizes.append(_LAYER * outward.max() if artificial and np.any(thin) else 0.0)
        if any(sizes):
            power = _LAYER_POWER if all(sizes) else 2 * _LAYER_POWER
            reach = place if all(sizes) else (1 + np.sign(sizes[1] - sizes[0]) * place) / 2
            added += max(sizes) * reach**power
        return added

    def _separated(self, values: Floats, test: int | None, trial: int) -> Iterator[Term]:
        """The integral of values * d_test(phi) * d_trial(u), as sums of one matrix per axis."""
        for factors, share in _products(values, _NEGLIGIBLE * np.abs(values).max()):
            yield [
                _weighted(axis, factor, int(i == test), int(i == trial), share)
                for i, (axis, factor) in enumerate(zip(self.axes, factors, strict=True))
            ]

    def _assemble(self, terms: list[Term]) -> sparse.csr_matrix:
        def product(term: Term) -> sparse.csr_matrix:
            factors = (sparse.csr_matrix(term[i]) for i in self._order)
            return reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)

        whole = sum(map(product, terms[1:]), product(terms[0]))
        return whole[self._kept][:, self._kept]

    def project(self, function: Function) -> Floats:
        coefficients = self._sampled(function)
        for axis in self.axes:
            root = np.sqrt(axis.weights())[:, None]
            q, r = np.linalg.qr(root * axis.on_grid(0))
            fit = scipy.linalg.solve_triangular(r, (root * q).T, check_finite=False)
            coefficients = np.tensordot(coefficients, fit, (0, 1))
        return coefficients.transpose(self._order).ravel()[self._kept]

    def tensor(self, vector: Any) -> Any:
        """A solution's coefficients, with one index for each axis, filtered for reading.

        A sharp front far away makes a truncated series ripple everywhere. Fading the highest
        modes out keeps the ripples near the front.
        """
        full = np.zeros(math.prod(self.shape), vector.dtype)
        full[self._kept] = vector
        full = full.reshape([self.shape[i] for i in self._order]).transpose(np.argsort(self._order))
        for axis in self.axes:
            full = np.tensordot(full, axis.to_orthogonal(), (0, 1))
        full = full * self._filter
        for axis in self.axes:
            full = np.tensordot(full, axis.from_orthogonal(), (0, 1))
        return full

    @cached_property
    def _filter(self) -> Floats:
        shares = np.meshgrid(*(np.arange(it) / it for it in self.shape), indexing="ij", sparse=True)
        radius = np.sqrt(sum(share**2 for share in shares))
        return erfc((radius - _FADE_AT) * 2 * math.sqrt(max(min(self.shape), 16))) / 2

    def read(self, vectors: Floats, factors: Sequence[Floats]) -> Floats:
        """[vector][column]"""
        return np.array([contract(self.tensor(it), factors) for it in vectors])

    def functional(self, factors: Sequence[Floats]) -> Floats:
        """The vector whose product with a solution reads one column."""
        return reduce(np.kron, (factors[i][0] for i in self._order))[self._kept]

    def solver(self, shift: float) -> Solve:
        """For shift * mass - generator."""
        self._settings.progress.tick()
        modes = np.array(np.unravel_index(self._kept, [self.shape[i] for i in self._order]))
        return factorise(shift * self.mass - self.generator, modes)


def contract(tensor: Any, factors: Sequence[Floats]) -> Any:
    """[column], where a column is one row of `factors` for each axis."""
    partial = factors[0] @ tensor.reshape(len(tensor), -1)
    for factor in factors[1:]:
        partial = (factor[:, None, :] @ partial.reshape(*factor.shape, -1))[:, 0]
    return partial[:, 0]


def _weighted(
    axis: Axis, weight: Floats | float, test: int, trial: int, share: float = 1
) -> Floats:
    matrix = axis.on_grid(test).T @ ((axis.weights() * weight)[:, None] * axis.on_grid(trial))
    # The functions differ in norm, so each entry is judged against the norms of its own two.
    norms = [np.sqrt(axis.weights() @ axis.on_grid(it) ** 2) for it in (test, trial)]
    noise = (_NEGLIGIBLE + 1e-15 * axis.size) * np.abs(weight).max() / share
    matrix[np.abs(matrix) <= noise * np.outer(*norms)] = 0
    return matrix


def _bandwidth(matrix: Floats) -> int:
    rows, columns = np.nonzero(matrix)
    return int(np.abs(rows - columns).max(initial=0))


def _products(values: Floats, negligible: float) -> Iterator[tuple[list[Floats], float]]:
    """Products of one-dimensional factors that sum to `values`, each with its share of the whole.

    It is Gaussian elimination with complete pivoting, which stops after a step or two on most
    coefficients.
    """
    rest = values.reshape(len(values), -1).copy()
    whole = np.abs(rest).max()
    if values.ndim == 1:
        if whole > negligible:
            yield [values], 1.0
        return
    for _ in range(min(rest.shape)):
        row, column = np.unravel_index(np.abs(rest).argmax(), rest.shape)
        if abs(rest[row, column]) <= negligible:
            return
        first, others = rest[:, column] / rest[row, column], rest[row].copy()
        rest -= np.outer(first, others)
        for factors, share in _products(others.reshape(values.shape[1:]), negligible):
            yield [first, *factors], share * np.abs(others).max() / whole
