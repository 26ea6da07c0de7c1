"""Awkward laws, labels, tables and notations, against closed forms."""

import math
from collections import namedtuple

import koopcore as kc
import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from koopcore._data import recording
from references import assert_within
from scipy import stats

BROWNIAN = kc.SDE.parse("dx = 0.5 dW")
PAIR = kc.SDE.parse("dx = -x dt + dW1; dy = -5*y dt + dW2")
DAMPING = math.exp(-1 / 8)
few = settings(max_examples=4, deadline=None, derandomize=True)


def assert_mean_cosine(law, exact, **options):
    assert_within(kc.expectation(BROWNIAN, "cos(x)", 1, law, **options), DAMPING * exact, 1e-14)


@few
@given(st.floats(1.5, 3))
def test_the_error_covers_a_power_tail(power):
    with mpmath.workdps(50):  # the polylogarithm cancels near a whole order
        exact = float((mpmath.polylog(power, mpmath.expj(1)) / mpmath.zeta(power)).real)
    assert_mean_cosine(stats.zipf(power), exact, atol=1e-2)


@few
@given(st.floats(40, 150))
def test_a_law_that_spans_many_periods(scale):
    assert_mean_cosine(stats.expon(scale=scale), 1 / (1 + scale**2), atol=1e-5)
    assert_mean_cosine(stats.cauchy(1, 50 / scale), math.cos(1) * math.exp(-50 / scale), atol=1e-4)


@few
@given(st.floats(0.1, 0.9), st.floats(-2, 2))
def test_laws_with_a_gap(share, loc):
    law = stats.rv_histogram(([share, 0, 1 - share], loc + np.arange(4)), density=False)
    rises = np.diff(np.sin(loc + np.arange(4)))
    assert_mean_cosine(law, share * rises[0] + (1 - share) * rises[2])
    listed = stats.rv_discrete(values=([-1.5, 0.25], [share, 1 - share]))(loc=loc)
    assert_mean_cosine(listed, share * math.cos(loc - 1.5) + (1 - share) * math.cos(loc + 0.25))


@pytest.mark.skipif(not hasattr(stats, "Mixture"), reason="needs SciPy 1.15")
@settings(few, max_examples=2)
@given(st.floats(1e-7, 1e-6))
def test_a_rare_part_of_a_mixture_counts(share):
    parts, weights = [(1, 0.01), (9, 0.1)], [1 - share, share]
    law = stats.Mixture([stats.Normal(mu=m, sigma=s) for m, s in parts], weights=weights)
    scores, masses = np.polynomial.hermite_e.hermegauss(40)
    squares = np.array([m + s * scores for m, s in parts]) ** 2
    exact = weights @ (squares / (1 + 2e-4 * squares)) ** 4 @ masses / masses.sum()
    assert_within(kc.expectation(kc.SDE.parse("x' = -x^3"), "x^8", 1e-4, law), exact, 1e-13)


@few
@given(st.integers(2, 5), st.sampled_from([dict, pd.Series, namedtuple("Point", "y x")]))
def test_labels_order_exponents_bases_and_boxes(n, kind):
    def named(y, x):
        return kind(y, x) if hasattr(kind, "_fields") else kind({"y": y, "x": x})

    assert_within(kc.element(PAIR, named(0, n), named(0, n), 1), math.exp(-n), 1e-15)
    K = kc.matrix(PAIR, 1, degree=1, basis=kc.Hermite(named(0, n)))
    assert K["x", "1"] == pytest.approx(n / math.e - n)
    assert K.predict([pd.Series([0, 0], name="y"), pd.Series([1, n], name="x")])[1] == (
        pytest.approx([n / math.e, 0])
    )
    grid = kc.Grid(box=named((-2, 2), (-6, 11)))
    assert_within(kc.expectation(PAIR, "x", 1, [n, 0], method=grid, rtol=1e-3), n / math.e)


@few
@given(st.integers(2, 9))
def test_missing_rows_of_a_table(row):
    x = 0.5 ** np.arange(12)
    with pytest.warns(kc.KoopcoreWarning, match=f"jumps at row {row}"):
        kc.edmd(pd.Series(x).drop(row), degree=1)
    with pytest.warns(kc.KoopcoreWarning, match="1 gap"):
        assert kc.edmd(pd.Series(x).drop(row).rename_axis("t"), degree=1)[1, 1] == pytest.approx(
            0.5
        )
    masked = np.ma.masked_equal(np.arange(12), row)
    for data in (masked, [masked, x], {"x": x, "t": masked}):
        with pytest.raises(kc.ModelError, match="masked"):
            kc.edmd(data, degree=1)


@few
@given(st.integers(1, 9), st.sampled_from(["-{}", "({})", "{}-"]), st.integers(0, 2))
def test_csv_negatives_dates_and_quotes(tmp_path_factory, step, negative, quoted):
    rows = [f"{1 + k * step} Mar 2024,{negative.format(k + 0.5)}" for k in range(4)]
    path = tmp_path_factory.mktemp("csv") / "data.csv"
    path.write_text("\n".join(["date,x", "d,m/s", *rows]))
    found = recording.read(str(path))
    assert (found.step, found.trajectories[0].ravel().tolist()) == (step, [-0.5, -1.5, -2.5, -3.5])
    rows[quoted] += ',"note'
    path.write_text("\n".join(["date,x,note", *rows]))
    with pytest.raises(kc.ModelError, match="quote"):
        recording.read(str(path))


@pytest.mark.parametrize(
    "text",
    [
        r"$dv_t = -\frac{v_t}{\tau}\,\mathrm{d}t + \frac{\sigma}{\tau}\,dW_t$",
        r"\tau\frac{dv}{dt} = -v + \sigma\xi(t)",
        r"dv = -\frac{v}{\tau}\,dt + \frac{\sigma\sin^2(\pi/2)\log_{10}(10)}{\tau}\,dW",
        "dv/dt = (-v + sigma*xi_1)/tau",
    ],
)
@few
@given(st.floats(0.5, 3), st.floats(0.5, 3))
def test_notations_of_one_process(text, tau, sigma):
    sde = kc.SDE.parse(text, pd.Series({"tau": tau, "sigma": sigma}))
    exact = sigma**2 / (2 * tau) * -math.expm1(-2 / tau)
    assert_within(kc.expectation(sde, "v^2", 1, [0]), exact, 1e-14)


@pytest.mark.parametrize("value", [r"5\%", r"2\frac{1}{2}", r"X^- X", r"\sin^{-1}(X)"])
def test_latex_with_two_readings_is_refused(value):
    with pytest.raises(kc.ModelError):
        kc.SDE.parse(rf"dX = r\,dt; r = {value}")


def test_a_notebook_shows_equations_and_no_markup_from_names():
    import sympy as sp

    sde = kc.SDE([sp.Symbol("<b>$\\href")], ["theta"], params={"theta": 2})
    shown = sde._repr_latex_()
    assert r"\theta\,\mathrm{d}t" in shown
    assert not any(text in shown[2:-2] for text in ("<", "$", "\\href"))
