"""Signs that the formal answer may be false: explosion, missing moments, strict local martingales.

All three need growth that is faster than linear and that feeds itself. The test looks for a set of
variables that, when all are huge, each grow at a rate which rises with their size. It is a probe at
many points, not a proof. `lyapunov` and `volatility` can clear a model that it suspects.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .._language.equations import TIME
from .._numerics.arrays import Floats
from .._runtime.failures import Code, Failure
from .chains import extreme_marks, is_linear, mark_values
from .lift import Lifting
from .lyapunov import rooted_variables
from .model import Model
from .numeric import evaluate, to_function
from .polynomial import degree
from .primitives import NotSmooth
from .roots import real_roots, singular_points

_MARK_NODES = 16
_RADII = (1e5, 1e8)
_SUPERLINEAR = 0.1
_POWERS = (0, 0, 1, 1, 1.5, 2, 3)
# A variable with a heavy tail, and one far larger still whose rate it sets.
_HEAVY_POWERS = (0, 1, 8)

# The share of its place by which a jump that ends on a fence may seem to pass it.
_ROUNDING = 1e-14


class Range(NamedTuple):
    """Paths stay between `low` and `high`. Sizes far above `unit` are huge."""

    low: float
    high: float
    unit: float


def ranges(model: Model, lowest: Sequence[float], highest: Sequence[float]) -> tuple[Range, ...]:
    generator, found = model.generator, []
    sizes = np.geomspace(1e-2, 1e30, 257)
    point = {TIME: np.float64(1), **dict(zip(model.variables, np.array(lowest), strict=True))}
    for i, symbol in enumerate(model.variables):
        drift, variance = generator.drift[i], generator.variance(i)
        low, high = model.domain.walls.get(i, (-np.inf, np.inf))
        below = _fence(drift, variance, symbol, lowest[i], -np.inf)
        above = _fence(drift, variance, symbol, highest[i], np.inf)
        low = low if _is_jumped(model, i, below, 1) else max(low, below)
        high = high if _is_jumped(model, i, above, -1) else min(high, above)
        places = np.array([-sizes, sizes])
        signs = np.sign(evaluate(drift, point | {symbol: places}) + 0 * places)
        turns = sizes[1:][(signs[:, 1:] * signs[:, :-1] < 0).any(axis=0)]
        unit = max(1, abs(lowest[i]), abs(highest[i]), *(turns if len(turns) < 8 else ()))
        found.append(Range(low, high, 10.0 ** round(np.log10(unit))))
    return tuple(found)


def runaway(
    model: Model, negative: frozenset[int], moment: int, ranges: tuple[Range, ...] = ()
) -> frozenset[int]:
    """The variables whose `moment`-th moment may become infinite.

    `negative` are those that start below zero. The others may be confined to positive values.
    """
    if grows_linearly(model):
        return frozenset()
    with np.errstate(all="ignore"):
        return _Probe(model, negative, moment, ranges).run()


def inputs(model: Model) -> list[set[int]]:
    """For each variable, those that its drift, its variance and its jumps mention."""
    generator = model.generator
    found = [
        {
            model.index[symbol.name]
            for symbol in drift.free_symbols | generator.covariance.get((i, i), drift).free_symbols
            if symbol != TIME
        }
        for i, drift in enumerate(generator.drift)
    ]
    for jump in generator.jumps:
        for i, size in jump.sizes.items():
            names = (symbol.name for symbol in size.free_symbols | jump.rate.free_symbols)
            found[i].update(model.index[name] for name in names if name in model.index)
    return found


def grows_linearly(model: Model) -> bool:
    try:
        lifting = model.lifting
    except NotSmooth:
        return False
    return (
        not lifting.atoms
        and is_linear(model, range(model.size))
        and all(degree(monomial) <= 1 for drift in lifting.drift for monomial in drift)
        and all(
            degree(monomial) <= 2 for entry in lifting.covariance.values() for monomial in entry
        )
    )


class _Probe:
    def __init__(
        self, model: Model, negative: frozenset[int], moment: int, ranges: Sequence[Range]
    ) -> None:
        generator = model.generator
        self._model = model
        self._moment = moment
        variances = [generator.variance(i) for i in range(model.size)]
        self._drift = [to_function(drift) for drift in generator.drift]
        self._variance = [to_function(variance) for variance in variances]
        self._jumps = [(jump, mark_values(jump, _MARK_NODES)) for jump in generator.jumps]
        self._inputs = model.memo(inputs)
        random = np.random.default_rng(0)
        count = 600 if model.size <= 200 else 120
        shape = (model.size, count)
        self._heavy = np.arange(count) % 3 == 0
        self._powers = np.where(
            self._heavy, random.choice(_HEAVY_POWERS, shape), random.choice(_POWERS, shape)
        )
        self._units = random.uniform(0.5, 1.5, shape) * random.choice([-1, 1], shape)
        self._time = random.uniform(0.5, 3, count)
        self._confine(set(range(model.size)) - negative)
        for units, powers, (low, high, unit) in zip(
            self._units, self._powers, ranges, strict=False
        ):
            units *= unit
            is_walled = np.isfinite(np.where(units > 0, high, low))
            powers[is_walled] = 0
            inside = np.clip(units, low, high)
            if np.isfinite(high - low):
                inside = random.uniform(low, high, count)
            units[:] = np.where(powers > 0, units, inside)

    def _values(self, points: Floats) -> dict[sp.Symbol, Any]:
        return {TIME: self._time, **dict(zip(self._model.variables, points, strict=True))}

    def _confine(self, positive: set[int]) -> None:
        """Keeps positive each variable that cannot cross zero, or whose root is in the noise."""
        signed = self._units
        rooted = rooted_variables(self._model)
        for _ in range(3):
            self._units = signed.copy()
            self._units[list(positive)] = np.abs(signed[list(positive)])
            values = self._values(self._units)
            for i in positive - rooted:
                symbol = self._model.variables[i]
                values[symbol], kept = np.float64(1e-30), values[symbol]
                drift, variance = self._drift[i](values), self._variance[i](values)
                landings = [np.any(size < -1e-20) for _, size in self._jumps_of(i, values)]
                values[symbol] = kept
                if any(landings) or np.any(
                    (drift < -1e-20) | ((variance > 1e-20) & (drift < 1e20))
                ):
                    positive.discard(i)
        self._units = signed.copy()
        self._units[list(positive)] = np.abs(signed[list(positive)])

    def _jumps_of(self, i: int, values: dict[sp.Symbol, Any]) -> Iterator[tuple[Any, Any]]:
        """The rate, and the size as [quantile of the marks][point], where it can fire."""
        for jump, marks in self._jumps:
            if i in jump.sizes:
                rate = evaluate(jump.rate, values)
                size = evaluate(jump.sizes[i], values | {s: q[:, None] for s, q in marks.items()})
                yield rate, np.atleast_2d(np.where(rate > 1e-20, size, 0))

    def _growth_by_jumps(self, i: int, values: dict[sp.Symbol, Any]) -> Any:
        """Of |x|^moment, per unit of the moment."""
        total = 0.0
        for rate, size in self._jumps_of(i, values):
            share = size / values[self._model.variables[i]]
            factor = np.where(share > -1, np.log1p(share), np.log(-1 - share))
            total = total + rate * np.expm1(self._moment * factor).mean(axis=0) / self._moment
        return total

    def _is_bounded(self, i: int) -> bool:
        """Whether its variance, like x (1 - x), is negative far out on both sides."""
        symbol = self._model.variables[i]
        if self._model.generator.variance(i).free_symbols != {symbol}:
            return False
        return bool(np.all(self._variance[i]({symbol: _RADII[0] * np.array([-1, 1])}) < 0))

    def run(self) -> frozenset[int]:
        while True:
            active = np.flatnonzero(self._powers.any(axis=1))
            racing, lasting = self._classify(active)
            dropped = (self._powers > 0) & ~racing & ~lasting
            if not dropped.any():
                return frozenset(np.flatnonzero(racing.any(axis=1)).tolist())
            self._powers[dropped] = 0
            self._powers[:, ~racing.any(axis=0)] = 0

    def _classify(self, active: Iterable[int]) -> tuple[Any, Any]:
        """Which huge variables outrun any exponential, and which merely have a heavy tail."""
        points = [self._units * radius**self._powers for radius in _RADII]
        values = [self._values(point) for point in points]
        racing, lasting = np.zeros((2, *self._powers.shape), bool)
        drifts: dict[int, list[Floats]] = {}

        def drift(i: int) -> list[Floats]:
            if i not in drifts:
                drifts[i] = [self._drift[i](arguments) for arguments in values]
            return drifts[i]

        for i in active:
            if self._is_bounded(i):
                continue
            noise = [
                self._variance[i](arguments) / x[i] ** 2
                for arguments, x in zip(values, points, strict=True)
            ]
            rate = [
                a / x[i] + (self._moment - 1) / 2 * b + self._growth_by_jumps(i, at)
                for a, b, x, at in zip(drift(i), noise, points, values, strict=True)
            ]
            order = _order(rate)
            fast = (self._powers[i] > 0) & (rate[0] > 0) & (rate[1] > 0) & (order > _SUPERLINEAR)
            # An input of ordinary size that is pushed faster still would not stay to feed it.
            for j in self._inputs[i]:
                if fast.any() and j != i:
                    fast &= (self._powers[j] > 0) | ~(_order(drift(j)) > order + _SUPERLINEAR)
            carrier = self._heavy & (self._powers[i] == 1)
            racing[i] = fast & ~carrier
            held_back = (rate[1] < 0) & (order > _SUPERLINEAR)
            lasting[i] = carrier & (_order(noise) > -_SUPERLINEAR) & ~held_back
        return racing, lasting


def _order(pair: Sequence[Floats]) -> Floats:
    """The power of the radius that a quantity grows with."""
    growth = np.log(np.abs(pair[1] / pair[0])) / np.log(_RADII[1] / _RADII[0])
    return np.where(np.isinf(pair[1]), np.inf, growth)


def has_noisy_pole(lifting: Lifting, used: Iterable[int]) -> bool:
    """Whether an added variable has a pole and noise that outgrows it, as 1/x has under dW."""
    for variable in used:
        if variable >= lifting.own and lifting.atoms[variable - lifting.own][1] < 0:
            variance = lifting.covariance.get((variable, variable), {})
            if any(dict(monomial).get(variable, 0) > 2 for monomial in variance):
                return True
    return False


def unbounded_mean(model: Model, observable: sp.Expr, start: tuple[float, ...]) -> Failure | None:
    """Why the observable may have no mean even if the paths behave."""
    generator = model.generator
    point = {TIME: np.float64(1), **dict(zip(model.variables, map(np.float64, start), strict=True))}
    for symbol in sorted(observable.free_symbols - {TIME}, key=str):
        i = model.index[symbol.name]
        drift, variance = generator.drift[i], generator.variance(i)
        for pole in singular_points(observable, symbol):
            there = point | {symbol: np.float64(pole)}
            if not evaluate(variance, there) > 0 or (
                _fence(drift, variance, symbol, start[i], pole) != pole
            ):
                continue
            if np.isfinite(evaluate(drift, there)):
                return Failure(Code.REACHES_SINGULARITY, name=symbol.name, place=pole)
            if np.isinf(evaluate(observable, there)) and pole in singular_points(
                observable, symbol, poles_only=True
            ):
                return Failure(Code.NOISE_AT_POLE, name=symbol.name, place=pole)
        for side in (1, -1):
            far = point | {symbol: side * np.array(_RADII)}
            if not (exponent := _fastest_exponent(observable, far)):
                continue
            with np.errstate(all="ignore"):
                pull = -side * evaluate(drift, far) * np.ones(2)
                # Noise alone gives a tail exp(-x^2 / variance); a stronger pull, a thinner one.
                reach = np.abs(far[symbol]) / evaluate(variance, far)
                tail = _order(reach * np.maximum(pull, np.abs(far[symbol])))
            can_go = side * start[i] > 0 or evaluate(variance, point | {symbol: np.float64(0)}) > 0
            if can_go and (reach > 0).all() and np.isfinite(reach).all() and exponent > tail + 0.1:
                return Failure(Code.OUTGROWS_TAIL, name=symbol.name)
    return None


def _is_jumped(model: Model, i: int, fence: float, inward: int) -> bool:
    """Whether a jump may pass a fence, as one whose size depends on other variables always may."""
    symbol, distances = model.variables[i], np.geomspace(1e-6, 1e12, 64)[:, None]
    for jump in (jump for jump in model.generator.jumps if i in jump.sizes and np.isfinite(fence)):
        marks = extreme_marks(jump, 48)
        if not jump.sizes[i].free_symbols <= {symbol, *marks}:
            return True
        places = fence + inward * distances * max(abs(fence), 1)
        landings = places + evaluate(jump.sizes[i], {symbol: places, **marks})
        if np.any(inward * (landings - fence) < -_ROUNDING * np.abs(places)):
            return True
    return False


def _fence(
    drift: sp.Expr, variance: sp.Expr, symbol: sp.Symbol, start: float, goal: float
) -> float:
    """Where the noise dies on the way to `goal` and the drift carries no path on; else `goal`."""
    side = np.sign(goal - start)
    for root in sorted(real_roots(variance, symbol), reverse=bool(side < 0)):
        if side * start <= side * root < side * goal:
            there = drift.xreplace({symbol: sp.Rational(root)})
            if there is sp.nan:  # as x log(x) is at 0
                there = sp.limit(drift, symbol, sp.Rational(root), "-" if side > 0 else "+")
            # The root is rounded, so a drift that vanishes on it only nearly does.
            before = drift.xreplace({symbol: sp.Rational(root * (1 - side * np.sign(root) * 1e-6))})
            slack = 1e-6 * abs(float(before)) if root and before.is_number and before.is_real else 0
            if there.is_number and there.is_real and side * float(there) <= slack:
                return root
    return goal


def _fastest_exponent(observable: sp.Expr, far: dict[sp.Symbol, Any]) -> float:
    """p, where the observable overflows like exp(|x|^p); else 0."""
    if np.isfinite(evaluate(observable, far)).all():
        return 0.0
    orders = [0.0]
    for call in observable.atoms(sp.exp, sp.sinh, sp.cosh):
        argument = evaluate(call.args[0], far) * np.ones(2)
        if argument[1] > 0 or (argument[1] < 0 and call.func is not sp.exp):
            with np.errstate(all="ignore"):
                orders.append(float(_order(argument)))
    return max(orders)
