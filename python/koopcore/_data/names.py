"""Names for the variables of a data set."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import sympy as sp

from .._language.tokens import is_name, normal_name, shorten
from .._model.labels import as_name, heading_name
from .._model.symbolic import symbol_name
from .._runtime.errors import ModelError


def default_names(count: int) -> tuple[str, ...]:
    return tuple("xyz"[:count]) if count <= 3 else tuple(f"x{i + 1}" for i in range(count))


def given_names(variables: Any) -> tuple[str, ...]:
    if isinstance(variables, str):
        variables = variables.replace(",", " ").split()
    if not isinstance(variables, Iterable) or isinstance(variables, set):
        raise ModelError("variables must be a list of names, such as ['x', 'y']")
    names = []
    for variable in variables:
        name = symbol_name(variable) or variable
        if not (isinstance(variable, sp.Symbol) or (isinstance(name, str) and is_name(name))):
            raise ModelError(
                f"variables: {shorten(repr(variable))} is not a name such as x or speed_1"
            )
        names.append(normal_name(str(name)))
    return _distinct(names)


def names_from(headings: Sequence[str]) -> tuple[str, ...]:
    """Names that a monomial can be written in: 'Wind speed (m/s)' becomes Wind_speed."""
    names = [heading_name(heading) for heading in headings]
    if len(set(names)) < len(names):
        names = [as_name(heading) for heading in headings]
    return _distinct(names)


def _distinct(names: list[str]) -> tuple[str, ...]:
    for name, count in Counter(names).items():
        if count > 1:
            raise ModelError(f"two variables are called {name}")
    return tuple(names)
