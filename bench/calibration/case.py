"""A call of koopcore, kept as data so that it can be both made and printed, and its true value."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import koopcore as kc
import sympy as sp

from .problem import Draw, Problem, Truth
from .text import equations, text


@dataclass(frozen=True)
class Call:
    """kc.function(sde, *arguments, **keywords), and then perhaps a member of what that returns."""

    function: str
    arguments: tuple[Any, ...]
    keywords: dict[str, Any] = field(default_factory=dict)
    #: An attribute's name, or a method's call.
    member: str | Call | None = None

    def then(self, method: str, *arguments: Any, **keywords: Any) -> Call:
        return replace(self, member=call(method, *arguments, **keywords))

    def taking(self, **keywords: Any) -> Call:
        return replace(self, keywords=self.keywords | keywords)

    def on(self, owner: Any, *first: Any) -> Any:
        result = getattr(owner, self.function)(*first, *self.arguments, **self.keywords)
        if isinstance(self.member, Call):
            return self.member.on(result)
        return getattr(result, self.member) if self.member else result

    def spelled(self, *first: str) -> str:
        named = [f"{name}={_spelled(value)}" for name, value in self.keywords.items()]
        head = f"{self.function}({', '.join([*first, *map(_spelled, self.arguments), *named])})"
        tail = self.member.spelled() if isinstance(self.member, Call) else self.member
        return f"{head}.{tail}" if tail else head


def _spelled(value: Any) -> str:
    if isinstance(value, sp.Basic):
        return repr(text(value))
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_spelled(law)}" for key, law in value.items()) + "}"
    if hasattr(value, "dist"):
        return f"stats.{value.dist.name}{value.args}"
    return "np.inf" if value == math.inf else repr(value)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(entry) for entry in value]
    if isinstance(value, sp.Expr):
        return float(value) if value.is_number else text(value)
    return value


def call(function: str, *arguments: Any, **keywords: Any) -> Call:
    """With sympy's numbers as floats, and its expressions as text."""
    named = {name: _plain(value) for name, value in keywords.items()}
    return Call(function, tuple(map(_plain, arguments)), named)


@dataclass(frozen=True)
class Case:
    model: str
    call: Call
    #: One for each entry, in row order, if the answer is an array.
    truth: Callable[[], Truth | Sequence[Truth]]
    rtol: float
    #: The size below which a value counts as zero: atol is rtol times this.
    floor: float = 0.01
    #: Makes the model, if it is not to be read from its text.
    build: Callable[[], kc.SDE] | None = None
    #: Beyond ordinary use, so given little time, and not counted in the share answered.
    extra: bool = False

    @property
    def atol(self) -> float:
        return float(f"{self.rtol * self.floor:.6g}")

    def question(self, time_limit: float) -> Call:
        return self.call.taking(rtol=self.rtol, atol=self.atol, time_limit=time_limit)

    def sde(self) -> kc.SDE:
        return self.build() if self.build else kc.SDE.parse(self.model)


Family = Callable[[Draw], Case]


def expectation(draw: Draw, problem: Problem, T: float) -> Case:
    return Case(
        equations(problem.variables, problem.drift, problem.noise),
        call("expectation", problem.observable, T, problem.start),
        partial(problem.truth, T),
        draw.rtol(len(problem.variables)),
    )
