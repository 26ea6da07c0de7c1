"""A bad argument raises one of our errors, which names it."""

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from references import PAPER_ELEMENT, assert_within

SDE = kc.models.van_der_pol()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"T": -1.0}, "T must"),
        ({"T": np.nan}, "T must"),
        ({"T": "1"}, "T must"),
        ({"T": True}, "T must"),
        ({"T": 1j}, "T must"),
        ({"T": [1, 2]}, "single number"),
        ({"source": (2,)}, "2 variables"),
        ({"source": (2, -1)}, "at least 0"),
        ({"source": (1.5, 0)}, "whole number"),
        ({"source": "q^2"}, "'q'"),
        ({"source": "2*x"}, "not a monomial"),
        ({"target": "x + y"}, "not a monomial"),
        ({"target": "1/x"}, "not a monomial"),
        ({"origin": [1]}, "origin"),
        ({"origin": [1, np.inf]}, "origin"),
        ({"origin": {"q": 1}}, "not a variable"),
        ({"t0": np.inf}, "t0"),
        ({"method": "euler"}, "method"),
        ({"rtol": -1}, "rtol"),
        ({"rtol": 0, "atol": 0}, "both"),
        ({"threads": 0}, "threads"),
        ({"sde": "dx = dW"}, "SDE.parse"),
    ],
)
def test_bad_element(change, message):
    with pytest.raises(kc.ModelError, match=message):
        kc.element(**{"sde": SDE, "source": "x^2", "target": "1", "T": 1.0} | change)


@pytest.mark.parametrize("source", [(5000, 0), (2**70, 0), "x^5000", sp.Symbol("x") ** 2**40])
def test_exponent_too_large(source):
    with pytest.raises(kc.LimitError):
        kc.element(SDE, source, "1", 1.0)


@pytest.mark.parametrize(
    "source", ["x*x", "x²", [2, 0], np.array([2, 0]), sp.Symbol("x", real=True) ** 2]
)
def test_spellings_of_a_monomial(source):
    assert_within(kc.element(SDE, source, 1, np.int64(1)), PAPER_ELEMENT, 1e-14)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either"),
        ({"degree": 1, "dictionary": ["x"]}, "either"),
        ({"degree": -1}, "degree"),
        ({"dictionary": []}, "empty"),
        ({"dictionary": "x"}, "list"),
        ({"dictionary": ["x*y", (1, 1)]}, "twice"),
    ],
)
def test_bad_dictionary(arguments, message):
    with pytest.raises(kc.ModelError, match=message):
        kc.matrix(SDE, 0.1, **arguments)


def test_matrix_too_large():
    with pytest.raises(kc.LimitError, match="dictionary="):
        kc.matrix(kc.models.lorenz96(40), 0.1, 6)


@pytest.mark.parametrize(
    ("T", "x0", "message"),
    [
        ([], [0, 0], "empty"),
        ([1, np.nan], [0, 0], "T must"),
        (1, None, "x0"),
        (1, [0, np.nan], "NaN"),
        (1, np.zeros((2, 5)), "transpose"),
        (1, [[0, 0], [0]], "regular"),
        (1, {"x": 0}, "no value for y"),
        (1, {"x": [0, 1], "y": [0, 1, 2]}, "one length"),
    ],
)
def test_bad_expectation(T, x0, message):
    with pytest.raises(kc.ModelError, match=message):
        kc.expectation(SDE, "x", T, x0)
