"""From libsbml's trees to expressions. A truth value is 0 or 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import sympy as sp

from ..._runtime.errors import LimitError, ModelError
from ..algebra import FUNCTIONS, Algebra
from ..limits import MAX_DEPTH
from ..numerals import from_decimal

LookUp = Callable[[str], sp.Expr]
#: What `look_up` is asked for in place of the time. No identifier has a space.
CLOCK = "the time"

_MOST_NODES = 500_000
_ZERO, _ONE, _MINUS_ONE = sp.S.Zero, sp.S.One, sp.S.NegativeOne


def exact(number: float, what: str) -> sp.Expr:
    if not math.isfinite(number):
        raise ModelError(f"{what} has no finite value")
    return from_decimal(repr(abs(number))) * (-1 if number < 0 else 1)


class MathReader:
    def __init__(self, model: Any, libsbml: Any) -> None:
        self._lib = libsbml
        self._functions = {part.getId(): part for part in model.getListOfFunctionDefinitions()}
        self.algebra = Algebra()
        self._nodes = self._depth = 0

    def read(self, node: Any, look_up: LookUp) -> sp.Expr:
        if node is None:
            raise ModelError("its <math> is missing")
        self._nodes += 1
        self._depth += 1
        if self._nodes > _MOST_NODES or self._depth > MAX_DEPTH:
            raise LimitError("the formulas are circular, or past the limits on size and depth")
        if not node.hasCorrectNumberArguments():
            raise ModelError(f"{node.getName() or 'an operator'} has the wrong number of arguments")
        kind, lib = node.getType(), self._lib
        if kind in (lib.AST_NAME, lib.AST_NAME_TIME):
            value = look_up(node.getName() if kind == lib.AST_NAME else CLOCK)
        elif node.isInteger():
            value = sp.Integer(node.getInteger())
        elif node.isRational() and node.getDenominator():
            value = sp.Rational(node.getNumerator(), node.getDenominator())
        elif node.isNumber() or kind == lib.AST_NAME_AVOGADRO:
            value = exact(float(f"{node.getReal():.15g}"), "a number")
        else:
            value = self._apply(node, [self.read(part, look_up) for part in _operands(node)])
        self._depth -= 1
        return value

    def above(self, excess: sp.Expr) -> sp.Expr:
        """1 where it is positive, else 0."""
        return self.algebra.call("max", [self.algebra.call("sign", [excess]), _ZERO])

    def _minus(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        return self.algebra.add([first, self.algebra.multiply([_MINUS_ONE, second])])

    def over(self, first: sp.Expr, second: sp.Expr) -> sp.Expr:
        return self.algebra.multiply([first, self.algebra.power(second, _MINUS_ONE)])

    def _apply(self, node: Any, parts: list[sp.Expr]) -> sp.Expr:
        algebra, minus, over = self.algebra, self._minus, self.over
        if node.getType() == self._lib.AST_FUNCTION:
            return self._call(node.getName(), parts)
        if node.getType() == self._lib.AST_FUNCTION_DELAY:
            raise ModelError("a delay is not supported")
        name = node.getOperatorName() if node.isOperator() else node.getName()
        name = "power" if node.getType() == self._lib.AST_POWER else name
        negate = partial(minus, _ONE)
        operations: dict[str, Callable[[], sp.Expr]] = {
            "plus": lambda: algebra.add(parts),
            "minus": lambda: minus(*[_ZERO, *parts][-2:]),
            "times": lambda: algebra.multiply(parts),
            "divide": lambda: over(*parts),
            "power": lambda: algebra.power(*parts),
            "root": lambda: algebra.power(parts[-1], over(_ONE, [sp.S(2), *parts][-2])),
            "log": lambda: over(*(algebra.call("log", [p]) for p in [sp.S(10), *parts][:-3:-1])),
            "pi": lambda: sp.pi,
            "exponentiale": lambda: sp.E,
            "true": lambda: _ONE,
            "false": lambda: _ZERO,
            "not": lambda: negate(self._truth(parts[0])),
            "and": lambda: algebra.multiply([*map(self._truth, parts)]),
            "or": lambda: negate(algebra.multiply([negate(self._truth(p)) for p in parts])),
            "piecewise": lambda: self._piecewise(parts),
        }
        if name in operations:
            return operations[name]()
        if node.isRelational():
            return algebra.multiply([self._compare(name, minus(a, b)) for a, b in pairwise(parts)])
        if name in FUNCTIONS and parts:
            return algebra.call(FUNCTIONS[name], parts)
        raise ModelError(f"the function {name} is not supported")

    def _truth(self, value: sp.Expr) -> sp.Expr:
        return self.algebra.call("abs", [self.algebra.call("sign", [value])])

    def _compare(self, name: str, excess: sp.Expr) -> sp.Expr:
        if name in ("eq", "neq"):
            strict = self._truth(excess)
        else:
            strict = self.above(excess if name in ("gt", "leq") else -excess)
        return strict if name in ("gt", "lt", "neq") else self._minus(_ONE, strict)

    def _piecewise(self, parts: list[sp.Expr]) -> sp.Expr:
        if len(parts) % 2 == 0:
            raise ModelError("a <piecewise> needs an <otherwise>")

        def choose(rest: sp.Expr, k: int) -> sp.Expr:
            holds, multiply = self._truth(parts[k + 1]), self.algebra.multiply
            terms = [multiply([holds, parts[k]]), multiply([self._minus(_ONE, holds), rest])]
            return self.algebra.add(terms)

        return reduce(choose, range(len(parts) - 3, -1, -2), parts[-1])

    def _call(self, name: str, arguments: list[sp.Expr]) -> sp.Expr:
        function = self._functions.get(name)
        if function is None or function.getNumArguments() != len(arguments):
            raise ModelError(f"there is no function {name} of {len(arguments)} argument(s)")
        bound = {function.getArgument(k).getName(): value for k, value in enumerate(arguments)}
        return self.read(function.getBody(), partial(_argument, name, bound))


def _argument(function: str, bound: Mapping[str, sp.Expr], name: str) -> sp.Expr:
    if name not in bound:
        raise ModelError(f"the function {function} uses {name}, which is none of its arguments")
    return bound[name]


def _operands(node: Any) -> list[Any]:
    """libsbml nests a long sum or product two at a time. This undoes that."""
    operands, pending = [], [node]
    is_chained = node.isOperator() and node.getOperatorName() in ("plus", "times")
    while pending:
        part = pending.pop()
        if part is node or (is_chained and part.getType() == node.getType()):
            pending += [part.getChild(k) for k in reversed(range(part.getNumChildren()))]
        else:
            operands.append(part)
    return operands
