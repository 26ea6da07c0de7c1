"""Build sympy expressions that are real, finite and within the limits.

sympy evaluates as it builds, so every step that could run away is checked before it is taken.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import sympy as sp

from .._runtime.errors import ModelError
from . import functions
from .limits import MAX_DEPTH, MAX_DIGITS
from .numerals import from_decimal, from_float, number_too_large
from .sizes import MAX_BITS, Sizes, bits, check_degree, too_deep
from .tokens import shorten

_SMOOTH = {own.name: kind for kind, own in functions.FUNCTIONS.items() if own.derivative}
_NOT_SMOOTH = {functions.FUNCTIONS[kind].name: kind for kind in functions.NOT_SMOOTH}
_RECIPROCALS = {kind.__name__: other.__name__ for kind, other in functions.RECIPROCALS.items()}
_ALIASES = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "sgn": "sign",
    "heaviside": "step",
}
_CLASSES = _SMOOTH | _NOT_SMOOTH
#: Every spelling of a function, with its usual one.
FUNCTIONS = {
    name: name for name in (*_CLASSES, *_RECIPROCALS, "sqrt", "cbrt", "log10", "log2")
} | _ALIASES
FUNCTION_NAMES = {function: name for name, function in _CLASSES.items()} | {
    getattr(sp, name): name for name in _RECIPROCALS
}

_ROUNDED_DIGITS = 50
_MAX_EXACT_DEPTH = 5
_MAX_LOGARITHM = MAX_DIGITS * math.log(10)


class Algebra:
    """Arithmetic for one job; it remembers the sizes that it has measured."""

    def __init__(self) -> None:
        self.sizes = Sizes()

    def is_constant(self, expr: sp.Expr) -> bool:
        return self.sizes.of(expr).degree == 0

    def checked(self, expr: sp.Expr) -> sp.Expr:
        # Combining roots can leave one product inside another, which no text reads back to.
        while expr.is_Mul and any(factor.is_Mul for factor in expr.args):
            expr = sp.Mul(*(part for factor in expr.args for part in sp.Mul.make_args(factor)))
        size = self.sizes.of(expr)
        # The time that sympy takes to evaluate a constant can double with each level.
        if size.degree == 0 and size.depth > _MAX_EXACT_DEPTH:
            return _rounded(expr)
        return expr

    def add(self, terms: Sequence[sp.Expr]) -> sp.Expr:
        if len(terms) == 1:
            return terms[0]
        if len(terms) > 8:
            _check_common_denominators(terms)
        return self.checked(sp.Add(*terms))

    def multiply(self, factors: Sequence[sp.Expr]) -> sp.Expr:
        factors = [factor for factor in factors if factor is not sp.S.One]
        if len(factors) == 1:
            return factors[0]
        if sum(map(_numeric_bits, factors)) > 2 * MAX_BITS:
            raise number_too_large()
        return self.checked(_evaluated(sp.Mul, *factors))

    def power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base is sp.E or isinstance(base, sp.exp):
            return self._exp(self.multiply([base.as_base_exp()[1], exponent]))
        if not self.is_constant(exponent):
            if self.is_constant(base) and _value(base) < 0:
                raise ModelError(
                    "a negative number to a varying power is not real; for (-1)^n write cos(pi*n)"
                )
            if exponent.has(sp.log):
                exponent = _round_awkward_logarithms(exponent)
            if base.is_Rational and base.p == 1:
                # The form that sympy gives (1/2)^x inside a product.
                base, exponent = 1 / base, -exponent
            return self.checked(_evaluated(sp.Pow, base, exponent))
        if self.is_constant(base):
            return self._constant_power(base, exponent)
        check_degree(int(abs(exponent if exponent.is_Rational else _value(exponent))))
        if base.is_Mul:
            # sympy raises the constant factor by itself, with no check.
            constants = [factor for factor in base.args if self.is_constant(factor)]
            scale = sp.Mul(*constants)
            if scale not in (1, -1):
                rest = [factor for factor in base.args if not self.is_constant(factor)]
                if not exponent.is_Integer and _value(scale) < 0:
                    scale, rest = -scale, [sp.S.NegativeOne, *rest]
                raised = self.power(sp.Mul(*rest), exponent)
                return self.multiply([self._constant_power(scale, exponent), raised])
        return self.checked(_evaluated(sp.Pow, base, exponent))

    def _constant_power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if base.is_Rational and base.p and exponent.is_Integer:
            if (bits(base) - 1) * abs(exponent.p) > MAX_BITS:
                raise number_too_large()
            return self.checked(base**exponent)
        base_value, exponent_value = _value(base), _value(exponent)
        if base_value.is_zero:
            if exponent_value < 0:
                raise ModelError("division by zero")
            return sp.S.One if exponent_value.is_zero else sp.S.Zero
        if base_value < 0 and not exponent.is_Integer:
            raise ModelError(
                f"the power {shorten(str(exponent))} of the negative number "
                f"{float(base_value):g} is not real"
            )
        if abs(exponent_value * sp.log(abs(base_value))) > _MAX_LOGARITHM:
            raise number_too_large()
        if _is_awkward_power(base, exponent):
            return self.checked(_rounded(sp.Pow(base, exponent, evaluate=False)))
        return self.checked(sp.Pow(base, exponent))

    def _exp(self, argument: sp.Expr) -> sp.Expr:
        factors, rest = [], []
        for term in sp.Add.make_args(argument):
            # sympy would turn exp(c log u) into u^c with no check.
            logarithms = [part for part in sp.Mul.make_args(term) if isinstance(part, sp.log)]
            if len(logarithms) == 1 and self.is_constant(term / logarithms[0]):
                factors.append(self.power(logarithms[0].args[0], term / logarithms[0]))
            else:
                rest.append(term)
        argument = _round_awkward_logarithms(sp.Add(*rest))
        if self.is_constant(argument) and abs(_value(argument)) > _MAX_LOGARITHM:
            raise number_too_large()
        return self.multiply([*factors, self.checked(_evaluated(sp.exp, argument))])

    def call(self, name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
        """Apply the function whose usual spelling is `name`."""
        argument = arguments[0]
        constant = all(map(self.is_constant, arguments))
        if name == "exp":
            return self._exp(argument)
        if name == "sqrt":
            return self.power(argument, sp.S.Half)
        if name == "cbrt":
            sign = sp.Integer(-1 if constant and _value(argument) < 0 else 1)
            return sign * self.power(sign * argument, sp.Rational(1, 3))
        if name in ("log10", "log2"):
            return self.multiply([self.call("log", arguments), 1 / sp.log(int(name[3:]))])
        if name == "cot":
            sine = self.call("sin", arguments)
            return self.multiply([self.call("cos", arguments), self.power(sine, sp.S.NegativeOne)])
        if name in _RECIPROCALS:
            return self.power(self.call(_RECIPROCALS[name], arguments), sp.S.NegativeOne)
        if constant:
            return self._constant_call(name, arguments)
        if name in _NOT_SMOOTH:
            # Symbols carry no assumptions, so sympy would turn abs(exp(x)) into exp(re(x)).
            return self.checked(_NOT_SMOOTH[name](*arguments, evaluate=False))
        result = _SMOOTH[name](argument)
        if name == "tan" and result.has(sp.cot):
            return self.rebuild(result, lambda symbol: symbol)
        if name in ("sinh", "cosh", "tanh"):
            _mark_facts_unknown(result)
        return self.checked(result)

    def _constant_call(self, name: str, arguments: Sequence[sp.Expr]) -> sp.Expr:
        if name in ("min", "max"):
            return (min if name == "min" else max)(arguments, key=_value)
        argument = arguments[0]
        value = _value(argument)
        if value.is_zero:
            argument = sp.S.Zero
        if name == "abs":
            return -argument if value < 0 else argument
        if name in _NOT_SMOOTH:
            return _NOT_SMOOTH[name](sp.sign(value))
        if name in ("sinh", "cosh", "tanh", "erf") and abs(value) > _MAX_LOGARITHM:
            if name in ("tanh", "erf"):
                return sp.sign(value)
            raise number_too_large()
        result = _SMOOTH[name](argument)
        if result.has(sp.zoo, sp.I) or not result.evalf(_ROUNDED_DIGITS).is_real:
            raise ModelError(f"{name}({shorten(str(argument))}) is not a finite real number")
        return self.checked(_rounded(result) if result.has(sp.cot) else result)

    def substitute(self, expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
        """Put values into an expression that this class has built."""
        if not expr.args or not values:
            return values.get(expr, expr)
        arguments = [self.substitute(argument, values) for argument in expr.args]
        if all(new is old for new, old in zip(arguments, expr.args, strict=True)):
            return expr
        return self._apply(expr, arguments)

    def rebuild(
        self,
        expr: sp.Basic,
        look_up: Callable[[sp.Symbol], sp.Expr],
        translate: Callable[[sp.Basic, Callable[[sp.Basic], sp.Expr]], sp.Expr | None]
        | None = None,
    ) -> sp.Expr:
        """Build any sympy expression again, with exact numbers and symbols from `look_up`.

        `translate` is offered each node of another kind, with a way to build its parts.
        """
        # Each node is held, or one that `translate` made could pass its id on to another.
        built: dict[int, tuple[sp.Basic, sp.Expr]] = {}

        def build(node: sp.Basic, depth: int) -> sp.Expr:
            if node.func in FUNCTION_NAMES or node.func in (sp.Add, sp.Mul, sp.Pow):
                return self._apply(node, [visit(part, depth + 1) for part in node.args])
            if (
                found := translate and translate(node, lambda part: visit(part, depth + 1))
            ) is None:
                raise ModelError(
                    f"{type(node).__name__} cannot be part of a model; use plain symbols "
                    f"and the functions {', '.join(sorted(set(FUNCTIONS.values())))}"
                )
            return found

        def visit(node: sp.Basic, depth: int) -> sp.Expr:
            if depth > MAX_DEPTH:
                raise too_deep()
            if isinstance(node, sp.Symbol):
                return look_up(node)
            if not node.args:
                return self.checked(_real_atom(node))
            if id(node) not in built:
                built[id(node)] = node, build(node, depth)
            return built[id(node)][1]

        return visit(expr, 0)

    def _apply(self, node: sp.Expr, arguments: list[sp.Expr]) -> sp.Expr:
        if node.is_Add:
            return self.add(arguments)
        if node.is_Mul:
            return self.multiply(arguments)
        if node.is_Pow:
            return self.power(*arguments)
        name = FUNCTION_NAMES[node.func]
        if name == "step" and arguments.pop() != sp.S.Half:
            raise ModelError("Heaviside must have its default value of 1/2 at zero")
        if name == "log" and len(arguments) == 2:
            base = self.power(self.call(name, arguments[1:]), sp.S.NegativeOne)
            return self.multiply([self.call(name, arguments[:1]), base])
        return self.call(name, arguments)


def _evaluated(operation: Callable[..., sp.Expr], *arguments: sp.Expr) -> sp.Expr:
    """Simplifying a power, sympy may evaluate a min or max again and reject an argument."""
    try:
        return operation(*arguments)
    except ValueError as error:
        raise ModelError(f"the expression is not real: {shorten(str(error))}") from None


def _mark_facts_unknown(expr: sp.Expr) -> None:
    """Answer in advance sympy's questions on the sign and reality of a hyperbolic function.

    To answer them itself it multiplies out the argument's real and imaginary parts, which runs
    away at five levels of 1/tanh(1 + ...). "Unknown" is a safe answer to all but
    whether the function commutes, which decides how products are ordered.
    """
    for factor in sp.Mul.make_args(expr):
        if factor.func in (sp.sinh, sp.cosh, sp.tanh):
            facts = factor._assumptions.copy()
            for fact in factor._prop_handler.keys() - {"commutative"}:
                facts.setdefault(fact, None)
            factor._assumptions = facts


def _real_atom(atom: sp.Basic) -> sp.Expr:
    if atom.is_Rational or atom is sp.pi or atom is sp.E:
        return atom
    if atom.is_Float:
        return from_float(atom)
    if isinstance(atom, sp.NumberSymbol):
        return _rounded(atom)
    raise ModelError(f"{atom} is not a finite real number")


def _value(constant: sp.Expr) -> sp.Expr:
    """A constant as a Float, or zero if it cancels past telling, as sin(1)^2 + cos(1)^2 - 1."""
    value = constant.evalf(_ROUNDED_DIGITS)
    if not value.is_Number or not value.is_finite:
        raise ModelError(f"{shorten(str(constant))} is not a finite real number")
    return sp.S.Zero if value.is_Float and value._prec == 1 else value


def _rounded(constant: sp.Expr) -> sp.Rational:
    return from_decimal(str(_value(constant)))


def _numeric_bits(expr: sp.Expr) -> int:
    """The size of the rational numbers that a product or power of `expr` multiplies out."""
    if expr.is_Rational:
        return bits(expr)
    if expr.is_Mul:
        return sum(map(_numeric_bits, expr.args))
    return _numeric_bits(expr.base) if expr.is_Pow else 0


def _is_awkward_power(base: sp.Expr, exponent: sp.Expr) -> bool:
    """Whether to round: sympy writes 12^(p/q) as a q-th root of a number of about q digits."""
    if base.is_Pow or base.is_Mul:
        return any(
            _is_awkward_power(factor.base, factor.exp * exponent)
            if factor.is_Pow
            else _is_awkward_power(factor, exponent)
            for factor in sp.Mul.make_args(base)
        )
    if not exponent.is_Rational:
        return True
    if not base.is_Rational:
        return bool(abs(exponent) > 100)
    if bits(base) * abs(exponent) > MAX_BITS:
        return True
    return bool(60 % exponent.q) or bits(base) > (512 if exponent.q <= 2 else 64)


def _round_awkward_logarithms(exponent: sp.Expr) -> sp.Expr:
    """In an exponent sympy rewrites c log(12) as log(12^c), which is cheap only for a simple c."""
    logarithms = [log for log in exponent.atoms(sp.log) if log.is_number]
    if logarithms and any(bits(number) > 6 for number in exponent.atoms(sp.Rational)):
        return exponent.xreplace({log: _rounded(log) for log in logarithms})
    return exponent


def _check_common_denominators(terms: Sequence[sp.Expr]) -> None:
    denominators: dict[sp.Expr, int] = {}
    for term in terms:
        for part in sp.Add.make_args(term):
            coefficient, rest = part.as_coeff_Mul()
            if coefficient.q != 1:
                denominators[rest] = math.lcm(denominators.get(rest, 1), coefficient.q)
                if denominators[rest].bit_length() > MAX_BITS:
                    raise number_too_large()
