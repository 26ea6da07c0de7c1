"""The generator on one box at one resolution: mass u' = generator u, between reflecting faces."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import erfc

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from ..grid.layout import TASK
from .basis import Basis
from .box import Box
from .form import Form

# Against the largest entry. Smaller ones are the rounding of the coefficients.
_NEGLIGIBLE = 16 * EPSILON
# Where drift runs into a face with too little noise, the solution has a layer too thin to resolve.
# Below _THINNEST_LAYER of the box, added diffusion widens it to _LAYER. It fades as a high power.
_THINNEST_LAYER = 0.001
_LAYER = 0.02
_LAYER_POWER = 24
# The share of the modes at which the filter halves them.
_FADE_AT = 0.8
_PIVOT_THRESHOLD = 0.01
# A factorisation cannot be interrupted, so none is begun that would overrun at this speed.
_OPERATIONS_PER_SECOND = 1e10
# For each unknown, the doubles of a Krylov basis; for each entry, the bytes of its assembly.
_KRYLOV_DOUBLES = 600
_BYTES_PER_ENTRY = 40

#: One matrix for each axis, of which it is the Kronecker product.
Term = list[Floats]
#: solve(right side, whether transposed)
Solve = Callable[[Floats, bool], Floats]


class Space:
    def __init__(self, form: Form, box: Box, settings: Settings) -> None:
        settings.check(TASK)
        self.form, self.settings, self._box = form, settings, box
        self.bases = [side.basis for side in box]
        self.shape = tuple(side.size for side in box)
        self._nodes = np.meshgrid(*(own.nodes() for own in self.bases), indexing="ij", sparse=True)
        masses = [_weighted(basis, 1.0, 0, 0) for basis in self.bases]
        terms = list(self._terms()) or [[0 * mass for mass in masses]]

        # A ball of modes resolves every direction as well as the cube around it does.
        self._kept = np.flatnonzero(self._radii < 1)
        self.size = len(self._kept)
        # The factors are no larger than those of the narrowest band.
        band = min(
            (1 + max(_bandwidth(term[i]) for term in (masses, *terms))) * self.size // count
            for i, count in enumerate(self.shape)
        )
        height = min(3 * band, self.size)
        entries = sum(math.prod(map(np.count_nonzero, term)) for term in terms)
        settings.check(
            TASK, 8 * self.size * (height + _KRYLOV_DOUBLES) + _BYTES_PER_ENTRY * entries
        )
        if self.size * min(band, self.size) * height > _OPERATIONS_PER_SECOND * (
            settings.seconds_left()
        ):
            raise Refusal(Code.OUT_OF_WORK, task=TASK)
        self.mass, self.generator = self._assembled([masses]), self._assembled(terms)

    @cached_property
    def _radii(self) -> Floats:
        shares = np.meshgrid(*(np.arange(n) / n for n in self.shape), indexing="ij", sparse=True)
        return np.sqrt(sum(share**2 for share in shares))

    def _terms(self) -> Iterator[Term]:
        for i, row in enumerate(self.form.covariance):
            transport = self.form.sample(self.form.transport[i], self._nodes)
            yield from self._separated(transport, None, i)
            for j, entry in enumerate(row):
                covariance = self.form.sample(entry, self._nodes)
                if i == j:
                    yield from self._separated(-self._layer(i, transport, covariance) / 2, i, i)
                    covariance = np.maximum(covariance, 0)
                yield from self._separated(-covariance / 2, j, i)

    def _layer(self, i: int, transport: Floats, variance: Floats) -> Floats:
        """The variance that is added beside the open faces of an axis."""
        side, basis, sizes = self._box[i], self.bases[i], []
        for end, sign, margin in ((0, -1, side.below), (-1, 1, side.above)):
            outward = sign * transport.take(end, axis=i) * 2 * basis.half_width
            is_thin = np.any(variance.take(end, axis=i) < _THINNEST_LAYER * outward)
            sizes.append(_LAYER * outward.max() if margin and is_thin else 0.0)
        place = basis.scaled(self._nodes[i])
        reach = place if all(sizes) else ((1 + np.sign(sizes[1] - sizes[0]) * place) / 2) ** 2
        return np.broadcast_to(max(sizes) * reach**_LAYER_POWER, transport.shape)

    def _separated(self, values: Floats, test: int | None, trial: int) -> Iterator[Term]:
        """The integral of values * d_test(phi) * d_trial(u)."""
        for factors, share in _products(values, _NEGLIGIBLE * np.abs(values).max()):
            self.settings.check(TASK)
            yield [
                _weighted(basis, factor, int(i == test), int(i == trial), share)
                for i, (basis, factor) in enumerate(zip(self.bases, factors, strict=True))
            ]

    def _assembled(self, terms: list[Term]) -> Any:
        def product(term: Term) -> Any:
            self.settings.check(TASK)
            factors = map(sparse.csr_array, term)
            return reduce(lambda a, b: sparse.kron(a, b, format="csr"), factors)

        return sum(map(product, terms[1:]), product(terms[0]))[self._kept][:, self._kept]

    def project(self, expr: sp.Expr) -> Floats:
        coefficients = self.form.sample(expr, self._nodes)
        for basis in self.bases:
            coefficients = np.tensordot(coefficients, basis.fit(), (0, 1))
        return coefficients.ravel()[self._kept].astype(float)

    def tensor(self, vector: Any) -> Any:
        """A solution's coefficients, with one index for each axis, filtered for reading.

        A sharp front far away makes a truncated series ripple everywhere. Fading the highest
        modes out (an erfc filter) keeps the ripples near the front.
        """
        full = np.zeros(math.prod(self.shape), vector.dtype)
        full[self._kept] = vector
        whole = full = full.reshape(self.shape)
        for basis in self.bases:
            full = np.tensordot(full, basis.conversions()[0], (0, 1))
        full = full * self._faded
        for basis in self.bases:
            full = np.tensordot(full, basis.conversions()[1], (0, 1))
        return whole - full

    @cached_property
    def _faded(self) -> Floats:
        return erfc((_FADE_AT - self._radii) * 2 * math.sqrt(max(min(self.shape), 16))) / 2

    def functional(self, point: Sequence[float]) -> Floats:
        """The vector whose product with a solution is its value at a point."""
        rows = (own.at(np.array([x]))[0] for own, x in zip(self.bases, point, strict=True))
        return reduce(np.kron, rows)[self._kept]

    def solver(self, shift: float) -> Solve:
        """For shift * mass - generator."""
        self.settings.check(TASK)
        matrix = shift * self.mass - self.generator
        # Scaled to a unit diagonal, few pivots leave it, and so the ordering survives.
        scale = sparse.diags(1 / np.sqrt(np.abs(matrix.diagonal())))
        try:
            factors = splu(
                sparse.csc_array(scale @ matrix @ scale),
                "MMD_AT_PLUS_A",
                diag_pivot_thresh=_PIVOT_THRESHOLD,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise Refusal(Code.SINGULAR_MATRIX) from None
        return lambda right, flip: scale @ factors.solve(scale @ right, "T" if flip else "N")


def contract(tensor: Any, factors: Sequence[Floats]) -> Any:
    """[column], where a column is one row of `factors` for each axis."""
    partial = factors[0] @ tensor.reshape(len(tensor), -1)
    for factor in factors[1:]:
        partial = (factor[:, None, :] @ partial.reshape(*factor.shape, -1))[:, 0]
    return partial[:, 0]


def _weighted(
    basis: Basis, weight: Floats | float, test: int, trial: int, share: float = 1
) -> Floats:
    """The integrals of `weight` times these derivatives of two functions, less their rounding."""
    left, right = basis.on_nodes(test), basis.on_nodes(trial)
    matrix = left.T @ ((basis.weights() * weight)[:, None] * right)
    # The functions differ in norm, so each entry is judged against the norms of its own two.
    norms = [np.sqrt(basis.weights() @ own**2) for own in (left, right)]
    noise = (
        (_NEGLIGIBLE + 8 * np.finfo(matrix.dtype).eps * basis.size) * np.abs(weight).max() / share
    )
    matrix[np.abs(matrix) <= noise * np.outer(*norms)] = 0
    return matrix.astype(float)


def _bandwidth(matrix: Floats) -> int:
    rows, columns = np.nonzero(matrix)
    return int(np.abs(rows - columns).max(initial=0))


def _products(values: Floats, negligible: float) -> Iterator[tuple[list[Floats], float]]:
    """Products of one-dimensional factors that sum to `values`, each with its share of the whole.

    It is cross approximation with complete pivoting, which on most coefficients ends in two steps.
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
