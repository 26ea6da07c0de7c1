"""Translate expressions into the straight-line programs that the core runs on paths."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import TypeVar

import sympy as sp

from .. import _core
from .._language.equations import TIME
from .._language.functions import FUNCTIONS, RECIPROCALS
from .centred import to_float
from .model import Model

# In the order of the core's enum.
_OPERATIONS = (
    *("constant", "scale", "shift", "scale_add", "multiply", "multiply_add", "reciprocal"),
    *("root", "power", "pivot", "quotient", "exp", "log", "sin", "cos", "tan", "sinh", "cosh"),
    *("tanh", "asin", "acos", "atan", "erf", "abs", "sign", "min", "max"),
    *("select", "below", "floor", "feller", "gamma"),
)
_ROUNDING = 1e-12
_TINY = 1e-200

#: A register (int) or a known number (float).
Value = int | float
#: A constant times some registers.
Product = tuple[float, list[int]]
#: What makes a program: the number of registers, the instructions and the outputs.
Code = tuple[int, list[tuple[int, int, int, int, int, float]], list[int]]
Own = TypeVar("Own", bound="Builder")


class Builder:
    """Each value is computed once, into a register of its own; `finish` then reuses registers."""

    def __init__(self, variables: Sequence[sp.Symbol], t0: float, inputs: int, clock: int) -> None:
        self._inputs = inputs
        self._values: dict[sp.Expr, Value] = {variable: i for i, variable in enumerate(variables)}
        self._steps: dict[tuple[str, tuple[int, ...], float], int] = {}
        # The core's clock starts at zero, so that a large t0 takes no digits from the steps.
        self._values[TIME] = self.emit("shift", clock, constant=t0) if t0 else clock

    def at(self: Own, values: Mapping[sp.Expr, Value]) -> Own:
        """Adds to the same program, with other values for the variables and the time."""
        other = copy.copy(self)
        other._values = dict(values)
        return other

    def with_values(self, values: Mapping[sp.Expr, Value]) -> Builder:
        """As `at`, for symbols that have no value yet."""
        return self.at({**self._values, **values}) if values else self

    def sum(self, *terms: Sequence[sp.Expr | Value]) -> Value:
        """Each term is a product."""
        return self.total([self.product(*term) for term in terms])

    def emit(self, operation: str, *arguments: Value, constant: float = 1.0) -> int:
        registers = tuple(
            self.emit("constant", constant=argument) if isinstance(argument, float) else argument
            for argument in arguments
        )
        return self._steps.setdefault(
            (operation, registers, constant), self._inputs + len(self._steps)
        )

    def value(self, expr: sp.Expr) -> Value:
        if expr not in self._values:
            self._values[expr] = self._compute(expr)
        return self._values[expr]

    def compared(self, expr: sp.Expr) -> Value:
        """Its value, where all that matters is on which side of zero it is."""
        return self.value(expr)

    def product(self, *factors: sp.Expr | Value) -> Product:
        values = [
            value
            for factor in factors
            for value in (
                map(self.value, sp.Mul.make_args(factor))
                if isinstance(factor, sp.Expr)
                else [factor]
            )
        ]
        numbers = [value for value in values if isinstance(value, float)]
        return math.prod(numbers, start=1.0), [
            value for value in values if not isinstance(value, float)
        ]

    def total(self, products: Sequence[Product]) -> Value:
        number = sum((k for k, registers in products if not registers), 0.0)
        result: int | None = None
        for k, registers in sorted(
            (product for product in products if product[0] and product[1]),
            key=lambda product: (product[0] != 1, len(product[1])),
        ):
            *head, last = registers
            operands = (
                [reduce(lambda a, b: self.emit("multiply", a, b), head), last] if head else [last]
            )
            name = "multiply" if head else "scale"
            if result is not None:
                result = self.emit(f"{name}_add", *operands, result, constant=k)
            else:
                result = last if k == 1 and not head else self.emit(name, *operands, constant=k)
        if result is None:
            return number
        return self.emit("shift", result, constant=number) if number else result

    def _compute(self, expr: sp.Expr) -> Value:
        if expr.is_number:
            return to_float(expr)
        if expr.is_Add or expr.is_Mul:
            return self.total([self.product(term) for term in sp.Add.make_args(expr)])
        if expr.is_Pow:
            return self._power(self.value(expr.base), expr.exp)
        if expr.func in RECIPROCALS:
            return self.emit("reciprocal", self.value(RECIPROCALS[expr.func](*expr.args)))
        name = FUNCTIONS[expr.func].name
        read = self.compared if name in ("step", "sign") else self.value
        arguments = [read(part) for part in expr.args]
        if name == "step":
            sign, at_zero = self.emit("sign", arguments[0]), float(arguments[1])
            return self.total([(at_zero, []), (0.5, [sign]), (0.5 - at_zero, [sign, sign])])
        if name in ("min", "max"):
            return reduce(lambda a, b: self.emit(name, a, b), arguments)
        return self.emit(name, *arguments)

    def _power(self, base: Value, exponent: sp.Expr) -> Value:
        if not (2 * exponent).is_Integer:
            return self.emit("power", base, self.value(exponent))
        if exponent < 0:
            return self.emit("reciprocal", self._power(base, -exponent))
        if not exponent.is_Integer:
            return self._power(self.emit("root", base), 2 * exponent)
        powers = {1: base}

        def raised(n: int) -> Value:
            if n not in powers:
                powers[n] = self.emit("multiply", raised(n // 2), raised((n + 1) // 2))
            return powers[n]

        return raised(int(exponent))

    def factor(self, matrix: Mapping[tuple[int, int], Value], size: int) -> list[dict[int, Value]]:
        """The rows of a Cholesky factor of a sparse matrix, which may be singular."""
        rest: list[dict[int, list[Product]]] = [{} for _ in range(size)]
        for (i, j), entry in matrix.items():
            rest[i][j] = [self.product(entry)]
        rows: list[dict[int, Value]] = [{} for _ in range(size)]
        for k in range(size):
            square, scale = self.total(rest[k].pop(k, [])), matrix.get((k, k), 0.0)
            if isinstance(square, float) and isinstance(scale, float):
                if square <= _ROUNDING * scale:
                    continue
                rows[k][k] = root = math.sqrt(square)
                inverse: Value = 1 / root
            else:
                rows[k][k] = self.emit("pivot", square, scale)
                inverse = self.emit("quotient", 1.0, rows[k][k])
            for j, terms in rest[k].items():
                rows[j][k] = self.total([self.product(self.total(terms), inverse)])
            for i in rest[k]:
                for j in (j for j in rest[k] if j >= i):
                    rest[i].setdefault(j, []).append(self.product(-1.0, rows[i][k], rows[j][k]))
        return rows

    def survival(
        self,
        gap: sp.Expr,
        later: Builder,
        variables: Sequence[sp.Symbol],
        covariance: Mapping[tuple[int, int], sp.Expr],
        dt: int,
    ) -> Value:
        """The chance that `gap` stays positive on a Brownian bridge from here to `later`."""
        slopes = [self.slope(gap, variable) for variable in variables]
        variance = self.sum(
            *([2.0 - (i == j), slopes[i], slopes[j], b, dt] for (i, j), b in covariance.items())
        )
        first, last = (self.emit("max", builder.value(gap), 0.0) for builder in (self, later))
        inverse = self.emit("reciprocal", self.sum([variance], [_TINY]))
        return self.sum([1.0], [-1.0, self.emit("exp", self.sum([-2.0, first, last, inverse]))])

    def slope(self, expr: sp.Expr, variable: sp.Symbol) -> Value:
        real = {symbol: sp.Dummy(real=True) for symbol in expr.free_symbols | {variable}}
        slope = expr.xreplace(real).diff(real[variable])
        slope = slope.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        return self.value(slope.xreplace({dummy: symbol for symbol, dummy in real.items()}))

    def finish(self, results: Sequence[Value]) -> _core.Program:
        return _core.Program(*self.code(results))

    def code(self, results: Sequence[Value]) -> Code:
        outputs = [
            result
            if isinstance(result, int) and result >= self._inputs
            else self.emit("scale", result)
            for result in results
        ]
        needed = set(outputs)
        for (_, read, _), value in reversed(self._steps.items()):
            if value in needed:
                needed.update(read)
        kept = [(step, value) for step, value in self._steps.items() if value in needed]
        last_use = {operand: value for (_, read, _), value in kept for operand in read}
        last_use.update(dict.fromkeys([*range(self._inputs), *outputs], -1))
        place = {i: i for i in range(self._inputs)}
        free: list[int] = []
        count = self._inputs
        steps = []
        for (operation, read, constant), value in kept:
            if not free:
                free.append(count)
                count += 1
            place[value] = free.pop()
            a, b, c = (*(place[operand] for operand in read), 0, 0, 0)[:3]
            steps.append((_OPERATIONS.index(operation), place[value], a, b, c, constant))
            free += [place[operand] for operand in set(read) if last_use[operand] == value]
        return count, steps, [place[output] for output in outputs]


def euler_step(model: Model, t0: float) -> tuple[_core.Program, int]:
    """The program for a dt + B dW, and the number of independent noises that it reads."""
    return model.memo(_euler_step, t0 if t0 and model.memo(_steps_use_time) else 0.0)


def _steps_use_time(model: Model) -> bool:
    """Time can cancel in the covariance and still be in the noise, as in a rotation."""
    rows = model.generator.diffusion or ()
    return model.uses_time or any(entry.has(TIME) for row in rows for entry in row.values())


def _euler_step(model: Model, t0: float) -> tuple[_core.Program, int]:
    generator, size = model.generator, model.size
    diffusion = generator.diffusion
    noises = size if diffusion is None else generator.noise_count
    builder = Builder(model.variables, t0, size + 2 + noises, size)
    matrix = generator.covariance
    if diffusion is not None:
        matrix = generator.correlation | {(k, k): sp.S.One for k in range(noises)}
    rows = builder.factor({pair: builder.value(entry) for pair, entry in matrix.items()}, noises)
    increments = [
        builder.total([builder.product(entry, size + 2 + k) for k, entry in row.items()])
        for row in rows
    ]
    results = []
    for i, drift in enumerate(generator.drift):
        weights = {i: sp.S.One} if diffusion is None else diffusion[i]
        terms = [builder.product(weight, increments[k]) for k, weight in weights.items()]
        results.append(builder.total([builder.product(drift, size + 1), *terms]))
    return builder.finish(results), noises


def readout(model: Model, observables: tuple[sp.Expr, ...], t0: float) -> _core.Program:
    builder = Builder(model.variables, t0, model.size + 1, model.size)
    return builder.finish([builder.value(observable) for observable in observables])
