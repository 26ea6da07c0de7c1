"""EDMD, alone and with a prior."""

import math
import tracemalloc

import koopcore as kc
import numpy as np
import pandas as pd
import pytest
from references import exponents
from scipy.signal import lfilter

OU = kc.models.ornstein_uhlenbeck()
DECAY, VARIANCE = math.exp(-0.1), -math.expm1(-0.2) / 8
OU_MATRIX = np.array([[1, 0, 0], [0, DECAY, 0], [VARIANCE, 0, DECAY**2]])


def ou_step(x, random):
    return DECAY * x + math.sqrt(VARIANCE) * random.normal(size=x.shape)


def ou_trajectory(rows, random):
    return lfilter([1], [1, -DECAY], random.normal(0, math.sqrt(VARIANCE), rows))


def curved_pairs(count, seed=0):
    random = np.random.default_rng(seed)
    X = random.uniform(-1, 1, (count, 2))
    return X, np.sin(X[:, ::-1]) + 0.1 * random.normal(size=X.shape)


def least_squares(before, after):
    return np.linalg.lstsq(before, after, rcond=None)[0].T


def powers(points, degree):
    return np.stack([np.prod(points**n, axis=1) for n in exponents(points.shape[1], degree)], 1)


def test_it_equals_deeptime_transposed():
    basis, decomposition = (
        pytest.importorskip(f"deeptime.{module}") for module in ("basis", "decomposition")
    )
    X, Y = curved_pairs(3000)
    monomials = basis.Monomials(3, 2)
    theirs = decomposition.EDMD(monomials).fit((X, Y)).fetch_model().operator
    # A point of primes shows which monomial is where.
    primes = np.array([[2.0, 3.0]])
    order = [monomials(primes)[0].tolist().index(power) for power in powers(primes, 3)[0]]
    assert kc.edmd(X, Y, degree=3).values == pytest.approx(theirs[order][:, order].T, abs=1e-9)


def test_many_chunks_and_an_origin():
    X, Y = curved_pairs(60_000)
    centre = np.array([0.5, -1])
    truth = least_squares(powers(X - centre, 3), powers(Y - centre, 3))
    assert kc.edmd(X, Y, 3, origin=centre).values == pytest.approx(truth, abs=1e-9)


def test_a_dictionary():
    X, Y = curved_pairs(100)
    K = kc.edmd(X, Y, dictionary=["y", "x^2"])
    assert K.labels == ["y", "x^2"]
    assert K.values == pytest.approx(least_squares(powers(X, 2)[:, 2:4], powers(Y, 2)[:, 2:4]))


@pytest.mark.parametrize("basis", [kc.Hermite(0.2, 0.5), kc.Legendre(-1, 2)])
def test_a_basis_tends_to_the_matrix_of_the_equations(basis):
    random = np.random.default_rng(1)
    X = random.normal(0.2, 0.5, (50_000, 1))
    K = kc.edmd(X, ou_step(X, random), 3, basis=basis)
    assert (abs(K.values - kc.matrix(OU, 0.1, 3, basis=basis).values) <= 4 * K.errors + 1e-12).all()
    assert K.errors.max() < 0.05


def test_poor_conditioning_costs_no_more_digits_than_it_must():
    X = np.random.default_rng(0).uniform(9, 11, (500, 1))
    K = kc.edmd(X, 0.5 * X, 4)
    assert K.values == pytest.approx(np.diag(0.5 ** np.arange(5)), abs=1e-5)


@pytest.mark.parametrize("lag", [None, 1, 3])
def test_standard_errors_match_the_scatter(lag):
    random = np.random.default_rng(2)
    scores = []
    for _ in range(80):
        X = random.normal(size=(1000, 1)) if lag is None else ou_trajectory(20_000, random)
        K = kc.edmd(X, ou_step(X, random), 2) if lag is None else kc.edmd(X, degree=2, lag=lag)
        scores.append((K.values - np.linalg.matrix_power(OU_MATRIX, lag or 1))[1:] / K.errors[1:])
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.2


def test_no_pair_spans_two_trajectories():
    decays = [start * 0.5 ** np.arange(rows)[:, None] for start, rows in ((1, 6), (-7, 9), (3, 2))]
    with pytest.warns(kc.KoopcoreWarning, match="overlap too much"):
        assert kc.edmd(decays, degree=1, lag=2)["x", "x"] == pytest.approx(0.25, abs=1e-12)
    stacked = np.stack([trajectory[:6] for trajectory in decays[:2]])
    assert kc.edmd(stacked, degree=1)["x", "x"] == pytest.approx(0.5, abs=1e-12)


def test_paths_and_frames_bring_their_names():
    paths = kc.simulate(kc.models.duffing(), [1, 0], 2.0, dt=0.01, paths=10)
    K = kc.edmd(paths, degree=1, lag=5)
    assert (K.labels, K.horizon) == (["1", "x", "v"], 0.05)
    frame = pd.DataFrame(paths.x[0], columns=["Wind speed (m/s)", "θ"])
    assert kc.edmd(frame, degree=1).labels == ["1", "Wind_speed", "θ"]


def test_memory_does_not_grow_with_the_rows():
    def peak(count):
        X, Y = curved_pairs(count)
        tracemalloc.start()
        kc.edmd(X, Y, 4)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(400_000) < 1.2 * peak(40_000)


X, Y = curved_pairs(50)


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((X.T, Y.T, 2), {}, "transpose"),
        ((X, Y.T, 2), {}, "transpose one"),
        ((X, np.where(Y[7, 1] == Y, np.nan, Y), 2), {}, r"Y\[7, 1\] is NaN"),
        ((X[:5], Y[:5], 2), {}, "too few rows"),
        ((X, 2), {}, "degree="),
        ((X, Y, 2), {"lag": 2}, "lag is for trajectories"),
        ((X,), {"degree": 1, "lag": 50}, "no pairs"),
        ((X, Y, 2), {"weight": 3}, "prior"),
        ((X, Y), {"prior": np.eye(6)}, "result of matrix"),
        ((X, Y), {"prior": kc.matrix(OU, 0.1, 2)}, "last axis"),
        ((X[:, 0], Y[:, 0], 3), {"prior": kc.matrix(OU, 0.1, 2)}, "not the prior's"),
        ((X[:, 0], Y[:, 0]), {"prior": kc.matrix(OU, 0.1, 2), "T": 0.2}, "agree"),
    ],
)
def test_bad_data(arguments, keywords, message):
    with pytest.raises(kc.ModelError, match=message):
        kc.edmd(*arguments, **keywords)


def test_data_on_a_line_warn_and_leave_entries_open():
    line = X[:, :1] * [1, 2]
    with pytest.warns(kc.KoopcoreWarning, match="ill-conditioned"):
        K = kc.edmd(line, 0.5 * line, 1)
    assert np.isinf(K.errors[1:, 1:]).all()


def test_a_given_weight_is_ridge_regression_towards_the_prior():
    prior = kc.matrix(kc.models.van_der_pol(), 0.1, 2)
    before, after = powers(X, 2), powers(Y, 2)
    pull = np.diag(np.sqrt(30 * np.mean(before**2, axis=0)))
    truth = least_squares(np.vstack([before, pull]), np.vstack([after, pull @ prior.values.T]))
    assert kc.edmd(X, Y, prior=prior, weight=30).values == pytest.approx(truth, abs=1e-10)
    assert kc.edmd(X, Y, prior=prior, weight=math.inf).values == pytest.approx(prior.values)


@pytest.mark.parametrize("count", [10, 100, 10_000])
def test_a_wrong_prior_helps_with_few_data_and_yields_to_many(count):
    prior = kc.matrix(OU.with_params(gamma=1.5), 0.1, 4)
    random, fresh = np.random.default_rng(3), np.linspace(-1, 1, 21)[:, None]
    misses = []
    for _ in range(30):
        X = random.uniform(-1, 1, (count, 1))
        Y = ou_step(X, random)
        fits = kc.edmd(X, Y, prior=prior), kc.edmd(X, Y, 4), prior
        misses.append([np.linalg.norm(fit.predict(fresh) - DECAY * fresh) for fit in fits])
    both, data, equations = np.median(misses, axis=0)
    assert both < 1.15 * min(data, equations)


@pytest.mark.parametrize("routine", ["eigh", "qr", "svd"])
def test_a_failure_of_lapack_is_our_error(routine, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("did not converge")

    monkeypatch.setattr(np.linalg, routine, fail)
    far_from_the_origin = np.linspace(100, 101, 50)
    with pytest.raises(kc.ConvergenceError, match="linear algebra broke down"):
        kc.edmd(far_from_the_origin, degree=4)
