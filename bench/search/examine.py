"""Examining one draw, and shrinking a fault."""

from __future__ import annotations

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .calls import Call, Fault
from .choices import Choices
from .comparisons import COMPARISONS
from .draw_case import draw_case
from .identities import IDENTITIES
from .trial import Trial, Unanswered, judge

RELATIONS = {relation.name: relation for relation in (*COMPARISONS, *IDENTITIES)}


@dataclass
class Outcome:
    seed: int
    pins: dict[str, str]
    #: The choices that were made, and the simpler options of each.
    made: dict[str, str]
    simpler: dict[str, list[str]]
    calls: int = 0
    #: The messages of the calls that were refused.
    refusals: list[str] = field(default_factory=list)
    is_compared: bool = False
    fault: str = ""
    detail: str = ""
    script: str = ""
    seconds: float = 0.0

    @property
    def is_answered(self) -> bool:
        """Whether every call of the draw was."""
        return self.calls > 0 and not self.refusals


def _drawn(seed: int, pins: Mapping[str, str]) -> Trial:
    choices = Choices(seed, pins)
    case = draw_case(choices)
    weights = {name: r.weight for name, r in RELATIONS.items() if r.applies(case)}
    choices.pick("relation", weights)
    choices.made["question"] = case.question
    return Trial(case, choices)


def sketch(seed: int, pins: Mapping[str, str]) -> Outcome:
    """The choices of a draw, with no call made."""
    choices = _drawn(seed, pins).choices
    return Outcome(seed, dict(pins), choices.made, choices.simpler)


def examine(
    seed: int,
    pins: Mapping[str, str],
    time_limit: float = 1.0,
    announce: Callable[[Call], None] = lambda call: None,
) -> Outcome:
    began, trial = time.process_time(), _drawn(seed, pins)
    trial.case, trial.announce = replace(trial.case, time_limit=time_limit), announce
    outcome = Outcome(seed, dict(pins), trial.choices.made, trial.choices.simpler)
    try:
        with np.errstate(all="ignore"):  # values and errors may be infinite
            outcome.is_compared = judge(*RELATIONS[outcome.made["relation"]].sides(trial))
    except Unanswered:
        pass
    except Fault as fault:
        outcome.fault, outcome.detail = fault.kind, fault.detail
        outcome.is_compared = fault.kind == "disagreement"
    replies = [reply for _, reply in trial.replies.values()]
    for reply in replies:
        if reply.blemish and not outcome.fault:
            outcome.fault, outcome.detail = reply.blemish.kind, reply.blemish.detail
    outcome.refusals = [reply.refusal for reply in replies if reply.refusal]
    if outcome.fault == "disagreement" and outcome.refusals:
        outcome.fault = "disagreement of a refusal"
    outcome.calls, outcome.script = len(trial.replies), trial.script()
    outcome.seconds = time.process_time() - began
    return outcome


def shrink(
    outcome: Outcome, run: Callable[[int, Mapping[str, str]], Outcome], seconds: float
) -> Outcome:
    """Pins one choice after another to its simplest option, while the same fault remains.

    It starts no attempt after `seconds` of CPU time.
    """
    relation, tried = outcome.made["relation"], set()
    while seconds > 0:
        moves = [(name, simpler[0]) for name, simpler in outcome.simpler.items() if simpler]
        moves = [move for move in moves if move not in tried and move[0] != "relation"]
        if not moves:
            break
        # Terms go before their numbers are rounded, since those may go with them.
        name, option = min(moves, key=lambda move: move[0][-1].isdigit())
        tried.add((name, option))
        pins = {**outcome.pins, **outcome.made, name: option}
        if sketch(outcome.seed, pins).made["relation"] == relation:
            smaller = run(outcome.seed, pins)
            seconds -= smaller.seconds
            if smaller.fault == outcome.fault:
                outcome = smaller
    return outcome
