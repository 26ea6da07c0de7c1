"""The calls that are made about one draw, and the judgement of two estimates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .calls import Call, Estimate, Fault, Reply, perform
from .case import Case
from .choices import Choices
from .model import Frame

_OWN_FRAME = Frame()
#: Times, starts and levels reach koopcore as floats, which moves an answer by about this share.
_INPUT_ROUNDING = 1e-12


class Unanswered(Exception):
    """A call gave nothing to compare."""


@dataclass
class Trial:
    case: Case
    choices: Choices
    #: Told of each call before it is made, in case it never returns.
    announce: Callable[[Call], None] = lambda call: None
    replies: dict[str, tuple[Call, Reply]] = field(default_factory=dict)

    def ask(self, frame: Frame = _OWN_FRAME, **changes: Any) -> Estimate:
        """The answer to the case with these changes, in the model's own units."""
        case = replace(self.case, **changes)
        call = case.call(frame)
        key = call.model_source + call.source
        if key not in self.replies:
            self.replies[key] = call, Reply()
            self.announce(call)
            # A user's call runs under NumPy's default, which warns.
            with np.errstate(divide="warn", over="warn", invalid="warn"):
                perform(call, self.replies[key][1], case.is_harmless)
            _check_range(case, self.replies[key][1])
        reply = self.replies[key][1]
        if reply.estimate is None or not np.isfinite(reply.estimate.error).any():
            raise Unanswered
        return case.restored(reply.trusted(), frame)

    def script(self) -> str:
        """The calls as Python, with what each gave."""
        lines, model = [], None
        for call, reply in self.replies.values():
            if call.model_source != model:
                model = call.model_source
                lines.append(f"sde = {model}")
            lines.append(f"print({call.source})")
            if str(reply):
                lines.append(f"# {reply}")
        return "\n".join(lines)


def _check_range(case: Case, reply: Reply) -> None:
    if reply.estimate is None:
        return
    found = reply.trusted()
    value, margin = found.value, found.error + _INPUT_ROUNDING
    is_signed = not case.is_chance and case.member not in ("pdf", "std")
    if not is_signed and ((value < -margin) | (case.is_chance & (value > 1 + margin))).any():
        raise Fault("out of range", "a chance is outside [0, 1], or a density or a std is negative")


def judge(left: Estimate, right: Estimate) -> bool:
    """Whether anything could be compared. Raises a `Fault` beyond the sum of the errors."""
    a, b, a_error, b_error = np.broadcast_arrays(left.value, right.value, left.error, right.error)
    margin = a_error + b_error
    is_known = np.isfinite(margin)
    sizes = np.nan_to_num(np.abs(a) + np.abs(b), posinf=0)
    gap = np.where(a == b, 0, np.abs(a - b))
    excess = np.where(is_known, gap / (margin + _INPUT_ROUNDING * sizes + np.finfo(float).tiny), 0)
    if (excess > 1).any():
        worst = np.unravel_index(np.nanargmax(excess), excess.shape)
        sides = Estimate(a[worst], a_error[worst]), Estimate(b[worst], b_error[worst])
        entry = f" at entry {list(map(int, worst))}" * (a.size > 1)
        detail = f"{sides[0]} against {sides[1]}{entry}, {excess[worst]:.3g} times the errors"
        raise Fault("disagreement", detail)
    return bool(is_known.any())
