"""The named choices of which a draw is made."""

from __future__ import annotations

import random
from collections.abc import Mapping
from decimal import Decimal


class Choices:
    """Each choice depends only on the seed and its own name, unless it is pinned.

    So pinning one leaves the others as they were, and the result is still a draw of the grammar.
    Filters and shrinking are both made of pins. Options are listed simplest first.
    """

    def __init__(self, seed: int, pins: Mapping[str, str] | None = None) -> None:
        self.seed, self.pins = seed, dict(pins or {})
        self.made: dict[str, str] = {}
        self.simpler: dict[str, list[str]] = {}

    def pick(self, name: str, options: str | Mapping[str, float]) -> str:
        """One of the words in a text, or of the keys of a table of weights. A weight may be 0."""
        weights = dict.fromkeys(options.split(), 1.0) if isinstance(options, str) else options
        offered = [option for option, weight in weights.items() if weight]
        choice = self.pins.get(name)
        if choice not in offered:
            generator = random.Random(f"{self.seed} {name}")
            (choice,) = generator.choices(offered, [weights[option] for option in offered])
        self.made[name], self.simpler[name] = choice, offered[: offered.index(choice)]
        return choice

    def chance(self, name: str, probability: float) -> bool:
        return self.pick(name, {"no": 1 - probability, "yes": probability}) == "yes"

    def number(self, name: str, options: str) -> Decimal:
        return Decimal(self.pick(name, options))

    def fill(self, name: str, template: str) -> str:
        """Picks one number in each bracket: "[1 2 3]*x" may become "[2]*x"."""
        first, *rest = template.split("[")
        for k, piece in enumerate(rest):
            options, after = piece.split("]")
            first += f"[{self.pick(f'{name}.{k}', options)}]{after}"
        return first
