"""A program written for release 0.1.0, checked against closed forms."""

from concurrent.futures import ThreadPoolExecutor
from math import exp, inf, tanh
from pathlib import Path

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from references import assert_within

MODELS = Path(__file__).parent / "models"


@pytest.fixture(scope="module")
def ou():
    return kc.SDE.load(MODELS / "ou.sde")


def second_moment(T, x0=0.0, gamma=1.0):
    decay = np.exp(-2 * gamma * np.asarray(T))
    return np.square(x0) * decay + (1 - decay) / (8 * gamma)


def test_ways_to_write_a_model():
    x, k = sp.symbols("x k")
    for sde in (
        kc.SDE.load(str(MODELS / "ou.sde"), {"gamma": 2}),
        kc.SDE.parse("dx = -k x dt + 0.5 dW", params={"k": 2}),
        kc.SDE([x], [-k * x], [[0.5]], params={"k": 2}),
        kc.SDE(["x"], ["-2*x"], covariance=[[0.25]]),
        kc.SDE(["x"], ["-2*x"], [[0.5, 0.5]], correlation=[[1, -0.5], [-0.5, 1]]),
        kc.models.ornstein_uhlenbeck().with_params(gamma=2),
        kc.SDE.parse(str(kc.models.ornstein_uhlenbeck(2))),
    ):
        assert [variable.name for variable in sde.variables] == ["x"]
        assert_within(kc.element(sde, "x^2", "1", 1), second_moment(1, gamma=2))


def test_model_files():
    growth = kc.SDE.load(MODELS / "growth.sde")
    assert_within(kc.expectation(growth, "S", 1, [2]), 2 * exp(0.225), 1e-15)
    built = kc.SDE(["S"], ["S/10"], [["S/2"]], calculus="stratonovich")
    assert_within(kc.expectation(built, "S", 1, [2]), 2 * exp(0.225), 1e-15)
    heston = kc.SDE.load(MODELS / "heston.sde")
    assert_within(kc.expectation(heston, "y", 2, {"y": 1, "v": 0.25}), 1)
    benes = kc.SDE.load(MODELS / "tanh.sde")
    assert_within(kc.expectation(benes, "x", 0.1, [0.5]), 0.5 + 0.1 * tanh(0.5))
    assert len(benes.polynomial().variables) == 2


def test_ready_made_models():
    variables = {
        kc.models.van_der_pol(): "x y",
        kc.models.double_well(): "x",
        kc.models.duffing(): "x v",
        kc.models.pendulum(): "x v",
        kc.models.lorenz63(): "x y z",
        kc.models.lotka_volterra(): "x y",
        kc.models.cir(): "x",
        kc.models.heston(): "y v",
        kc.models.oscillator_ring(2): "x_1 y_1 x_2 y_2",
        kc.models.lorenz96(4): "x_1 x_2 x_3 x_4",
    }
    for sde, names in variables.items():
        assert [variable.name for variable in sde.variables] == names.split()


def test_table(ou):
    table = ou.table()
    assert len(table) == 2
    assert [row.change for row in table] == [{"x": -2}, {}]
    term, rate, change = table[1]
    assert (term, rate, change) == (table[1].term, -sp.Symbol("n_x"), {})
    assert len(ou.table(origin=["a"])) == 3


def test_element(ou):
    result = kc.element(ou, (1,), (0,), 1, origin=[2], rtol=1e-8, atol=0, threads=1)
    assert_within(result, 2 * (exp(-1) - 1))
    assert float(result) == result.value == np.asarray(result)
    assert f"{result:.3f}" == "-1.264"
    assert result.method == "closed"
    paper = kc.element(kc.SDE.load(MODELS / "van_der_pol.sde"), "x^2", "1", 1)
    assert_within(paper, 0.303893996829097, 1e-15)


def test_expectation(ou):
    times = np.array([0.5, 1, 2])
    result = kc.expectation(ou, "x^2", times, [[0], [1]])
    assert_within(result, second_moment(times[:, None], [0, 1]))
    assert result.plot().axes
    assert_within(kc.expectation(ou, "x^2", inf), 0.125)
    assert_within(kc.expectation(kc.SDE.parse("dx = t dt + dW"), "x", 1, [0], t0=2), 2.5)


@pytest.mark.parametrize("method", ["auto", "spectral", kc.Spectral(), kc.Spectral([(-4, 4)])])
def test_long_horizon(ou, method):
    result = kc.expectation(ou, "cos(x)", 5, [1], method=method)
    assert_within(result, np.cos(exp(-5)) * exp(-second_moment(5) / 2))
    assert result.error <= 1e-9 + 1e-6 * result.value


def test_stationary_value_without_closed_moments():
    logistic = kc.SDE.parse("dx = x*(1 - x) dt + 0.5 x dW")
    assert_within(kc.expectation(logistic, "x", inf, [1]), 0.875)


@pytest.mark.parametrize("method", ["resolvent", kc.Resolvent(60, 3, 1e-5)])
def test_resolvent(ou, method):
    result = kc.element(ou, "x^2", "1", 1, method=method, rtol=1e-3)
    assert_within(result, second_moment(1))
    assert result.sequences[0][20] == pytest.approx(second_moment(1), rel=0.1)
    assert result.plot().axes


@pytest.mark.parametrize("method", ["montecarlo", kc.MonteCarlo(4000, 0.01, 1)])
def test_monte_carlo(ou, method):
    result = kc.expectation(ou, "x^2", 0.1, [1], method=method)
    assert abs(result.value - second_moment(0.1, 1)) <= 3 * result.error < 0.1


def test_matrix(ou, tmp_path):
    K = kc.matrix(ou, 1, 2)
    assert_within(K, [[1, 0, 0], [0, exp(-1), 0], [second_moment(1), 0, exp(-2)]])
    assert (K.labels, K.shape, K.horizon, K.method) == (["1", "x", "x^2"], (3, 3), 1, "closed")
    assert K["x^2", "1"] == K[(2,), (0,)] == K[2, 0] == np.asarray(K)[2, 0]
    assert_allclose(K.predict([2], steps=3), [2 * exp(-3)])
    assert_allclose(K.predict([2], lifted=True), [1, 2 * exp(-1), second_moment(1, 2)])
    assert_allclose(K.eig()[0], np.exp([0, -1, -2]))
    assert K.to_pandas().loc["x", "x"] == K["x", "x"]
    assert_array_equal(K.to_pandas(errors=True), K.errors)
    K.to_csv(tmp_path / "K.csv")
    assert (tmp_path / "K.csv").read_text("utf-8-sig").splitlines()[0] == ",1,x,x^2"
    K.save(tmp_path / "K.npz")
    assert_array_equal(kc.KoopmanMatrix.load(tmp_path / "K.npz").values, K.values)
    with np.load(tmp_path / "K.npz") as arrays:
        names = "koopcore_format values errors variables exponents origin basis basis_arguments"
        assert {*names.split(), "horizon", "method", "notes"} <= set(arrays)


def test_dictionaries_and_bases(ou):
    assert_within(kc.matrix(ou, 1, dictionary=["1", "x"]), np.diag([1, exp(-1)]))
    assert_within(kc.matrix(ou, 1, 1, basis=kc.Legendre(-2, 2)), np.diag([1, exp(-1)]))
    hermite = kc.matrix(ou, 1, 2, basis=kc.Hermite(0, 0.125**0.5))
    assert_within(hermite, np.diag(np.exp([0, -1, -2])), 1e-15)


@pytest.mark.parametrize("method", ["auto", "spectral", kc.Spectral([(-4, 4)])])
def test_spectrum(ou, method):
    modes = kc.spectrum(ou, 3, method=method)
    assert_within(modes, [0, -1, -2])
    assert len(modes) == 3
    assert isinstance(modes.method, str)
    first = modes.eigenfunctions[1]
    assert_allclose(first([[0.2], [-0.4]]) / first([0.1]), [2, -4], rtol=1e-3)
    assert modes.plot().axes


def test_paths_and_edmd(ou):
    paths = kc.simulate(ou, [1], np.arange(11) / 10, 0.01, 500, 1)
    assert paths.x.shape == (500, 11, 1)
    assert_allclose(paths.t, np.arange(11) / 10)
    assert (paths.variables, paths.clipped, paths.diverged) == (("x",), 0, 0)
    X, Y = paths.x[:, :-1].reshape(-1, 1), paths.x[:, 1:].reshape(-1, 1)
    for K, T in (
        (kc.edmd(paths, degree=1), 0.1),
        (kc.edmd(paths, degree=1, lag=2), 0.2),
        (kc.edmd(X, Y, 1, variables=["x"], T=0.1), 0.1),
        (kc.edmd(paths, prior=kc.matrix(ou, 0.1, 1), weight=10), 0.1),
    ):
        assert K.horizon == pytest.approx(T)
        assert abs(K["x", "x"] - exp(-T)) <= 5 * K.errors[1, 1] < 0.1


def test_sweep(ou):
    with ThreadPoolExecutor(1) as executor:
        results = kc.sweep(kc.element, ou, {"gamma": [1, 2]}, "x^2", "1", T=1, executor=executor)
    for gamma, result in zip([1, 2], results, strict=True):
        assert_within(result, second_moment(1, gamma=gamma))


def test_refusals(ou):
    with pytest.raises(kc.ModelError):
        kc.SDE.parse("dx = x - x^3 dt")
    with pytest.raises(kc.LimitError):
        kc.SDE.parse("dx = x^100000 dt")
    with pytest.raises(kc.ConvergenceError):
        kc.expectation(kc.SDE.load(MODELS / "brownian.sde"), "x^2", inf, [0])
    with pytest.raises(kc.ConvergenceError) as refusal:
        kc.element(kc.models.van_der_pol(), "x^2", "1", 1, time_limit=0)
    assert isinstance(refusal.value.result, kc.Result)
    with pytest.raises(KeyError):
        kc.matrix(ou, 1, 1)["x^2"]
    with pytest.warns(kc.KoopcoreWarning):
        kc.simulate(kc.SDE.parse("dx = -dt + sqrt(x) dW"), [0], 1, 0.1)
