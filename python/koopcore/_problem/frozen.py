"""SciPy's two kinds of distribution behind one interface, and the atoms of a discrete one."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._numerics.arrays import Floats
from .._runtime.errors import LimitError

MOST_ATOMS = 2**22
_FIRST_REACH = 2**10
_UNDERFLOW = 1e-250
_MOST_LOST = 2e-11
# A tail that is below this at the first reach past this one is not followed further.
_NEGLIGIBLE, _LONG_REACH = 1e-40, 2**16
_MOST_IN_TAILS = 0.02
# Past the lattice, one atom stands for all between its neighbours, at these multiples of the reach.
_STRIDES = 2 ** (np.arange(1, 16 * 26) / 16)


class NewStyle:
    """scipy.stats.Normal and its kin, under the method names of a frozen distribution."""

    def __init__(self, law: Any) -> None:
        self._law = law
        self.ppf, self.isf, self.cdf, self.sf = law.icdf, law.iccdf, law.cdf, law.ccdf
        self.support = law.support
        # The continuous ones have a pmf too, which is zero.
        if any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__):
            self.pmf = law.pmf

    def __reduce__(self) -> tuple[Any, ...]:
        return NewStyle, (self._law,)

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        return self._law.sample(size, rng=random_state)


class Atoms(NamedTuple):
    #: With a weightless atom at each bounded end, so that a cut-off tail can be told from an end.
    nodes: Floats
    weights: Floats
    #: The error in the total of the weights.
    lost: float
    #: The nodes of a heavy tail, which each stand for many atoms.
    is_lumped: NDArray[np.bool_]


def defines(frozen: Any, method: str) -> bool:
    """False if SciPy falls back on its generic method, which takes the points one at a time."""
    from scipy.stats import rv_continuous

    family = getattr(frozen, "dist", frozen)
    return getattr(type(family), method, None) is not getattr(rv_continuous, method)


def arguments(frozen: Any) -> tuple[tuple[Any, ...], dict[str, Any], float, float]:
    """The shapes that are given by place and by name, the loc and the scale."""
    count = frozen.dist.numargs
    named = dict(zip(("loc", "scale"), frozen.args[count:], strict=False)) | frozen.kwds
    loc, scale = named.pop("loc", 0), named.pop("scale", 1)
    return frozen.args[:count], named, float(loc), float(scale)


def continuous_sample(frozen: Any, count: int, generator: np.random.Generator) -> Floats:
    """Moved and scaled here, as SciPy wraps the samples of a circular law, but not its cdf."""
    if not hasattr(frozen, "dist"):
        return frozen.rvs(size=count, random_state=generator)
    shapes, named, loc, scale = arguments(frozen)
    return frozen.dist.rvs(*shapes, **named, size=count, random_state=generator) * scale + loc


def unshifted(frozen: Any) -> tuple[Any, float]:
    """A discrete law without its loc, and the loc. SciPy's pmf misses an atom if k + loc - loc
    rounds, and its samples drop the fraction."""
    family = getattr(frozen, "dist", None)
    if family is None:
        return frozen, 0.0
    shapes, named, loc, _ = arguments(frozen)
    return family(*shapes, **named), loc


def atoms(frozen: Any, name: str) -> Atoms:
    law, shift = unshifted(frozen)
    if hasattr(listed := getattr(law, "dist", law), "xk"):
        nodes = np.concatenate([[listed.xk[0] - 1], listed.xk, [listed.xk[-1] + 1]])
        weights = np.pad(np.asarray(listed.pk, float), 1)
    else:
        nodes, weights = _lattice(law)
    below, above = (_tail(law, nodes, weights, end) for end in (0, -1))
    is_lumped = np.repeat([True, False, True], [len(below[0]), len(nodes), len(above[0])])
    nodes = np.concatenate([below[0][::-1], nodes, above[0]])
    weights = np.concatenate([below[1][::-1], weights, above[1]])
    total, lumped = float(weights.sum()), weights[is_lumped].sum()
    # A law that ends within the nodes lacks nothing: SciPy loses digits as parameters grow.
    allowed = _MOST_LOST + lumped / 2 if is_lumped.any() else 1e-5
    if not (abs(total - 1) <= allowed and lumped <= _MOST_IN_TAILS):
        raise LimitError(
            f"x0: the distribution of {name} is spread past the limit of {MOST_ATOMS:,} values; "
            "use a continuous one, or sample it with method=MonteCarlo()"
        )
    return Atoms(nodes + shift, weights / total, abs(total - 1), is_lumped)


def _tail(law: Any, nodes: Floats, weights: Floats, end: int) -> tuple[Floats, Floats]:
    """Outwards from one end of the lattice: atoms ever further apart, with the mass about each."""
    if weights[end] <= _NEGLIGIBLE:
        return np.zeros(0), np.zeros(0)
    reach = nodes[end] - nodes[weights.argmax()] or nodes[end] - nodes[-1 - end]
    edges = nodes[end] + np.round(reach * (np.append(1, _STRIDES) - 1))
    middles = np.round((edges[:-1] + edges[1:]) / 2)
    with np.errstate(all="ignore"):
        return middles, np.nan_to_num(law.pmf(middles)) * np.abs(np.diff(edges))


def _lattice(law: Any) -> tuple[Floats, Floats]:
    """Outwards from the median, until the mass is all there and each tail has died away."""
    (low, high), median, reach = law.support(), float(law.ppf(0.5)), _FIRST_REACH
    while True:
        first = max(low - 1, median - reach)
        last = min(high + 1, median + reach, first + MOST_ATOMS)
        nodes = np.arange(first, last + 1, dtype=float)
        with np.errstate(all="ignore"):
            weights = np.nan_to_num(law.pmf(nodes))
        ends = max(weights[0], weights[-1])
        is_whole = ends <= (_NEGLIGIBLE if reach > _LONG_REACH else _UNDERFLOW)
        # A power law would not die away within the limit either.
        halfway = weights[np.abs(nodes - median) >= reach // 4].max(initial=0)
        is_power = reach > _LONG_REACH and halfway / 2**16 < ends < _MOST_IN_TAILS / reach
        is_found = weights.sum() > 1 - (1e-5 if is_whole else _MOST_IN_TAILS)
        if ((is_whole or is_power) and is_found) or reach >= MOST_ATOMS:
            return nodes, weights
        # Near the limit, a law with two open tails shares the nodes between them.
        reach = min(4 * reach, MOST_ATOMS)
        if reach == MOST_ATOMS and median - low > MOST_ATOMS // 2:
            low = median - MOST_ATOMS // 2
