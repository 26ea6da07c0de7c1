"""A generator on a domain, with all that is derived from them, each part built once."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import sympy as sp

from .._language.equations import TIME, Equations
from .._language.pickling import reduction
from .._runtime.errors import ModelError
from .._runtime.spelling import either
from .centred import Centred
from .domain import Domain, build_domain, constant
from .features import Feature
from .generator import Generator, build_generator, free_parameters
from .lift import Lifting
from .polynomial import Polynomial
from .values import to_expression

Point = tuple[float, ...]

_KEPT = 16


class Model:
    """Safe to share between threads: a race only builds the same thing twice."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.variables = equations.variables
        self.size = len(self.variables)
        self.index = {variable.name: i for i, variable in enumerate(self.variables)}
        #: The generator, in which parameters that are `unset` are still symbols.
        self.symbolic = build_generator(equations)
        self.unset = free_parameters(equations)
        known = self.symbolic.definitions
        self.domain = Domain() if self.unset else build_domain(equations, known)
        #: {variable: its default start}
        self.start = {
            i: constant(value, known, f"{self.variables[i]}(0)")
            for i, value in (() if self.unset else equations.start)
        }
        #: Whatever the layers above have worked out for this model, such as parsed arguments.
        self.memo = lru_cache(8 * _KEPT)(lambda build, *key: build(self, *key))
        self.centred = lru_cache(_KEPT)(Centred)
        self.lift = lru_cache(_KEPT)(self._lift)

    def __reduce__(self) -> tuple[Any, ...]:
        return reduction(Model, self.equations)

    @property
    def generator(self) -> Generator:
        if missing := self.unset:
            way = either(f"with_params({missing[0]}=...) or params=", f"--set {missing[0]}=...")
            raise ModelError(f"no value for {', '.join(missing)}; give one with {way}")
        return self.symbolic

    @cached_property
    def lifting(self) -> Lifting:
        return Lifting(self.generator)

    @cached_property
    def uses_time(self) -> bool:
        generator = self.generator
        return bool(generator.resets) or any(part.has(TIME) for part in generator.coefficients)

    @cached_property
    def features(self) -> frozenset[Feature]:
        return self.generator.features | self.domain.features

    @cached_property
    def names(self) -> dict[str, sp.Expr]:
        """What an observable may mention."""
        return self.generator.definitions | {variable.name: variable for variable in self.variables}

    def observable(self, observable: object, what: str = "the observable") -> sp.Expr:
        if isinstance(observable, str):
            return self.memo(_read_observable, observable, what)
        return _read_observable(self, observable, what)

    def discounted(self, rate: sp.Expr) -> Model:
        return self if rate == 0 else self.memo(_discounted, rate)

    def _lift(self, observables: tuple[sp.Expr, ...]) -> tuple[Lifting, list[Polynomial]]:
        """A polynomial system in which the observables are polynomials too."""
        if all(
            observable.is_polynomial() is True and not observable.has(TIME)
            for observable in observables
        ):
            return self.lifting, [
                self.lifting.ring.convert(observable) for observable in observables
            ]
        lifting = Lifting(self.generator, observables)
        return lifting, lifting.observables


def _discounted(model: Model, rate: sp.Expr) -> Model:
    return Model(replace(model.equations, discount=rate))


def _read_observable(model: Model, observable: object, what: str) -> sp.Expr:
    return to_expression(observable, model.names, what)
