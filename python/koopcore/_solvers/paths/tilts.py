"""Importance sampling: paths that are pushed towards rare outcomes, and their likelihood ratios.

Each path carries its own tilt in its state. The noises get a drift for a window of time (Girsanov's
theorem), and chosen jumps come early and with large marks until they have fired a few times.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ..._model.program import Builder, Value


@dataclass(frozen=True)
class Tilts:
    """The places in the state of a path."""

    #: The logarithm of the path's true likelihood over its tilted one.
    log_ratio: int
    #: How many more jumps the path may take. After the last it has none.
    allowance: int
    #: The ends of the window in which the noises drift.
    opens: int
    closes: int
    #: What is added to the rate of a forced jump, and how many times farther out its marks lie.
    boost: int
    stretch: int
    #: [noise]: its drift.
    drifts: range
    #: [jump]: how many more times it is forced.
    forced: range

    @classmethod
    def placed(cls, first: int, noises: int, jumps: int) -> Tilts:
        log_ratio, allowance, opens, closes, boost, stretch, rest = range(first, first + 7)
        drifts = range(rest, rest + noises)
        forced = range(drifts.stop, drifts.stop + jumps)
        return cls(log_ratio, allowance, opens, closes, boost, stretch, drifts, forced)

    def pushed(
        self, builder: Builder, clock: int, dt: int, increments: Sequence[int]
    ) -> tuple[list[int], dict[int, Value]]:
        """The increments of the two halves of a step, and what changes in the state."""
        add, emit = builder.sum, builder.emit
        end, begin = emit("min", add([clock], [dt]), self.closes), emit("max", clock, self.opens)
        overlap = emit("max", add([end], [-1.0, begin]), 0.0)
        shifts = [add([0.5, drift, overlap]) for drift in self.drifts] * 2
        pairs = list(zip(shifts, increments, strict=True))
        work = add(*([shift, add([2.0, increment], [shift])] for shift, increment in pairs))
        log_ratio = add([self.log_ratio], [-1.0, emit("quotient", work, dt)])
        moved = [emit("scale_add", shift, increment) for shift, increment in pairs]
        return moved, {self.log_ratio: log_ratio}

    def boosts(self, builder: Builder) -> list[Value]:
        """[jump]: the most that is added to its rate."""
        return [builder.sum([self.boost, builder.emit("below", 0.0, n)]) for n in self.forced]

    def raised(self, builder: Builder, rates: Sequence[Value]) -> list[Value]:
        """A jump that cannot happen stays so."""
        add, emit = builder.sum, builder.emit
        is_allowed = emit("below", 0.0, self.allowance)
        return [
            add([is_allowed, emit("below", 0.0, rate), add([rate], [boost])])
            for rate, boost in zip(rates, self.boosts(builder), strict=True)
        ]

    def stretch_of(self, builder: Builder, jump: int) -> Value:
        return builder.emit("select", self.forced[jump], self.stretch, 1.0)

    def after_event(
        self,
        builder: Builder,
        rates: Sequence[Value],
        chosen: Sequence[Value],
        mark_ratios: Sequence[Value],
        passed: Value,
    ) -> dict[int, Value]:
        """What changes in the state. `rates` are the true ones, and `mark_ratios` logarithms."""
        add, emit = builder.sum, builder.emit
        raised = self.raised(builder, rates)
        added = add(
            *(
                [emit("max", add([new], [-1.0, old]), 0.0), emit("below", 0.0, new)]
                for new, old in zip(raised, rates, strict=True)
            )
        )
        old, new, marks = (
            add(*map(list, zip(chosen, own, strict=True))) for own in (rates, raised, mark_ratios)
        )
        has_fired = add(*([own] for own in chosen))
        ratio = emit("select", has_fired, emit("quotient", old, new), 1.0)
        changes: dict[int, Value] = {
            self.log_ratio: add([self.log_ratio], [added, passed], [emit("log", ratio)], [marks]),
            self.allowance: add([self.allowance], [-1.0, has_fired]),
        }
        for count, own in zip(self.forced, chosen, strict=True):
            changes[count] = emit("max", add([count], [-1.0, own]), 0.0)
        return changes
