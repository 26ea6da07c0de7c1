"""What every method takes and gives."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Floats
from .._problem.questions import Question
from .._problem.settings import Settings


@dataclass
class Answer:
    """Values and errors are [time][row][column]. An error is infinite where nothing is known."""

    values: Floats
    errors: Floats
    method: str
    #: Why the answer may not be given, and what to try. Empty if it may.
    failure: str = ""
    #: What the work was, in a few words.
    effort: str = ""
    #: What a method has to show beyond numbers.
    extra: Any = None
    #: Whether no other method could do better.
    final: bool = False
    #: Whether it came from finitely many moment equations.
    closed: bool = False
    #: What the caller must be warned of.
    cautions: list[str] = field(default_factory=list)

    @classmethod
    def unknown(cls, question: Question, times: Sequence[float], method: str, why: str) -> Answer:
        shape = (len(times), *question.shape)
        return cls(np.full(shape, np.nan), np.full(shape, np.inf), method, why)

    @classmethod
    def joined(cls, earlier: Answer, later: Answer, axis: int = 0) -> Answer:
        """By default along the times."""
        return cls(
            np.concatenate([earlier.values, later.values], axis),
            np.concatenate([earlier.errors, later.errors], axis),
            _both(earlier.method, later.method),
            earlier.failure or later.failure,
            later.effort,
            cautions=earlier.cautions or later.cautions,
        )

    def absorb(self, other: Answer, where: Any = ...) -> None:
        """Takes the entries of `other` that are better. It covers the part `where` of this one."""
        values, errors = self.values[where], self.errors[where]
        better = (other.errors < errors) | (~np.isfinite(values) & np.isfinite(other.values))
        if not better.any():
            return
        self.values[where] = np.where(better, other.values, values)
        self.errors[where] = np.where(better, other.errors, errors)
        replaced = better.size == self.values.size and bool((better | (errors == 0)).all())
        self.method = other.method if replaced else _both(self.method, other.method)
        self.effort = other.effort


def _both(first: str, second: str) -> str:
    return "+".join(dict.fromkeys(f"{first}+{second}".split("+")))


class Method(ABC):
    """A way to answer questions."""

    #: Whether rtol and atol bind it. A method that does fixed work only states its error.
    _adaptive = True
    #: Whether it works from the generator alone, and so cannot see paths explode.
    _formal = True

    @abstractmethod
    def _solve(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        """`times` ascend. A failure to converge is reported in the answer, not raised."""
