"""The slowest eigenvalues of a chain, on graphs that double until they agree."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.modes import Modes, slowest_first
from ..._runtime.failures import Code, Failure, Refusal
from .longrun import Wells, truncations
from .network import TASK, Network
from .starts import any_start
from .truncation import Truncation

_FIRST_STATES = 150
_MOST_STATES = 150_000
# States that are cheaper by a dense solver: at least, for each eigenvalue, and at most.
_LEAST_DENSE, _DENSE_PER_VALUE, _MOST_DENSE = 200, 25, 1300
# Doublings that may pass without halving the next error. High eigenvalues are ill conditioned.
_PATIENCE = 2


def solve(network: Network, count: int) -> Modes:
    settings, failure = network.settings, None
    best, most, least, idle = None, -1, np.inf, 0
    try:
        for estimate in _estimates(network, count):
            graph, _, values, errors = estimate
            is_met = errors <= settings.rtol * np.abs(values) + 1e-3 * settings.atol
            leading = int(np.append(is_met, False).argmin())
            # The error of the first value that has not converged on any graph.
            error = np.append(errors, np.inf)[min(max(most, leading), len(errors))]
            is_idle = 1 < most >= leading and not error < least / 2
            least, idle = error if leading > most else min(least, error), (idle + 1) * is_idle
            if leading >= most:
                best, most = estimate, leading
            if not len(graph.frontier) or (is_met.all() and len(values) == count):
                break
            if idle == _PATIENCE or graph.size > _MOST_STATES:
                failure = Failure(Code.TRUNCATION_STALLED if most > 1 else Code.COUNTS_NEVER_SETTLE)
                break
        else:
            failure = Failure(Code.COUNTS_NEVER_SETTLE)
    except Refusal as refusal:
        if best is None:
            raise
        failure = refusal.failure
    assert best is not None
    graph, limit, values, errors = best
    if failure is None and len(values) < count:
        failure = Failure(Code.FEW_STATES, states=graph.size)
    weights = limit.law if limit.law.any() else limit.occupancy
    usual = graph.states[weights >= 1e-4 * weights.max()]
    region = np.column_stack(
        [usual.min(axis=0), np.maximum(usual.max(axis=0), usual.min(axis=0) + 1)]
    )
    tree, matrix = KDTree(graph.states), _generator(graph).tocsc()
    functions = [partial(_at_counts, tree, _vector(matrix, value, weights)) for value in values]
    return Modes(values, errors, functions, "master", region, failure)


def _estimates(network: Network, count: int) -> Iterator[tuple[Truncation, Any, Any, Floats]]:
    """Each graph, its limit, and its eigenvalues with their errors."""
    wells = Wells(network)
    earlier: Any = np.zeros(0)
    for graph, limit in truncations(network, any_start(network), _FIRST_STATES):
        values, errors = _slowest(network, graph, count)
        if len(graph.frontier):
            is_covered = limit.leak + limit.uncertainty.sum() < 1e-3 and wells.are_seen(
                graph, limit
            )
            before = np.append(earlier, np.full(len(values), np.inf))[: len(values)]
            errors = errors + (2 * np.abs(values - before) if is_covered else np.inf)
        yield graph, limit, values, errors
        earlier = values


def _generator(graph: Truncation) -> Any:
    """Steps to the frontier are left out."""
    return sparse.csr_array(graph.rates - sparse.diags(graph.rates.sum(axis=1) + graph.removal))


def _slowest(network: Network, graph: Truncation, count: int) -> tuple[Any, Floats]:
    """Class by class, since the eigenvalues of a triangular matrix repeat and are defective."""
    _, labels = connected_components(graph.rates, connection="strong")
    sizes = np.bincount(labels)
    values = [-np.sort(graph.total[sizes[labels] == 1])[:count] + 0j]
    errors = [4 * EPSILON * np.abs(values[0])]
    matrix, order = _generator(graph), np.argsort(labels, kind="stable")
    for members in np.split(order, np.cumsum(sizes)[:-1]):
        if len(members) > 1:
            network.settings.check(TASK)
            own, error = _of_class(network, graph, matrix[members][:, members], members, count)
            values.append(own)
            errors.append(error)
    found = np.concatenate(values)
    chosen = slowest_first(found)[:count]
    return found[chosen], np.concatenate(errors)[chosen]


def _of_class(
    network: Network, graph: Truncation, block: Any, members: Any, count: int
) -> tuple[Any, Floats]:
    """The error is the change between two computations that round differently."""
    size, kept = len(members), np.bincount(members, minlength=graph.size) > 0
    random, wanted = np.random.default_rng(0), 3 * count + 12
    if size <= max(np.clip(_DENSE_PER_VALUE * count, _LEAST_DENSE, _MOST_DENSE), wanted + 2):
        dense = block.toarray()
        kicks = 1 + 8 * EPSILON * random.normal(size=dense.shape)
        first, second = np.linalg.eigvals(dense), np.linalg.eigvals((dense * kicks).T)
        noise = 8 * EPSILON * np.abs(dense).max()
    else:
        rough = _nearest(network, graph, kept, 1e-3 * graph.total[members].min(), wanted, random)
        shift = np.sort(np.abs(rough))[min(count, len(rough) - 1)]
        first, second = (
            _nearest(network, graph, kept, s * shift, wanted, random) for s in (0.3, 1)
        )
        noise = 1e3 * EPSILON * shift
    values = first[slowest_first(first)[:count]].astype(complex)
    errors = 4 * np.abs(values[:, None] - second).min(axis=1) + noise
    is_closed = not (graph.removal + graph.rates @ (~kept).astype(float))[kept].any()
    if is_closed:
        values[0] = errors[0] = 0
    elif len(values) < 2 or abs(values[0]) < 1e-2 * abs(values[1]):
        values[0], errors[0] = _escape_rate(graph, kept, values[0], errors[0])
    return values, errors


def _nearest(
    network: Network, graph: Truncation, kept: Any, shift: float, count: int, random: Any
) -> Any:
    factors, size = graph.factors(graph.removal + shift, kept), kept.sum()

    def forward(vector: Floats) -> Floats:
        network.settings.check(TASK, 8 * 3 * count * size)
        return factors.forward(vector)

    operator = linalg.LinearOperator((size, size), forward, dtype=float)
    # Begun from a law like the chain's own, the iterates stay small where that is.
    start = factors.forward(random.uniform(size=size) * (np.arange(size) < 4 * count))
    try:
        inverses = linalg.eigs(operator, count, v0=start, maxiter=300, return_eigenvectors=False)
    except linalg.ArpackError:
        raise Refusal(Code.TRUNCATION_STALLED) from None
    return shift - 1 / inverses


def _escape_rate(
    graph: Truncation, kept: Any, value: complex, error: float
) -> tuple[complex, float]:
    """By inverse iteration, whose ratios enclose it and keep their digits however small it is."""
    factors, vector = graph.factors(graph.removal, kept), np.ones(kept.sum())
    with np.errstate(all="ignore"):
        for _ in range(12):
            image = factors.backward(vector)
            ratios, vector = vector / image, image / image.max()
    width = np.ptp(ratios) + EPSILON * (64 + 4 * len(vector)) * ratios.max()
    return (-ratios.mean(), width) if width < error else (value, error)


def _vector(matrix: Any, value: complex, weights: Floats) -> Any:
    """By inverse iteration. NaN for a value repeated so often in a chain that the pivots vanish."""
    shift = value + 1e-9 * abs(value) + 1e-13 * (abs(matrix.diagonal()).max() or 1)
    shifted = sparse.csc_array(matrix - shift * sparse.identity(len(weights)), dtype=complex)
    try:
        factors = linalg.splu(shifted)
    except RuntimeError:
        return np.full(len(weights), np.nan)
    vector = np.random.default_rng(0).uniform(size=len(weights)) + 0j
    with np.errstate(all="ignore"):
        for _ in range(3):
            vector = factors.solve(vector)
            vector /= vector[np.abs(vector).argmax()]
    return vector


def _at_counts(tree: Any, vector: Any, points: Floats) -> Any:
    """At the nearest whole counts, and NaN where those are not in the graph."""
    distances, places = tree.query(np.round(points))
    return np.where(distances == 0, vector[places], np.nan)
