"""Read a model text into equations."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import accumulate

import sympy as sp

from .._runtime.errors import KoopcoreError, ModelError
from .algebra import Algebra
from .definitions import Definitions, checked_definitions, varying_symbols
from .equations import Equations, JumpTerm, MarkLaw, Side, SparseRow, reaction
from .expressions import DT, Form, Parser
from .jumps import combinations, read_call, read_law, read_side
from .latex import source_of
from .names import Scope, is_noise, is_white, noise_of_white, noise_order, suggest
from .statements import EQUATION_KINDS, Kind, Statement, read_statements
from .tokens import CLOSER, Source, Token, normal_name

_CALCULI = {"ito": False, "itô": False, "itō": False, "stratonovich": True}


def parse_model(text: str, extra_names: Iterable[str] = ()) -> Equations:
    """Read a model. `extra_names` are parameters that the text may use without defining them."""
    names = {normal_name(str(name)) for name in extra_names}
    return _Reader(source_of(text, names), names).equations()


def is_stratonovich(calculus: object) -> bool:
    if not isinstance(calculus, str) or calculus.lower() not in _CALCULI:
        raise ModelError(f"calculus must be ito or stratonovich, not {calculus!r}")
    return _CALCULI[calculus.lower()]


class _Reader:
    def __init__(self, source: Source, extra_names: set[str]) -> None:
        self._source = source
        self._algebra = Algebra()
        self._statements = read_statements(source, extra_names)
        self._variables: dict[str, Statement] = {}
        self._parameters: dict[str, Statement] = {}
        aliases = self._declare()
        self._index = {name: i for i, name in enumerate(self._variables)}
        self._marks = self._declare_marks(extra_names)
        self._rates = self._declare_jumps(extra_names)
        declared = (*self._variables, *self._parameters, *self._marks)
        declared += tuple(sorted(extra_names - {"dt"}))
        self._symbols = {name: sp.Symbol(name) for name in declared}
        spellings = {name + suffix for name in self._rates for suffix in ("", "_t")}
        self._scope = Scope(self._symbols, self._variables, aliases, spellings)

    def equations(self) -> Equations:
        forms = [self._form(name, statement) for name, statement in self._variables.items()]
        definitions = self._definitions()
        if not forms:
            raise ModelError("the model has no equation; write one such as 'dx = -x dt + 0.5 dW'")
        variables = tuple(self._symbols[name] for name in self._variables)
        jumps = self._take_jumps(forms)
        noises = self._noises(forms)
        return Equations(
            variables=variables,
            drift=tuple(form.coefficients.get(DT, sp.S.Zero) for form in forms),
            diffusion=tuple(self._row(form, noises) for form in forms),
            noises=tuple(noises),
            correlation=self._correlation(noises),
            stratonovich=self._stratonovich(forms, definitions, variables),
            definitions=definitions,
            start=tuple(
                (i, self._parser(statement).expression("a start"))
                for i, statement in self._by_variable(Kind.START, "the start")
            ),
            walls=tuple(
                (i, *self._walls(statement))
                for i, statement in self._by_variable(Kind.WALLS, "reflect")
            ),
            jumps=(*jumps, *(self._reaction(s, variables) for s in self._of_kind(Kind.REACTION))),
            marks=tuple(
                MarkLaw(self._symbols[name], *read_law(self._source, s.right, self._expression))
                for name, s in self._marks.items()
            ),
            species=tuple(
                i for i, s in enumerate(self._variables.values()) if s.kind is Kind.REACTION
            ),
            resets=tuple(map(self._reset, self._of_kind(Kind.RESET))),
        )

    def _expression(self, tokens: list[Token], what: str = "a law") -> sp.Expr:
        return Parser(self._source, tokens, self._scope, self._algebra).expression(what)

    def _declare_species(self) -> None:
        for statement in self._of_kind(Kind.REACTION):
            for side in statement.parts:
                for token, _ in read_side(self._source, side):
                    if token.text == "t":
                        raise self._source.error(token, "t is time; give the species another name")
                    if self._variables.setdefault(token.text, statement).kind is not Kind.REACTION:
                        cause = f"{token.text} has an equation, so it cannot also be a species"
                        raise self._source.error(token, cause)

    def _declare_marks(self, extra_names: set[str]) -> dict[str, Statement]:
        marks: dict[str, Statement] = {}
        for statement in self._of_kind(Kind.MARK):
            name = statement.name
            if first := marks.get(name) or self._parameters.get(name) or self._variables.get(name):
                raise self._twice(name, first, statement)
            if name == "t" or name in extra_names:
                raise self._error(statement, f"{name} cannot be both random and given a value")
            marks[name] = statement
        return marks

    def _declare_jumps(self, extra_names: set[str]) -> dict[str, Statement]:
        rates: dict[str, Statement] = {}
        taken = {"dt", *self._variables, *self._parameters, *self._marks, *extra_names}
        for statement in self._of_kind(Kind.JUMP_RATE):
            name = statement.name.removesuffix("_t")
            if name in taken or name[1:] in self._variables or is_noise(name):
                raise self._error(
                    statement, f"{name} has another meaning here; name the jump dN, dN1 or dQ"
                )
            if rates.setdefault(name, statement) is not statement:
                raise self._twice(f"the rate of {name}", rates[name], statement)
        return rates

    def _take_jumps(self, forms: list[Form]) -> list[JumpTerm]:
        """Move the jumps out of the forms, which keep dt and the noises."""
        sizes: dict[str, SparseRow] = {name: {} for name in self._rates}
        for i, form in enumerate(forms):
            for key in [key for key in form.coefficients if key.name in self._scope.jumps]:
                token, row = form.tokens.pop(key), sizes[key.name.removesuffix("_t")]
                if key.stratonovich:
                    cause = "a jump takes no ∘; its size uses the state before it"
                    raise self._source.error(token, cause)
                row[i] = row.get(i, sp.S.Zero) + form.coefficients.pop(key)
        for name, statement in self._rates.items():
            if not sizes[name]:
                raise self._error(statement, f"no equation has the jump {name}")
        return [
            JumpTerm(name, self._expression(statement.right, "a rate"), sizes[name])
            for name, statement in self._rates.items()
        ]

    def _side(self, tokens: list[Token]) -> Side:
        numbers: dict[int, int] = {}
        for token, number in read_side(self._source, tokens):
            i = self._index[token.text]
            numbers[i] = numbers.get(i, 0) + number
        return tuple(numbers.items())

    def _reaction(self, statement: Statement, variables: tuple[sp.Symbol, ...]) -> JumpTerm:
        reactants, products = map(self._side, statement.parts)
        first, arguments = statement.right[0], read_call(statement.right)
        if first.text == "mass_action" and first.text not in self._symbols and arguments:
            constant = self._expression(statement.right[2:-1], "a rate constant")
            factors = [constant, *combinations(self._source, first, reactants, variables)]
            rate = self._parser(statement).located(first, self._algebra.multiply, factors)
        else:
            rate = self._expression(statement.right, "a propensity")
        return reaction(variables, reactants, products, rate)

    def _reset(self, statement: Statement) -> tuple[int, sp.Expr, sp.Expr]:
        name = statement.name
        if name not in self._variables or self._variables[name].kind is not Kind.REACTION:
            raise self._error(statement, f"{name} is not a species of a reaction")
        time = self._expression(statement.parts[0], "a time")
        return self._index[name], time, self._expression(statement.right, "a reset")

    def _by_variable(self, kind: Kind, what: str) -> list[tuple[int, Statement]]:
        index = self._index
        found: dict[int, Statement] = {}
        for statement in self._of_kind(kind):
            name = statement.name if statement.name in index else statement.name.removesuffix("_t")
            if name not in index:
                raise self._error(statement, f"{name} is not a variable{suggest(name, index)}")
            if index[name] in found:
                raise self._twice(f"{what} of {name}", found[index[name]], statement)
            found[index[name]] = statement
        return sorted(found.items())

    def _walls(self, statement: Statement) -> tuple[sp.Expr | None, sp.Expr | None]:
        first, *inner = statement.right
        depths = accumulate((t.kind in CLOSER) - (t.kind in CLOSER.values()) for t in inner)
        commas = [k for k, depth in enumerate(depths) if depth == 0 and inner[k].kind == ","]
        if first.kind not in "[(" or len(commas) != 1 or inner[-1].kind not in "])":
            raise self._source.error(first, "write the walls as [low, high], such as [0, inf]")
        ends: list[sp.Expr | None] = []
        for tokens, sign in ((inner[: commas[0]], "-"), (inner[commas[0] + 1 : -1], "")):
            text = "".join(token.text for token in tokens).removeprefix("+")
            if not tokens:
                raise self._source.error(first, "a wall is missing; write inf or -inf for none")
            if text.lower() in (sign + "inf", sign + "oo") and tokens[-1].text not in self._symbols:
                ends.append(None)
            else:
                ends.append(
                    Parser(self._source, tokens, self._scope, self._algebra).expression("a wall")
                )
        return ends[0], ends[1]

    def _parser(self, statement: Statement) -> Parser:
        return Parser(self._source, statement.right, self._scope, self._algebra)

    def _of_kind(self, *kinds: Kind) -> list[Statement]:
        return [statement for statement in self._statements if statement.kind in kinds]

    def _error(self, statement: Statement, cause: str) -> KoopcoreError:
        return self._source.error(statement.subject[0], cause)

    def _twice(self, what: str, first: Statement, second: Statement) -> KoopcoreError:
        line = self._source.line_of(first.subject[0])
        return self._error(second, f"{what} is given twice, here and on line {line}")

    def _declare(self) -> dict[str, str]:
        """Collect the variables and parameters, and return the variables' other spellings."""
        aliases = {}
        for statement in self._of_kind(*EQUATION_KINDS):
            name = statement.name.removesuffix("_t") or statement.name
            if name == "t":
                raise self._error(
                    statement, "t is time and dt its differential; dt cannot be given a value"
                )
            if name in self._variables:
                raise self._twice(f"the equation for {name}", self._variables[name], statement)
            self._variables[name] = statement
            if name != statement.name:
                aliases[statement.name] = name
        self._declare_species()
        for statement in self._of_kind(Kind.DEFINITION):
            name = statement.name
            if name in self._variables or name in aliases:
                raise self._error(
                    statement,
                    f"{name} is a variable, so it cannot also be defined; "
                    f"a start is written {name}(0) = ...",
                )
            if name in self._parameters:
                raise self._twice(name, self._parameters[name], statement)
            equation = self._variables.get(aliases.get(name[1:], name[1:]))
            if equation and equation.subject[0].text == name and equation.kind is not Kind.RATE:
                raise self._twice(name, equation, statement)
            self._parameters[name] = statement
        return aliases

    def _form(self, name: str, statement: Statement) -> Form:
        if statement.kind is Kind.REACTION:
            return Form({}, {})
        parser = self._parser(statement)
        if statement.kind is Kind.RATE:
            form = parser.rate(
                f"a rate; write d{name} = (...) dt + (...) dW, or xi for white noise"
            )
            for tokens in statement.parts:
                factor, algebra = self._expression(tokens, "a factor"), self._algebra
                inverse = parser.located(tokens[0], algebra.power, factor, sp.S.NegativeOne)
                for key, value in form.coefficients.items():
                    form.coefficients[key] = algebra.multiply([inverse, value])
            return form
        form = parser.form()
        if statement.kind is Kind.RELATIVE:
            for differential, coefficient in form.coefficients.items():
                form.coefficients[differential] = parser.located(
                    statement.subject[0], self._algebra.multiply, [self._symbols[name], coefficient]
                )
        return form

    def _definitions(self) -> Definitions:
        def blame(symbol: sp.Symbol, cause: str, kind: type[KoopcoreError]) -> KoopcoreError:
            return self._source.error(self._parameters[symbol.name].subject[0], cause, kind)

        definitions = {
            self._symbols[name]: self._parser(statement).expression(
                f"the definition of {name}; an equation starts with d{name} ="
            )
            for name, statement in self._parameters.items()
        }
        return checked_definitions(definitions, blame)

    def _noises(self, forms: list[Form]) -> dict[str, int]:
        """Number the noises. Spellings that may or may not be one noise are refused."""
        spellings: dict[str, str] = {}
        for form in forms:
            for (name, _), token in form.tokens.items():
                if name == "dt":
                    continue
                suffix = re.sub(r"_t$|^t$|(?<=[0-9])t$", "", name[2:]).replace("_", "")
                suffix = suffix.replace("ξ", "xi")
                other = spellings.setdefault(name[1].upper() + suffix, name)
                if other != name:
                    raise self._source.error(
                        token,
                        f"{name} and {other} look like one noise; spell them alike to share it, "
                        "or number them dW1 and dW2",
                    )
        ordered = sorted(spellings.values(), key=noise_order)
        return {name: index for index, name in enumerate(ordered)}

    def _row(self, form: Form, noises: dict[str, int]) -> SparseRow:
        row: SparseRow = {}
        for differential, coefficient in form.coefficients.items():
            if differential != DT:
                index = noises[differential.name]
                row[index] = row[index] + coefficient if index in row else coefficient
        return {index: row[index] for index in sorted(row) if row[index] != 0}

    def _noise_index(self, token: Token, noises: dict[str, int]) -> int:
        for name in (token.text, "d" + token.text, token.text + "_t", noise_of_white(token.text)):
            if name in noises:
                return noises[name]
        hint = suggest(token.text, noises)
        raise self._source.error(token, f"no equation has the noise {token.text}{hint}")

    def _correlation(self, noises: dict[str, int]) -> dict[tuple[int, int], sp.Expr]:
        correlation = {}
        stated: dict[tuple[int, int], Statement] = {}
        for statement in self._of_kind(Kind.CORRELATION, Kind.COVARIATION):
            j, k = sorted(self._noise_index(token, noises) for token in statement.subject)
            if j == k:
                raise self._error(statement, "a correlation needs two different noises")
            if stated.setdefault((j, k), statement) is not statement:
                raise self._twice("this correlation", stated[j, k], statement)
            if statement.kind is Kind.CORRELATION:
                value = self._parser(statement).expression("a correlation")
            else:
                terms = self._parser(statement).form().coefficients
                if terms.keys() - {DT}:
                    raise self._error(statement, "write a correlation as dW1 dW2 = rho dt")
                value = terms.get(DT, sp.S.Zero)
            if value.is_Rational and abs(value) > 1:
                raise self._source.error(statement.right[0], "a correlation lies between -1 and 1")
            if value != 0:
                correlation[j, k] = value
        return correlation

    def _stated_calculus(self) -> bool | None:
        statements = self._of_kind(Kind.CALCULUS)
        if not statements:
            return None
        if len(statements) > 1:
            raise self._twice("the calculus", *statements[:2])
        words = [token for token in statements[0].right if token.kind != "'"]
        try:
            return is_stratonovich(" ".join(token.text for token in words))
        except ModelError as error:
            raise self._source.error(statements[0].right[0], str(error)) from None

    def _stratonovich(
        self, forms: list[Form], definitions: Definitions, variables: tuple[sp.Symbol, ...]
    ) -> bool:
        stated = self._stated_calculus()
        marked = [token for form in forms for key, token in form.tokens.items() if key.stratonovich]
        is_white_used = any(is_white(t.text) for form in forms for t in form.tokens.values())
        if stated or not (marked or (is_white_used and stated is None)):
            return bool(stated)
        if stated is not None:
            raise self._source.error(marked[0], "∘ marks Stratonovich noise, but calculus = ito")
        # Additive noise is the same in both calculi, so it needs no mark.
        varying = varying_symbols(definitions, variables, with_time=False)
        for form in forms:
            for key, coefficient in form.coefficients.items():
                if key != DT and not key.stratonovich and varying & coefficient.free_symbols:
                    token = form.tokens[key]
                    if marked:
                        cause = (
                            f"Ito and Stratonovich noise cannot be mixed; write ∘{token.text} here "
                            "too, or leave out every ∘"
                        )
                    else:
                        # Physicists and Brian2 mostly mean Stratonovich, and others Ito.
                        cause = (
                            "white noise times a function of the variables has two readings; "
                            "add a line 'calculus = stratonovich' or 'calculus = ito'"
                        )
                    raise self._source.error(token, cause)
        return bool(marked)
