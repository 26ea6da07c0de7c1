"""Labels, tables, distributions and sympy objects, as people bring them."""

import math

import koopcore as kc
import numpy as np
import pandas as pd
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from koopcore._data import recording
from references import assert_within
from scipy import stats

PAIR = kc.SDE.parse("dx = -x dt + dW1; dy = -5*y dt + dW2")
BROWNIAN = kc.SDE.parse("dx = 0.5 dW")
few = settings(max_examples=6, deadline=None, derandomize=True)


@few
@given(st.permutations(["x", "y"]), st.integers(1, 9))
def test_labels_decide_the_order(order, x):
    point, mean = pd.Series({"x": x, "y": 0.0})[order], x / math.e
    for start in (point, point.to_frame().T, [point]):
        assert np.allclose(kc.expectation(PAIR, "x", 1, start).value, mean)
    assert kc.matrix(PAIR, 1, degree=1).predict(point)[0] == pytest.approx(mean)
    assert kc.matrix(PAIR, 1, degree=1, basis=kc.Hermite(point))._dictionary.basis.mean == (x, 0)
    with pytest.raises(kc.ModelError, match="leave out y"):
        kc.expectation(PAIR, "x", 1, point.rename({"y": "z"}))


@few
@given(st.permutations(["path", "t", "x"]))
def test_a_table_is_read_as_a_file_is(order):
    frame = pd.DataFrame([(k, n / 4, k * 0.5**n) for k in (1, 3) for n in range(12)])
    fit = kc.edmd(frame.set_axis(["path", "t", "x"], axis=1)[order], degree=1)
    assert (fit["x", "x"], fit.horizon) == pytest.approx((0.5, 0.25))
    assert kc.edmd(list(frame[2].values.reshape(2, -1)), degree=1)["x", "x"] == pytest.approx(0.5)


@few
@given(st.floats(-3, 3))
def test_a_shifted_discrete_start(loc):
    exact = np.exp(-1 / 8 + 1j * loc + 3 * (np.exp(1j) - 1)).real
    assert_within(kc.expectation(BROWNIAN, "cos(x)", 1, stats.poisson(3, loc=loc)), exact, 1e-14)


@few
@given(st.floats(-2, 2))
def test_a_correlated_start(c):
    law = stats.multivariate_normal([1, 2], [[1, c / 2], [c / 2, 2]])
    assert_within(kc.expectation(PAIR, "x*y", 0.2, law), (2 + c / 2) * math.exp(-1.2), 1e-14)


def test_a_correlated_density_and_sample():
    law = stats.multivariate_normal([1, 2], [[1, 0.5], [0.5, 2]])
    assert np.cov(kc.simulate(PAIR, law, [0], paths=9999).x[:, 0].T)[0, 1] == pytest.approx(
        0.5, 0.2
    )
    found = kc.density(kc.SDE.parse("dx = dW1; dy = dW2"), 1, law, rtol=1e-3).pdf([0, 1])
    assert_within(found, stats.multivariate_normal([1, 2], law.cov + np.eye(2)).pdf([0, 1]))


@few
@given(st.integers(-1, 1))
def test_sympy_objects(start):
    X, A, q = sp.MatrixSymbol("X", 2, 1), sp.MatrixSymbol("A", 2, 2), sp.IndexedBase("q")[0]
    sde = kc.SDE(X, A * X, sp.eye(2), params={A: [[0, 1], [0, 0]]})
    assert_within(kc.expectation(sde, X[0, 0], 1, {X: [1, start]}), 1 + start)
    f = sp.Function("f")(sp.Symbol("t"))
    sde = kc.SDE([q, f], [0, sp.Piecewise((sp.sqrt(q), q > 0), (2, True))])
    assert_within(kc.expectation(sde, f, 1, {q: start, f: 0}), 1 if start > 0 else 2)


@pytest.mark.parametrize(
    ("text", "step"),
    [
        ("t,x\ns,m/s\n0,(1.5)\n2,2.5-\n4,3\n", 2),
        ("date,x\n28/02/2024,-1.5\n29/02/2024,-2.5\n01/03/2024,3\n", 1),
        ("time,x\n23:59:50,-1.5\n00:00:00,-2.5\n00:00:10,3\n", 10),
        ("date,x\n45356,-1.5\n45357,-2.5\n45358,3\n", 1),
        ("date,x\n2024-03-05,\n2024-03-06,1\n2024-03-07,2\n2024-03-08,2\n", "line 2.*empty"),
        ('t,x,note\n0,1,"a\n1,2,b\n2,3,c\n', "quote"),
        ("date,x\n01/02/2024,1\n02/02/2024,2\n", "ambiguous"),
    ],
)
def test_csv_forms(tmp_path, text, step):
    (path := tmp_path / "data.csv").write_text(text)
    if isinstance(step, str):
        with pytest.raises(kc.ModelError, match=step):
            recording.read(str(path))
    else:
        found = recording.read(str(path))
        assert (found.step, found.trajectories[0].ravel().tolist()) == (step, [-1.5, -2.5, 3])
