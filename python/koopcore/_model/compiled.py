"""All that is derived from a model, each part built on first use and then kept."""

from __future__ import annotations

from functools import cached_property, lru_cache

import sympy as sp

from .._equations import TIME, Equations
from .._errors import ModelError
from .centred import Centred
from .coefficients import Coefficients, coefficients, free_parameters
from .lift import Lifting
from .polynomial import Polynomial
from .values import to_expression

Point = tuple[float, ...]

_KEPT = 16


class Compiled:
    """Safe to share between threads: a race only builds the same thing twice."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.variables = equations.variables
        self.size = len(self.variables)
        self.index = {variable.name: i for i, variable in enumerate(self.variables)}
        #: The coefficients, in which parameters that are `unset` are still symbols.
        self.symbolic = coefficients(equations)
        self.unset = free_parameters(equations)
        #: Whatever the layers above have worked out for this model, such as parsed arguments.
        self.memo = lru_cache(8 * _KEPT)(lambda build, *key: build(self, *key))
        self.centred = lru_cache(_KEPT)(Centred)
        self.lift = lru_cache(_KEPT)(self._lift)

    def __reduce__(self) -> tuple[type[Compiled], tuple[Equations]]:
        return Compiled, (self.equations,)

    @property
    def coefficients(self) -> Coefficients:
        if missing := self.unset:
            raise ModelError(
                f"no value for {', '.join(missing)}; give one with "
                f"with_params({missing[0]}=...) or params="
            )
        return self.symbolic

    @cached_property
    def lifting(self) -> Lifting:
        return Lifting(self.coefficients)

    @cached_property
    def uses_time(self) -> bool:
        model = self.coefficients
        return any(it.has(TIME) for it in (*model.drift, *model.covariance.values()))

    @cached_property
    def names(self) -> dict[str, sp.Expr]:
        """What an observable may mention."""
        return self.coefficients.definitions | {it.name: it for it in self.variables}

    def observable(self, given: object) -> sp.Expr:
        if isinstance(given, str):
            return self.memo(_read_observable, given)
        return _read_observable(self, given)

    def _lift(self, observables: tuple[sp.Expr, ...]) -> tuple[Lifting, list[Polynomial]]:
        """A polynomial system in which the observables are polynomials too."""
        if all(it.is_polynomial() is True and not it.has(TIME) for it in observables):
            return self.lifting, [self.lifting.ring.convert(it) for it in observables]
        lifting = Lifting(self.coefficients, observables)
        return lifting, lifting.observables


def _read_observable(model: Compiled, given: object) -> sp.Expr:
    return to_expression(given, model.names, "the observable")
