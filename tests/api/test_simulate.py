"""Sample paths."""

import math

import koopcore as kc
import numpy as np
import pytest
from scipy import special, stats

OU = kc.models.ornstein_uhlenbeck()


def one_step(sde, x0, paths=40_000):
    return kc.simulate(sde, x0, [1.0], dt=1, paths=paths).x[:, 0] - x0


def test_without_noise_it_is_eulers_method():
    paths = kc.simulate(kc.SDE.parse("dx = (t - x) dt"), [1], 0.3, dt=0.1, paths=1, t0=2)
    assert paths.t == pytest.approx([2, 2.1, 2.2, 2.3])
    assert paths.x[0, :, 0] == pytest.approx([1, 1.1, 1.2, 1.3])


def test_increments_are_independent_and_normal():
    sde = kc.SDE.parse("\n".join(f"dx{i} = dW{i}" for i in range(5)))
    steps = np.diff(kc.simulate(sde, [0] * 5, 3, dt=1, paths=40_000).x, axis=1).reshape(-1, 15)
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-3
    assert np.cov(steps.T) == pytest.approx(np.eye(15), abs=0.03)
    assert np.mean(steps[1:] * steps[:-1]) == pytest.approx(0, abs=0.006)


@pytest.mark.parametrize(
    ("sde", "covariance"),
    [
        (kc.SDE.parse("dx = dW1; dy = 2 dW2; corr(dW1, dW2) = -0.25"), [[1, -0.5], [-0.5, 4]]),
        (kc.SDE.parse("dx = dW; dy = -dW"), [[1, -1], [-1, 1]]),
        (kc.SDE.parse("dx = dW1 + dW2; dy = x dW3 + dW2"), [[2, 1], [1, 5]]),
        (kc.SDE(["x", "y"], [0, 0], covariance=[["x^2", "x"], ["x", 1]]), [[4, 2], [2, 1]]),
    ],
)
def test_the_noise_has_its_covariance(sde, covariance):
    assert np.cov(one_step(sde, [2, 0]).T) == pytest.approx(np.array(covariance), rel=0.06)


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tan", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in ("sinh", "cosh", "tanh", "log10", "arcsin", "arctan")},
    "acos": np.arccos,
    "erf": special.erf,
    "sec": lambda x: 1 / np.cos(x),
    "coth": lambda x: 1 / np.tanh(x),
}
DRIFTS = {f"{name}(x)": function for name, function in FUNCTIONS.items()} | {
    "abs(x - 0.5) + sign(x - 0.3)": lambda x: abs(x - 0.5) + np.sign(x - 0.3),
    "min(x, 0.4) * max(x, 0.6) + step(x - 0.5)": lambda x: (
        np.minimum(x, 0.4) * np.maximum(x, 0.6) + (x > 0.5)
    ),
    "x^1.7 - 2^x / (1 + x^7)^2": lambda x: x**1.7 - 2**x / (1 + x**7) ** 2,
}


@pytest.mark.parametrize("drift", DRIFTS)
def test_every_function(drift):
    x = np.linspace(0.05, 0.95, 70)[:, None]
    found = one_step(kc.SDE.parse(f"dx = ({drift}) dt"), x, len(x))
    assert found == pytest.approx(DRIFTS[drift](x), rel=1e-12, abs=1e-14)


def test_a_path_depends_only_on_the_seed_and_its_number():
    def paths(count, seed=5, threads=1):
        start = {"x": stats.norm(0, 1)}
        return kc.simulate(OU, start, 0.5, paths=count, seed=seed, threads=threads).x

    assert np.array_equal(paths(1000), paths(1000, threads=3))
    assert np.array_equal(paths(1000)[:70], paths(70))
    assert not np.array_equal(paths(70), paths(70, seed=6))


def test_clipped_paths_are_reported():
    sde = kc.SDE.parse("dX = (1 - X) dt + dW1 - sqrt(X) dW2")
    with pytest.warns(kc.KoopcoreWarning, match="root of a negative"):
        paths = kc.simulate(sde, [1], 1.0, paths=200)
    assert paths.clipped == (paths.x[:, :-1] < 0).any(axis=1).sum() > 0


def test_diverged_paths_are_reported():
    with pytest.warns(kc.KoopcoreWarning, match="1 of 2 paths diverged"):
        paths = kc.simulate(kc.SDE.parse("dx = x^2 dt"), [[1], [-1]], 2.0)
    assert np.isfinite(paths.x[:, -1, 0]).tolist() == [False, True]


@pytest.mark.parametrize(
    "keywords",
    [{"dt": 0}, {"paths": 0}, {"seed": -1}, {"T": math.inf}, {"T": [2, 1]}, {"x0": [1, 2]}],
)
def test_bad_arguments(keywords):
    with pytest.raises(kc.ModelError, match=next(iter(keywords))):
        kc.simulate(OU, **{"x0": [1], "T": 1.0, **keywords})


def test_paths_too_large_to_hold_are_refused():
    with pytest.raises(kc.LimitError, match="MB"):
        kc.simulate(OU, [1], 1000.0, paths=10**8)
