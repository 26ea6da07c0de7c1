"""Paths that a switching drift holds on a step of the question, as dry friction holds a block."""

from __future__ import annotations

import sympy as sp

from .._language.functions import DISCONTINUOUS
from .._runtime.failures import Code, Refusal
from .problem import Problem


def require_no_sliding(problem: Problem) -> None:
    """Nodes and time steps both scatter such paths to the two sides, however fine they are."""
    generator = problem.model.generator
    for i, (symbol, drift) in enumerate(zip(generator.variables, generator.drift, strict=True)):
        if generator.variance(i) != 0 or not (own := drift.atoms(*DISCONTINUOUS)):
            continue
        asked = (*problem.observables, problem.running, generator.killing)
        steps = (step for part in asked for step in part.atoms(*DISCONTINUOUS))
        for step in (step for step in steps if step.has(symbol)):
            if any(sp.cancel(step.args[0] / switch.args[0]).is_number for switch in own):
                raise Refusal(Code.HELD_ON_STEP, name=symbol)
