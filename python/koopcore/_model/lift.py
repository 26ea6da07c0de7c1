"""Make an SDE polynomial by adding variables such as z = sin(x), with Ito's formula."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from functools import reduce

import sympy as sp

from .generator import Generator, Jump
from .jump_terms import LiftedJump, split_size
from .polynomial import Monomial, Polynomial, add, multiply, power, scale
from .primitives import Ring

Exponent = Fraction | int
Gradient = dict[int, Polynomial]

# exp(2 x) is the square of exp(x), but exp(30 x) is better as a variable of its own.
_LARGEST_REUSE = 4


class Lowering:
    """Expressions as polynomials in the model's variables and in added ones.

    It gives those no equations, which cost the square of their number.
    """

    def __init__(
        self, model: Generator, observables: Sequence[sp.Expr] = (), exact: bool = False
    ) -> None:
        self.variables = model.variables
        self.own = len(model.variables)
        self.ring = Ring(model.variables, exact)
        #: For each added variable, the primitive and the power of it that it stands for.
        self.atoms: list[tuple[int, Exponent]] = []
        self._powers: dict[int, dict[Exponent, int]] = {}

        self._ring_drift: list[Polynomial] = [*map(self.ring.convert, model.drift), {(): 1}]
        self._ring_covariance: list[Gradient] = [{} for _ in range(self.own + 1)]
        for (i, j), entry in model.covariance.items():
            self._ring_covariance[i][j] = self._ring_covariance[j][i] = self.ring.convert(entry)

        self.drift = [self._lower(drift) for drift in self._ring_drift[:-1]]
        #: {(i, j): entry, i <= j}
        self.covariance = {
            (i, j): self._lower(self._ring_covariance[i][j]) for i, j in model.covariance
        }
        self.observables = [
            self._lower(self.ring.convert(observable)) for observable in observables
        ]

    @property
    def size(self) -> int:
        return self.own + len(self.atoms)

    def meanings(self) -> list[sp.Expr]:
        """What each added variable stands for."""
        return [self.ring.primitives[number].raised(exponent) for number, exponent in self.atoms]

    def _lower(self, polynomial: Polynomial) -> Polynomial:
        """From powers of primitives to natural powers of variables, adding those that it needs."""
        return add(self._lower_term(*term) for term in polynomial.items())

    def _lower_term(self, monomial: Monomial, coefficient: object) -> Polynomial:
        if all(number < self.own and type(n) is int and n > 0 for number, n in monomial):
            return {monomial: coefficient}
        return reduce(
            multiply, (self._lower_factor(*factor) for factor in monomial), {(): coefficient}
        )

    def _lower_factor(self, number: int, exponent: Exponent) -> Polynomial:
        primitive = self.ring.primitives[number]
        if exponent.denominator == 1 and primitive.kind != "exp":
            count = abs(int(exponent))
            if exponent > 0 and number < self.own:
                return {((number, count),): 1}
            if exponent > 0 and primitive.kind == "base":
                return power(self._lower(self.ring.convert(primitive.inner)), count)
            return {((self._variable(number, 1 if exponent > 0 else -1), count),): 1}
        for known, variable in self._powers.get(number, {}).items():
            ratio = Fraction(exponent) / known
            if ratio.denominator == 1 and 0 < ratio <= _LARGEST_REUSE:
                return {((variable, int(ratio)),): 1}
        return {((self._variable(number, exponent), 1),): 1}

    def _variable(self, number: int, exponent: Exponent) -> int:
        powers = self._powers.setdefault(number, {})
        if exponent not in powers:
            powers[exponent] = self.size
            self.atoms.append((number, exponent))
        return powers[exponent]


class Lifting(Lowering):
    """A polynomial SDE whose first variables are the model's own. It never changes once built.

    Only the drift and the covariance need be polynomial, so sqrt(v) dW adds nothing.
    """

    def __init__(
        self, model: Generator, observables: Sequence[sp.Expr] = (), exact: bool = False
    ) -> None:
        super().__init__(model, observables, exact)
        lifted = [] if exact else [self._lift_jump(jump) for jump in model.jumps]
        #: By coordinate, the added variables that depend on it, with their factor and slope.
        self._lifted: dict[int, dict[int, tuple[Polynomial, Gradient]]] = {}
        while len(self.drift) < self.size:
            self._add_equation(len(self.drift))
        self.covariance = {pair: entry for pair, entry in self.covariance.items() if entry}
        known = [jump for jump in lifted if jump is not None and self._carry_along(jump)]
        #: None if some jump is not polynomial in these variables.
        self.jumps = known if len(known) == len(model.jumps) else None

    def _lift_jump(self, jump: Jump) -> LiftedJump | None:
        def convert(expr: sp.Expr) -> Polynomial:
            return self._lower(self.ring.convert(expr))

        rate, sizes = convert(jump.rate), {}
        for i, size in jump.sizes.items():
            if (parts := split_size(size, jump.marks, convert)) is None:
                return None
            sizes[i] = parts
        return LiftedJump(jump, rate, sizes)

    def _carry_along(self, lifted: LiftedJump) -> bool:
        """Gives the added variables their jumps. Only an exponential has a polynomial one."""
        jump = lifted.jump
        moved = {self.variables[i]: self.variables[i] + size for i, size in jump.sizes.items()}
        for variable, (number, exponent) in enumerate(self.atoms, self.own):
            primitive = self.ring.primitives[number]
            if moved.keys().isdisjoint(primitive.inner.free_symbols):
                continue
            if primitive.kind != "exp":
                return False
            change = sp.expand(primitive.inner.xreplace(moved) - primitive.inner)
            if not change.free_symbols <= {mark.symbol for mark in jump.marks}:
                return False
            factor = sp.exp(sp.Rational(exponent) * change) - 1
            if (parts := split_size(factor, jump.marks, self.ring.convert)) is None:
                return False
            lifted.sizes[variable] = [(multiply(p, {((variable, 1),): 1}), m) for p, m in parts]
        return True

    def _add_equation(self, variable: int) -> None:
        """Ito's formula for one added variable z.

        For a power, z itself is factored out of its gradient. What remains then holds no new
        power of the primitive, which is why the lifting ends.
        """
        number, exponent = self.atoms[variable - self.own]
        slope = self.ring.gradient({((number, 1),): 1})
        factored = exponent != 1 or self.ring.primitives[number].kind == "exp"
        factor: Polynomial = {((variable, 1),) if factored else (): 1}
        if factored:
            slope = {
                i: multiply(derivative, {((number, -1),): exponent})
                for i, derivative in slope.items()
            }

        first_order = [multiply(self._ring_drift[i], derivative) for i, derivative in slope.items()]
        second_order = []
        products: dict[int, list[Polynomial]] = {}
        for i, partial in slope.items():
            curvature = self.ring.gradient(partial)
            for j, entry in self._ring_covariance[i].items():
                products.setdefault(j, []).append(multiply(entry, partial))
                second_order.append(multiply(entry, curvature.get(j, {})))
                if factored:
                    second_order.append(multiply(products[j][-1], slope.get(j, {})))
        drift = add([*first_order, scale(add(second_order), Fraction(1, 2))])
        self.drift.append(multiply(factor, self._lower(drift)))

        for i in slope:
            self._lifted.setdefault(i, {})[variable] = (factor, slope)
        with_own = {j: add(terms) for j, terms in products.items()}
        partners: dict[int, tuple[Polynomial, Gradient]] = {}
        for j, entry in with_own.items():
            self.covariance[j, variable] = multiply(factor, self._lower(entry))
            partners.update(self._lifted.get(j, {}))
        for other, (other_factor, other_slope) in partners.items():
            entry = add(
                multiply(derivative, with_own.get(j, {})) for j, derivative in other_slope.items()
            )
            self.covariance[other, variable] = multiply(
                multiply(factor, other_factor), self._lower(entry)
            )
