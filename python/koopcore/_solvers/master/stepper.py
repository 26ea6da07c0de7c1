"""Moves a law forward in time: by uniformisation in the core, or implicitly once it is stiff."""

from __future__ import annotations

from typing import TYPE_CHECKING

from . import farfield
from .clock import Blend
from .network import STEADY, Network
from .starts import Start

if TYPE_CHECKING:
    from .implicit import Implicit

# An implicit solve costs about this many products, more in several variables, and this much work.
_STIFF_PRODUCTS = 2e5
_STIFF_WORK = 3e8
_DONE, _STIFF = 0, 1


class Stepper:
    def __init__(self, network: Network, allowed: float, end: float) -> None:
        self._network, self._allowed, self._end = network, allowed, end
        self._left = end
        self._implicit: Implicit | None = None
        self._patience = _STIFF_PRODUCTS
        self.equation = network.equation()
        self.blend = STEADY
        #: How far the law may be from the true one, in the sum of magnitudes.
        self.lost = 0.0
        self.earned = self.earned_size = 0.0
        #: A further error of `earned`.
        self.uncertainty = 0.0
        self.products = 0

    def seed(self, start: Start, blend: Blend) -> None:
        self.equation.seed(start.states, start.mass, blend, self._network.settings.limits())
        self.lost += start.lost
        self.earned += start.paid
        self.earned_size += abs(start.paid)

    def advance(self, duration: float, blend: Blend) -> None:
        network, settings = self._network, self._network.settings
        self.blend = blend
        self.equation.set_rates(blend, settings.limits())
        while self._implicit is None:
            # Rates that change need a new factorisation for every stretch.
            patience = self._patience * max(1, self._left / duration / 100)
            bounds = (patience, _STIFF_WORK, network.most_work, network.most_states)
            stretch = (duration, self._allowed, self._left, *bounds)
            ending, elapsed, lost, earned, size, products = self.equation.advance(
                stretch, settings.limits()
            )
            self._count(elapsed, lost, earned, size, products)
            network.largest = max(network.largest, self.equation.size())
            duration -= elapsed
            if ending == _DONE or duration <= 0:
                return
            self.refuse_explosion()
            if ending != _STIFF:
                raise network.too_large()
            growth = max(1, self.equation.size() / 5000) ** (1 if network.rank > 2 else 0.3)
            if self._patience < _STIFF_PRODUCTS * growth:
                self._patience = 1.5 * _STIFF_PRODUCTS * growth
            else:
                from .implicit import Implicit  # SciPy is slow to import

                self._implicit = Implicit(network, self.equation, self._allowed)
        for elapsed, lost, earned, size, uncertainty in self._implicit.advance(duration, blend):
            self._count(elapsed, lost, earned, size, 0)
            self.uncertainty += uncertainty

    def _count(
        self, elapsed: float, lost: float, earned: float, size: float, products: int
    ) -> None:
        self._left -= elapsed
        self.lost += lost
        self.earned += earned
        self.earned_size += size
        self.products += products

    def refuse_explosion(self) -> None:
        states, _, is_live, *_ = self.equation.snapshot(False)
        farfield.refuse_explosion(self._network, states[~is_live], self._end - self._left)
