"""Pickles that release 0.1.0 wrote still load and work."""

import pickle
from math import exp, tanh
from pathlib import Path

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose, assert_array_equal
from references import assert_within

VARIANCE = (1 - exp(-2)) / 8


def load(name):
    """Pickled once more, as what was loaded must itself be fit to store."""
    stored = (Path(__file__).parent / "pickles" / f"{name}.pickle").read_bytes()
    if b"numpy._core" in stored:
        pytest.importorskip("numpy", "1.26.1", reason="older ones cannot unpickle NumPy 2 arrays")
    return pickle.loads(pickle.dumps(pickle.loads(stored)))


@pytest.mark.parametrize("kind", ["parsed", "constructed", "covariance", "correlated"])
def test_sde(kind):
    sde = load(f"sde_{kind}")
    assert isinstance(sde, kc.SDE)
    assert_within(kc.element(sde, "x^2", "1", 1), VARIANCE)
    assert "dx" in str(sde)


def test_sde_keeps_its_parameters():
    assert_within(kc.element(load("sde_parsed").with_params(k=2), "x", "x", 1), exp(-2))
    unset = load("sde_unset")
    with pytest.raises(kc.ModelError):
        kc.element(unset, "x", "x", 1)
    assert_within(kc.element(unset.with_params(g=2), "x", "x", 1), exp(-2))


def test_sde_keeps_time_and_calculus():
    assert_within(kc.expectation(load("sde_stratonovich"), "x", 1, [0]), 4 * exp(0.5) - 6, 1e-15)


@pytest.mark.parametrize(("start", "drift"), [(2, 3), (-2, -5)])
def test_sde_with_kinks(start, drift):
    paths = kc.simulate(load("sde_kinked"), [start], 0.125, dt=0.125, paths=1)
    assert paths.x[0, -1, 0] == pytest.approx(start + drift / 8)


@pytest.mark.filterwarnings("ignore::koopcore.KoopcoreWarning")  # its growth looks cubic
def test_polynomial_sde():
    result = kc.expectation(load("sde_polynomial"), "x", 0.1, [0.5, tanh(0.5)])
    assert_within(result, 0.5 + 0.1 * tanh(0.5))


def test_table():
    table = load("table")
    assert [row.change for row in table] == [{"x": -2}, {}]
    assert table[1].rate == -sp.Symbol("n_x")
    assert table[1].term in repr(table)


def test_options():
    ou = kc.models.ornstein_uhlenbeck()
    for name, basis in {"hermite": kc.Hermite(0, 0.5), "legendre": kc.Legendre(-2, 2)}.items():
        assert load(name) == basis
        assert_within(kc.matrix(ou, 1, 1, basis=load(name)), np.diag([1, exp(-1)]))
    for name, method in {
        "spectral": kc.Spectral([(-4, 4)]),
        "resolvent": kc.Resolvent(60, 2, 1e-4),
        "montecarlo": kc.MonteCarlo(2000, 0.01, 3),
    }.items():
        assert load(name) == method
        assert_within(kc.expectation(ou, "x^2", 1, [0], method=load(name), rtol=1e-3), VARIANCE)


def test_results():
    scalar, array = load("result_scalar"), load("result_array")
    assert isinstance(scalar, kc.Result)
    assert_within(scalar, VARIANCE)
    assert_within(array, np.outer(np.exp([-1, -2]), [1, 2]))
    assert scalar.method in repr(scalar)
    assert array.method in repr(array)
    assert array.plot().axes


@pytest.mark.parametrize("call", ["element", "expectation"])
def test_resolvent_sequences(call):
    result = load(f"result_resolvent_{call}")
    assert_within(result, VARIANCE)
    fresh = kc.element(kc.models.ornstein_uhlenbeck(), "x^2", "1", 1, method="resolvent", rtol=1e-3)
    assert len(result.sequences) == 4
    for stored, level in zip(result.sequences, fresh.sequences, strict=True):
        assert dict(stored) == pytest.approx(dict(level))


@pytest.mark.parametrize("kind", ["monomials", "hermite", "legendre", "edmd"])
def test_matrix(kind, tmp_path):
    K = load(f"matrix_{kind}")
    assert isinstance(K, kc.KoopmanMatrix)
    assert (K.shape, K.errors.shape, len(K.labels)) == ((3, 3), (3, 3), 3)
    assert K.horizon == pytest.approx(0.1)
    assert K["x", "x"] == K.values[1, 1]
    assert_allclose(K.predict([0.5]), [0.5 * exp(-0.1)], rtol=0.1 if kind == "edmd" else 1e-12)
    assert K.method in repr(K)
    K.save(tmp_path / "K.npz")
    assert_array_equal(kc.KoopmanMatrix.load(tmp_path / "K.npz").predict([2]), K.predict([2]))


@pytest.mark.parametrize("kind", ["gaussian", "cir", "line", "log", "periodic", "plane"])
def test_spectrum(kind):
    modes, values, points, readings = load(f"spectrum_{kind}")
    assert isinstance(modes, kc.Spectrum)
    assert_array_equal(modes.values, values)
    assert len(modes) == len(modes.errors) == len(values)
    assert_allclose([function(points) for function in modes.eigenfunctions], readings, atol=1e-10)
    assert modes.method in repr(modes)
    assert modes.plot().axes


def test_paths():
    paths = load("paths")
    assert isinstance(paths, kc.Paths)
    assert paths.x.shape == (20, 11, 1)
    assert (paths.variables, paths.clipped, paths.diverged) == (("x",), 0, 0)
    assert_allclose(kc.edmd(paths, degree=2).values, load("matrix_edmd").values, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "kinds"),
    [
        ("error_base", [kc.KoopcoreError]),
        ("error_model", [kc.ModelError]),
        ("error_limit", [kc.LimitError]),
        ("error_convergence", [kc.ConvergenceError]),
        ("error_key", [kc.ModelError]),
        ("error_entry", [kc.ModelError, KeyError]),
        ("warning", [kc.KoopcoreWarning]),
    ],
)
def test_exception(name, kinds):
    error = load(name)
    assert all(isinstance(error, kind) for kind in kinds)
    assert str(error)


def test_convergence_error_keeps_its_result():
    result = load("error_convergence").result
    assert isinstance(result, kc.Result)
    assert result.error > 1e-6
