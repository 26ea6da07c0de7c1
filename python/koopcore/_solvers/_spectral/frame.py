"""The coordinates that a model is solved in, and the walls that it has of its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.model import Model
from ..._model.numeric import Function, evaluate, to_function
from ..._model.roots import real_roots, singular_points
from ..._model.traps import traps
from ..._numerics.arrays import Floats


class Unsuitable(Exception):
    """The spectral method cannot go on; the message says why."""


@dataclass(frozen=True)
class Coordinate:
    """One variable, confined to (low, high). A logarithm sends a stretched wall to infinity."""

    low: float = -math.inf
    high: float = math.inf
    stretch_low: bool = False
    stretch_high: bool = False
    period: float | None = None
    #: Whether a stretched wall is a singularity, which paths might reach.
    singular: bool = False
    #: For heavy tails on both sides: the distance from zero beyond which it is logarithmic.
    knee: float | None = None

    @property
    def walls(self) -> tuple[float, float]:
        if self.stretch_low or self.stretch_high:
            far = math.log(self.high - self.low)
            return (
                -math.inf if self.stretch_low else -far,
                math.inf if self.stretch_high else far,
            )
        return self.low, self.high

    def variable(self, place: sp.Symbol) -> sp.Expr:
        if self.knee:
            return self.knee * sp.sinh(place)
        if self.stretch_low and self.stretch_high:
            return self.low + (self.high - self.low) / (1 + sp.exp(-place))
        if self.stretch_low:
            return (self.low or 0) + sp.exp(place)
        return (self.high or 0) - sp.exp(-place) if self.stretch_high else place

    def variable_at(self, places: Floats) -> Floats:
        symbol = sp.Dummy()
        return evaluate(self.variable(symbol), {symbol: places})

    def place(self, values: Floats) -> Floats:
        if self.knee:
            return np.arcsinh(values / self.knee)
        if not (self.stretch_low or self.stretch_high):
            return values
        with np.errstate(divide="ignore"):
            below = np.log(np.maximum(values - self.low, 0)) if self.stretch_low else 0
            above = np.log(np.maximum(self.high - values, 0)) if self.stretch_high else 0
        return np.asarray(below - above)


class Frame:
    """The model in its coordinates. Where time appears, it is the last of them."""

    def __init__(
        self,
        model: Model,
        observables: Sequence[sp.Expr],
        hull: Floats,
        may_transform: bool = True,
        may_stretch: bool = True,
    ) -> None:
        """`hull` holds the lowest and the highest start, [variable][2], with time if it appears."""
        self.symbols = model.variables if len(hull) == model.size else (*model.variables, TIME)
        size = len(self.symbols)
        drift = [*model.generator.drift, sp.S.One][:size]
        covariance = sp.zeros(size, size)
        for (i, j), entry in model.generator.covariance.items():
            covariance[i, j] = covariance[j, i] = entry
        for i, place in _trapped(model, hull).items():
            # The solution beside a trap can differ at once from that on it. So the variable is
            # held, and its axis gets a harmless process that nothing depends on.
            symbol = self.symbols[i]
            held = {symbol: sp.Rational(place)}
            drift, observables = ([it.xreplace(held) for it in own] for own in (drift, observables))
            covariance = covariance.xreplace(held)
            covariance[i, :], covariance[:, i] = sp.zeros(1, size), sp.zeros(size, 1)
            drift[i], covariance[i, i] = held[symbol] - symbol, 1
        everything = [*drift, *covariance, *observables]
        if any(it.has(sp.nan, sp.zoo) for it in everything):
            raise Unsuitable("the model or the observable is singular at the start")
        self.coordinates: list[Coordinate] = []
        for i, symbol in enumerate(self.symbols):
            period = self._period(everything, symbol) if may_transform else None
            stretch = may_transform and may_stretch
            self.coordinates.append(
                Coordinate(period=period)
                if period
                else self._confined(i, drift[i], covariance[i, i], everything, hull, stretch)
            )

        old = {x: it.variable(x) for x, it in zip(self.symbols, self.coordinates, strict=True)}
        slope = [old[x].diff(x) for x in self.symbols]
        covariance = sp.Matrix(
            size, size, lambda i, j: covariance[i, j].xreplace(old) / (slope[i] * slope[j])
        )
        drift = [
            (drift[i].xreplace(old) - covariance[i, i] * slope[i].diff(x) / 2) / slope[i]
            for i, x in enumerate(self.symbols)
        ]
        divergence = [
            sum(covariance[i, j].diff(x) for j, x in enumerate(self.symbols)) for i in range(size)
        ]
        self.drift = [to_function(it) for it in drift]
        #: The drift less half the divergence of the covariance, as the weak form has it.
        self.transport = [to_function(a - b / 2) for a, b in zip(drift, divergence, strict=True)]
        self.covariance = [[to_function(it) for it in covariance.row(i)] for i in range(size)]
        self.jacobian = [[to_function(it.diff(x)) for x in self.symbols] for it in drift]
        self.noise_slopes = [to_function(covariance[i, i].diff(x)) for i, x in enumerate(old)]
        self.observables = [to_function(it.xreplace(old)) for it in observables]

    def sample(self, function: Function, places: Sequence[Floats]) -> Floats:
        with np.errstate(all="ignore"):
            return function(dict(zip(self.symbols, places, strict=True)))

    def _near(self, hull: Floats) -> dict[sp.Symbol, Floats]:
        """Points in and around the starts, on the same side of zero."""
        generator = np.random.default_rng(0)
        inside = generator.uniform(hull[:, 0], hull[:, 1], (64, len(hull)))
        scattered = np.where(inside == 0, generator.normal(size=inside.shape), inside)
        return dict(
            zip(self.symbols, (scattered * generator.lognormal(0, 1, inside.shape)).T, strict=True)
        )

    def _period(self, everything: list[sp.Expr], symbol: sp.Symbol) -> float | None:
        waves = {wave for it in everything for wave in it.atoms(sp.sin, sp.cos) if wave.has(symbol)}
        rates = [abs(wave.args[0].diff(symbol)) for wave in waves]
        if not rates or not all(rate.is_number for rate in rates):
            return None
        shares = [rate / max(rates) for rate in rates]
        if not all(share.is_Rational for share in shares):
            return None
        if any(it.xreplace({wave: sp.Dummy() for wave in waves}).has(symbol) for it in everything):
            return None
        fastest_waves = math.lcm(*(share.q for share in shares))
        return 2 * math.pi * fastest_waves / float(max(rates)) if fastest_waves <= 16 else None

    def _confined(
        self,
        i: int,
        drift: sp.Expr,
        variance: sp.Expr,
        everything: list[sp.Expr],
        hull: Floats,
        may_stretch: bool,
    ) -> Coordinate:
        symbol = self.symbols[i]
        singular = {root for it in everything for root in singular_points(it, symbol)}
        silent = real_roots(variance, symbol) if variance != 0 else {}
        if variance == 0:
            # Without noise, a place where the drift vanishes is never crossed.
            silent = dict.fromkeys(real_roots(drift, symbol), 2)

        def nearest(side: int, start: float) -> tuple[float, bool]:
            for root in sorted({*singular, *silent}, key=lambda it: side * it):
                if side * (root - start) < 0 or (side > 0 and root == start == low):
                    continue
                outward = side * evaluate(drift, self._near(hull) | {symbol: root})
                leaves = bool(np.any(outward > 1e-12))
                if root in singular:
                    return root, may_stretch and root != start
                if silent[root] % 2 == 0 and not leaves:
                    return root, may_stretch and root != start
                if silent[root] % 2 == 1:
                    inside = evaluate(variance, self._near(hull) | {symbol: root - side * 1e-9})
                    if root != start or np.all(inside >= 0):
                        return root, False
            return side * math.inf, False

        low, stretch_low = nearest(-1, hull[i, 0])
        high, stretch_high = nearest(1, hull[i, 1])
        if any(hull[i, 0] < root < hull[i, 1] for root in singular):
            raise Unsuitable(f"the starts lie on both sides of a singularity in {symbol}")
        if may_stretch and (low, high) == (-math.inf, math.inf):
            return Coordinate(knee=_knee(drift, variance, symbol))
        return Coordinate(low, high, stretch_low, stretch_high, None, bool({low, high} & singular))


def _trapped(model: Model, hull: Floats) -> dict[int, float]:
    """The variables that start in a trap."""
    found = {}
    for i, places in enumerate(model.memo(traps)):
        for place in set(places) & set(hull[i].tolist()):
            if hull[i, 0] < hull[i, 1]:
                raise Unsuitable(f"only some starts have {model.variables[i]} stuck at {place:g}")
            found[i] = place
    return found


def _knee(drift: sp.Expr, variance: sp.Expr, symbol: sp.Symbol) -> float | None:
    """Where noise in proportion to the variable takes over, if no strong drift holds it back."""
    if variance.free_symbols != {symbol} or not drift.free_symbols <= {symbol}:
        return None
    far = np.outer([1e4, 1e6], [-1, 1])
    with np.errstate(all="ignore"):
        noise, pull = (
            evaluate(it, {symbol: far}) / far**k for it, k in ((variance, 2), (drift, 1))
        )
        knee = np.sqrt(evaluate(variance, {symbol: np.float64(0)}) / noise.max())
    heavy = np.allclose(noise[0], noise[1], 0.1, 0) and np.all(abs(pull[1]) <= 3 * abs(pull[0]))
    return float(f"{knee:.2g}") if heavy and 0 < knee < math.inf else None
