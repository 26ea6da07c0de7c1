"""A question about a model, and the call that asks it in any frame."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np

from .calls import Call, Estimate, Method
from .model import Frame, Model, Variable, minus, spelled
from .starts import Law

INFINITY = Decimal("Infinity")
Times = Decimal | tuple[Decimal, ...]


@dataclass(frozen=True)
class Wall:
    """`side sign level + speed*t`, where the side is a variable or a sum of two."""

    side: str
    sign: str
    level: Decimal
    speed: Decimal = Decimal(0)

    @property
    def is_strict(self) -> bool:
        return "=" not in self.sign

    @property
    def outward(self) -> int:
        return 1 if ">" in self.sign else -1

    def with_strictness(self, is_strict: bool) -> Wall:
        return replace(self, sign=self.sign[0] + ("" if is_strict else "="))

    def pushed(self, distance: Decimal) -> Wall:
        return replace(self, level=self.level + self.outward * distance)

    def text(self, frame: Frame) -> str:
        side = self.side if self.side == frame.variable else frame.expression(self.side)
        speed = self.speed * frame.scale_of(self.side) / frame.clock
        motion = f" {'+' if speed > 0 else '-'} {spelled(abs(speed))}*t" if speed else ""
        return f"{side} {self.sign} {spelled(frame.place(self.side, self.level))}{motion}"


@dataclass(frozen=True)
class Condition:
    """It holds past any of the walls. Of two, the low one is first."""

    walls: tuple[Wall, ...]
    is_negated: bool = False
    #: Write two walls that mirror each other with `abs`.
    is_band: bool = False

    def text(self, frame: Frame) -> str:
        text = " or ".join(wall.text(frame) for wall in self.walls)
        if self.is_band:
            low, high = self.walls
            middle = (low.level + high.level) / 2
            side = f"abs({minus(high.side, middle)})".replace("((", "(").replace("))", ")")
            text = replace(high, side=side, level=high.level - middle).text(frame)
        return f"not ({text})" if self.is_negated else text


@dataclass(frozen=True)
class Case:
    model: Model
    #: The variable that the question is about.
    subject: Variable
    #: A function of koopcore, and the method or attribute of its result that is read.
    question: str
    member: str = ""
    T: Times = Decimal(1)
    t0: Decimal = Decimal(0)
    #: The start of the first variable, if it is not the model's: a law, or several points.
    start: Law | tuple[Decimal, ...] | None = None
    observable: str = "0"
    condition: Condition | None = None
    until: Condition | None = None
    through: Condition | None = None
    at_exit: str = "0"
    discount: str = ""
    running: str = ""
    points: tuple[Decimal, ...] = ()
    #: The number of eigenvalues, the degree of a matrix, or the two powers of an element.
    orders: tuple[int, ...] = ()
    method: Method = field(default_factory=Method)
    rtol: float = 1e-6
    atol: float | None = None
    time_limit: float = 1.0

    @property
    def times(self) -> tuple[Decimal, ...]:
        return self.T if isinstance(self.T, tuple) else (self.T,)

    @property
    def is_timed(self) -> bool:
        """Whether T is an argument."""
        is_passage = self.question == "first_passage"
        return self.member in ("cdf", "sf", "pdf") if is_passage else self.question != "spectrum"

    @property
    def is_finite(self) -> bool:
        return self.is_timed and INFINITY not in self.times

    @property
    def is_chance(self) -> bool:
        return self.question == "probability" or self.member in ("cdf", "sf", "probability", "pmf")

    @property
    def is_harmless(self) -> bool:
        """Whether the grammar ensures that paths do not explode, and that the value exists."""
        if self.is_chance or self.question == "density":
            return True
        is_wild = "exp(" in self.observable or (isinstance(self.start, Law) and self.start.is_heavy)
        if "volatile" in self.model.kinds:
            is_wild |= self.question != "expectation" or "^" in self.observable + self.running
        return self.is_finite and not is_wild

    def call(self, frame: Frame) -> Call:
        is_passage, name = self.question == "first_passage", self.subject.name
        times = [float(time * frame.clock) for time in self.times]
        T = times if isinstance(self.T, tuple) else times[0]
        x0, keywords, last = self._x0(frame), self._keywords(frame), []
        shape = np.shape(T) * self.is_timed + np.shape(self.start) * isinstance(self.start, tuple)
        if self.question == "expectation":
            arguments = [frame.expression(self.observable), T, x0]
        elif self.question == "probability":
            arguments = [self.condition.text(frame), T, x0]
        elif self.question == "moments":
            arguments = [T, x0]
            shape += (len(self.model.variables),) * (1 + (self.member == "cov"))
        elif self.question == "density":
            arguments = [T, x0] + [[name]] * (len(self.model.variables) > 1)
            last = [[float(frame.place(name, point)) for point in self.points]]
            shape += (len(self.points),)
        elif is_passage:
            arguments, last = [self.until.text(frame), x0], [T] * self.is_timed
            if self.through:
                last.append(self.through.text(frame))
        elif self.question == "spectrum":
            arguments, shape = [*self.orders], None
        elif self.question == "element":
            arguments = [*(f"{name}^{power}" if power else "1" for power in self.orders), T]
        else:
            arguments = [T, *self.orders]
            shape = (math.comb(self.orders[0] + len(self.model.variables), self.orders[0]),) * 2
        recipe = self.model.recipe(frame)
        return Call(recipe, self.question, arguments, keywords, self.member, last, shape)

    def _x0(self, frame: Frame) -> Any:
        if self.model.has_start and self.start is None:
            return None
        point: dict[str, Any] = {
            v.name: float(frame.place(v.name, v.start)) for v in self.model.variables
        }
        first = self.model.names[0]
        if isinstance(self.start, tuple):
            return [[float(frame.place(first, start))] for start in self.start]
        if self.start:
            return point | {first: self.start.moved(frame, first)}
        return point if len(point) > 1 else [point[first]]

    def _keywords(self, frame: Frame) -> Mapping[str, Any]:
        keywords: dict[str, Any] = {}
        if self.until and self.question != "first_passage":
            keywords["until"] = self.until.text(frame)
        if self.question == "expectation":
            if self.until:
                keywords["at_exit"] = frame.expression(self.at_exit)
            rates = {"discount": self.discount, "running": self.running}
            keywords |= {name: frame.rate(text) for name, text in rates.items() if text}
        if self.t0:
            keywords["t0"] = float(self.t0 * frame.clock)
        if self.method.name != "auto":
            keywords["method"] = self.method
        keywords["rtol"] = self.rtol
        if self.atol is not None:
            keywords["atol"] = self.atol
        return keywords | {"time_limit": self.time_limit}

    def restored(self, found: Estimate, frame: Frame) -> Estimate:
        """An answer in a frame, as it reads in the model's own units and order."""
        scale, clock = float(frame.scale_of(self.subject.name)), float(frame.clock)
        if self.question == "moments":
            scales = np.array([float(frame.scale_of(name)) for name in self.model.names])
            if frame.is_reversed:
                axes = (-1, -2) if self.member == "cov" else -1
                found = Estimate(np.flip(found.value, axes), np.flip(found.error, axes))
            if self.member == "mean":
                found -= np.array([float(frame.place(n, Decimal(0))) for n in self.model.names])
            return found * (1 / (np.outer(scales, scales) if self.member == "cov" else scales))
        if self.question == "density":
            return found * (scale if self.member == "pdf" else 1)
        if self.question == "first_passage":
            return found * clock ** {"pdf": 1, "mean": -1, "std": -1}.get(self.member, 0)
        if self.question == "element":
            return found * scale ** (self.orders[1] - self.orders[0])
        return found * (clock if self.question == "spectrum" else 1)
