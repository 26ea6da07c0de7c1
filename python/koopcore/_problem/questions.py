"""The two questions: Taylor coefficients of evolved monomials, and averages over starts.

Either has rows (what evolves) and columns (how it is read), and can state itself to the core.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy as sp

from .. import _core
from .._arrays import Floats
from .._equations import TIME
from .._model.centred import Centred
from .._model.compiled import Compiled, Point
from .._model.numeric import evaluate
from .._model.polynomial import Monomial, Polynomial
from .laws import Laws

# Moments of random starts are tabulated this far beyond the degree of the observables.
_SPARE_ORDERS = 96


class Expansion:
    """A question as polynomials about one origin."""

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


@dataclass(frozen=True, eq=False)
class Elements:
    model: Compiled
    sources: tuple[Monomial, ...]
    targets: tuple[Monomial, ...]
    origin: Point | None
    t0: float
    #: What has been found out about it.
    known: dict[str, str] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.sources), len(self.targets)

    @property
    def centre(self) -> Point:
        return self.origin or (0.0,) * self.model.size

    @cached_property
    def observables(self) -> tuple[sp.Expr, ...]:
        variables, centre = self.model.variables, self.centre
        return tuple(
            sp.Mul(*((variables[i] - sp.Rational(repr(centre[i]))) ** n for i, n in source))
            for source in self.sources
        )

    @cached_property
    def expansion(self) -> Expansion:
        centred = self.model.centred(self.model.lifting, self.origin, self.t0)
        sources = [{source: 1.0} for source in self.sources]
        return Expansion(centred, sources, centred.columns(self.targets))

    def constant_readings(self) -> Floats:
        """What each column makes of the function 1."""
        return np.array([float(not target) for target in self.targets])

    def rows(self, chosen: Sequence[int]) -> Elements:
        return replace(self, sources=tuple(self.sources[i] for i in chosen))

    def __getstate__(self) -> dict[str, object]:
        return _fields(self)


@dataclass(frozen=True, eq=False)
class Averages:
    model: Compiled
    observables: tuple[sp.Expr, ...]
    #: Points [point][variable], or laws.
    starts: Floats | Laws
    t0: float
    #: Whether the start is a stand-in, because the caller asked only for the steady state.
    any_start: bool = False
    known: dict[str, str] = field(default_factory=dict, init=False)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.observables), len(self.starts)

    @cached_property
    def centre(self) -> Point:
        if isinstance(self.starts, Laws):
            return self.starts.centre
        if len(self.starts) == 1:
            return tuple(self.starts[0].tolist())
        # One of the points, so that nothing is singular there unless it is at a start.
        columns = np.ascontiguousarray(self.starts.T)
        middle = (columns.min(axis=1) + columns.max(axis=1)) / 2
        nearest = np.abs(columns - middle[:, None]).sum(axis=0).argmin()
        return tuple(self.starts[nearest].tolist())

    @cached_property
    def can_expand(self) -> bool:
        """False if an added variable depends on a random one, as their moments do not factor."""
        if not isinstance(self.starts, Laws):
            return True
        laws = zip(self.model.variables, self.starts.laws, strict=True)
        random = {variable for variable, law in laws if law.is_random}
        meanings = self.model.lift(self.observables)[0].meanings()
        return all(random.isdisjoint(meaning.free_symbols) for meaning in meanings)

    @cached_property
    def expansion(self) -> Expansion:
        lifting, polynomials = self.model.lift(self.observables)
        centred = self.model.centred(lifting, self.centre, self.t0)
        sources = [centred.shifted(polynomial) for polynomial in polynomials]
        if isinstance(self.starts, Laws):
            highest = max((n for it in sources for monomial in it for _, n in monomial), default=0)
            own = self.starts.moments(highest + _SPARE_ORDERS)
            added = np.zeros((len(own), len(lifting.atoms), own.shape[2]))
            added[:, :, 0] = 1
            return Expansion(centred, sources, [], np.concatenate([own, added], axis=1))
        if len(self.starts) == 1:
            return Expansion(centred, sources, [{(): 1.0}])
        return Expansion(centred, sources, [], self._offsets(self.starts, centred))

    def _offsets(self, points: Floats, centred: Centred) -> Floats:
        values = {TIME: self.t0, **dict(zip(self.model.variables, points.T, strict=True))}
        added = [evaluate(it, values) + np.zeros(len(points)) for it in centred.lifting.meanings()]
        if added:
            points = np.column_stack([points, *added])
            for point in points[~np.isfinite(points).all(axis=1)][:1]:
                Centred(centred.lifting, point[: self.model.size].tolist(), self.t0)  # names it
        return points - np.array(centred.origin, dtype=float)

    def constant_readings(self) -> Floats:
        """What each column makes of the function 1."""
        if isinstance(self.starts, Laws):
            return (self.starts.choices == 0).all(axis=1).astype(float)
        return np.ones(len(self.starts))

    def rows(self, chosen: Sequence[int]) -> Averages:
        return replace(self, observables=tuple(self.observables[i] for i in chosen))

    def at(self, points: Floats) -> Averages:
        return replace(self, starts=points)

    def __getstate__(self) -> dict[str, object]:
        return _fields(self)


Question = Elements | Averages


def _fields(question: Question) -> dict[str, object]:
    """Leaves out what is cached, as the core's objects do not pickle."""
    return {name: getattr(question, name) for name in question.__dataclass_fields__}
