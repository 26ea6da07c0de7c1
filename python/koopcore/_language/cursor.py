"""A position in the tokens of one expression, and the reading of numbers there."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from typing import Any

import sympy as sp

from .._runtime.errors import KoopcoreError
from .names import Scope
from .numerals import from_decimal
from .tokens import END, FRACTION, NUMBER, SUPERSCRIPT, Source, Token

# Other languages give these a second argument, so log(x + 1,10) may not mean 1.10.
_SECOND_ARGUMENT_ELSEWHERE = ("log", "atan", "step")


class Cursor:
    def __init__(self, source: Source, tokens: list[Token], scope: Scope) -> None:
        self.source = source
        self.scope = scope
        end = tokens[-1].end if tokens else 0
        # Enough end marks for the furthest look ahead.
        self.tokens = tokens + [Token(END, "", end, end)] * 4
        self.position = 0

    def peek(self, ahead: int = 0) -> Token:
        return self.tokens[self.position + ahead]

    def take(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def touches(self, ahead: int = 0) -> bool:
        """Whether no space comes before the token."""
        return self.peek(ahead - 1).end == self.peek(ahead).start

    def since(self, first: Token) -> str:
        return self.source.between(first, self.peek(-1))

    def located(self, token: Token, step: Callable[..., sp.Expr], *arguments: Any) -> sp.Expr:
        """Take a step of arithmetic, and point at `token` if it fails."""
        try:
            return step(*arguments)
        except KoopcoreError as error:
            raise self.source.error(token, str(error), type(error)) from None

    def at_comma_between_digits(self) -> bool:
        return (
            self.peek().kind == ","
            and self.peek(-1).kind == self.peek(1).kind == NUMBER
            and self.touches()
            and self.touches(1)
        )

    def number(self, function: str | None = None) -> sp.Expr:
        """Read a number; `function` is the one in whose brackets it stands."""
        token = self.take()
        text = token.text
        if token.kind != NUMBER:
            text = unicodedata.normalize("NFKC", text).replace("−", "-")
        if token.kind == FRACTION:
            return sp.Rational(*map(int, text.split("⁄")))
        if function not in ("min", "max") and self.at_comma_between_digits():
            text = self._with_decimal_comma(token, function)
        if token.kind != SUPERSCRIPT and not text.isdigit():
            self._check_exponent(token, text)
        return self.located(token, from_decimal, text)

    def _with_decimal_comma(self, whole: Token, function: str | None) -> str:
        self.take()
        decimals = self.take().text
        typed, pointed = self.since(whole), f"{whole.text}.{decimals}"
        if not whole.text.isdigit() or "." in decimals or self.at_comma_between_digits():
            cause = "write a number with one decimal point and no thousands separator"
        elif re.fullmatch(r"[1-9][0-9]{0,2},[0-9]{3}", typed):
            cause = f"{typed} is ambiguous; write {whole.text}{decimals} or {pointed}"
        elif function in _SECOND_ARGUMENT_ELSEWHERE and whole.text != "0":
            cause = f"{function} takes one argument; if {typed} is a decimal, write {pointed}"
        else:
            return pointed
        raise self.source.error(whole, cause)

    def _check_exponent(self, token: Token, text: str) -> None:
        """2E-1 has two readings in a model that has an E. Nobody writes 1E for 1*E."""
        match = re.fullmatch(r"(.*)([eE][0-9]*)(.*)", text)
        if match and match[1] != "1" and match[2] in self.scope.names:
            raise self.source.error(
                token,
                f"{self.since(token)} is ambiguous, because {match[2]} is a name here; write "
                f"{match[1]}*{match[2]}{match[3]}, or the number without an exponent",
            )
