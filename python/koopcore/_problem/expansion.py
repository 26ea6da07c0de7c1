"""A problem as the core takes it: polynomials about one origin."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .. import _core
from .._model.centred import Centred
from .._model.polynomial import Monomial, Polynomial
from .._numerics.arrays import Floats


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


def _listed(polynomials: list[Polynomial]) -> list[list[tuple[Monomial, float]]]:
    return [list(polynomial.items()) for polynomial in polynomials]
