"""Whether the hazards of a model bear on one question."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import sympy as sp

from .._model import hazard
from .._model.compiled import Compiled
from .._model.polynomial import degree
from .._problem.laws import Laws
from .._problem.questions import Averages, Elements, Question
from .._text.tokens import shorten

_HIGHEST_MOMENT = 16


def doubt(question: Question) -> str:
    """Why the formal answer may be false, or the empty string."""
    if "doubt" not in question.known:
        question.known["doubt"] = _doubt(question)
    return question.known["doubt"]


def _doubt(question: Question) -> str:
    model = question.model
    if isinstance(question, Elements):
        moment = max(map(degree, question.sources))
        used = frozenset(i for source in question.sources for i, _ in source)
        lowest: Sequence[float] = question.origin or ()
    else:
        moment, used = model.memo(_demands, question.observables)
        lowest = _lowest_start(question)
        for observable in question.observables:
            if not model.memo(_is_polynomial, observable) and (
                reason := hazard.unbounded_mean(model, observable, question.centre)
            ):
                return reason
    negative = frozenset(i for i, value in enumerate(lowest) if value < 0)
    racing = model.memo(hazard.runaway, negative, min(max(moment, 2), _HIGHEST_MOMENT))
    if racing and (relevant := racing & _ancestors(model, used)):
        names = shorten(", ".join(model.variables[i].name for i in sorted(relevant)))
        return (
            f"the drift or the noise of {names} grows faster than linearly, so paths may explode "
            "or moments may not exist"
        )
    return ""


def _lowest_start(question: Averages) -> Sequence[float]:
    if isinstance(question.starts, Laws):
        return [law.rule(8)[0].min() for law in question.starts.laws]
    return np.ascontiguousarray(question.starts.T).min(axis=1).tolist()


def _is_polynomial(model: Compiled, observable: sp.Expr) -> bool:
    return observable.is_polynomial() is True


def _demands(model: Compiled, observables: tuple[sp.Expr, ...]) -> tuple[int, frozenset[int]]:
    """The degree of the observables, and the variables in them."""
    moment = max((degree(term) for it in model.lift(observables)[1] for term in it), default=0)
    names = {symbol.name for it in observables for symbol in it.free_symbols}
    return moment, frozenset(model.index[name] for name in names if name in model.index)


def _ancestors(model: Compiled, variables: Iterable[int]) -> set[int]:
    inputs = model.memo(hazard.inputs)
    found = set(variables)
    pending = list(found)
    while pending:
        new = inputs[pending.pop()] - found
        found |= new
        pending += new
    return found
