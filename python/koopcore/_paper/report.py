"""One HTML page that needs no other file."""

from __future__ import annotations

import base64
import html
import io
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import sympy as sp

import koopcore as kc

from .._api.display import html_table, with_error
from .._api.plots import pyplot, sequences
from .._files.atomic import replacing
from .._runtime.errors import ModelError
from .._runtime.filenames import cause
from .._runtime.progress import Progress
from . import experiments, figures
from .experiments import PAIRS_PER_PATH, PATH_COUNTS, Comparison

_DIAGONAL = [(monomial, monomial) for monomial in ("x", "y", "x^2", "x*y", "y^2")]
_OFF_DIAGONAL = [("x", "y"), ("y", "x"), ("x^2", "x*y"), ("y^2", "x*y"), ("y^2", "x")]
_ORNSTEIN_UHLENBECK = [("x", "x"), ("x^2", "x^2"), ("x^2", "1"), ("x^3", "x"), ("x", "x^2")]

_HEAD = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Koopman matrices from equations: a reproduction</title>
<style>
body { font: 16px/1.5 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem;
       color: #222; background: white }
img { max-width: 100% }
figure { margin: 1rem 0 }
figcaption { color: #555; font-size: 0.9rem }
table { border-collapse: collapse; display: block; overflow-x: auto; font-size: 0.9rem }
th, td { padding: 0.2rem 0.6rem; text-align: left; white-space: nowrap }
th { border-bottom: 1px solid #888 }
tbody tr:nth-child(even) { background: #f3f3f3 }
</style></head><body>
<h1>Koopman matrices from equations: a reproduction</h1>
<p>koopcore ran the experiments of J. Ohkubo, <i>Numerical methods to evaluate Koopman matrix from
system equations</i>, arXiv:2111.07213. An element is written source → target: the coefficient of
the target in the expected value of the source after a time T.</p>"""

_LEFT_OPEN = """<h2>What the paper leaves open</h2><ul>
<li>It does not say where paths start. Here the sample path starts at the origin, and the EDMD paths
uniformly between −1 and 1 in each variable. EDMD's means and scatter depend on that choice.</li>
<li>Its EDMD results appear only as pictures, so there are no numbers to put beside these. Its text
names x → y, y² → x and, for Ornstein–Uhlenbeck, x → x²; the other elements are our choice.</li>
<li>Its main text can be read as M − 1 resolvent factors. We take M, as its appendix does.</li>
<li>Its weighted formula has no summation sign. We sum over the levels.</li>
<li>It gives no seeds, and its timings are from another machine and program.</li></ul>"""


def write(directory: str, repeats: int) -> Path:
    pyplot()  # so that a missing matplotlib is found before the work
    try:
        os.makedirs(directory, exist_ok=True)
    except OSError as error:
        raise ModelError(f"cannot make the directory {directory}: {cause(error)}") from None
    sde, progress = kc.models.van_der_pol(), Progress()
    path = Path(directory, "index.html")
    try:
        with replacing(path, "utf-8") as file:
            parts = [*_model(sde), *_element(sde, repeats), *_edmd(sde, repeats, progress)]
            file.write("\n".join([_HEAD, *parts, _LEFT_OPEN, "</body></html>\n"]))
    finally:
        progress.close()
    return path


def _picture(figure: Any, caption: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    pyplot().close(figure)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    text = html.escape(caption)
    return f'<figure><img src="{source}" alt="{text}"><figcaption>{text}</figcaption></figure>'


def _model(sde: kc.SDE) -> Iterator[str]:
    yield "<h2>The noisy van der Pol oscillator</h2>"
    yield sde._repr_html_()
    path = kc.simulate(sde, [0, 0], 40.0, experiments.DT, paths=1)
    yield _picture(figures.sample_path(path), "A sample path, in time and in the plane.")
    yield "<h2>Table 1: the terms of the generator</h2>"
    yield "<p>About the origin (c_x, c_y), with n_x and n_y the exponents of the state.</p>"
    symbolic = sde.with_params(eps=sp.Symbol("eps"), nu=sp.Symbol("nu"))
    yield symbolic.table(["c_x", "c_y"])._repr_html_()


def _element(sde: kc.SDE, repeats: int) -> Iterator[str]:
    resolvent = experiments.timed(lambda: kc.element(sde, "x^2", "1", 1.0, method="resolvent"))
    converged = experiments.timed(lambda: kc.element(sde, "x^2", "1", 1.0, rtol=1e-8))
    sampled = experiments.monte_carlo(sde, repeats)
    yield "<h2>The element x² → 1 at T = 1</h2>"
    yield _picture(
        sequences(resolvent.result.sequences[:3], resolvent.result.value),
        "The product of M resolvents against M and 1/M, and its first two extrapolations.",
    )

    def ours(run: experiments.Timed) -> list[str]:
        shown = with_error(run.result.value, run.result.error).replace("+-", "±")
        return [shown, f"{1e3 * run.seconds:.2g} ms"]

    yield html_table(
        [
            ["method", "here", "time here", "in the paper", "time there"],
            ["resolvent, M up to 50, 3 levels", *ours(resolvent), "0.30373", "0.15 s"],
            ["koopcore's default, rtol 1e-8", *ours(converged), "", ""],
            [
                f"Monte Carlo, {repeats} × 1,000 paths, dt 0.001",
                f"{sampled.mean:.5f} ± {sampled.deviation:.4f}",
                f"{sampled.seconds:.2g} s",
                "0.30451 ± 0.0140",
                "7 s",
            ],
        ]
    )
    yield (
        "<p>For Monte Carlo, ± is the standard deviation of one estimate from 1,000 paths, as in "
        "the paper; for the others it is the stated error. The resolvent's result is "
        f"{resolvent.result.value:.10f}, which is "
        f"{abs(resolvent.result.value - converged.result.value):.1e} from the converged value. It "
        "differs from the printed 0.30373 because the paper's program drops some paths that can "
        "still reach the target, and koopcore drops none. The resolvent's time here covers the "
        "last five values of M, which are all that the result needs.</p>"
    )


def _edmd(sde: kc.SDE, repeats: int, progress: Progress) -> Iterator[str]:
    yield "<h2>EDMD against the equations</h2>"
    yield (
        f"<p>T = 0.1, with monomials up to degree 6. Each path runs to t = 5 and gives 50 pairs. "
        f"Marks and bars are the mean and standard deviation of {repeats} fits. EDMD tends to a "
        "least-squares projection, and an element is a Taylor coefficient, so the two agree only "
        "nearly for van der Pol; for Ornstein–Uhlenbeck they have the same limit.</p>"
    )
    progress.stage = "EDMD, van der Pol"
    found = experiments.against_edmd(sde, repeats, progress)
    yield _picture(figures.elements(found, _DIAGONAL), "Van der Pol: diagonal elements.")
    yield _picture(
        figures.elements(found, _OFF_DIAGONAL),
        "Van der Pol: off the diagonal. As the paper says, y² → x is exactly zero.",
    )
    yield _numbers(found, _DIAGONAL + _OFF_DIAGONAL)
    progress.stage = "EDMD, Ornstein-Uhlenbeck"
    other = kc.models.ornstein_uhlenbeck()
    found = experiments.against_edmd(other, repeats, progress)
    yield "<h2>Ornstein–Uhlenbeck</h2>"
    yield other._repr_html_()
    yield _picture(
        figures.elements(found, _ORNSTEIN_UHLENBECK),
        "Ornstein–Uhlenbeck. As the paper says, x → x² is exactly zero.",
    )
    yield _numbers(found, _ORNSTEIN_UHLENBECK)


def _numbers(comparison: Comparison, shown: Sequence[tuple[str, str]]) -> str:
    sizes = [f"{count * PAIRS_PER_PATH:,} pairs" for count in PATH_COUNTS]
    cells = [["element", *sizes, "resolvent", "converged"]]
    for pair in shown:
        fitted = [f"{m:.3f} ± {d:.3f}" for m, d in zip(*comparison.from_data(*pair), strict=True)]
        solved = [
            f"{elements[pair]:.6g}" for elements in (comparison.resolvent, comparison.converged)
        ]
        cells.append([figures.arrow(*pair), *fitted, *solved])
    return html_table(cells)
