"""Models with abs()."""

import pickle

import koopcore as kc
import numpy as np
from references import assert_within, backward_equation


def test_a_kink_that_squaring_removes():
    """The noise enters as x^2, and paths from x = 1 stay positive, so log(x) is smooth."""
    sde = kc.SDE.parse("dx = (1 - x^3) dt + abs(x) dW")
    result = kc.expectation(sde, "x", 5, [1], rtol=1e-4, time_limit=300)
    truth = backward_equation(
        lambda u: np.exp(-u) - np.exp(2 * u) - 0.5, np.ones_like, np.exp, 5, 0, 3, nodes=400
    )
    assert_within(result, truth, 1e-8)


def test_a_pickled_model_keeps_its_kink():
    sde = pickle.loads(pickle.dumps(kc.SDE.parse("dx = -abs(x) dt + 0.1 abs(x) dW")))
    method = kc.MonteCarlo(paths=4000, seed=1)
    result = kc.expectation(sde, "x", 1, [[1], [-1]], method=method)
    assert_within(result, [1 / np.e, -np.e])
    assert result.error.max() < 0.03


def test_a_pickled_model_still_loses_a_kink_by_squaring():
    sde = pickle.loads(pickle.dumps(kc.SDE.parse("dx = -x dt + abs(x) dW")))
    assert_within(kc.expectation(sde, "x^2", 1, [-2]), 4 / np.e)
