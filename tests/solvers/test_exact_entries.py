"""Entries that are known without computing: zeros where no path leads, and T = 0."""

import koopcore as kc
import numpy as np
import pytest

ZEROS = {
    "parity": ("dx = y dt + dW1\ndy = (y*(1 - x^2) - x) dt + dW2", "x^2", "y^3"),
    "degree modulo three": ("dx = -x^4 dt", "x", "x^3"),
    "decoupled": ("dx = (1 - x^3) dt + dW1\ndy = (1 - y^3) dt + dW2", "x", "y"),
    "skew": ("dx = (1 - x^3) dt + dW1\ndy = (x - y^3) dt + dW2", "x^2", "x*y"),
    "multiplicative noise": ("dx = x*(1 - x) dt + 0.3 x dW", "x^2", "x"),
    "invariant axis": ("dx = x*(1 - x - y) dt\ndy = (x - y^3) dt + dW", "x", "y"),
    "parity of a part": ("dx = -x^3 dt + dW1\ndy = (1 + x - y^3) dt + dW2", "x^2", "x"),
    "parity on an axis": ("dx = x*(1 - x - y) dt\ndy = (x - y^3) dt + dW", "y", "y^2"),
    "constant source": ("dx = (1 - x^3) dt + dW", "1", "x^2"),
}


@pytest.mark.parametrize("method", ["auto", "resolvent"])
@pytest.mark.parametrize("name", ZEROS)
def test_unreachable_target(name, method):
    model, source, target = ZEROS[name]
    result = kc.element(kc.SDE.parse(model), source, target, 50.0, method=method, time_limit=2)
    assert (result.value, result.error) == (0, 0)


@pytest.mark.parametrize("name", ZEROS)
def test_unreachable_entry_of_a_matrix(name):
    model, source, target = ZEROS[name]
    K = kc.matrix(kc.SDE.parse(model), 0.02, 3, time_limit=2)
    place = K.labels.index(source), K.labels.index(target)
    assert (K.values[place], K.errors[place]) == (0, 0)
    assert (K.values.diagonal() > 0.5).all()


@pytest.mark.parametrize("method", ["auto", "resolvent"])
@pytest.mark.parametrize("model", [kc.models.van_der_pol, kc.models.heston, kc.models.pendulum])
def test_no_time_gives_the_identity(model, method):
    K = kc.matrix(model(), 0.0, 3, origin=[0.3, 1], method=method)
    assert np.abs(K.values - np.eye(10)).max() <= (1e-15 if model is kc.models.pendulum else 0)
