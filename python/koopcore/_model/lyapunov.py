"""Proofs that variables neither explode nor lose their moments, by a linear Lyapunov function.

Let V = 1 + sum of w_i |x_i| over a group of variables. If V's drift is at most a multiple of V, and
so is its noise, then V has all moments at all finite times (Khasminskii's test). Terms that grow
faster must therefore cancel in V or lower it. That is a linear programme for the weights w.
A group that is settled may then drive the next, so a cascade is proved link by link.
"""

from __future__ import annotations

import enum
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp

from .chains import has_whole_steps
from .envelopes import ZERO, Bound, Envelopes, Power, product, raised
from .model import Model

# Terms count as cancelled if this share of them is left, which is the rounding of the weights.
_CANCELLED = 1e-10


class Claim(enum.Enum):
    BOUNDED = enum.auto()
    ALL_MOMENTS = enum.auto()
    NO_EXPLOSION = enum.auto()


class Flux(NamedTuple):
    """One function of the state, which moves each variable by some multiple of itself."""

    changes: dict[int, float]
    size: Bound
    #: Whether the function is never negative, so that it is harmless if it lowers V.
    is_one_way: bool = False
    is_noise: bool = False
    #: (variable, n), if the function is close to a multiple of x^n wherever x is large.
    leading: tuple[int, Fraction] | None = None
    #: Whether it is the size of one jump, which is over before any brake can act.
    is_leap: bool = False


def positive_variables(model: Model, lowest: tuple[float, ...]) -> frozenset[int]:
    """Those that never turn negative, or that the model plainly means to be amounts.

    Such is a variable whose root is in the noise, and a compartment that only the noise of a
    transfer from another could overdraw.
    """
    generator, symbols = model.generator, model.variables
    found = {i for i, start in enumerate(lowest) if start >= 0}
    walled = {i for i, (low, _) in model.domain.walls.items() if low >= 0}
    certain = model.domain.counts | walled | rooted_variables(model)

    def stays(i: int, envelopes: Envelopes) -> bool:
        edge = {symbols[i]: sp.S.Zero}
        if generator.variance(i).xreplace(edge) != 0 and not _has_only_transfers(model, i):
            return False
        if envelopes.of(generator.drift[i].xreplace(edge)).below:
            return False
        jumps = [jump for jump in generator.jumps if i in jump.sizes]
        is_whole = float(lowest[i]).is_integer() and all(map(has_whole_steps, jumps))
        is_whole = is_whole and generator.drift[i] == 0 and generator.variance(i) == 0
        return all(
            not envelopes.of(symbols[i] + jump.sizes[i]).below
            or (is_whole and jump.sizes[i] == -1 and jump.rate.xreplace(edge) == 0)
            for jump in jumps
        )

    while True:
        envelopes = _envelopes(model, found)
        if not (leaving := {i for i in found - certain if not stays(i, envelopes)}):
            return frozenset(found)
        found -= leaving


def _has_only_transfers(model: Model, i: int) -> bool:
    """Whether each noise that is left at x_i = 0 takes from others, and dies with one of them."""
    rows, symbols = model.generator.diffusion, model.variables
    if rows is None:
        return False
    return all(
        entry.xreplace({symbols[i]: sp.S.Zero}) == 0
        or (
            sp.Add(*(term for row in rows if k in row for term in _terms(row[k]))) == 0
            and any(
                k in row and entry.xreplace({donor: sp.S.Zero}) == 0
                for donor, row in zip(symbols, rows, strict=True)
            )
        )
        for k, entry in rows[i].items()
    )


def _envelopes(model: Model, positive: Collection[int]) -> Envelopes:
    marks = [m.symbol for jump in model.generator.jumps for m in jump.marks if m.support[0] >= 0]
    return Envelopes(model.variables, [*marks, *(model.variables[i] for i in positive)])


def rooted_variables(model: Model) -> set[int]:
    """Those whose root is in the noise."""
    entries = (entry for row in model.generator.diffusion or () for entry in row.values())
    return {
        model.index[factor.name]
        for entry in entries
        for power in entry.atoms(sp.Pow)
        if not power.exp.is_Integer
        for factor in sp.Mul.make_args(power.base)
        if factor.is_Symbol and factor.name in model.index
    }


class Proofs:
    """What is proved of each variable. `bounded` are those known to be so beforehand."""

    def __init__(self, model: Model, positive: frozenset[int], bounded: frozenset[int]) -> None:
        self._model, self.positive = model, positive
        self._index = {symbol: i for i, symbol in enumerate(model.variables)}
        self.envelopes = _envelopes(model, positive)
        self._fluxes = [*self._of_drift(), *self._of_noise(), *self._of_jumps()]
        self._bounded = bounded
        #: The variables that have all their moments.
        self.tame = self._extend(Claim.ALL_MOMENTS, bounded)
        if len(self.tame) < model.size:
            self._bounded = self._extend(Claim.BOUNDED, bounded)
            self.tame = self._extend(Claim.ALL_MOMENTS, self.tame | self._bounded)

    @cached_property
    def finite(self) -> frozenset[int]:
        """The variables that do not explode."""
        return self._extend(Claim.NO_EXPLOSION, self.tame)

    def _by_shape(self, entries: Mapping[int, sp.Expr]) -> dict[sp.Expr, dict[int, float]]:
        shapes: dict[sp.Expr, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for i, entry in entries.items():
            for term in _terms(entry):
                number, shape = term.as_independent(*term.free_symbols, as_Add=False)
                shapes[shape][i] += float(number)
        return shapes

    def _of_drift(self) -> Iterator[Flux]:
        for shape, changes in self._by_shape(dict(enumerate(self._model.generator.drift))).items():
            above, below = self.envelopes.of(shape)
            own = {i: change for i, change in changes.items() if i in self.positive}
            yield Flux(own, above | below, not below, leading=self._leading(shape))
            for i in changes.keys() - self.positive:
                outward = self.envelopes.of(sp.sign(changes[i]) * shape / self._model.variables[i])
                if outward.above:
                    yield Flux({i: 1.0}, above | below)

    def _of_noise(self) -> Iterator[Flux]:
        generator = self._model.generator
        columns: dict[int, dict[int, sp.Expr]] = defaultdict(dict)
        for i, row in enumerate(generator.diffusion or ()):
            for k, entry in row.items():
                # Noise cannot be counted on to cancel in a variable of either sign.
                columns[k if i in self.positive else -1 - len(columns)][i] = entry
        if generator.diffusion is None:
            columns = {i: {i: sp.sqrt(generator.variance(i))} for i in self._index.values()}
        for column in columns.values():
            for shape, changes in self._by_shape(column).items():
                yield Flux(changes, self.envelopes.of(shape).size, is_noise=True)

    def _of_jumps(self) -> Iterator[Flux]:
        by_shape: dict[sp.Expr, list[Flux]] = defaultdict(list)
        for jump in self._model.generator.jumps:
            number, shape = jump.rate.as_coeff_Mul()
            rate = self.envelopes.of(jump.rate).above
            steps = {i: s for i, s in jump.sizes.items() if s.is_number and i in self.positive}
            changes = {i: abs(float(number)) * float(step) for i, step in steps.items()}
            by_shape[shape].append(
                Flux(changes, rate, is_one_way=True, leading=self._leading(shape))
            )
            for i in jump.sizes.keys() - steps.keys():
                above, below = self.envelopes.of(jump.sizes[i])
                if size := above | (ZERO if i in self.positive else below):
                    yield Flux({i: 1.0}, product(rate, size))
                    yield Flux({i: 1.0}, size, is_leap=True)
        for fluxes in by_shape.values():
            size = ZERO.union(*(flux.size for flux in fluxes))
            if len(fluxes) == 1 or any(sum(n for _, n in power) > 2 for power in size):
                yield from fluxes
                continue
            # Jumps at one rate may make up for each other, if V can bear their noise.
            net: dict[int, float] = defaultdict(float)
            for i, change in (pair for flux in fluxes for pair in flux.changes.items()):
                net[i] += change
                if change > 0:
                    yield Flux({i: 1.0}, raised(size, Fraction(1, 2)), is_noise=True)
            yield fluxes[0]._replace(changes=net, size=size)

    def _leading(self, shape: sp.Expr) -> tuple[int, Fraction] | None:
        if len(shape.free_symbols) != 1 or (symbol := min(shape.free_symbols)) not in self._index:
            return None
        degree = Fraction(0)
        for base, exponent in (factor.as_base_exp() for factor in sp.Mul.make_args(shape)):
            if base.is_number:
                continue
            if not (exponent.is_Rational and base.is_polynomial(symbol)):
                return None
            degree += Fraction(exponent.p, exponent.q) * int(sp.degree(base, symbol))
        return (self._index[symbol], degree) if degree > 1 else None

    def _extend(self, claim: Claim, settled: frozenset[int]) -> frozenset[int]:
        everything = frozenset(self._index.values())
        if claim is Claim.BOUNDED:  # a reset may add any amount
            everything -= {i for reset in self._model.generator.resets for i in reset.values}
        while group := (
            self._group(claim, settled, everything - settled, with_damping=False)
            or self._group(claim, settled, everything - settled, with_damping=True)
        ):
            settled |= group
        return settled

    def _group(
        self, claim: Claim, settled: frozenset[int], group: frozenset[int], with_damping: bool
    ) -> frozenset[int]:
        """The largest part of `group` that has a Lyapunov function of its own."""
        while group:
            fluxes = [
                flux._replace(changes=own)
                for flux in self._fluxes
                if (own := {i: c for i, c in flux.changes.items() if i in group and c})
            ]
            brakes = _brakes(fluxes) if with_damping and claim is not Claim.BOUNDED else {}
            fast = [f for f in fluxes if not self._is_slow(f, claim, settled, group, brakes)]
            if (kept := _support(group, fast, brakes)) == group:
                break
            group = kept
        return group

    def _is_slow(
        self,
        flux: Flux,
        claim: Claim,
        settled: Collection[int],
        group: Collection[int],
        brakes: Mapping[int, Flux],
    ) -> bool:
        """Whether V can bear the flux, whatever the weights."""
        if claim is Claim.BOUNDED:
            return not flux.size
        if claim is Claim.NO_EXPLOSION and flux.is_noise and self.positive >= flux.changes.keys():
            return True  # a positive local martingale stays finite
        # Up to any time, a path that does not explode is bounded.
        steady = settled if claim is Claim.NO_EXPLOSION else self._bounded

        def room(i: int) -> Fraction:
            """The power of a variable that V and its brake make up for."""
            leading = brakes[i].leading if i in brakes and not flux.is_leap else None
            degree = leading[1] if leading else Fraction(1)
            return (degree + 1) / 2 if flux.is_noise else degree

        def is_slow(power: Power) -> bool:
            exponents = {self._index.get(base, -1): n for base, n in power}
            if any(n < 0 or not (i in group or i in settled) for i, n in exponents.items()):
                return False
            own = {i: n for i, n in exponents.items() if i in group}
            is_driven = any(i not in own and i not in steady for i in exponents)
            # Below the limit, Young's inequality parts the group from what drives it.
            is_below = sum(n / room(i) for i, n in own.items()) < 1
            return is_below or (sum(own.values()) <= 1 and not is_driven)

        return all(map(is_slow, flux.size))


def _terms(expr: sp.Expr) -> list[sp.Expr]:
    """Multiplied out, but not within roots, quotients and calls."""
    if expr.is_Add:
        return [term for part in expr.args for term in _terms(part)]
    if expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp > 1:
        return list(sp.Add.make_args(sp.expand_multinomial(expr, deep=False)))
    terms = [expr]
    if expr.is_Mul:
        terms = [sp.S.One]
        for factor in expr.args:
            terms = [term * part for part in _terms(factor) for term in terms]
    return terms


def _brakes(fluxes: Collection[Flux]) -> dict[int, Flux]:
    """For each variable, the flux with its highest pure power, if that lowers it."""
    pure = [(flux.leading, flux) for flux in fluxes if flux.leading and flux.is_one_way]
    highest = {i: flux for (i, _), flux in sorted(pure, key=lambda pair: pair[0][1])}
    return {i: flux for i, flux in highest.items() if flux.changes.get(i, 0) < 0}


def _support(group: frozenset[int], fast: list[Flux], brakes: Mapping[int, Flux]) -> frozenset[int]:
    """The most variables that can have weight, if no fast flux raises V and brakes lower it."""
    rows = [flux.changes for flux in fast]
    rows += [{i: -c for i, c in flux.changes.items()} for flux in fast if not flux.is_one_way]
    if barred := {i for row in rows if min(row.values()) > 0 for i in row}:
        return group - barred
    # Each row's weighted sum is at most zero. A brake's is below zero by its variable's flag.
    limits = [(row, None) for row in rows] + [(flux.changes, i) for i, flux in brakes.items()]

    def holds(weights: Mapping[int, float]) -> bool:
        for row, braked in limits:
            terms = [change * weights[i] for i, change in row.items()]
            slack = _CANCELLED * sum(map(abs, terms))
            if sum(terms) > (slack if braked is None or not weights[braked] else -slack):
                return False
        return True

    if holds(dict.fromkeys(group, 1.0)):
        return group
    from scipy import optimize, sparse  # slow to import

    # The unknowns are the weights, and for each a flag between 0 and 1 that is at most the weight.
    place, size = {i: k for k, i in enumerate(sorted(group))}, len(group)
    matrix = sparse.dok_array((len(limits) + size, 2 * size))
    for r, (row, braked) in enumerate(limits):
        largest = max(map(abs, row.values()))
        for i, change in row.items():
            matrix[r, place[i]] = change / largest
        if braked is not None:
            matrix[r, size + place[braked]] = 1
    for k in range(size):
        matrix[len(limits) + k, k], matrix[len(limits) + k, size + k] = -1, 1
    solution = optimize.linprog(
        np.repeat([0, -1], size),
        matrix.tocsr(),
        np.zeros(matrix.shape[0]),
        bounds=[(0, None)] * size + [(0, 1)] * size,
    )
    if not solution.success:
        return frozenset()
    weights = {i: solution.x[k] * round(solution.x[size + k]) for i, k in place.items()}
    return frozenset(i for i in group if weights[i]) if holds(weights) else frozenset()
