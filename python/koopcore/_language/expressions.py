"""Recursive descent over one expression, which may be linear in dt and the noises.

sum     = product {("+" | "-") product}
product = factor {["*" | "/"] factor}
factor  = {"+" | "-"} primary [superscript | "^" factor]
primary = number | name | function "(" sum ")" | "(" sum ")" | "|" sum "|" | ["∘"] noise
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import sympy as sp

from .._runtime.errors import KoopcoreError
from .algebra import FUNCTIONS, Algebra
from .cursor import Cursor
from .latex import source_of
from .limits import MAX_NESTING
from .names import CONSTANTS, Scope, explain_unknown, is_white, noise_of_white
from .tokens import CLOSER, END, FRACTION, NAME, NEWLINE, NUMBER, SUPERSCRIPT, Source, Token

_STARTS_OPERAND = {NAME, NUMBER, FRACTION, "∘", "√", *CLOSER}
_MINUS_ONE = sp.S.NegativeOne
_SHIFTS = (("t", "-"), ("t", "+"))


class Differential(NamedTuple):
    name: str
    stratonovich: bool = False


DT = Differential("dt")


class Form(NamedTuple):
    """A sum of coefficients times differentials, with the token where each first stood."""

    coefficients: dict[Differential, sp.Expr]
    tokens: dict[Differential, Token]

    def first(self) -> Token:
        return next(iter(self.tokens.values()))


def parse_expression(text: str, names: Mapping[str, sp.Expr]) -> sp.Expr:
    """Read an expression in `names`, the built-in constants and the time t."""
    source = source_of(text, names)
    tokens = source.tokens()
    for before, token, after in zip(tokens, tokens[1:], tokens[2:], strict=False):
        ends_operand = before.kind in (NAME, NUMBER, SUPERSCRIPT, *CLOSER.values())
        if token.kind == NEWLINE and ends_operand and after.kind in _STARTS_OPERAND:
            raise source.error(after, "expected one expression; an operator is missing")
    tokens = [token for token in tokens if token.kind != NEWLINE]
    return Parser(source, tokens, Scope(names), Algebra()).expression("an expression")


class Parser(Cursor):
    def __init__(self, source: Source, tokens: list[Token], scope: Scope, algebra: Algebra) -> None:
        super().__init__(source, tokens, scope)
        self._algebra = algebra
        self._depth = 0
        #: What the innermost bracket belongs to: a function's name, "|" or None.
        self._within: str | None = None
        #: What is being read, if it may have no differentials.
        self._plain_subject: str | None = None
        #: Whether white noise may appear, with dt understood in every other term.
        self._is_rate = False

    def expression(self, what: str) -> sp.Expr:
        """Read all the tokens, as `what`, which has no differentials."""
        self._plain_subject = what
        return self._whole()

    def form(self) -> Form:
        """Read all the tokens, as the right side of an equation."""
        value = self._whole()
        if isinstance(value, Form):
            return value
        if value != 0:
            raise self._no_differential(self.tokens[0], self.peek(-1))
        return Form({}, {})

    def rate(self, what: str) -> Form:
        """Read all the tokens, as the right side of dx/dt = ..., which may have white noise."""
        self._plain_subject, self._is_rate = what, True
        value = self._whole()
        return value if isinstance(value, Form) else Form({DT: value}, {})

    def _whole(self) -> sp.Expr | Form:
        value = self._sum()
        if self.peek().kind != END:
            raise self._unexpected()
        return value

    def _plain(self, value: sp.Expr | Form, what: str) -> sp.Expr:
        if isinstance(value, Form):
            token = value.first()
            raise self.source.error(token, f"the differential {token.text} cannot be in {what}")
        return value

    def _unexpected(self) -> KoopcoreError:
        token = self.peek()
        cause = {
            END: "the expression ends too soon; expected a number, a name or a bracket",
            "=": "unexpected '='; put one statement on each line",
            ",": "unexpected ','; a decimal is written 0.5, and lists are not supported",
            "\\": "unexpected '\\'; it continues a statement only at the end of a line",
            "'": "a derivative can only be the left side of an equation",
            "/": "unexpected '/'; a comment starts with #",
            "^": "unexpected '^'; put brackets around what is raised",
        }.get(token.kind, f"unexpected '{self.source.between(token, token)}'")
        return self.source.error(token, cause)

    def _no_differential(self, first: Token, last: Token) -> KoopcoreError:
        term = self.source.between(first, last)
        return self.source.error(
            first,
            f"the term '{term}' has no differential; every term needs dt or a noise, as in "
            "(a + b) dt + c dW",
        )

    def _sum(self) -> sp.Expr | Form:
        start = self.peek()
        plain: list[sp.Expr] = []
        bare: tuple[Token, Token] | None = None
        collected: dict[Differential, list[sp.Expr]] = {}
        tokens: dict[Differential, Token] = {}
        while True:
            first = self.peek()
            term = self._product()
            if isinstance(term, Form):
                for differential, coefficient in term.coefficients.items():
                    collected.setdefault(differential, []).append(coefficient)
                for differential, token in term.tokens.items():
                    tokens.setdefault(differential, token)
            else:
                plain.append(term)
                if bare is None and term is not sp.S.Zero:
                    bare = first, self.peek(-1)
            if self.peek().kind not in ("+", "-"):
                break
        if not collected:
            return self.located(start, self._algebra.add, plain)
        if self._is_rate:
            collected.setdefault(DT, []).extend(plain or [sp.S.Zero])
        elif bare:
            raise self._no_differential(*bare)
        add = self._algebra.add
        return Form(
            {key: self.located(start, add, summands) for key, summands in collected.items()}, tokens
        )

    def _at_operand(self) -> bool:
        kind = self.peek().kind
        return kind in _STARTS_OPERAND or (kind == "|" and self._within != "|")

    def _at_differential(self) -> bool:
        token = self.peek()
        is_noise = self.scope.is_differential(token.text) or self._is_white(token.text)
        return token.kind == "∘" or (token.kind == NAME and is_noise)

    def _is_white(self, name: str) -> bool:
        return self._is_rate and is_white(name) and self.scope.declared(name) is None

    def _product(self) -> sp.Expr | Form:
        start = self.peek()
        factors: list[sp.Expr] = []
        form: Form | None = None
        operator = "*"
        divisor: Token | None = None
        while True:
            # The sign is a factor of its own, or sympy would distribute it in -(x + y)*z.
            if self._negated():
                factors.append(_MINUS_ONE)
            first = self.peek()
            value = self._power()
            if operator == "/":
                value = self._plain(value, "a denominator")
                factors.append(self.located(first, self._algebra.power, value, _MINUS_ONE))
                divisor = first
            elif isinstance(value, Form):
                if form is not None:
                    raise self.source.error(
                        value.first(),
                        f"{form.first().text}*{value.first().text} is a product of "
                        "differentials; each term takes exactly one. Is a + missing?",
                    )
                form = value
            elif divisor is not None:
                raise self._ambiguous_quotient(start, divisor, first)
            else:
                factors.append(value)
            if self.peek().kind in ("*", "/"):
                operator, divisor = self.take().kind, None
            elif self.peek().kind in (NUMBER, FRACTION):
                raise self.source.error(self.peek(), "an operator is missing before this number")
            elif self._at_operand():
                operator = "*"
            else:
                break
        multiply = self._algebra.multiply
        if form is None:
            return self.located(start, multiply, factors)
        scaled = {
            differential: self.located(start, multiply, [*factors, coefficient])
            for differential, coefficient in form.coefficients.items()
        }
        return Form(scaled, form.tokens)

    def _ambiguous_quotient(self, start: Token, divisor: Token, factor: Token) -> KoopcoreError:
        before = self.tokens[self.tokens.index(factor) - 1]
        slash = self.tokens[self.tokens.index(divisor) - 1]
        top = self.source.between(start, slash).lstrip("+ ")
        bottom, last = self.source.between(divisor, before), self.since(factor)
        return self.source.error(
            factor,
            f"'{self.since(start).lstrip('+ ')}' is ambiguous; write ({top}{bottom})*{last} "
            f"or {top}({bottom}*{last})",
        )

    def _negated(self) -> bool:
        negated = False
        while self.peek().kind in ("+", "-"):
            negated ^= self.take().kind == "-"
        return negated

    def _power(self) -> sp.Expr | Form:
        self._depth += 1
        first = self.peek()
        if self._depth > MAX_NESTING + 1:
            raise self.source.too_deep(first)
        value = self._primary()
        operator = self.peek()
        if operator.kind in ("^", SUPERSCRIPT):
            base = self._plain(value, "a power (number the noises as dW1, dW2)")
            exponent = self.number() if operator.kind == SUPERSCRIPT else self._exponent(first)
            value = self.located(operator, self._algebra.power, base, exponent)
        self._depth -= 1
        return value

    def _exponent(self, base: Token) -> sp.Expr:
        caret = self.take()
        negated = self._negated()
        first = self.peek()
        exponent = self._plain(self._power(), "an exponent")
        if self.peek(-1).kind in (NAME, NUMBER):
            following = self.peek()
            runs_on = self._at_operand() and not self._at_differential()
            is_exponential = base.text == "e" and "e" not in self.scope.names
            is_glued = self.touches() and (following.kind == NAME or base.kind == NUMBER)
            is_fraction = following.kind == "/" and self.since(first) == "1" and not negated
            if is_fraction or (runs_on and (is_exponential or is_glued)):
                raised, typed = self.source.between(base, caret), self.since(first)
                typed = "-" * negated + typed
                rest = "/..." if is_fraction else "*..."
                if following.kind == NAME or is_fraction:
                    rest = rest[0] + self.peek(is_fraction).text
                raise self.source.error(
                    following,
                    f"where the exponent ends is ambiguous; write {raised}({typed}{rest}) "
                    f"or ({raised}{typed}){rest}",
                )
        return -exponent if negated else exponent

    def _primary(self) -> sp.Expr | Form:
        token = self.peek()
        if token.kind == NAME:
            return self._name()
        if token.kind in (NUMBER, FRACTION):
            return self.number(self._within)
        if token.kind in CLOSER:
            return self._bracketed(None)[0]
        if token.kind == "|":
            inner = self._plain(self._bracketed("|")[0], "an absolute value")
            return self.located(token, self._algebra.call, "abs", [inner])
        if token.kind == "√":
            return self._call(self.take(), "sqrt")
        if token.kind == "∘":
            self.take()
            if self.peek().text in ("dt", "∘") or not self._at_differential():
                raise self.source.error(token, "∘ must be followed by a noise, as in x ∘ dW")
            return self._differential(self.take(), stratonovich=True)
        raise self._unexpected()

    def _bracketed(self, within: str | None) -> list[sp.Expr | Form]:
        opener = self.take()
        outer, self._within = self._within, within
        values = [self._sum()]
        doubtful: Token | None = None
        while within in ("min", "max") and self.peek().kind == ",":
            if self.at_comma_between_digits():
                doubtful = self.peek()
            self.take()
            values.append(self._sum())
        if doubtful and len(values) > 2:
            raise self.source.error(
                doubtful, "this comma is ambiguous; write a decimal point, or a space after it"
            )
        self._within = outer
        closer = CLOSER.get(opener.kind, "|")
        if self.peek().kind == "," and within in FUNCTIONS:
            raise self.source.error(self.peek(), f"{within} takes one argument")
        if self.peek().kind in (END, *CLOSER.values()) and self.peek().kind != closer:
            raise self.source.error(opener, f"this '{opener.text}' has no matching '{closer}'")
        if self.peek().kind != closer:
            raise self._unexpected()
        self.take()
        return values

    def _skip_time_argument(self) -> bool:
        found = self.peek().kind == "(" and (self.peek(1).text, self.peek(2).kind) == ("t", ")")
        self.position += 3 * found
        return found

    def _differential(self, token: Token, stratonovich: bool = False) -> Form:
        if token.text != "dt":
            self._skip_time_argument()
            self._refuse_call(token, is_variable=True)
        if self._is_white(token.text):
            differential = Differential(noise_of_white(token.text), stratonovich)
            return Form({differential: sp.S.One}, {differential: token})
        differential = Differential(token.text, stratonovich)
        form = Form({differential: sp.S.One}, {differential: token})
        return self._plain(form, self._plain_subject) if self._plain_subject else form

    def _name(self) -> sp.Expr | Form:
        token = self.take()
        name = token.text
        value = self.scope.declared(name)
        if value is None:
            if self.scope.is_differential(name) or self._is_white(name):
                return self._differential(token)
            if name in FUNCTIONS:
                return self._call(token, FUNCTIONS[name])
            value = CONSTANTS.get(name)
            if value is sp.pi and ("pi" in self.scope.names or "π" in self.scope.names):
                value = None
            if value is None:
                is_called = self.peek().kind == "(" and self.touches()
                raise self.source.error(token, explain_unknown(name, self.scope, is_called))
        if self.peek().kind in CLOSER:
            is_variable = self.scope.aliases.get(name, name) in (self.scope.variables or ())
            if not (is_variable and self._skip_time_argument()):
                self._refuse_call(token, is_variable)
        return value

    def _refuse_call(self, token: Token, is_variable: bool) -> None:
        """A bracket after a name multiplies, unless it could be a call, an index or a delay."""
        opener, name = self.peek().kind, token.text
        if opener not in CLOSER:
            return
        if name in FUNCTIONS:
            cause = f"{name} is both a function and a name of this model; rename it"
        elif is_variable and self.touches() and (self.peek(1).text, self.peek(2).kind) in _SHIFTS:
            cause = f"{name}(t ...) looks like a delay, which is not supported"
        elif self.peek(2).kind == CLOSER[opener] or (opener == "[" and self.touches()):
            cause = f"{name} is not a function or an array; write {name} alone for its value"
        else:
            return
        raise self.source.error(token, f"{cause}. For a product, write {name}*(...)")

    def _call(self, token: Token, function: str) -> sp.Expr:
        if self.peek().kind in CLOSER:
            values = self._bracketed(function)
        else:
            values = [self._bare_argument(token)]
        if function in ("min", "max") and len(values) < 2:
            raise self.source.error(token, f"{function} takes two or more arguments")
        arguments = [self._plain(value, f"the argument of {function}") for value in values]
        return self.located(token, self._algebra.call, function, arguments)

    def _bare_argument(self, function: Token) -> sp.Expr | Form:
        """Read the x of `sin x dt`, provided that nothing after it could belong to it."""
        name = "sqrt" if function.kind == "√" else function.text
        token = self.peek()
        if token.kind in (NAME, NUMBER) and token.text not in FUNCTIONS:
            value = self._primary()
            self.position += self.peek().kind == "*"
            if self._at_differential():
                return value
            runs_on = self._at_operand() or self.peek().kind in ("/", "^", SUPERSCRIPT)
            if not runs_on and self.peek(-1).kind != "*":
                return value
        example = f"{name}(x)^2" if token.kind in ("^", SUPERSCRIPT) else f"{name}(x)"
        raise self.source.error(
            function, f"{name} is a function, and needs brackets around its argument: {example}"
        )
