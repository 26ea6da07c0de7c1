"""Figures of moments, densities and passage times."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .plots import new_figure, plain, pyplot

_MOST_PANELS = 9
_MOST_IN_LEGEND = 8
# More bars than this would be too thin to see, so the law is drawn as an outline.
_MOST_BARS = 60
# The probability that is left off at each end of an axis.
_CUT_OFF = 1e-4
# The scale is logarithmic if this much probability lies below this share of the peak.
_MUCH, _FAINT = 0.2, 0.02
# Room above the peak, for the legend.
_HEADROOM = 1.25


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
        places, count = np.arange(len(names)), mean.shape[1]
        for k, (centres, widths) in enumerate(zip(mean[-1], std[-1], strict=True)):
            beside = places + (k - (count - 1) / 2) / (3 * count)
            axes.errorbar(beside, centres, widths, fmt="o", capsize=4, label=f"start {k}")
        if 1 < count <= _MOST_IN_LEGEND:
            axes.legend()
        axes.set_xticks(places, list(map(plain, names)))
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
    elif count == 1:
        panels[0].legend([*panels[0].lines, *panels[0].collections], ["mean", "± std"])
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
    lines: Sequence[Floats],
    values: Floats,
    names: Sequence[str],
    titles: Sequence[str],
    errors: Floats | None = None,
) -> Any:
    """Bars in one variable and cells in two, cut to where there is probability to see. `errors`
    are those of a sample."""
    shown = np.unique(np.linspace(0, len(titles) - 1, _MOST_PANELS).round().astype(int))
    figure, panels = _panels(len(shown), (4.4, 3.5))
    for k, axes in zip(shown, panels, strict=True):
        window = _window(values[k])
        cut, law = [line[part] for line, part in zip(lines, window, strict=True)], values[k][window]
        # A spike, as at extinction, would flatten the rest.
        faint = law[(law > 0) & (law < _FAINT * law.max())]
        floor = np.median(faint) / 10 if faint.sum() > _MUCH * law.sum() else None
        (_bars if len(lines) == 1 else _cells)(axes, cut, law, floor)
        if errors is not None and len(lines) == 1:
            axes.errorbar(cut[0], law, errors[k][window], fmt="none", ecolor="0.2", elinewidth=0.8)
        if max(law.shape) > _MOST_BARS:
            _mark_peak(axes, cut, law)
        labels = [_count_label(name, line) for name, line in zip(names, lines, strict=True)]
        axes.set(xlabel=labels[0], ylabel=[*labels, "probability"][1], title=titles[k])
        for axis, line in zip((axes.xaxis, axes.yaxis), lines, strict=False):
            axis.get_major_locator().set_params(integer=not (line % 1).any())
    return figure


def _window(law: Floats) -> tuple[slice, ...]:
    slices = []
    for axis in range(law.ndim):
        below = np.moveaxis(law.clip(0), axis, 0).reshape(law.shape[axis], -1).sum(axis=1).cumsum()
        first, last = np.searchsorted(below, below[-1] * np.array([_CUT_OFF, 1 - _CUT_OFF]))
        slices.append(slice(max(first - 1, 0), last + 2))
    return tuple(slices)


def _count_label(name: str, line: Floats) -> str:
    step = line[1] - line[0]
    return plain(name) + f" (in steps of {step:g})" * bool(step > 1)


def _bars(axes: Any, lines: Sequence[Floats], law: Floats, floor: float | None) -> None:
    [line] = lines
    if len(line) <= _MOST_BARS:
        axes.bar(line, law, 0.85 * (line[1] - line[0]))
    else:
        axes.fill_between(line, law, step="mid", color="C0", linewidth=1)
    if floor is None:
        axes.set(ylim=(0, _HEADROOM * law.max()))
    else:
        axes.set(yscale="log", ylim=(floor, _HEADROOM))


def _cells(axes: Any, lines: Sequence[Floats], law: Floats, floor: float | None) -> None:
    scale = {"vmin": 0} if floor is None else {"vmin": floor, "norm": "log"}
    mesh = axes.pcolormesh(*lines, law.T, cmap="Blues", **scale)
    axes.figure.colorbar(mesh, ax=axes, label="probability")
    # The frame would cover the cells of count zero.
    axes.use_sticky_edges = False
    axes.margins(0.03)


def _mark_peak(axes: Any, lines: Sequence[Floats], law: Floats) -> None:
    indices = np.unravel_index(law.argmax(), law.shape)
    place = [line[i] for line, i in zip(lines, indices, strict=True)]
    label = f"peak: {law.max():.3g} at {', '.join(f'{count:.10g}' for count in place)}"
    axes.plot(*[*place, law.max()][:2], "o", color="C3", fillstyle="none", label=label)
    axes.legend()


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
        axes.legend()
    return figure
