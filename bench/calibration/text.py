"""sympy expressions, written in the model language as a user would write them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy.printing.str import StrPrinter


def _is_short_decimal(number: sp.Expr) -> bool:
    return bool(number.is_Rational) and sp.Rational(f"{float(number):.12g}") == number


class _Printer(StrPrinter):
    def _print_Rational(self, number: sp.Rational) -> str:
        return f"{float(number):.12g}" if _is_short_decimal(number) else f"({number})"

    def _print_Integer(self, number: sp.Integer) -> str:
        short = f"{float(number):g}"
        return short if sp.Rational(short) == number else str(number)

    def _print_Mul(self, term: sp.Mul) -> str:
        factor, rest = term.as_coeff_Mul()
        if factor.is_Integer or not _is_short_decimal(factor):
            return super()._print_Mul(term)
        written = f"({self._print(rest)})" if rest.is_Add else self._print(rest)
        return self._print(factor) + (written[1:] if written.startswith("1/") else f"*{written}")

    def _print_Heaviside(self, step: sp.Heaviside) -> str:
        return f"step({self._print(step.args[0])})"


def text(expression: Any) -> str:
    written = _Printer().doprint(sp.sympify(expression, strict=True))
    for theirs, ours in (("**", "^"), ("Abs(", "abs("), ("Max(", "max("), ("Min(", "min(")):
        written = written.replace(theirs, ours)
    return written


def _term(coefficient: Any, differential: str) -> str:
    written = text(coefficient)
    if written == "1":
        return differential
    return (
        f"({written}) {differential}"
        if " " in written or written[0] == "-"
        else f"{written} {differential}"
    )


def equations(
    variables: Sequence[sp.Symbol], drift: Sequence[Any], noise: Sequence[Sequence[Any]]
) -> str:
    lines = []
    for variable, push, row in zip(variables, drift, noise, strict=True):
        names = ["dW"] if len(row) == 1 else [f"dW{k + 1}" for k in range(len(row))]
        pairs = zip([push, *row], ["dt", *names], strict=True)
        lines.append(f"d{variable} = " + " + ".join(_term(*pair) for pair in pairs if pair[0] != 0))
    return "; ".join(lines)
