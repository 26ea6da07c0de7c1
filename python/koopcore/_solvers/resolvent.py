"""The procedure of J. Ohkubo, arXiv:2111.07213: resolvent products, extrapolated in 1/M."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from .. import _core
from .._model.features import Feature
from .._numerics.arrays import EPSILON
from .._problem.arguments import number, whole
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import ModelError
from .._runtime.failures import Code, Failure
from .base import Answer, Solver

# The error is read from the spread of the levels, so it needs two of them.
_FEWEST_LEVELS = 2


@dataclass(frozen=True)
class Resolvent(Solver):
    """The paper's procedure. It does fixed work, so tolerances do not bind it.

    The product of M approximate resolvents gives zeta_M. Each level extrapolates the one before
    along a straight line in 1/M, and the result is a weighted mean of levels 1 to `n_diff` at
    M = `m_max`. Its error is twice their greatest distance from that mean.

    Parameters
    ----------
    m_max
        The largest number of factors.
    n_diff
        The number of extrapolations.
    epsilon
        A level's weight is 1 / (its last change + epsilon).

    References
    ----------
    J. Ohkubo, "Numerical methods to evaluate Koopman matrix from system equations",
    arXiv:2111.07213.
    """

    __module__ = "koopcore"
    _title = "Resolvent"
    _supports = frozenset({Feature.NOISE, Feature.FINITE_TIME, Feature.DERIVATIVES})
    _adaptive = False

    m_max: int = 50
    n_diff: int = 3
    epsilon: float = 1e-5

    def __post_init__(self) -> None:
        n_diff = whole(self.n_diff, "n_diff", 1, 20)
        m_max = whole(self.m_max, "m_max", max(n_diff, _FEWEST_LEVELS) + 2, 100_000)
        if number(self.epsilon, "epsilon", 0.0) == 0:
            raise ModelError("epsilon must be positive")
        for name, value in (("n_diff", n_diff), ("m_max", m_max), ("epsilon", float(self.epsilon))):
            object.__setattr__(self, name, value)

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        parts = [problem]
        if (points := problem.starts.points) is not None and len(points) > 1:
            parts = [problem.at(point[None]) for point in points]
        answers = [[self._solve_one(part, time, settings) for part in parts] for time in times]
        if len(times) == len(parts) == 1:
            return answers[0][0]
        flat = [answer for row in answers for answer in row]
        return Answer(
            np.concatenate([np.dstack([estimate.values for estimate in row]) for row in answers]),
            np.concatenate([np.dstack([estimate.errors for estimate in row]) for row in answers]),
            "resolvent",
            next((answer.failures for answer in flat if answer.failures), []),
            flat[-1].effort,
        )

    def _solve_one(self, problem: Problem, time: float, settings: Settings) -> Answer:
        depth = max(self.n_diff, _FEWEST_LEVELS)
        factors = range(self.m_max - depth - 1, self.m_max + 1)
        expansion = problem.expansion
        products, out_of_reach, states = _core.resolvent(
            expansion.centred.table, expansion.query, time, factors, settings.limits(timed=False)
        )
        if any(map(math.isnan, products)):
            return Answer.unknown(problem, [time], "resolvent", Failure(Code.RESOLVENT_POLE))
        if time > 0 and any(out_of_reach):
            return Answer.unknown(
                problem, [time], "resolvent", Failure(Code.RESOLVENT_OUT_OF_REACH)
            )

        shape = (1, *problem.shape)
        single = len(out_of_reach) == 1
        # Plain floats make a single element several times faster than arrays would.
        zetas: Any = products if single else np.reshape(products, (len(factors), *shape))
        levels = extrapolate(zetas, factors, depth)
        value, error = self._weigh(levels, max if single else np.maximum)
        answer = Answer(
            np.array(value).reshape(shape),
            np.array(error).reshape(shape),
            "resolvent",
            effort=f"M = {self.m_max}, {states} states",
        )
        sound = (error <= abs(value) + abs(levels[0][-1]) + settings.atol) & (error < math.inf)
        if not (sound if single else sound.all()):
            answer.errors[~np.reshape(sound, shape)] = math.inf
            answer.failures = [Failure(Code.RESOLVENT_DIVERGES)]
        if single:
            earlier = partial(_products, problem, time, range(1, factors[0]), settings)
            answer.extra = Sequences(products, self.m_max, self.n_diff, earlier)
        return answer

    def _weigh(self, levels: list[list[Any]], larger: Callable[[Any, Any], Any]) -> tuple[Any, Any]:
        used = levels[1 : self.n_diff + 1]
        weights = [1 / (abs(level[-1] - level[-2]) + self.epsilon) for level in used]
        total = sum(weights)
        if not (total > 0 if isinstance(total, float) else True):
            return math.nan, math.inf
        value = sum(w * level[-1] for w, level in zip(weights, used, strict=True)) / total
        scatter = reduce(larger, [abs(level[-1] - value) for level in levels[1:]])
        return value, 2 * scatter + 4 * self.m_max * EPSILON * abs(value)


def extrapolate(zetas: Sequence[Any], factors: Sequence[int], depth: int) -> list[list[Any]]:
    """Levels 0 to `depth`. Each is one shorter than the last, and all end at the same M."""
    levels = [list(zetas)]
    for level in range(1, depth + 1):
        last = levels[-1]
        # The line through (1/(M-1), before) and (1/M, now) meets 1/M = 0 here.
        steps = zip(last, last[1:], factors[level:], strict=False)
        levels.append([now + (now - before) * (m - 1) for before, now, m in steps])
    return levels


def _products(problem: Problem, time: float, factors: range, settings: Settings) -> list[float]:
    expansion = problem.expansion
    limits = (*settings.limits(timed=False)[:3], None)
    return _core.resolvent(expansion.centred.table, expansion.query, time, factors, limits)[0]


class Sequences(Sequence[Mapping[int, float]]):
    """[level][M] is zeta_M at that level. An M with a pole is left out.

    The result needs only the last few M, so the others are computed when first read.
    """

    def __init__(
        self, last: list[float], m_max: int, n_diff: int, earlier: Callable[[], list[float]]
    ) -> None:
        self._zetas = last
        self._m_max = m_max
        self._n_diff = n_diff
        self._earlier = earlier

    def __len__(self) -> int:
        return self._n_diff + 1

    def __getitem__(self, level: Any) -> Any:
        return self._levels()[level]

    def __iter__(self) -> Iterator[Mapping[int, float]]:
        return iter(self._levels())

    def __repr__(self) -> str:
        return f"<sequences of levels 0 to {self._n_diff}, up to M = {self._m_max}>"

    def _levels(self) -> list[dict[int, float]]:
        if len(self._zetas) < self._m_max:
            self._zetas = self._earlier() + self._zetas
        factors = range(1, self._m_max + 1)
        return [
            {m: zeta for m, zeta in zip(factors[i:], level, strict=True) if math.isfinite(zeta)}
            for i, level in enumerate(extrapolate(self._zetas, factors, self._n_diff))
        ]
