"""The functions that label the rows and columns of a matrix."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from .._model.model import Model, Point
from .._model.polynomial import Monomial, monomial_values
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError
from .._runtime.spelling import either
from .basis import Basis, BasisLaw
from .monomials import Naming
from .problem import Problem
from .readouts import Laws, TaylorCoefficients


class MissingEntry(ModelError, KeyError):
    """A KeyError too, as indexing is expected to raise."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Dictionary:
    """Monomials about an origin; or, with a basis, the polynomials that they lead."""

    naming: Naming
    monomials: tuple[Monomial, ...]
    origin: Point | None = None
    basis: Basis | None = None

    @classmethod
    def chosen(
        cls,
        naming: Naming,
        degree: Any,
        entries: Iterable[Any] | None,
        origin: Point | None,
        basis: Any,
    ) -> Dictionary:
        if basis is not None:
            if not isinstance(basis, Basis):
                raise ModelError(f"basis must be Hermite(...) or Legendre(...), not {basis!r}")
            if origin is not None:
                raise ModelError(
                    f"a basis has its own centre; leave out {either('origin=', '--origin')}"
                )
            basis = basis._ordered(naming.names)
            basis._frame(len(naming.names))
        return cls(naming, naming.dictionary(degree, entries), origin, basis)

    def labels(self) -> list[str]:
        return [self.naming.label(monomial) for monomial in self.monomials]

    def describe(self) -> str:
        if self.basis is not None:
            return f"{type(self.basis).__name__} polynomials"
        return "monomials" if self.origin is None else "monomials about a shifted origin"

    @cached_property
    def positions(self) -> dict[Monomial, int]:
        return {monomial: i for i, monomial in enumerate(self.monomials)}

    @cached_property
    def _degrees(self) -> list[int]:
        """The highest in each variable."""
        degrees = [0] * len(self.naming.names)
        for monomial in self.monomials:
            for variable, exponent in monomial:
                degrees[variable] = max(degrees[variable], exponent)
        return degrees

    def position(self, key: Any) -> Any:
        """The place of a named entry. Any other index passes through."""
        if not isinstance(key, (str, tuple, sp.Expr)):
            return key
        monomial = self.naming.read(key, "the index")
        if monomial not in self.positions:
            raise MissingEntry(f"{self.naming.label(monomial)} is not in the dictionary")
        return self.positions[monomial]

    def values(self, points: Floats) -> Floats:
        """[function][point], for points [point][variable]."""
        if self.basis is None:
            offsets = points if self.origin is None else points - self.origin
            return monomial_values(self.monomials, offsets)
        centres, widths = self.basis._frame(len(self._degrees))
        own = [
            self.basis._values((points[:, i] - centres[i]) / widths[i], degree)
            for i, degree in enumerate(self._degrees)
        ]
        values = np.ones((len(self.monomials), len(points)))
        for row, monomial in zip(values, self.monomials, strict=True):
            for variable, degree in monomial:
                row *= own[variable][degree]
        return values

    def state(self, values: Floats) -> Floats:
        """[point][variable], read from the linear functions among values [function][point]."""
        size = len(self.naming.names)
        if missing := [
            name for i, name in enumerate(self.naming.names) if ((i, 1),) not in self.positions
        ]:
            raise ModelError(f"the dictionary must hold {missing[0]} for the state to be read")
        linear = values[[self.positions[((i, 1),)] for i in range(size)]].T
        if self.basis is None:
            return linear + (self.origin or 0.0)
        centres, widths = self.basis._frame(size)
        return centres + widths * float(self.basis._recurrence(1)) ** 0.5 * linear

    def problem(self, model: Model, t0: float) -> Problem:
        if self.basis is None:
            return Problem(
                model,
                TaylorCoefficients(self.origin or (0.0,) * model.size, self.monomials),
                t0,
                monomials=self.monomials,
            )
        centres, widths = self.basis._frame(model.size)
        scaled = [
            (x - sp.Rational(repr(float(centre)))) / sp.Rational(repr(float(width)))
            for x, centre, width in zip(model.variables, centres, widths, strict=True)
        ]
        factors = {pair for monomial in self.monomials for pair in monomial}
        own = {(i, n): self.basis._expression(scaled[i], n) for i, n in factors}
        rows = tuple(sp.Mul(*(own[pair] for pair in monomial)) for monomial in self.monomials)
        laws = [
            BasisLaw(self.basis, *parameters)
            for parameters in zip(centres, widths, self._degrees, strict=True)
        ]
        choices = [
            [dict(monomial).get(i, 0) for i in range(model.size)] for monomial in self.monomials
        ]
        return Problem(model, Laws(laws, choices), t0, rows)
