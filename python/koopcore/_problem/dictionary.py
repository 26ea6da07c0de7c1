"""The functions that label the rows and columns of a matrix."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from .._errors import ModelError
from .._model.compiled import Point
from .._model.polynomial import Monomial
from .monomials import Naming


class MissingEntry(ModelError, KeyError):
    """A KeyError too, as indexing is expected to raise."""

    def __str__(self) -> str:
        return str(self.args[0])


@dataclass(frozen=True)
class Dictionary:
    naming: Naming
    monomials: tuple[Monomial, ...]
    origin: Point | None = None

    def labels(self) -> list[str]:
        return [self.naming.label(monomial) for monomial in self.monomials]

    def describe(self) -> str:
        return "monomials" if self.origin is None else "monomials about a shifted origin"

    @cached_property
    def _positions(self) -> dict[Monomial, int]:
        return {monomial: i for i, monomial in enumerate(self.monomials)}

    def position(self, key: Any) -> Any:
        """The place of a named entry. Any other index passes through."""
        if not isinstance(key, (str, tuple, sp.Expr)):
            return key
        monomial = self.naming.read(key, "the index")
        if monomial not in self._positions:
            raise MissingEntry(f"{self.naming.label(monomial)} is not in the dictionary")
        return self._positions[monomial]
