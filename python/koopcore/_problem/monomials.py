"""Monomials as callers name them, and dictionaries of them."""

from __future__ import annotations

import itertools
import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from .. import _core
from .._language.tokens import shorten
from .._model.labels import arranged
from .._model.polynomial import Monomial
from .._model.values import to_expression
from .._runtime.errors import LimitError, ModelError
from .._runtime.spelling import either
from .arguments import whole

MAX_DICTIONARY = 20_000
# Together within the parser's limit on the degree.
_PLAIN_POWERS = frozenset(["", *(f"^{n}" for n in range(1, 100))])
_MOST_PLAIN_FACTORS = 10


class Naming:
    """Translates between monomials and their names, for one list of variables."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.index = {name: i for i, name in enumerate(names)}
        self._symbols = {name: sp.Symbol(name) for name in names}

    def read(self, given: Any, what: str) -> Monomial:
        """From text, a sympy product, or one exponent for each variable."""
        if isinstance(given, str) and (plain := self._from_label(given)) is not None:
            return plain
        if isinstance(given, (str, sp.Expr, numbers.Number)):
            return self._from_expression(to_expression(given, self._symbols, what), given, what)
        given = arranged(self.names, given, what)
        if not isinstance(given, (Sequence, np.ndarray)) or getattr(given, "ndim", 1) != 1:
            raise ModelError(f"{what} must be a monomial such as 'x^2', or a tuple of exponents")
        if len(given) != len(self.names):
            raise ModelError(
                f"{what} needs an exponent for each of the {len(self.names)} variables "
                f"({shorten(', '.join(self.names))}), but has {len(given)}"
            )
        name = f"an exponent of {what}"
        exponents = (whole(exponent, name, 0, _core.MAX_EXPONENT) for exponent in given)
        return tuple((i, exponent) for i, exponent in enumerate(exponents) if exponent)

    def _from_label(self, text: str) -> Monomial | None:
        """As `label` writes it, which needs no parser."""
        factors = [factor.partition("^") for factor in text.split("*")] if text != "1" else []
        if len(factors) > _MOST_PLAIN_FACTORS or not all(
            name in self.index and mark + power in _PLAIN_POWERS for name, mark, power in factors
        ):
            return None
        powers = {self.index[name]: int(power or 1) for name, _, power in factors}
        return tuple(sorted(powers.items())) if len(powers) == len(factors) else None

    def _from_expression(self, expr: sp.Expr, given: Any, what: str) -> Monomial:
        factors = [] if expr == 1 else [factor.as_base_exp() for factor in sp.Mul.make_args(expr)]
        if not all(str(b) in self.index and n.is_Integer and n > 0 for b, n in factors):
            raise ModelError(
                f"{what}: '{shorten(str(given))}' is not a monomial in the variables. Write one "
                f"such as '{self.names[0]}^2' or '1', or a tuple of exponents; for any other "
                "function use expectation()"
            )
        return tuple(sorted((self.index[base.name], int(n)) for base, n in factors))

    def label(self, monomial: Monomial) -> str:
        return "*".join(self.names[i] + (f"^{n}" if n > 1 else "") for i, n in monomial) or "1"

    def dictionary(self, degree: Any, entries: Iterable[Any] | None) -> tuple[Monomial, ...]:
        if (degree is None) == (entries is None):
            raise ModelError(
                either("give either degree= or dictionary=", "give --degree or --dictionary")
            )
        if entries is None:
            return up_to_degree(len(self.names), whole(degree, "degree", 0, _core.MAX_EXPONENT))
        if isinstance(entries, (str, Mapping, set)) or not isinstance(entries, Iterable):
            raise ModelError("dictionary must be a list of monomials, such as ['1', 'x', 'x^2']")
        listed = list(itertools.islice(entries, MAX_DICTIONARY + 1))
        if not listed:
            raise ModelError("the dictionary is empty")
        _check_size(len(listed), "the dictionary")
        monomials = tuple(self.read(entry, "dictionary") for entry in listed)
        [(commonest, count)] = Counter(monomials).most_common(1)
        if count > 1:
            raise ModelError(f"the dictionary holds {self.label(commonest)} twice")
        return monomials


def up_to_degree(variables: int, degree: int) -> tuple[Monomial, ...]:
    """In the order 1, x, y, x^2, x y, y^2, ..."""
    _check_size(math.comb(variables + degree, degree), f"degree {degree} in {variables} variables")
    return tuple(
        tuple(Counter(choice).items())
        for order in range(degree + 1)
        for choice in itertools.combinations_with_replacement(range(variables), order)
    )


def _check_size(count: int, what: str) -> None:
    if count > MAX_DICTIONARY:
        size = f"{count:,}" if count < 10**15 else f"about 10^{math.log10(count):.0f}"
        memory = f" ({16 * count**2 / 1e9:,.0f} GB with its errors)" if count < 10**8 else ""
        raise LimitError(
            f"{what} gives a matrix of {size} rows{memory}, past the limit of "
            f"{MAX_DICTIONARY:,}. Pass a smaller {either('dictionary=', '--dictionary')}, or ask "
            "for single elements"
        )
