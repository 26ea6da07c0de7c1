"""An SBML model as reactions on counts. What would change the answer is read, or is refused.

A species stands for its amount. One that no reaction changes, or that a rule gives, is a parameter.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import sympy as sp

from ..._runtime.errors import KoopcoreError, ModelError
from ..definitions import Definitions, checked_definitions
from ..equations import TIME, Equations, JumpTerm, Side, reaction
from ..jumps import MAX_MOLECULES
from .mathml import CLOCK, LookUp, MathReader, exact

_PROBES = 12


@contextmanager
def _within(what: str) -> Iterator[None]:
    try:
        yield
    except KoopcoreError as error:
        raise type(error)(f"{what}: {error}") from None


class NetworkReader:
    """It reads once. Some of what it decides rests on numbers, so other values need another."""

    def __init__(self, model: Any, libsbml: Any) -> None:
        self._model, self._lib, self._math = model, libsbml, MathReader(model, libsbml)
        self._algebra = self._math.algebra
        self._species = {species.getId(): species for species in model.getListOfSpecies()}
        parts = (*model.getListOfCompartments(), *model.getListOfParameters())
        self._compartments = {part.getId(): part for part in model.getListOfCompartments()}
        self._others = {part.getId(): part for part in parts}
        self._rules = {rule.getVariable(): rule for rule in model.getListOfRules()}
        self._first = {part.getSymbol(): part for part in model.getListOfInitialAssignments()}
        self._taken = {"t", *self._species, *self._others}
        self._symbols = {name: sp.Symbol(name) for name in (*self._species, *self._others)}
        if "t" in self._symbols:
            self._symbols["t"] = self._fresh("t")
        self._set_by_events = {
            part.getVariable()
            for event in model.getListOfEvents()
            for part in event.getListOfEventAssignments()
        }
        counted = [
            name
            for name, own in self._species.items()
            if not (own.getBoundaryCondition() or own.getConstant() or name in self._rules)
        ]
        self._index = {name: i for i, name in enumerate(counted)}
        self.variables = tuple(self._symbols[name] for name in counted)
        self._moving = frozenset({TIME, *self.variables})
        #: For each reaction, {id: (symbol, element)} of its local parameters.
        self._locals = [self._locals_of(part) for part in model.getListOfReactions()]
        self.parameters = [symbol for n, symbol in self._symbols.items() if n not in self._index]
        self.parameters += [symbol for own in self._locals for symbol, _ in own.values()]
        self._given: Definitions = {}
        self._definitions: Definitions = {}
        self._values: Definitions = {}
        #: The parameters whose values have shaped the equations, and are not just named in them.
        self.consulted: set[sp.Symbol] = set()
        self._followed: set[sp.Symbol] = set()

    def equations(self, given: Definitions) -> Equations:
        """`given` stands in for the file's values. A symbol that stands for itself has none."""
        self._refuse_the_rest()
        self._given = given
        for name, symbol in self._symbols.items():
            with _within(name):
                if name in self._index or symbol in given:
                    value = given.get(symbol)
                elif name in self._rules:
                    value = self._assigned(name, self._rules[name], self._now)
                else:
                    value = self._initial(name)
                if value is not None:
                    self._definitions[symbol] = value
        jumps = tuple(map(self._reaction, self._model.getListOfReactions(), self._locals))
        self._define({s: value for s, value in (self._definitions | given).items() if value != s})
        resets = self._events()
        if self._set_by_events:
            self._define(self._definitions)
        for part, jump in zip(self._model.getListOfReactions(), jumps, strict=True):
            if part.getReversible() and self._can_be_negative(jump.rate):
                raise ModelError(
                    f"reaction {part.getId()} is reversible, and its net rate can be negative; "
                    "split it into two reactions, each with its own propensity"
                )
        return Equations(
            variables=self.variables,
            drift=(sp.S.Zero,) * len(self.variables),
            diffusion=tuple({} for _ in self.variables),
            noises=(),
            definitions=self._definitions,
            start=tuple(self._starts()),
            jumps=jumps,
            species=tuple(self._index.values()),
            resets=tuple(resets),
        )

    def _define(self, definitions: Definitions) -> None:
        self._definitions, self._values = checked_definitions(definitions), {}
        self._followed.clear()
        for symbol, expr in self._definitions.items():
            with suppress(ModelError):  # such as 1/a with a = 0, which the model will name
                self._values[symbol] = self._algebra.substitute(expr, self._values)

    def _locals_of(self, part: Any) -> dict[str, tuple[sp.Symbol, Any]]:
        law = part.getKineticLaw()
        own = () if law is None else map(law.getParameter, range(law.getNumParameters()))
        return {p.getId(): (self._fresh(f"{part.getId()}_{p.getId()}"), p) for p in own}

    def _refuse_the_rest(self) -> None:
        model = self._model
        listed = (
            *model.getListOfSpecies(),
            *model.getListOfCompartments(),
            *model.getListOfParameters(),
        )
        if len(listed) > len(self._symbols):
            raise ModelError("two species, compartments or parameters have one id")
        for rule in model.getListOfRules():
            if not rule.isAssignment():
                kind = (
                    f"the rate rule for {rule.getVariable()}"
                    if rule.isRate()
                    else "an algebraic rule"
                )
                raise ModelError(f"{kind} is not supported")
        if model.getNumRules() + model.getNumInitialAssignments() > len(
            {*self._rules, *self._first}
        ):
            raise ModelError("something has two rules or initial assignments")
        for name in sorted({*self._rules, *self._first, *self._set_by_events}):
            if name not in self._symbols:
                raise ModelError(f"{name} is assigned, but is no species, compartment or parameter")
            if name in self._compartments and (name in self._rules or name in self._set_by_events):
                raise ModelError(f"compartment {name} changes its size, which is not supported")
            if name in self._rules and name in self._set_by_events:
                raise ModelError(f"{name} is set by both a rule and an event")
        if model.getNumConstraints():
            raise ModelError("a constraint is not supported")
        if any(part.isSetConversionFactor() for part in (model, *self._species.values())):
            raise ModelError("a conversionFactor is not supported")
        if not self._index:
            raise ModelError("the model has no species that a reaction can change")

    def _fresh(self, name: str) -> sp.Symbol:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return sp.Symbol(name)

    def _size(self, name: str, look_up: LookUp) -> sp.Expr:
        """Of the compartment of a species."""
        compartment = self._compartments.get(self._species[name].getCompartment())
        if compartment is None:
            raise ModelError(f"the compartment of {name} does not exist")
        is_point = compartment.getSpatialDimensionsAsDouble() == 0
        return sp.S.One if is_point else look_up(compartment.getId())

    def _unit(self, name: str) -> sp.Expr:
        """The amount for which a formula reads 1."""
        is_dilute = name in self._species and not self._species[name].getHasOnlySubstanceUnits()
        return self._size(name, self._now) if is_dilute else sp.S.One

    def _assigned(self, name: str, part: Any, look_up: LookUp) -> sp.Expr:
        return self._algebra.multiply([self._math.read(part.getMath(), look_up), self._unit(name)])

    def _now(self, name: str) -> sp.Expr:
        if name == CLOCK:
            return TIME
        if name not in self._symbols:
            raise ModelError(f"{name} is no species, compartment or parameter")
        return self._math.over(self._symbols[name], self._unit(name))

    def _at_start(self, name: str) -> sp.Expr:
        if name == CLOCK:
            return sp.S.Zero
        if not (name in self._index or name in self._rules or name in self._set_by_events):
            return self._now(name)
        self.consulted.add(symbol := self._symbols[name])
        if (value := self._given[symbol] if symbol in self._given else self._initial(name)) is None:
            raise ModelError(f"{name} has no initial value")
        return self._math.over(value, self._unit(name))

    def _initial(self, name: str) -> sp.Expr | None:
        if (part := self._first.get(name) or self._rules.get(name)) is not None:
            return self._assigned(name, part, self._at_start)
        if (species := self._species.get(name)) is not None:
            if species.isSetInitialConcentration():
                value = exact(species.getInitialConcentration(), name)
                return self._algebra.multiply([value, self._size(name, self._now)])
            return exact(species.getInitialAmount(), name) if species.isSetInitialAmount() else None
        part = self._others[name]
        if name in self._compartments:
            return exact(part.getSize(), name) if part.isSetSize() else None
        return exact(part.getValue(), name) if part.isSetValue() else None

    def _starts(self) -> Iterator[tuple[int, sp.Expr]]:
        for name, i in self._index.items():
            with _within(name):
                start = self._initial(name)
            if start is not None:
                # A concentration written to 15 digits is a whole amount only to rounding.
                value = self._resolved(start)
                is_near = value.is_number and 0 < abs(value - round(value)) < 1e-12 * value
                yield i, sp.Integer(round(value)) if is_near else start

    def _resolved(self, expr: sp.Expr) -> sp.Expr:
        pending = list(expr.free_symbols)
        while pending:
            if (symbol := pending.pop()) not in self._followed:
                self._followed.add(symbol)
                self.consulted.add(symbol)
                pending += self._definitions.get(symbol, symbol).free_symbols
        return self._algebra.substitute(expr, self._values)

    def _can_be_negative(self, rate: sp.Expr) -> bool:
        rate = self._resolved(rate)
        if not any(number < 0 for number in rate.atoms(sp.Rational)):
            return False
        if not rate.free_symbols.isdisjoint(self._given):
            return False  # it was left symbolic, and is asked again once it has a value
        symbols, random = sorted(rate.free_symbols, key=str), np.random.default_rng(0)
        # A net rate is negative where only the products are plenty.
        probes = [[10**9 * (symbol == other) for symbol in symbols] for other in symbols]
        probes += random.choice([0, 1, 30, 10**9], (_PROBES, len(symbols))).tolist()
        values = (
            rate.xreplace(dict(zip(symbols, map(sp.Integer, p), strict=True))) for p in probes
        )
        return any(value.is_negative for value in values)

    def _side(self, references: Any) -> Side:
        numbers: dict[int, int] = {}
        for reference in references:
            name, number = reference.getSpecies(), reference.getStoichiometry()
            if name not in self._species:
                raise ModelError(f"there is no species {name}")
            if name not in self._index:
                if not self._species[name].getBoundaryCondition():
                    raise ModelError(
                        f"{name} is constant or has a rule, but is no boundary species"
                    )
                continue
            if reference.isSetStoichiometryMath():
                raise ModelError("stoichiometryMath is not supported")
            if not (0 <= number <= MAX_MOLECULES and number == int(number)):
                raise ModelError(f"the stoichiometry of {name} is {number:g}, not a whole number")
            numbers[self._index[name]] = numbers.get(self._index[name], 0) + int(number)
        return tuple((i, number) for i, number in numbers.items() if number)

    def _reaction(self, part: Any, local: dict[str, tuple[sp.Symbol, Any]]) -> JumpTerm:
        with _within(f"reaction {part.getId()}"):
            if part.isSetFast() and part.getFast():
                raise ModelError("a fast reaction is not supported")
            if (law := part.getKineticLaw()) is None:
                raise ModelError("it has no kinetic law")
            own = {name: symbol for name, (symbol, _) in local.items()}
            for name, (symbol, element) in local.items():
                if element.isSetValue():
                    self._definitions[symbol] = exact(element.getValue(), name)
            rate = self._math.read(law.getMath(), lambda name: own.get(name) or self._now(name))
            sides = self._side(part.getListOfReactants()), self._side(part.getListOfProducts())
            return reaction(self.variables, *sides, rate)

    def _time_of(self, event: Any) -> sp.Expr:
        if event.isSetDelay():
            raise ModelError("a delay is not supported")
        lib, trigger = self._lib, event.getTrigger() and event.getTrigger().getMath()
        sides = {
            **dict.fromkeys((lib.AST_RELATIONAL_GT, lib.AST_RELATIONAL_GEQ), 0),
            **dict.fromkeys((lib.AST_RELATIONAL_LT, lib.AST_RELATIONAL_LEQ), 1),
        }
        if trigger and trigger.getType() in sides and trigger.getNumChildren() == 2:
            side = sides[trigger.getType()]
            clock, time = (
                self._math.read(trigger.getChild(k), self._now) for k in (side, 1 - side)
            )
            value = self._resolved(self._math.read(trigger.getChild(1 - side), self._unchanged))
            is_fixed = value > 0 if value.is_number else self._moving.isdisjoint(value.free_symbols)
            if clock == TIME and is_fixed:
                return time
        raise ModelError("only a trigger at a fixed time after 0, such as time >= 25, is supported")

    def _unchanged(self, name: str) -> sp.Expr:
        """In an event, which must not read a parameter that an event sets."""
        if name in self._rules and self._symbols[name] not in self._given:
            self.consulted.add(self._symbols[name])
            return self._math.read(self._rules[name].getMath(), self._unchanged)
        if name in self._set_by_events and name not in self._index:
            raise ModelError(f"it reads the parameter {name} that an event sets: not supported")
        return self._now(name)

    def _events(self) -> list[tuple[int, sp.Expr, sp.Expr]]:
        """The resets of counts. A parameter that is set becomes a step in time."""
        timed: dict[sp.Expr, tuple[sp.Expr, Any]] = {}
        resets = []
        for event in self._model.getListOfEvents():
            with _within(f"event {event.getId()}".strip()):
                time = self._time_of(event)
                if timed.setdefault(self._resolved(time), (time, event))[1] is not event:
                    raise ModelError("another event has the same time, so their order is open")
        # While a time has no value the model cannot be solved, so any order will do.
        order = sorted(timed) if all(time.is_number for time in timed) else timed
        for time, event in map(timed.__getitem__, order):
            for part in event.getListOfEventAssignments():
                name = part.getVariable()
                with _within(f"event {event.getId()}".strip()):
                    value = self._assigned(name, part, self._unchanged)
                    if name in self._index:
                        resets.append((self._index[name], time, value))
                    else:
                        self._step(name, time, self._algebra.substitute(value, {TIME: time}))
        return resets

    def _step(self, name: str, time: sp.Expr, value: sp.Expr) -> None:
        symbol, multiply = self._symbols[name], self._algebra.multiply
        self.consulted.add(symbol)
        if not self._moving.isdisjoint(value.free_symbols) or symbol not in self._definitions:
            raise ModelError(f"{name} needs a first value, and new ones that use no counts")
        before = self._math.above(time - TIME)
        terms = [multiply([before, self._definitions[symbol]]), multiply([1 - before, value])]
        self._definitions[symbol] = self._algebra.add(terms)
