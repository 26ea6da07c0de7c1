"""The generator of a model: its equations in Ito's form, with the parameters put in."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from .._language.algebra import Algebra
from .._language.definitions import varying_symbols
from .._language.equations import TIME, Equations, Side, SparseRow
from .._language.limits import MAX_COVARIANCE_PRODUCTS, MAX_MODEL_TERMS
from .._runtime.errors import LimitError, ModelError
from . import stratonovich
from .definiteness import check_correlation, check_covariance
from .features import Feature
from .marks import Mark
from .values import blaming

Pairs = dict[tuple[int, int], sp.Expr]


@dataclass(frozen=True)
class Jump:
    """Not compensated. The rate and the sizes are taken at the state before the jump."""

    rate: sp.Expr
    #: {variable: its change}, in the variables, time and the symbols of `marks`.
    sizes: SparseRow
    marks: tuple[Mark, ...] = ()
    #: For messages: the differential, such as dN, or the reaction, such as S + I -> 2 I.
    name: str = "dN"
    #: (species, number of molecules) that a reaction needs. None for any other jump.
    reactants: Side | None = None

    @property
    def title(self) -> str:
        return f"the {'jump' if self.reactants is None else 'reaction'} {self.name}"


@dataclass(frozen=True)
class Reset:
    time: sp.Expr
    #: {species: its new count}, from the state just before.
    values: SparseRow


@dataclass(frozen=True)
class Generator:
    """Drift, covariance, jumps and killing. Zero entries are left out.

    Code that reads only some of these is safe because a solver is never handed a feature that it
    has not named.
    """

    variables: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    #: {(i, j): entry of B R B^T, i <= j}
    covariance: Pairs
    #: The rows of B; None for a model given by its covariance.
    diffusion: tuple[SparseRow, ...] | None
    noise_count: int
    #: {(j, k): entry of R, j < k}
    correlation: Pairs
    #: What each parameter and abbreviation stands for, by name.
    definitions: dict[str, sp.Expr]
    jumps: tuple[Jump, ...] = ()
    #: The rate at which paths lose weight, as under a discount.
    killing: sp.Expr = sp.S.Zero
    resets: tuple[Reset, ...] = ()

    @property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        of_jumps = (part for jump in self.jumps for part in (jump.rate, *jump.sizes.values()))
        return (*self.drift, *self.covariance.values(), *of_jumps, self.killing)

    @property
    def features(self) -> frozenset[Feature]:
        parts = {
            Feature.NOISE: self.covariance,
            Feature.JUMPS: self.jumps,
            Feature.RESETS: self.resets,
            Feature.KILLING: self.killing != 0,
        }
        return frozenset(feature for feature, present in parts.items() if present)

    def variance(self, variable: int) -> sp.Expr:
        return self.covariance.get((variable, variable), sp.S.Zero)


def free_parameters(equations: Equations) -> list[str]:
    """The sorted names that the model uses and gives no value."""
    symbols: set[sp.Symbol] = set()
    for expr in _expressions(equations):
        symbols |= expr.free_symbols
    symbols.difference_update(equations.variables, equations.definitions, [TIME])
    symbols.difference_update(mark.symbol for mark in equations.marks)
    return sorted(symbol.name for symbol in symbols)


def _expressions(equations: Equations) -> Iterator[sp.Expr]:
    yield from equations.drift
    for row in equations.diffusion:
        yield from row.values()
    yield from equations.correlation.values()
    yield from (equations.covariance or {}).values()
    yield from equations.definitions.values()
    yield from (value for _, value in equations.start)
    yield from (end for _, *ends in equations.walls for end in ends if end is not None)
    yield from (part for jump in equations.jumps for part in (jump.rate, *jump.sizes.values()))
    yield from (value for mark in equations.marks for value in mark.parameters)
    yield from (part for _, *parts in equations.resets for part in parts)


def build_generator(equations: Equations, symbolic: bool = False) -> Generator:
    """Substitute the definitions and check the result.

    With `symbolic`, constant parameters stay as symbols.
    """
    variables = equations.variables
    substitution = _Substitution(equations, symbolic)
    algebra = substitution.algebra
    drift = [
        substitution.apply(expr, f"the drift of {variable.name}")
        for variable, expr in zip(variables, equations.drift, strict=True)
    ]
    correlation = substitution.correlation()
    diffusion = None
    if equations.covariance is not None:
        covariance = substitution.covariance()
    else:
        diffusion = tuple(map(substitution.row, variables, equations.diffusion))
        correlated = _rows_of_correlation(correlation, len(equations.noises))
        with blaming("the covariance"):
            covariance = _covariance(diffusion, correlated, algebra)
        if equations.stratonovich:
            index_of = {variable: index for index, variable in enumerate(variables)}
            for i, row in enumerate(diffusion):
                with blaming(f"the noise of {variables[i].name}"):
                    terms = stratonovich.correction(row, diffusion, index_of, correlated, algebra)
                    drift[i] = algebra.add([drift[i], *terms])
    if (
        sum(algebra.sizes.of(coefficient).terms for coefficient in (*drift, *covariance.values()))
        > MAX_MODEL_TERMS
    ):
        raise LimitError(
            f"multiplied out, the model is past the limit of {MAX_MODEL_TERMS:,} terms"
        )
    marks = substitution.marks()
    random = {mark.symbol for mark in marks}
    definitions = {s.name: substitution.values.get(s, s) for s in equations.definitions}
    jumps, resets = substitution.jumps(marks), substitution.resets()
    if marks:
        plain = [*drift, *covariance.values(), *(jump.rate for jump in jumps)]
        plain += [value for reset in resets for value in reset.values.values()]
        if misplaced := sorted(s.name for expr in plain for s in expr.free_symbols & random):
            raise ModelError(
                f"{misplaced[0]} is drawn at each jump, so it can only be in the size of one"
            )
        definitions = {k: v for k, v in definitions.items() if not v.free_symbols & random}
    return Generator(
        variables=variables,
        drift=tuple(drift),
        covariance=covariance,
        diffusion=diffusion,
        noise_count=len(equations.noises),
        correlation=correlation,
        definitions=definitions,
        jumps=jumps,
        resets=resets,
        killing=equations.discount,
    )


def check_noise(equations: Equations) -> None:
    """Raise if the correlations or a given covariance are impossible with the present values."""
    if equations.correlation or equations.covariance:
        substitution = _Substitution(equations, symbolic=False)
        substitution.correlation()
        substitution.covariance()


class _Substitution:
    def __init__(self, equations: Equations, symbolic: bool) -> None:
        self._equations = equations
        random = (mark.symbol for mark in equations.marks)
        self._varying = varying_symbols(equations.definitions, (*equations.variables, *random))
        self.algebra = Algebra()
        self.values: dict[sp.Symbol, sp.Expr] = {}
        for symbol, expr in equations.definitions.items():
            # Left as a symbol, a parameter named t would be taken for time.
            if not symbolic or symbol in self._varying or symbol == TIME:
                self.values[symbol] = self.apply(expr, f"parameter {symbol.name}")

    def apply(self, expr: sp.Expr, what: str) -> sp.Expr:
        with blaming(what):
            return self.algebra.substitute(expr, self.values)

    def row(self, variable: sp.Symbol, row: SparseRow) -> SparseRow:
        applied = {
            k: self.apply(entry, f"the noise of {variable.name}") for k, entry in row.items()
        }
        return {k: value for k, value in applied.items() if value != 0}

    def _constant(self, expr: sp.Expr, what: str) -> sp.Expr:
        if not self._varying.isdisjoint(expr.free_symbols):
            raise ModelError(f"{what} must be constant: numbers, or made of parameters")
        return self.apply(expr, what)

    def marks(self) -> tuple[Mark, ...]:
        return tuple(
            Mark(symbol, law, tuple(self._constant(v, f"the law of {symbol}") for v in values))
            for symbol, law, values in self._equations.marks
        )

    def jumps(self, marks: Sequence[Mark]) -> tuple[Jump, ...]:
        """Those that can happen, and that change something."""
        jumps = []
        for name, rate, sizes, reactants in self._equations.jumps:
            rate = self.apply(rate, f"the rate of {name}")
            sizes = {i: self.apply(size, f"the size of {name}") for i, size in sizes.items()}
            sizes = {i: size for i, size in sizes.items() if size != 0}
            used = tuple(m for m in marks if any(size.has(m.symbol) for size in sizes.values()))
            jump = Jump(rate, sizes, used, name, reactants)
            if rate.is_number and rate < 0:
                raise ModelError(f"{jump.title} has a negative rate, {float(rate):g}")
            if sizes and rate != 0:
                jumps.append(jump)
        return tuple(jumps)

    def resets(self) -> tuple[Reset, ...]:
        by_time: dict[sp.Expr, SparseRow] = {}
        for i, time, value in self._equations.resets:
            what = f"the reset of {self._equations.variables[i]}"
            values = by_time.setdefault(self._constant(time, f"the time of {what}"), {})
            if i in values:
                raise ModelError(f"{what} is given twice for one time")
            values[i] = self.apply(value, what)
        return tuple(Reset(time, values) for time, values in by_time.items())

    def _pairs(self, pairs: Pairs, what: str) -> Pairs:
        applied = {pair: self.apply(expr, what) for pair, expr in pairs.items()}
        return {pair: value for pair, value in applied.items() if value != 0}

    def correlation(self) -> Pairs:
        noises = self._equations.noises
        for (j, k), expr in self._equations.correlation.items():
            if not self._varying.isdisjoint(expr.free_symbols):
                raise ModelError(
                    f"corr({noises[j]}, {noises[k]}) must be constant; for one that varies, "
                    "replace dW2 by (rho dW1 + sqrt(1 - rho^2) dW2)"
                )
        correlation = self._pairs(self._equations.correlation, "a correlation")
        check_correlation(correlation, noises)
        return correlation

    def covariance(self) -> Pairs:
        covariance = self._pairs(self._equations.covariance or {}, "the covariance")
        check_covariance(covariance, self._equations.variables)
        return covariance


def _rows_of_correlation(correlation: Pairs, noise_count: int) -> dict[int, SparseRow]:
    rows = {k: {k: sp.S.One} for k in range(noise_count)}
    for (j, k), rho in correlation.items():
        rows[j][k] = rows[k][j] = rho
    return rows


def _covariance(
    diffusion: Sequence[SparseRow], correlated: Mapping[int, SparseRow], algebra: Algebra
) -> Pairs:
    """B R B^T, from the pairs of variables that share a noise or have correlated ones."""
    columns: dict[int, SparseRow] = {k: {} for k in correlated}
    for i, row in enumerate(diffusion):
        for k, value in row.items():
            columns[k][i] = value
    products = sum(len(columns[j]) * len(columns[k]) for j in columns for k in correlated[j]) // 2
    if products > MAX_COVARIANCE_PRODUCTS:
        raise LimitError(
            f"shared noises give it {products:,} terms, past the limit of "
            f"{MAX_COVARIANCE_PRODUCTS:,}. For independent noises write dW1, dW2, ..."
        )
    terms: dict[tuple[int, int], list[sp.Expr]] = {}
    for j, column in columns.items():
        for k, rho in correlated[j].items():
            for first, left in column.items():
                for second, right in columns[k].items():
                    if first <= second:
                        product = _product([rho, left, right], algebra)
                        terms.setdefault((first, second), []).append(product)
    entries = {pair: algebra.add(terms[pair]) for pair in sorted(terms)}
    return {pair: value for pair, value in entries.items() if value != 0}


def _product(factors: Sequence[sp.Expr], algebra: Algebra) -> sp.Expr:
    """An even power of abs(u) is written as one of u, which is smooth."""
    product = algebra.multiply(factors)
    parts = sp.Mul.make_args(product)
    plain = [
        algebra.power(part.base.args[0], part.exp)
        if part.is_Pow and part.base.func is sp.Abs and part.exp.is_even
        else part
        for part in parts
    ]
    return product if tuple(plain) == parts else algebra.multiply(plain)
