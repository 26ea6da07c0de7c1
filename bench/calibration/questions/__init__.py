"""The group "questions": laws, passage times, walls and prices of diffusions."""

from __future__ import annotations

from ..case import Family
from . import domains, laws, passage, payoffs

FAMILIES: dict[str, Family] = {
    "probability-1d": laws.probability,
    "probability-2d": laws.probability_plane,
    "moments": laws.moments,
    "density-1d": laws.density,
    "density-2d": laws.density_plane,
    "marginal": laws.marginal,
    "passage-moments": passage.moments,
    "passage-law": passage.law,
    "passage-tails": passage.tails,
    "passage-unbounded": passage.unbounded,
    "moving-walls": passage.moving_walls,
    "escape-rates": passage.escape_rates,
    "reflected": domains.reflected,
    "disc": domains.disc,
    "stopped": payoffs.stopped,
    "discounted": payoffs.discounted,
    "black-scholes": payoffs.black_scholes,
    "barrier-option": payoffs.barrier_option,
    "heston-option": payoffs.heston_option,
}
