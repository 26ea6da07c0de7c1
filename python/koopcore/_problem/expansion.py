"""A problem as the core takes it: polynomials about one origin."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .. import _core
from .._model.centred import Centred
from .._model.jump_terms import Orders
from .._model.polynomial import Monomial, Polynomial, degree
from .._numerics.arrays import Floats
from .._runtime.failures import Code, Refusal

_MOST_STATES = 200_000
_MOST_ROUNDS = 6


class Expansion:
    def __init__(
        self,
        centred: Centred,
        sources: list[Polynomial],
        targets: list[Polynomial],
        starts: Floats | None = None,
    ) -> None:
        self.centred = centred
        self.sources = sources
        self.targets = targets
        #: In place of targets: offsets [point][variable], or moments as `Laws.moments` has them.
        self.starts = starts
        self.query = _core.Query(_listed(sources), _listed(targets), starts)

    @cached_property
    def closure_query(self) -> _core.Query:
        return self.query if self.starts is None else self.unpruned_query

    @cached_property
    def unpruned_query(self) -> _core.Query:
        return _core.Query(_listed(self.sources), [])

    def fold(self, values: Floats, errors: Floats) -> tuple[Floats, Floats]:
        """Turns the second copy of each column of moments into its error."""
        if self.starts is None or self.starts.ndim == 2:
            return values, errors
        first, second = np.split(values, 2, axis=-1)
        with np.errstate(invalid="ignore"):
            return first, np.split(errors, 2, axis=-1)[0] + 2 * np.abs(first - second)


def closing(centred: Centred, sources: list[Polynomial]) -> Centred:
    """With a table that is exact on all that the sources reach, jumps included."""
    if centred.lifting.jumps == []:
        return centred
    states: Any = [monomial for source in sources for monomial in source]
    query, orders = _core.Query(_listed(sources), []), None
    for _ in range(_MOST_ROUNDS if centred.lifting.jumps else 0):
        each: dict[int, int] = {}
        for i, n in (factor for state in states for factor in state):
            each[i] = max(each.get(i, 0), n)
        needed = Orders(max(map(degree, states), default=0), tuple(sorted(each.items())))
        if needed == orders:
            return centred.up_to(needed)
        orders, limits = needed, (1, 2**31, np.inf, None)
        if (
            found := _core.closure(centred.up_to(orders).table, query, _MOST_STATES, limits)
        ) is None:
            break
        states = [*states, *found[0]]
    raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)


def _listed(polynomials: list[Polynomial]) -> list[list[tuple[Monomial, float]]]:
    return [list(polynomial.items()) for polynomial in polynomials]
