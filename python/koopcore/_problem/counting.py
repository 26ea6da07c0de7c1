"""A problem on a lattice as problems on whole counts, one for each lattice that a start lies on."""

from __future__ import annotations

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .._language.conditions import mapped
from .._model.chains import is_chain
from .._model.lattice import counted, in_counts, spacings
from .._numerics.arrays import EPSILON, Floats
from .laws import Distribution, Law
from .problem import Problem
from .readouts import Laws, Points, Readout

# A float this near a simple fraction of a step stands for it, as 0.1 + 0.2 does for 0.3.
_ROUNDINGS = 8
_SIMPLEST = 10_000


class Counted(NamedTuple):
    #: Which columns of the answer.
    columns: Any
    problem: Problem
    #: [variable]: it is its origin plus its count times its unit.
    origins: tuple[sp.Expr, ...]
    units: tuple[sp.Expr, ...]


def on_whole_counts(problem: Problem) -> list[Counted] | None:
    """None if the model or a random start keeps to no lattice."""
    model, starts = problem.model, problem.starts
    if (units := model.memo(spacings)) is None:
        return None
    columns, zeros = np.arange(len(starts)), (sp.S.Zero,) * model.size
    if starts.points is None:
        nodes = [law.fine_rule(False)[0] for law in starts.laws] or [np.array(starts.centre)]
    else:
        nodes = list(starts.points.T)
    if model.memo(is_chain) and all((own == np.floor(own)).all() for own in nodes):
        return [Counted(columns, problem, zeros, units)]
    if problem.any_start:
        return [_restated(problem, columns, Points(np.ones((1, model.size))), zeros, units)]
    if starts.points is not None:
        return _from_points(problem, starts.points, units)
    if not (starts.laws and all(map(_has_only_atoms, starts.laws))):
        return None
    finer: list[Any] = list(map(_common_unit, nodes, units))
    if None in finer:
        return None
    pairs = zip(starts.laws, nodes, finer, strict=True)
    origins = tuple(_offset(own[np.abs(own - law.centre).argmin()], u) for law, own, u in pairs)
    laws = list(map(_CountedLaw, starts.laws, map(float, origins), map(float, finer)))
    return [_restated(problem, columns, Laws(laws), origins, tuple(finer))]


def _has_only_atoms(law: Law) -> bool:
    return not law.is_random or (isinstance(law, Distribution) and law.is_discrete)


def _from_points(problem: Problem, points: Floats, units: tuple[sp.Expr, ...]) -> list[Counted]:
    groups: dict[tuple[sp.Expr, ...], list[int]] = {}
    for column, point in enumerate(points):
        groups.setdefault(tuple(map(_offset, point, units)), []).append(column)
    return [
        _restated(
            problem, own, Points(np.round(_counts(points[own], origins, units))), origins, units
        )
        for origins, own in groups.items()
    ]


def _counts(places: Floats, origins: Any, units: Any) -> Floats:
    """Whole where only rounding keeps them from it."""
    origins, units = np.array(origins, float), np.array(units, float)
    counts = (places - origins) / units
    slack = _ROUNDINGS * EPSILON * np.maximum(np.abs(places / units), 1)
    return np.where(np.abs(counts - np.round(counts)) <= slack, np.round(counts), counts)


def _offset(place: float, unit: sp.Expr) -> sp.Expr:
    """The point of the lattice through `place` that is the first at or above zero."""
    steps = float(place) / float(unit)
    simple = Fraction(steps).limit_denominator(_SIMPLEST)
    if abs(simple - Fraction(steps)) <= _ROUNDINGS * EPSILON * max(abs(steps), 1):
        return sp.Rational(simple % 1) * unit
    return sp.Rational(repr(float(place))) - math.floor(steps) * unit


def _common_unit(atoms: Floats, unit: sp.Expr) -> sp.Expr | None:
    """The longest length that divides `unit` and the gaps between some ascending places."""
    while True:
        gaps = np.diff(atoms) / float(unit)
        slack = _ROUNDINGS * EPSILON * np.maximum(np.abs(atoms[1:] / float(unit)), 1)
        if not len(odd := np.flatnonzero(np.abs(gaps - np.round(gaps)) > slack)):
            return unit
        simple = Fraction(gaps[odd[0]]).limit_denominator(_SIMPLEST)
        if abs(simple - gaps[odd[0]]) > slack[odd[0]] or simple.denominator == 1:
            return None
        unit = unit / simple.denominator


def _restated(
    problem: Problem,
    columns: Any,
    starts: Readout,
    origins: tuple[sp.Expr, ...],
    units: tuple[sp.Expr, ...],
) -> Counted:
    model, meanings = problem.model, in_counts(problem.model, origins, units)

    def change(expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(meanings)

    functions, places = tuple(map(change, problem.observables)), problem.places
    if places is not None:
        functions, shown = problem.functions, [model.index[v.name] for v in problem.functions]
        places = _counts(places, [origins[i] for i in shown], [units[i] for i in shown])
    restated = replace(
        problem,
        model=model.memo(counted, origins, units),
        starts=starts,
        functions=functions,
        monomials=(),
        running=change(problem.running),
        until=None if problem.until is None else mapped(problem.until, change),
        at_exit=change(problem.at_exit),
        places=places,
        origin=problem,
    )
    return Counted(columns, restated, origins, units)


class _CountedLaw:
    def __init__(self, law: Law, origin: float, unit: float) -> None:
        self._law, self._origin, self._unit = law, origin, unit
        self.is_random = law.is_random
        self.centre = (law.centre - origin) / unit

    def moments(self, orders: int) -> tuple[Floats, Floats]:
        first, second = self._law.moments(orders)
        scales = self._unit ** np.arange(orders)
        return first / scales, second / scales

    def rule(self, count: int) -> tuple[Floats, Floats]:
        return self.fine_rule(False)

    def fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        nodes, weights = self._law.fine_rule(coarse)
        return np.round((nodes - self._origin) / self._unit), weights
