"""A model as terms, and its text in any frame.

Expressions are text of the model language. A number in square brackets is a coefficient, which a
frame may turn into a parameter.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal

_COEFFICIENT = re.compile(r"\[([^\],]*)\]")
_NAME = re.compile(r"\b[A-Za-z]\w*")


def substituted(text: str, names: Mapping[str, str]) -> str:
    return _NAME.sub(lambda found: names.get(found[0], found[0]), text)


def coefficients(text: str) -> list[Decimal]:
    return [Decimal(number) for number in _COEFFICIENT.findall(text)]


def spelled(number: Decimal) -> str:
    return f"{number.normalize() + 0:f}"


def minus(name: str, number: Decimal) -> str:
    if not number:
        return name
    return f"({name} {'-' if number > 0 else '+'} {spelled(abs(number))})"


def _grouped(text: str) -> str:
    return f"({text})" if " " in text or text.startswith("-") else text


def _times(factor: Decimal, text: str) -> str:
    return text if factor == 1 else f"{spelled(factor)}*{_grouped(text)}"


@dataclass(frozen=True)
class Frame:
    """Another way to write the same problem.

    `variable` becomes scale*variable + shift, and time becomes clock*time. All are decimals, which
    the language reads exactly, so the new model is the old one with no rounding.
    """

    variable: str = ""
    scale: Decimal = Decimal(1)
    shift: Decimal = Decimal(0)
    clock: Decimal = Decimal(1)
    is_reversed: bool = False
    #: If given, the text holds each coefficient times this, and `with_params` sets it right.
    stale: Decimal | None = None

    def scale_of(self, name: str) -> Decimal:
        return self.scale if name == self.variable else Decimal(1)

    def place(self, name: str, value: Decimal) -> Decimal:
        return self.scale * value + self.shift if name == self.variable else value

    def moved(self, text: str) -> str:
        """The same function, of the new variable and time."""
        old = minus(self.variable, self.shift)
        names = {self.variable: old if self.scale == 1 else f"({old}/{spelled(self.scale)})"}
        if self.clock != 1:
            names["t"] = f"(t/{spelled(self.clock)})"
        return substituted(text, names)

    def expression(self, text: str) -> str:
        return _plain(self.moved(text))

    def rate(self, text: str) -> str:
        return _plain(_times(1 / self.clock, self.moved(text)))


def _plain(text: str) -> str:
    text = re.sub(r"(?<![/^])\[1\]\*", "", text)
    return _COEFFICIENT.sub(lambda found: _grouped(found[1]), text).replace("+ -", "- ")


@dataclass(frozen=True)
class Term:
    kind: str
    text: str
    #: The derivative of a noise, for the Stratonovich correction.
    slope: str = "0"


@dataclass(frozen=True)
class Variable:
    name: str
    #: "line", "positive", "lattice", "count", or "integral" for one that sums up another.
    domain: str
    start: Decimal
    drift: tuple[Term, ...] = ()
    noise: Term | None = None
    reflect: tuple[Decimal, Decimal] | None = None
    #: The spacing of a lattice, or of counts.
    step: Decimal = Decimal(0)

    @property
    def velocity(self) -> str:
        return " + ".join(term.text for term in self.drift) or "0"

    @property
    def is_elliptic(self) -> bool:
        """Its noise is nowhere near zero."""
        return self.noise is not None and self.noise.kind in ("additive", "bounded", "pulsed")


@dataclass(frozen=True)
class Jump:
    """A jump of the first variable. `mean` and `square` are the moments of its size."""

    kind: str
    rate: str
    size: str
    mean: str
    square: str
    mark: str = ""


@dataclass(frozen=True)
class Reaction:
    reactants: tuple[str, ...]
    products: tuple[str, ...]
    rate: str

    def change(self, name: str) -> int:
        return self.products.count(name) - self.reactants.count(name)

    @property
    def arrow(self) -> str:
        return " -> ".join(" + ".join(side) or "0" for side in (self.reactants, self.products))


@dataclass(frozen=True)
class Recipe:
    """What makes an SDE: a text, or the arguments of `sbml.load`, and then `with_params`."""

    source: str | Mapping[str, object]
    params: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    variables: tuple[Variable, ...]
    jumps: tuple[Jump, ...] = ()
    reactions: tuple[Reaction, ...] = ()
    correlation: Decimal = Decimal(0)
    is_stratonovich: bool = False
    #: Whether the text holds the start.
    has_start: bool = False

    @property
    def names(self) -> list[str]:
        return [variable.name for variable in self.variables]

    @property
    def is_discrete(self) -> bool:
        return all(variable.step for variable in self.variables)

    @property
    def kinds(self) -> set[str]:
        """Of all the terms of drift and noise."""
        return {term.kind for v in self.variables for term in (*v.drift, v.noise) if term}

    @property
    def uses_time(self) -> bool:
        return "t" in _NAME.findall(self._text(Frame()))

    def recipe(self, frame: Frame) -> Recipe:
        text, stale = self._text(frame), frame.stale
        if stale is None:
            return Recipe(_plain(text))
        names = {value: f"p{k}" for k, value in enumerate(dict.fromkeys(coefficients(text)))}
        text = _COEFFICIENT.sub(lambda found: names[Decimal(found[1])], text)
        text += "".join(f"; {name} = {spelled(value * stale)}" for value, name in names.items())
        return Recipe(text, {name: float(value) for value, name in names.items()})

    def _text(self, frame: Frame) -> str:
        order = -1 if frame.is_reversed else 1
        lines = [self._equation(v, frame) for v in self.variables if v.domain != "count"][::order]
        for reaction in self.reactions[::order]:
            lines.append(
                f"{reaction.arrow} @ {_times(1 / frame.clock, frame.moved(reaction.rate))}"
            )
        for k, jump in enumerate(self.jumps, 1):
            lines.append(f"rate(dN{k}) = {_times(1 / frame.clock, frame.moved(jump.rate))}")
            if jump.mark:
                lines.append(f"J{k} ~ {jump.mark}")
        if self.correlation:
            lines.append(f"corr(dW_x, dW_y) = [{self.correlation}]")
        if self.is_stratonovich:
            lines.append("calculus = stratonovich")
        for variable in self.variables:
            name = variable.name
            if self.has_start:
                lines.append(f"{name}(0) = [{spelled(frame.place(name, variable.start))}]")
            if variable.reflect:
                ends = (frame.place(name, end) for end in variable.reflect)
                low, high = (spelled(end).replace("Infinity", "inf") for end in ends)
                lines.append(f"reflect({name}) = [{low}, {high}]")
        return "; ".join(lines)

    def _equation(self, variable: Variable, frame: Frame) -> str:
        scale, terms = frame.scale_of(variable.name), []

        def add(factor: Decimal, text: str, differential: str) -> None:
            terms.append(f"{_grouped(_times(factor, frame.moved(text)))} {differential}")

        if variable.drift:
            add(scale / frame.clock, variable.velocity, "dt")
        if variable.noise:
            add(scale / frame.clock.sqrt(), variable.noise.text, f"dW_{variable.name}")
        if variable is self.variables[0]:
            for k, jump in enumerate(self.jumps, 1):
                add(scale, substituted(jump.size, {"J": f"J{k}"}), f"dN{k}")
        return f"d{variable.name} = {' + '.join(terms) or '0 dt'}"
