"""The law that a chain starts from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._model.chains import conserves_a_sum
from ..._numerics.arrays import Floats
from ..._runtime.errors import ModelError
from ..._runtime.failures import Code, Refusal
from ..._runtime.spelling import spelled
from .network import Network

DEPENDS_ON_START = "the long run depends on where the paths start; pass {x0}, or write X(0) = ..."
_LIGHTEST = 1e-30


@dataclass
class Start:
    #: [state][variable]: those that have not left.
    states: Floats
    mass: Floats
    #: What those that have left were paid.
    paid: float = 0.0
    #: The probability that is in neither, or is in doubt.
    lost: float = 0.0


def without_exits(network: Network, states: Floats, mass: Floats, time: float = 0.0) -> Start:
    has_left = network.at(network.has_left, states, time) > 0
    paid = network.at(network.at_exit, states[has_left], time) @ mass[has_left]
    return Start(states[~has_left], mass[~has_left], float(paid))


def starts_of(network: Network) -> Iterator[Start]:
    """One for each column."""
    problem = network.problem
    if problem.any_start:
        yield any_start(network)
    elif problem.starts.points is not None:
        for point in problem.starts.points:
            yield without_exits(network, point[None], np.ones(1))
    else:
        yield _product(network)


def _product(network: Network) -> Start:
    states, mass, lost = np.zeros((1, 0)), np.ones(1), 0.0
    for law in network.problem.starts.laws:
        nodes, [weights] = law.fine_rule(False)
        if len(mass) * len(nodes) > 10 * network.most_states:
            raise Refusal(Code.TOO_MANY_STATES, states=network.most_states)
        joint = np.outer(mass, weights)
        old, new = np.nonzero(joint > _LIGHTEST)
        states, mass = np.column_stack([states[old], nodes[new]]), joint[old, new]
        if law.is_random:
            mean, moved = (part[0, 1] for part in law.moments(2))
            if not np.isfinite(mean):
                raise Refusal(Code.START_TOO_HEAVY)
            deviation = np.abs(nodes - law.centre) @ weights
            lost += joint.size * _LIGHTEST + (abs(moved - mean) / deviation if deviation else 0)
    start = without_exits(network, states, mass)
    start.lost = lost
    return start


def any_start(network: Network) -> Start:
    """The model's own start, or else a few small counts, from which the long run must agree."""
    model = network.model
    if len(model.start) == model.size:
        states = np.array([[model.start[i] for i in range(model.size)]])
    elif conserves_a_sum(model):
        raise ModelError(spelled(DEPENDS_ON_START))
    else:
        counts = (
            [0, 1, 2] if network.problem.until is None else [*range(64), *2 ** np.arange(6, 30)]
        )
        states = np.outer(counts, np.ones(model.size))
        states = states[network.at(network.has_left, states) == 0][:3]
        for jump in model.generator.jumps:
            states = states[network.at(jump.rate, states) >= 0]
    if not len(states) or network.at(network.has_left, states).any() or (states % 1).any():
        raise ModelError("give the model a start at whole counts that have not left, X(0) = ...")
    return Start(states, np.full(len(states), 1 / len(states)))
