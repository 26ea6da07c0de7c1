"""Write expressions and models as text that reads back to the same thing."""

from __future__ import annotations

import sympy as sp

from .algebra import FUNCTION_NAMES
from .equations import Equations
from .names import noise_order
from .tokens import is_name

_MAX_DECIMALS = 20


def format_expression(expr: sp.Expr) -> str:
    """The expression in the model language."""
    return _Printer({symbol.name for symbol in expr.free_symbols}).sum(expr)


def format_model(equations: Equations) -> str:
    """The model as text. A covariance has no text form, so its entries become comments."""
    names = [variable.name for variable in equations.variables]
    declared = (*equations.definitions, *(mark.symbol for mark in equations.marks))
    printer = _Printer({*names, *(symbol.name for symbol in declared)})
    noises = equations.noises
    used = {index for row in equations.diffusion for index in row}
    # A noise with no coefficient is written once, so that the others keep their numbers.
    idle = {index: sp.S.Zero for index in range(len(noises)) if index not in used}
    lines = []
    jumps = [jump for jump in equations.jumps if jump.reactants is None]
    for i, name in enumerate(names[: len(names) - len(equations.species)]):
        drift, row = equations.drift[i], equations.diffusion[i]
        terms = [printer.term(value, noises[k]) for k, value in sorted((row | idle).items())]
        terms += [
            printer.term(jump.sizes.get(i, sp.S.Zero), jump.name)
            for jump in jumps
            if i in jump.sizes or (i == 0 and not jump.sizes)
        ]
        if drift != 0 or not terms:
            terms.insert(0, printer.term(drift, "dt"))
        lines.append(f"d{name} = {_join(terms)}")
        idle = {}
    lines += _reactions(equations, printer)
    lines += [f"rate({jump.name}) = {printer.sum(jump.rate)}" for jump in jumps]
    for symbol, law, parameters in equations.marks:
        lines.append(f"{symbol} ~ {law}({', '.join(map(printer.sum, parameters))})")
    for (i, j), value in sorted((equations.covariance or {}).items()):
        lines.append(f"# covariance({names[i]}, {names[j]}) = {printer.sum(value)}")
    for (j, k), value in sorted(equations.correlation.items()):
        lines.append(f"corr({noises[j]}, {noises[k]}) = {printer.sum(value)}")
    lines += [f"{name} = {printer.sum(value)}" for name, value in equations.definitions.items()]
    lines += [f"{names[i]}(0) = {printer.sum(value)}" for i, value in equations.start]
    for i, time, value in equations.resets:
        lines.append(f"reset({names[i]}, {printer.sum(time)}) = {printer.sum(value)}")
    for i, low, high in equations.walls:
        ends = (
            "-inf" if low is None else printer.sum(low),
            "inf" if high is None else printer.sum(high),
        )
        lines.append(f"reflect({names[i]}) = [{ends[0]}, {ends[1]}]")
    if equations.stratonovich:
        lines.append("calculus = stratonovich")
    return "\n".join(lines) + "\n"


def _reactions(equations: Equations, printer: _Printer) -> list[str]:
    reactions = [jump for jump in equations.jumps if jump.reactants is not None]
    lines = [f"{jump.name} @ {printer.sum(jump.rate)}" for jump in reactions]
    species = [equations.variables[i].name for i in equations.species]
    words = dict.fromkeys(word for jump in reactions for word in jump.name.split())
    if [word for word in words if is_name(word)] != species:
        listed = " + ".join(species)
        lines.insert(0, f"{listed} -> {listed} @ 0  # the order of the species")
    return lines


def _join(terms: list[str]) -> str:
    rest = (f" - {term[1:]}" if term[0] == "-" else f" + {term}" for term in terms[1:])
    return terms[0] + "".join(rest)


def _decimal(number: sp.Rational) -> str | None:
    """A non-negative number as a decimal, if it has a short one. 2e-1 could clash with a name."""
    if 10**_MAX_DECIMALS % number.q:
        return None
    whole, rest = divmod(number.p * 10**_MAX_DECIMALS // number.q, 10**_MAX_DECIMALS)
    return f"{whole}.{rest:0{_MAX_DECIMALS}}".rstrip("0") if rest else str(whole)


class _Printer:
    def __init__(self, declared: set[str]) -> None:
        self._pi = "acos(-1)" if declared & {"pi", "π"} else "pi"

    def term(self, coefficient: sp.Expr, differential: str) -> str:
        text = self.sum(coefficient)
        if text in ("1", "-1"):
            return text[:-1] + differential
        return f"({text}) {differential}" if coefficient.is_Add else f"{text} {differential}"

    def sum(self, expr: sp.Expr) -> str:
        terms = [self._product(term) for term in sp.Add.make_args(expr)]
        # sympy's own ordering is quadratic in the number of variables.
        terms.sort(key=lambda term: (term[0] == "-", noise_order(term)))
        return _join(terms)

    def _product(self, expr: sp.Expr) -> str:
        coefficient, rest = expr.as_coeff_Mul(rational=True)
        above, below = [], []
        factors = sp.Mul.make_args(rest) if rest != 1 else ()
        for factor in sorted(factors, key=lambda factor: (bool(factor.is_Add), _name_in(factor))):
            if factor.is_Pow and factor.exp.is_Rational and factor.exp < 0:
                below.append(self._power(factor.base, -factor.exp))
            else:
                above.append(self._power(*factor.args) if factor.is_Pow else self._atom(factor))
        number = _decimal(abs(coefficient))
        if number is None:
            number = str(abs(coefficient.p))
            below.insert(0, str(coefficient.q))
        if number != "1" or not above:
            above.insert(0, number)
        return "-" * (coefficient.p < 0) + "/".join(["*".join(above), *below])

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent == 1:
            return self._atom(base)
        if exponent == sp.S.Half:
            return f"sqrt({self.sum(base)})"
        return f"{self._atom(base)}^{self._atom(exponent)}"

    def _atom(self, expr: sp.Expr) -> str:
        if expr.is_Symbol:
            return str(expr.name)
        if expr is sp.pi:
            return self._pi
        if expr is sp.E:
            return "exp(1)"
        if expr.is_Rational and expr.p >= 0 and (decimal := _decimal(expr)):
            return decimal
        if expr.is_Add or expr.is_Mul or expr.is_Pow or expr.is_Rational:
            return f"({self.sum(expr)})"
        if expr.func not in FUNCTION_NAMES:
            return str(expr)
        arguments = expr.args[:1] if expr.func is sp.Heaviside else expr.args
        return f"{FUNCTION_NAMES[expr.func]}({', '.join(map(self.sum, arguments))})"


def _name_in(factor: sp.Expr) -> tuple[int, str]:
    """Sorts constants first, then names and their powers, then the rest."""
    base = factor.base if factor.is_Pow else factor
    if base.is_Symbol:
        return 1, base.name
    return (2 if base.args else 0), ""
