"""Models that move by fixed steps of any size, restated so that the steps are whole numbers.

Floating point cannot add ten steps of 0.1 and get 1. It can count them.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import sympy as sp

from .._language.equations import Equations, JumpTerm, MarkLaw
from .chains import is_chain
from .model import Model

# Steps with no common divisor within this factor fill the line, and would only swell the graph.
_LONGEST_STEP = 10_000


def spacings(model: Model) -> tuple[sp.Expr, ...] | None:
    """[variable]: the longest length that divides all of its steps. None if there is no such
    lattice: with drift or noise, or with a size that is continuous or depends on the state."""
    generator = model.generator
    if model.memo(is_chain):
        return (sp.S.One,) * model.size
    if generator.covariance or any(drift != 0 for drift in generator.drift) or not generator.jumps:
        return None
    steps: list[list[sp.Expr]] = [[] for _ in model.variables]
    for jump in generator.jumps:
        if len(jump.marks) > 1 or not all(mark.is_discrete for mark in jump.marks):
            return None
        for i, size in jump.sizes.items():
            at_zero = size.xreplace({mark.symbol: sp.S.Zero for mark in jump.marks})
            parts = (at_zero, *(size.diff(mark.symbol) for mark in jump.marks))
            steps[i] += [part for part in parts if part != 0]
    found = [sp.S.One if i in model.domain.counts else _divisor(own) for i, own in enumerate(steps)]
    return None if None in found else tuple(found)


def is_lattice(model: Model) -> bool:
    return model.memo(spacings) is not None


def _divisor(steps: Sequence[sp.Expr]) -> sp.Expr | None:
    if not steps:
        return sp.S.One
    if not all(step.is_number for step in steps):
        return None
    ratios = [abs(step / steps[0]) for step in steps]
    if not all(ratio.is_Rational for ratio in ratios):
        return None
    common = reduce(sp.gcd, ratios)
    return abs(steps[0]) * common if max(ratios) <= _LONGEST_STEP * common else None


def counted(model: Model, origins: tuple[sp.Expr, ...], units: tuple[sp.Expr, ...]) -> Model:
    """Each variable becomes the number of its `units` from its origin, under the same name."""
    generator, meanings = model.generator, in_counts(model, origins, units)
    jumps = (
        JumpTerm(
            jump.name,
            jump.rate.xreplace(meanings),
            {i: sp.expand(size / units[i]) for i, size in jump.sizes.items()},
            jump.reactants,
        )
        for jump in generator.jumps
    )
    marks = (MarkLaw(m.symbol, m.law, m.parameters) for j in generator.jumps for m in j.marks)
    return Model(
        Equations(
            variables=model.variables,
            drift=generator.drift,
            diffusion=tuple({} for _ in model.variables),
            noises=(),
            discount=generator.killing.xreplace(meanings),
            jumps=tuple(jumps),
            marks=tuple(dict.fromkeys(marks)),
            species=model.equations.species,
            resets=tuple(
                (i, reset.time, value.xreplace(meanings))
                for reset in generator.resets
                for i, value in reset.values.items()
            ),
        )
    )


def in_counts(
    model: Model, origins: Sequence[sp.Expr], units: Sequence[sp.Expr]
) -> dict[sp.Symbol, sp.Expr]:
    """Each variable in terms of its count."""
    triples = zip(model.variables, origins, units, strict=True)
    return {variable: origin + unit * variable for variable, origin, unit in triples}
