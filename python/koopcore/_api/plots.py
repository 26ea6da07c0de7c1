"""Figures of results. matplotlib is needed only here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .._runtime.errors import KoopcoreError, ModelError

# About a line's width, as a share of the axis.
_VISIBLE = 0.005


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError:
        raise KoopcoreError("plots need matplotlib: pip install matplotlib") from None
    return matplotlib.pyplot


def new_figure(rows: int, columns: int, size: tuple[float, float] = (4.2, 3.1)) -> tuple[Any, Any]:
    """A figure with panels of `size` inches each, and a flat list of its axes."""
    figure, axes = pyplot().subplots(
        rows,
        columns,
        figsize=(size[0] * columns, size[1] * rows),
        layout="constrained",
        squeeze=False,
    )
    return figure, list(axes.flat)


def save(figure: Any, path: str) -> None:
    try:
        figure.savefig(path, dpi=150)
    except ValueError as error:  # an unknown file type
        raise ModelError(f"{path}: {error}") from None


def plain(text: str) -> str:
    """Keeps matplotlib from reading a name as mathematics."""
    return text.replace("$", r"\$")


def sequences(levels: Sequence[Mapping[int, float]], result: float) -> Any:
    """Level 0 against M, then every level against 1/M."""
    figure, axes = new_figure((len(levels) + 2) // 2, 2)
    for panel, level in enumerate([0, *range(len(levels))]):
        last = max(levels[level], default=1)
        # The first few products are far off, and would flatten the rest.
        shown = {m: zeta for m, zeta in levels[level].items() if m >= last / 5}
        factors = np.array(list(shown))
        axes[panel].plot(1 / factors if panel else factors, list(shown.values()), "o", markersize=3)
        axes[panel].lines[0].set_label("with $M$ factors")
        axes[panel].axhline(result, color="gray", linestyle="--", linewidth=1, label="result")
        axes[panel].set(xlabel="$1/M$" if panel else "$M$", ylabel=rf"$\zeta_M^{{({level})}}$")
        axes[panel].set_xlim(left=0)
    axes[0].legend()
    for unused in axes[len(levels) + 1 :]:
        unused.remove()
    return figure


def history(times: Floats, values: Floats, errors: Floats, across: str, up: str) -> Any:
    figure, [axes] = new_figure(1, 1, (5.5, 3.5))
    order = [i for i in np.argsort(times) if np.isfinite(times[i])]
    curves = (array.reshape(len(times), -1)[order].T for array in (values, errors))
    for value, error in zip(*curves, strict=True):
        [line] = axes.plot(times[order], value)
        bars = axes.vlines(times[order], value - error, value + error, line.get_color(), alpha=0.5)
    if len(axes.lines) == 1:
        is_seen = np.max(error, initial=0) > _VISIBLE * np.ptp(axes.get_ylim())
        axes.legend([line, bars][: 1 + int(is_seen)], [up, "stated error"][: 1 + int(is_seen)])
    axes.set(xlabel=f"${across}$" if across in "Tt" else plain(across), ylabel=up)
    return figure


def spectrum(values: Any, functions: Sequence[Any], names: Sequence[str], region: Floats) -> Any:
    shown = []
    if len(names) <= 2:
        shown = [k for k, value in enumerate(values) if k > 0 and value.imag >= 0][:3]
    figure, axes = new_figure(
        1, 1 + (min(len(shown), 1) if len(names) == 1 else len(shown)), (3.8, 3.2)
    )
    axes[0].axvline(0, color="gray", linewidth=0.8)
    axes[0].plot(values.real, values.imag, "o")
    axes[0].set(xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$", title="eigenvalues")
    lines = [np.linspace(low, high, 120) for low, high in region[: len(names) * bool(shown)]]
    for place, k in enumerate(shown, 1):
        label = f"{values[k] if values[k].imag else values[k].real:.3g}"
        if len(names) == 1:
            curve = functions[k](lines[0][:, None]).real
            axes[1].plot(lines[0], curve / np.nanmax(np.abs(curve)), label=label)
            axes[1].set(xlabel=plain(names[0]), ylabel="scaled to 1", title="eigenfunctions")
            axes[1].legend(title=r"$\lambda$")
            continue
        grid = np.stack(np.meshgrid(*lines), axis=-1)
        field = functions[k](grid.reshape(-1, 2)).real.reshape(grid.shape[:2])
        limit = np.nanquantile(np.abs(field), 0.95)
        mesh = axes[place].pcolormesh(*lines, field, cmap="RdBu_r", vmin=-limit, vmax=limit)
        figure.colorbar(mesh, ax=axes[place], extend="both")
        axes[place].set(xlabel=plain(names[0]), ylabel=plain(names[1]), title=f"real part, {label}")
    return figure
