"""The report's pictures."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

import koopcore as kc

from .._api.plots import new_figure
from .experiments import PAIRS_PER_PATH, PATH_COUNTS, Comparison


def sample_path(paths: kc.Paths) -> Any:
    figure, (history, plane) = new_figure(1, 2)
    for name, values in zip(paths.variables, paths.x[0].T, strict=True):
        history.plot(paths.t, values, linewidth=0.8, label=name)
    history.set(xlabel="t", ylabel="state", ylim=(-4, 5.2))
    history.legend(ncols=2, loc="upper right")
    plane.plot(*paths.x[0].T, linewidth=0.4, color="0.2")
    plane.set(xlabel="x", ylabel="y")
    return figure


def elements(comparison: Comparison, shown: Sequence[tuple[str, str]]) -> Any:
    figure, [axes] = new_figure(1, 1, (8.4, 3.3))
    places = np.arange(len(shown))
    means, deviations = np.array([comparison.from_data(*pair) for pair in shown]).transpose(1, 2, 0)
    for k, (count, marker) in enumerate(zip(PATH_COUNTS, "os^D", strict=True)):
        axes.errorbar(
            places + 0.13 * (k - 2),
            means[k],
            deviations[k],
            fmt=marker,
            markersize=5,
            markerfacecolor="white",
            capsize=2,
            label=f"EDMD, {count * PAIRS_PER_PATH:,} pairs",
        )
    exact = [comparison.resolvent[pair] for pair in shown]
    axes.plot(places + 0.26, exact, "o", color="black", markersize=5, label="equations")
    axes.hlines(exact, places - 0.36, places + 0.36, color="0.6", linewidth=0.7, zorder=0)
    axes.set_xticks(places, [arrow(*pair) for pair in shown])
    axes.set(ylabel="element")
    figure.legend(loc="outside right center", frameon=False)
    return figure


def arrow(source: str, target: str) -> str:
    return f"{source} → {target}".replace("^2", "²").replace("^3", "³").replace("*", "")
