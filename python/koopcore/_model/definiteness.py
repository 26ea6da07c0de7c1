"""Check that correlations and covariances are positive semidefinite, block by block."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import sympy as sp

from .._language.printing import format_expression
from .._language.tokens import shorten
from .._runtime.errors import ModelError

Symmetric = Mapping[tuple[int, int], sp.Expr]

# A singular matrix that was computed in doubles misses by a few roundings for each row.
_TOLERANCE = 1e-14
_MAX_DENSE = 500


def check_correlation(correlation: Symmetric, noises: Sequence[str]) -> None:
    for (j, k), value in correlation.items():
        if value.is_number and abs(value) > 1 + _TOLERANCE:
            raise ModelError(
                f"corr({noises[j]}, {noises[k]}) = {shorten(format_expression(value))}, "
                "but a correlation lies between -1 and 1"
            )
    diagonal = {(k, k): sp.S.One for pair in correlation for k in pair}
    block = _indefinite_block({**diagonal, **correlation})
    if block:
        raise ModelError(
            f"the correlations of {shorten(', '.join(noises[k] for k in block))} are not positive "
            f"semidefinite, so no noises have them; {_remedy(correlation, block, noises)}"
        )


def _remedy(correlation: Symmetric, block: list[int], noises: Sequence[str]) -> str:
    if len(block) != 3:
        return "make them smaller in size, or write each noise as a sum of independent ones"
    i, j, k = block
    first, second = (float(correlation.get(pair, 0)) for pair in ((i, j), (i, k)))
    reach = max(0.0, (1 - first**2) * (1 - second**2)) ** 0.5
    return (
        f"given the other two, corr({noises[j]}, {noises[k]}) must lie between "
        f"{first * second - reach:.6g} and {first * second + reach:.6g}"
    )


def check_covariance(covariance: Symmetric, variables: Sequence[sp.Symbol]) -> None:
    """Check the part of a covariance that is constant."""
    fault = "the covariance is not positive semidefinite"
    remedy = "If this matrix multiplies the noises, pass it as diffusion= instead"
    for (i, j), value in covariance.items():
        if i == j and value.is_number and value < 0:
            raise ModelError(f"{fault}: the variance of {variables[i]} is negative. {remedy}")
        for k in (i, j):
            if (k, k) not in covariance and value.is_number:
                raise ModelError(
                    f"{fault}: {variables[k]} has no variance, so its covariance with "
                    f"{variables[i + j - k]} must be 0. {remedy}"
                )
    block = _indefinite_block(covariance)
    if block:
        names = shorten(", ".join(variables[k].name for k in block))
        raise ModelError(
            f"{fault} in {names}: the entries off the diagonal are too large for the variances "
            f"(C[i][j]^2 <= C[i][i]*C[j][j] is needed at least). {remedy}"
        )


def _indefinite_block(matrix: Symmetric) -> list[int] | None:
    """Indices of a connected, constant principal submatrix that is not semidefinite."""
    known = {i for (i, j), value in matrix.items() if i == j and value.is_number}
    open_pairs = [pair for pair, value in matrix.items() if not value.is_number]
    known -= {k for pair in open_pairs if known.issuperset(pair) for k in pair}
    # Scaled to a unit diagonal, so that the tolerance does not depend on units.
    scaled: dict[int, dict[int, float]] = {}
    for (i, j), value in matrix.items():
        if i != j and i in known and j in known:
            size = float(value**2 / (matrix[i, i] * matrix[j, j])) ** 0.5
            entry = min(size, 2.0) * (-1 if value < 0 else 1)
            scaled.setdefault(i, {})[j] = scaled.setdefault(j, {})[i] = entry
    return next((block for block in _blocks(scaled) if not _is_semidefinite(scaled, block)), None)


def _blocks(neighbours: Mapping[int, Mapping[int, float]]) -> Iterator[list[int]]:
    seen: set[int] = set()
    for root in neighbours:
        if root not in seen:
            seen.add(root)
            block = [root]
            for index in block:
                fresh = [other for other in neighbours[index] if other not in seen]
                seen.update(fresh)
                block.extend(fresh)
            yield sorted(block)


def _is_semidefinite(scaled: Mapping[int, Mapping[int, float]], block: list[int]) -> bool:
    if all(sum(map(abs, scaled[i].values())) <= 1 for i in block):
        return True  # by Gershgorin's theorem
    place = {index: at for at, index in enumerate(block)}
    entries = [(place[i], place[j], value) for i in block for j, value in scaled[i].items()]
    entries += [(at, at, 1 + _TOLERANCE * len(block)) for at in place.values()]
    rows, columns, values = zip(*entries, strict=True)
    if len(block) <= _MAX_DENSE:
        dense = np.zeros((len(block), len(block)))
        dense[rows, columns] = values
        return bool(np.linalg.eigvalsh(dense)[0] >= 0)
    # Imported here because it is slow to load and few models get this far.
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    # With diagonal pivots, LU is L D L^T, and D has the signs of the eigenvalues.
    try:
        factors = splu(
            csc_matrix((values, (rows, columns))),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
