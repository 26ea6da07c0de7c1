"""exp(t L) u by shift-and-invert Arnoldi: one factorisation serves a wide range of times."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg

from ..._numerics.arrays import Floats
from ..._numerics.exponential import evolve
from ..._problem.settings import Settings
from .factor import Solve
from .galerkin import Galerkin, TooLarge

_LARGEST_BASIS = 300
_FEW_TIMES = 6


def propagate(
    galerkin: Galerkin,
    solve: Solve,
    shift: float,
    start: Floats,
    times: Sequence[float],
    read: Callable[[Floats, bool], Floats],
    settings: Settings,
) -> tuple[Floats, Floats]:
    """Values and errors, [time][column]. read(vectors, all_columns) gives [vector][column]."""
    watched = [times[i] for i in np.unique(np.linspace(0, len(times) - 1, 3).astype(int))]
    stages: list[tuple[Floats, Floats, Floats]] = []
    gaps = []
    for basis, hessenberg, invariant in _arnoldi(galerkin, solve, start, settings):
        weights = _exponential(hessenberg, shift, watched)
        stages = [*stages[-2:], (basis, hessenberg, read(weights @ basis, False))]
        if invariant:
            stages = stages[-1:]
        elif len(stages) == 3:
            latest = stages[-1][2]
            gap = np.maximum(abs(latest - stages[0][2]), abs(latest - stages[1][2]))
            gaps.append(np.max(gap / (settings.tolerance(latest) + 1e-300)))
            at_rounding = (
                len(gaps) > 3 and gaps[-1] > gaps[-3] and gap.max() < 1e-11 * abs(latest).max()
            )
            if gaps[-1] < 0.05 or at_rounding:
                break
    results = [read(_exponential(h, shift, times) @ basis, True) for basis, h, _ in stages]
    return results[-1], np.max([abs(results[-1] - it) for it in results], axis=0)


def _arnoldi(
    galerkin: Galerkin, solve: Solve, start: Floats, settings: Settings
) -> Iterator[tuple[Floats, Floats, bool]]:
    """Now and then, the basis so far (scaled so that its first vector is `start`), the operator
    in that basis, and whether the basis is invariant."""
    mass = galerkin.mass
    largest = min(_LARGEST_BASIS, galerkin.size)
    basis = np.empty((largest + 1, galerkin.size))
    hessenberg = np.zeros((largest + 1, largest))
    basis[0] = start
    weighted = mass @ start
    square = float(start @ weighted) or 1.0
    due = 14
    for count in range(1, largest + 1):
        vector = solve(weighted, False)
        for _ in range(2):
            overlap = basis[:count] @ (mass @ vector) / square
            vector -= overlap @ basis[:count]
            hessenberg[:count, count - 1] += overlap
        weighted = mass @ vector
        norm = np.sqrt(max(vector @ weighted, 0) / square)
        invariant = not norm > 1e-15 * abs(hessenberg[0, 0]) or count == galerkin.size
        if invariant or count in (due, largest):
            yield basis[:count], hessenberg[:count, :count], invariant
            due += max(4, count // 8)
        if invariant:
            return
        hessenberg[count, count - 1] = norm
        basis[count] = vector / norm
        weighted /= norm
        settings.progress.tick()
        if settings.seconds_left() < 0:
            raise TooLarge("time")


def _exponential(hessenberg: Floats, shift: float, times: Sequence[float]) -> Floats:
    """[time][basis vector]

    Between reflecting walls nothing grows, so a growing mode is an artefact of the basis or of
    the resolution. It is projected out; the comparisons that follow show whether that was safe.
    """
    if not (np.isfinite(hessenberg).all() and hessenberg.any()):
        return np.full((len(times), len(hessenberg)), 0.0 if not hessenberg.any() else np.nan)

    def decays(real: float, imaginary: float) -> bool:
        size = real**2 + imaginary**2
        return size * shift**2 > 1e-26 and (shift * size - real) * times[-1] < size

    try:
        form, vectors, kept = scipy.linalg.schur(hessenberg, sort=decays, check_finite=False)
    except scipy.linalg.LinAlgError:
        return np.full((len(times), len(hessenberg)), np.nan)
    if kept == 0:
        return np.full((len(times), len(hessenberg)), np.nan)
    start = vectors[0, :kept]
    if kept < len(form):
        coupling, scale, _ = scipy.linalg.lapack.dtrsyl(
            form[:kept, :kept], form[kept:, kept:], form[:kept, kept:], isgn=-1
        )
        start = start + coupling @ vectors[0, kept:] / scale
    generator = shift * np.eye(kept) - np.linalg.inv(form[:kept, :kept])
    if len(times) <= _FEW_TIMES:
        states = np.array([scipy.linalg.expm(time * generator) @ start for time in times])
    else:
        states = evolve(start[None], generator.T, np.array(times), lambda: None)[0][:, 0]
    return states @ vectors[:, :kept].T
