"""exp(t L) u by shift-and-invert Arnoldi: one factorisation serves a wide range of times."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from ..._numerics.arrays import EPSILON, Floats
from ..grid.layout import TASK
from .space import Solve, Space

LARGEST_BASIS = 300
_FIRST_CHECK, _BETWEEN_CHECKS = 14, 4
# The share of the tolerance that the iteration may leave.
_SHARE = 0.05
# Changes below this share of the values that have stopped falling are rounding.
_ROUNDING = 1e-11
_RITZ_ROUNDING = 10 * EPSILON
# A Ritz value below this, times the shift, stands for a mode that is gone at once.
_GONE = 1e-13


#: From vectors, and whether every column is wanted, to [vector][column].
Read = Callable[[Floats, bool], Floats]


class Arnoldi:
    """One start's iteration, in the inner product of the mass."""

    def __init__(
        self,
        space: Space,
        shift: float,
        start: Floats,
        times: Sequence[float],
        read: Read,
        due: int,
    ) -> None:
        """It is first checked a little before `due` vectors."""
        self._space, self._shift, self._times, self._read = space, shift, times, read
        self._largest = largest = min(LARGEST_BASIS, space.size)
        self._basis = np.empty((largest + 1, space.size))
        self._hessenberg = np.zeros((largest + 1, largest))
        #: The mass times the last vector, which is what the next solve takes.
        self.weighted = space.mass @ start
        self._basis[0], self._square = start, float(start @ self.weighted) or 1.0
        self._count, self._due, self.is_done = 0, max(due - _BETWEEN_CHECKS, _FIRST_CHECK), False
        #: The sizes of the basis at the last three checks, and what was read at them.
        self.counts: list[int] = []
        self._readings: list[Floats] = []
        self._gaps: list[float] = []
        self._weights: dict[tuple[float, ...], Floats] = {}

    def extend(self, vector: Floats) -> None:
        self._space.settings.check(TASK)
        self._count = count = self._count + 1
        mass, basis, column = self._space.mass, self._basis[:count], self._hessenberg[:, count - 1]
        for _ in range(2):
            overlap = basis @ (mass @ vector) / self._square
            vector = vector - overlap @ basis
            column[:count] += overlap
        weighted = mass @ vector
        column[count] = norm = np.sqrt(max(vector @ weighted, 0) / self._square)
        self._basis[count], self.weighted = vector / norm, weighted / norm
        if not norm > 4 * EPSILON * abs(self._hessenberg[0, 0]) or count == self._space.size:
            self.counts, self.is_done = [count], True
        elif count in (self._due, self._largest):
            self._due += max(_BETWEEN_CHECKS, count // 8)
            self.is_done = self._has_converged() or count == self._largest

    def _has_converged(self) -> bool:
        times = self._times
        watched = sorted({times[0], times[len(times) // 2], times[-1]})
        latest = self._read(self._states(self._count, watched), False)
        self.counts = [*self.counts[-2:], self._count]
        self._readings = [*self._readings[-2:], latest]
        if len(self.counts) < 3:
            return False
        gap, gaps = np.abs(np.array(self._readings) - latest).max(axis=0), self._gaps
        gaps.append(np.max(gap / (self._space.settings.tolerance(latest) + 1e-300)))
        has_stalled = len(gaps) > 2 and gaps[-1] > gaps[-3] / 2
        is_spent = (gap <= _RITZ_ROUNDING * self._shift * times[-1] * np.abs(latest)).all()
        return (
            gaps[-1] < _SHARE
            or is_spent
            or (has_stalled and gap.max() < _ROUNDING * abs(latest).max())
        )

    def _states(self, count: int, times: Sequence[float]) -> Floats:
        if (key := (count, *times)) not in self._weights:
            small = self._hessenberg[:count, :count]
            self._weights[key] = _exponential(self._space, small, self._shift, times)
        return self._weights[key] @ self._basis[:count]

    def result(self) -> tuple[Floats, Floats]:
        """Values and errors, [time][column]."""
        results = np.array([self._read(self._states(n, self._times), True) for n in self.counts])
        # A slow rate is the difference of two numbers as large as the shift.
        drift = _RITZ_ROUNDING * self._shift * np.array(self._times)[:, None] * np.abs(results[-1])
        # Every column is read from the same coefficients, so a zero is not exact either.
        drift += _RITZ_ROUNDING * np.abs(results[-1]).max(axis=1, keepdims=True)
        return results[-1], np.abs(results - results[-1]).max(axis=0) + drift


def run(iterations: Sequence[Arnoldi], solve: Solve) -> None:
    """In step, because a solve costs little more for many right sides than for one."""
    while active := [own for own in iterations if not own.is_done]:
        images = solve(np.transpose([own.weighted for own in active]), False)
        for own, image in zip(active, images.T, strict=True):
            own.extend(image)


def _exponential(space: Space, hessenberg: Floats, shift: float, times: Sequence[float]) -> Floats:
    """[time][basis vector]

    Between reflecting faces nothing grows, so a growing mode is an artefact of the basis or of
    the resolution. It is projected out; the comparisons that follow show whether that was safe.
    """
    unknown = np.full((len(times), len(hessenberg)), np.nan)
    if not hessenberg.any():
        return np.zeros_like(unknown)
    if not np.isfinite(hessenberg).all():
        return unknown

    def decays(real: float, imaginary: float) -> bool:
        size = real**2 + imaginary**2
        return size * shift**2 > _GONE**2 and (shift * size - real) * times[-1] < size

    try:
        form, vectors, kept = scipy.linalg.schur(hessenberg, sort=decays, check_finite=False)
    except np.linalg.LinAlgError:
        return unknown
    if kept == 0:
        return unknown
    start = vectors[0, :kept]
    if kept < len(form):
        coupling, scale, _ = scipy.linalg.lapack.dtrsyl(
            form[:kept, :kept], form[kept:, kept:], form[:kept, kept:], isgn=-1
        )
        start = start + coupling @ vectors[0, kept:] / scale
    # SciPy's exponential keeps the digits of slow modes beside fast ones only if it is triangular.
    form, turn = form[:kept, :kept], np.eye(kept)
    if np.tril(form, -1).any():
        form, turn = scipy.linalg.rsf2csf(form, turn, check_finite=False)
    generator = shift * np.eye(kept) - np.triu(np.linalg.inv(np.triu(form)))
    start = start @ turn.conj()
    states = []
    for time in times:
        space.settings.check(TASK)
        states.append(scipy.linalg.expm(time * generator) @ start)
    return (np.array(states) @ turn.T).real @ vectors[:, :kept].T
