"""The one quantity that every question asks for, and how it is read.

With tau the first time that `until` holds, and D the discount that the generator's killing gives:

    E[ D(T) observable(X_T) 1(tau > T) + D(tau) at_exit(X_tau) 1(tau <= T)
       + integral up to min(T, tau) of D(s) running(X_s) ds ]
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from .._language.conditions import Condition, symbols_of
from .._language.equations import TIME
from .._language.pickling import reduction
from .._model.centred import Centred
from .._model.chains import reactions_are_sound
from .._model.creeping import holds_at_once, on_ties
from .._model.features import Feature
from .._model.lift import Lowering
from .._model.model import Model
from .._model.polynomial import Monomial, Polynomial
from .._model.primitives import NotSmooth, Ring
from .._numerics.arrays import Floats
from .._runtime.errors import LimitError
from .expansion import Expansion, closing
from .readouts import Points, Readout

Fact = TypeVar("Fact")

# More than a few observables that are not polynomials of a low degree are expanded in groups.
_FEW_ROWS, _LOW_DEGREE, _GROUP = 16, 8, 4


def _is_costly(function: sp.Expr) -> bool:
    if function.is_polynomial() is not True:
        return True
    return any(power.exp > _LOW_DEGREE for power in function.atoms(sp.Pow))


@dataclass(frozen=True, eq=False)
class Problem:
    """It has a row for each observable, and a column for each way that `starts` reads it."""

    model: Model
    starts: Readout
    t0: float
    #: The observables: as expressions, or else as monomials about the centre of `starts`.
    functions: tuple[sp.Expr, ...] = ()
    monomials: tuple[Monomial, ...] = ()
    running: sp.Expr = sp.S.Zero
    until: Condition | None = None
    at_exit: sp.Expr = sp.S.Zero
    #: Whether the start is a stand-in, because the caller asked only for the steady state.
    any_start: bool = False
    #: In place of the quantity, the rate at which its exits pay at T: a density of passage times.
    is_rate: bool = False
    #: Whether row k is what the exits pay times tau^k. T is then infinite, and `functions` zero.
    has_orders: bool = False
    #: In place of the rows, the density at these places. `functions` are their variables.
    places: Floats | None = None
    #: The problem that this one restates.
    origin: Problem | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Leaves out what is cached, as the core's objects do not pickle."""
        return reduction(Problem, *(getattr(self, field.name) for field in fields(self)))

    @cached_property
    def _facts(self) -> dict[Hashable, Any]:
        return {}

    def memo(self, find: Callable[..., Fact], *key: Hashable) -> Fact:
        """find(self, *key), worked out once."""
        if (find, key) not in self._facts:
            self._facts[find, key] = find(self, *key)
        return self._facts[find, key]

    @property
    def shape(self) -> tuple[int, int]:
        rows = (self.functions or self.monomials) if self.places is None else self.places
        return len(rows), len(self.starts)

    @cached_property
    def observables(self) -> tuple[sp.Expr, ...]:
        variables, centre = self.model.variables, self.starts.centre
        return self.functions or tuple(
            sp.Mul(*((variables[i] - sp.Rational(repr(centre[i]))) ** n for i, n in monomial))
            for monomial in self.monomials
        )

    @cached_property
    def features(self) -> frozenset[Feature]:
        """All but those of the horizon."""
        own = {
            Feature.EXITS: self.until is not None,
            Feature.PASSAGE_LAW: self.is_rate or self.has_orders,
            Feature.DENSITY: self.places is not None,
            Feature.RUNNING_COST: self.running != 0,
            Feature.KINKS: self.kink is not None,
        }
        present = {feature for feature, holds in own.items() if holds}
        return self.model.features | self.starts.features | present

    @cached_property
    def kink(self) -> sp.Expr | None:
        """A part of the model or the observables that is not smooth."""
        try:
            costs = (self.running, self.model.generator.killing)
            self.model.lift(())
            ring = Ring(self.model.variables, False)
            for part in (*self.functions, *costs):
                ring.convert(part)
        except NotSmooth as error:
            return error.expr
        except LimitError:  # too large to expand, which a solver that must will say
            pass
        return None

    @property
    def groups(self) -> tuple[Problem, ...]:
        """Its rows, in parts that are cheap to expand. Functions that are lifted together cost the
        square of their number, and high powers that of their degree."""
        return self._groups or (self,)

    @cached_property
    def _groups(self) -> tuple[Problem, ...]:
        rows = range(len(self.functions))
        if len(rows) <= _FEW_ROWS or sum(map(_is_costly, self.functions)) <= _FEW_ROWS:
            return ()
        return tuple(self.rows(rows[k : k + _GROUP]) for k in rows[::_GROUP])

    @cached_property
    def uses_time(self) -> bool:
        walls = () if self.until is None else symbols_of(self.until)
        parts = (*self.functions, self.running, self.at_exit, *walls)
        return self.model.uses_time or any(part.has(TIME) for part in parts)

    @cached_property
    def can_expand(self) -> bool:
        """False if an added variable depends on a random one, as their moments do not factor."""
        if not self.starts.laws:
            return True
        laws = zip(self.model.variables, self.starts.laws, strict=True)
        random = {variable for variable, law in laws if law.is_random}
        added = (self.model.lifting, Lowering(self.model.generator, self.functions))
        return all(random.isdisjoint(m.free_symbols) for own in added for m in own.meanings())

    @cached_property
    def has_table(self) -> bool:
        """False if the jumps are not polynomial, or if a reaction may be invalid at some counts,
        which the moments would not show."""
        if Feature.JUMPS not in self.features:
            return True
        try:
            is_polynomial = all(
                self.model.lift(group.functions)[0].jumps is not None for group in self.groups
            )
        except (NotSmooth, LimitError):
            return False
        return is_polynomial and self.model.memo(reactions_are_sound, self.t0)

    @cached_property
    def expansion(self) -> Expansion:
        centred, sources = self.centred_sources
        return self.starts.expansion(closing(centred, sources), sources)

    @cached_property
    def centred_sources(self) -> tuple[Centred, list[Polynomial]]:
        lifting, polynomials = self.model.lift(self.functions)
        centre = self.starts.centre
        centred = self.model.centred(lifting, centre if any(centre) else None, self.t0)
        sources = [centred.shifted(polynomial) for polynomial in polynomials]
        return centred, sources or [{row: 1.0} for row in self.monomials]

    def at_start(self, expressions: Sequence[sp.Expr]) -> list[Floats]:
        """Their values at the starting points, or else at the centre."""
        place = self._start_place()
        zeros = np.zeros_like(place[self.model.variables[0]])
        return [on_ties(expr, place) + zeros for expr in expressions]

    def _start_place(self) -> dict[sp.Symbol, Any]:
        points = self.starts.points
        columns = (np.array([self.starts.centre]) if points is None else points).T
        return {TIME: np.float64(self.t0), **dict(zip(self.model.variables, columns, strict=True))}

    def left_at_start(self) -> tuple[Any, Floats]:
        """Which starting points leave at time 0, and the value there, [row][column]."""
        assert self.until is not None
        [paid] = self.at_start([self.at_exit])
        factors = np.eye(1, self.shape[0])[0] if self.has_orders else np.ones(self.shape[0])
        has_left = holds_at_once(self.model, self.until, self._start_place())
        has_left = np.broadcast_to(has_left, paid.shape)
        return has_left, np.outer(factors * (not self.is_rate), paid)

    def rows(self, chosen: Sequence[int]) -> Problem:
        if self.functions:
            return replace(self, functions=tuple(self.functions[i] for i in chosen))
        return replace(self, monomials=tuple(self.monomials[i] for i in chosen))

    def at(self, points: Floats) -> Problem:
        return replace(self, starts=Points(points), functions=self.observables, monomials=())
