"""The rows of a problem, read from a law on some states, and their size on the states left out."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp

from ..._language.functions import NOT_SMOOTH
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Failure, Refusal
from .network import Network
from .program import sharpened

# What is lost at the edge of a graph may go on to where an unbounded observable is larger.
_BEYOND = 4.0
_CORNERS = 64
_LARGEST_SAMPLE = 4096
# Counts have a unit, so a row that is smaller than this is taken for zero.
_LEAST_SIZE = 1e-6


@dataclass
class Column:
    """Values and errors are [time][row]."""

    values: Floats
    errors: Floats
    failures: list[Failure] = field(default_factory=list)


class Rows:
    def __init__(self, network: Network) -> None:
        self._network, self._problem = network, network.problem
        self._places = self._problem.places
        self._functions = [sharpened(function) for function in self._problem.observables]
        self.count = self._problem.shape[0]

    def read(self, states: Floats, mass: Floats, time: float = 0.0) -> tuple[Floats, Floats]:
        """[row]: the mean, and the mean of the magnitude."""
        states, mass = states[mass != 0], mass[mass != 0]
        if self._places is not None:
            seen = np.column_stack([self._network.at(f, states) for f in self._functions])
            labels = _labels(np.concatenate([self._places, seen]))
            law = np.bincount(labels[self.count :], mass, labels.max() + 1)
            return law[labels[: self.count]], np.full(self.count, law.max())
        means = np.zeros((2, self.count))
        for k, function in enumerate(self._functions):
            values = self._network.at(function, states, time)
            if (is_odd := ~np.isfinite(values)).any():
                place = self._network.place(states[is_odd.argmax()])
                raise Refusal(Code.UNDEFINED_AT_COUNTS, place=place)
            terms = values * mass
            means[:, k] = terms.sum(), np.abs(terms).sum()
        return means[0], means[1]

    def largest(self, cloud: Floats, time: float = 0.0, reset: Any = None) -> Floats:
        """[row]. `reset` is what the counts have just been set to."""
        if self._places is not None:
            return np.ones(self.count)
        functions = [f.xreplace(reset) for f in self._functions] if reset else self._functions
        return np.array([largest(self._network, f, cloud, time) for f in functions])

    def tolerance(self, values: Floats, sizes: Floats) -> Floats:
        settings = self._network.settings
        least = 0 if self._problem.is_rate else _LEAST_SIZE
        return settings.tolerance(values) + settings.floor * np.maximum(sizes, least)


def _labels(points: Floats) -> Any:
    labels = np.zeros(len(points), np.int64)
    for column in points.T:
        values, own = np.unique(column, return_inverse=True)
        labels = np.unique(labels * len(values) + own, return_inverse=True)[1]
    return labels


def cloud_of(frontier: Floats, box: Floats) -> Floats:
    """Where probability was lost: at the frontier, or anywhere that the graph has been."""
    if not np.isfinite(box).all():
        return frontier
    shares = np.random.default_rng(0).uniform(-1, 2, (_CORNERS, box.shape[1])).clip(0, 1)
    corners = np.round(box[0] + shares * (box[1] - box[0]))
    return np.concatenate([frontier[:: 1 + len(frontier) // _LARGEST_SAMPLE], box, corners])


def _sides(function: sp.Expr) -> list[sp.Expr]:
    steps = function.atoms(sp.Heaviside)
    return [function.xreplace(dict.fromkeys(steps, side)) for side in (sp.S.Zero, sp.S.One)]


def is_level(function: sp.Expr) -> bool:
    """Whether only its steps depend on the state, so that no distance makes it larger."""
    return all(form.is_number for form in _sides(function))


def largest(network: Network, function: sp.Expr, cloud: Floats, time: Any = 0.0) -> float:
    if function.is_number:
        return abs(float(function))
    # A step or a kink may lie where no state has been, so both of its sides count.
    steps, forms = function.atoms(sp.Heaviside), _sides(function)
    if all(form.is_number for form in forms):
        return max(1.0, *(abs(float(form)) for form in forms), *_at(network, function, cloud, time))
    if kinks := function.atoms(*NOT_SMOOTH):
        wide = {
            kink: sp.Add(*(sp.Abs(part, evaluate=False) for part in kink.args)) + 1
            for kink in kinks - steps
        }
        forms += [function, function.xreplace(wide | dict.fromkeys(steps, sp.S.One))]
    return _BEYOND * max(size for form in set(forms) for size in _at(network, form, cloud, time))


def _at(network: Network, function: sp.Expr, cloud: Floats, time: Any) -> list[float]:
    """The cloud also has states that no path reaches, where a pole does no harm."""
    values = np.abs(network.at(function, cloud, time))
    return [values[np.isfinite(values)].max(initial=0)]
