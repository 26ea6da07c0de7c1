"""Figures of moments, densities and passage times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .plots import new_figure, plain, pyplot

_MOST_PANELS = 9
_MOST_IN_LEGEND = 8


def _panels(count: int, size: tuple[float, float]) -> tuple[Any, list[Any]]:
    columns = min(count, 2 if count == 4 else 3)
    figure, axes = new_figure(-(-count // columns), columns, size)
    for unused in axes[count:]:
        unused.remove()
    return figure, axes[:count]


def moments(times: Floats, mean: Floats, std: Floats, names: Sequence[str]) -> Any:
    times = np.ravel(times)
    mean, std = (array.reshape(len(times), -1, len(names)) for array in (mean, std))
    order = [k for k in np.argsort(times) if np.isfinite(times[k])]
    if len(order) < 2:
        figure, [axes] = new_figure(1, 1, (5.5, 3.5))
        for centres, widths in zip(mean[-1], std[-1], strict=True):
            axes.errorbar(list(map(plain, names)), centres, widths, fmt="o", capsize=4)
        axes.set(ylabel="mean ± std", title=f"T = {times[-1]:g}", xmargin=0.3)
        return figure
    figure, panels = _panels(min(len(names), _MOST_PANELS), (4.2, 3.1))
    for k, axes in enumerate(panels):
        for centre, width in zip(mean[order, :, k].T, std[order, :, k].T, strict=True):
            [line] = axes.plot(times[order], centre)
            band = (centre - width, centre + width)
            axes.fill_between(times[order], *band, color=line.get_color(), alpha=0.25, linewidth=0)
        axes.set(xlabel="$T$", ylabel=f"{plain(names[k])}: mean ± std", xmargin=0)
    if 1 < (count := mean.shape[1]) <= _MOST_IN_LEGEND:
        panels[0].legend(panels[0].lines, [f"start {k}" for k in range(count)])
    return figure


def density(
    lines: Sequence[Floats],
    values: Floats,
    names: Sequence[str],
    titles: Sequence[str],
    label: str = "density",
) -> Any:
    if len(lines) == 1:
        figure, [axes] = new_figure(1, 1, (5.5, 3.5))
        colours = pyplot().get_cmap("viridis")(np.linspace(0, 0.85, len(titles)))
        labelled = np.linspace(0, len(titles) - 1, _MOST_IN_LEGEND).round()
        for k, (curve, title) in enumerate(zip(values, titles, strict=True)):
            axes.plot(lines[0], curve, color=colours[k], label=title if k in labelled else None)
        axes.set(xlabel=plain(names[0]), ylabel=label, ylim=(0, None), xmargin=0)
        axes.legend()
        return figure
    shown = np.unique(np.linspace(0, len(titles) - 1, _MOST_PANELS).round().astype(int))
    figure, panels = _panels(len(shown), (4.4, 3.5))
    for k, axes in zip(shown, panels, strict=True):
        mesh = axes.pcolormesh(*lines, values[k].T, cmap="Blues", vmin=0, shading="gouraud")
        figure.colorbar(mesh, ax=axes, label=label)
        axes.set(xlabel=plain(names[0]), ylabel=plain(names[1]), title=titles[k])
    return figure


def counts(
    lines: Sequence[Floats], values: Floats, names: Sequence[str], titles: Sequence[str]
) -> Any:
    """Bars in one variable and cells in two, cut to where there is probability to see."""
    shown = np.unique(np.linspace(0, len(titles) - 1, _MOST_PANELS).round().astype(int))
    figure, panels = _panels(len(shown), (4.4, 3.5))
    for k, axes in zip(shown, panels, strict=True):
        seen = np.nonzero(values[k] >= 1e-4 * values[k].max())
        window = tuple(slice(max(own.min() - 1, 0), own.max() + 2) for own in seen)
        cut = [line[part] for line, part in zip(lines, window, strict=True)]
        if len(lines) == 1:
            step = lines[0][1] - lines[0][0]
            axes.bar(cut[0], values[k][window], step * (0.85 if len(cut[0]) < 60 else 1))
            axes.set(ylabel="probability")
        else:
            mesh = axes.pcolormesh(*cut, values[k][window].T, cmap="magma_r", vmin=0)
            figure.colorbar(mesh, ax=axes, label="probability")
            axes.set(ylabel=plain(names[1]))
        axes.set(xlabel=plain(names[0]), title=titles[k])
    return figure


def passage(times: Floats, curves: dict[str, tuple[Floats, Floats]]) -> Any:
    """For each label, the density and the distribution function."""
    figure, panels = new_figure(1, 2)
    for label, pair in curves.items():
        for axes, values in zip(panels, pair, strict=True):
            lines = axes.plot(times, values)
            for k, line in enumerate(lines[:_MOST_IN_LEGEND]):
                line.set_label(plain(label) + f", start {k}" * (len(lines) > 1))
    for axes, name in zip(panels, ("density", "chance of having left"), strict=True):
        axes.set(xlabel="$t$", ylabel=name, ylim=(0, None), xlim=(0, times[-1]))
    panels[0].legend()
    return figure
