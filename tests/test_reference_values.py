"""Reference values: closed forms, or values on which two truncations or two methods agree."""

import koopcore as kc
import pytest
from references import assert_within

VAN_DER_POL = "dx = y dt + 0.5 dW1\ndy = (y*(1 - x^2) - x) dt + 0.5 dW2"

# model, source, target, T, origin, value, uncertainty
ELEMENTS = {
    "van der Pol, the paper's element": (
        VAN_DER_POL,
        "x^2",
        "1",
        1.0,
        None,
        0.303893996829097,
        1e-14,
    ),
    "van der Pol, diagonal": (VAN_DER_POL, "y", "y", 0.1, None, 1.098453736098821, 1e-14),
    "van der Pol, off the diagonal": (VAN_DER_POL, "x", "y", 0.1, None, 0.104950950384536, 1e-14),
    "van der Pol, quadratic": (VAN_DER_POL, "x^2", "x*y", 0.1, None, 0.208639591085064, 1e-14),
    "van der Pol, exactly zero": (VAN_DER_POL, "y^2", "x", 0.1, None, 0.0, 0.0),
    "van der Pol, shifted origin": (
        VAN_DER_POL,
        "x",
        "1",
        0.5,
        [1.0, -0.5],
        -0.377317926817776,
        1e-14,
    ),
    "Ornstein-Uhlenbeck": (
        "dx = -x dt + 0.5 dW",
        "x^2",
        "1",
        0.1,
        None,
        0.022658655865252272,
        1e-15,
    ),
    "Ornstein-Uhlenbeck, exactly zero": ("dx = -x dt + 0.5 dW", "x", "x^2", 0.1, None, 0.0, 0.0),
    "no diagonal term": ("dx = y dt\ndy = dW", "x^2", "1", 2.0, None, 2.6666666666666665, 1e-15),
}

# model, observable, T, x0, value, uncertainty
EXPECTATIONS = {
    "geometric Brownian motion": (
        "dS = 0.03 S dt + 0.2 S dW",
        "S^2",
        1.0,
        [100.0],
        11051.709180756478,
        1e-10,
    ),
    "independent noises": (
        "du = 10*(1 - u) dt + 0.3 dW1\ndv = 10*(1 - v) dt + 0.3 dW2",
        "(u - 1)*(v - 1)",
        2.0,
        [1.0, 1.0],
        0.0,
        1e-15,
    ),
    "one shared noise": (
        "du = 10*(1 - u) dt + 0.3 dW\ndv = 10*(1 - v) dt + 0.3 dW",
        "(u - 1)*(v - 1)",
        2.0,
        [1.0, 1.0],
        0.0045,
        1e-15,
    ),
    "correlated noises": (
        "dx = dW1\ndy = 2 dW2\ncorr(dW1, dW2) = -0.25",
        "x*y",
        3.0,
        [0.0, 0.0],
        -1.5,
        1e-15,
    ),
    "Stratonovich": (
        "dx = 0.5 x dW\ncalculus = stratonovich",
        "x",
        2.0,
        [1.0],
        1.2840254166877414,
        1e-15,
    ),
    "square-root noise": (
        "dX = (1 - X) dt + dW1 - sqrt(X) dW2",
        "(X - 1)^2",
        1.0,
        [1.0],
        0.8646647167633873,
        1e-15,
    ),
    "names that sympy reserves": (
        "dE = -lambda*E dt + gamma dW\nlambda = 2\ngamma = 0.5",
        "E^2",
        1.0,
        [0.0],
        0.06135527256945411,
        1e-15,
    ),
    "time in the coefficients": ("dx = t dt + t dW", "x^2", 1.0, [0.0], 0.5833333333333334, 1e-15),
    "sine drift": ("dx = -sin(x) dt + 0.5 dW", "cos(x)", 0.5, [1.0], 0.762834455503, 1e-11),
    "exponential drift": (
        "dx = (1 - exp(x)) dt + 0.4 dW",
        "x",
        0.5,
        [0.3],
        0.164207093228628,
        1e-13,
    ),
    "rational drift": (
        "dx = (1/(1 + x^2) - x) dt + 0.3 dW",
        "x",
        0.4,
        [0.2],
        0.428216772454,
        1e-11,
    ),
}


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize("name", ELEMENTS)
def test_element(name, rtol):
    model, source, target, T, origin, value, uncertainty = ELEMENTS[name]
    result = kc.element(kc.SDE.parse(model), source, target, T, origin=origin, rtol=rtol, atol=0)
    assert_within(result, value, uncertainty)
    assert result.error <= rtol * abs(result.value)


@pytest.mark.parametrize("name", ELEMENTS)
def test_element_by_the_papers_procedure(name):
    model, source, target, T, origin, value, uncertainty = ELEMENTS[name]
    result = kc.element(kc.SDE.parse(model), source, target, T, origin=origin, method="resolvent")
    assert_within(result, value, uncertainty)
    assert result.error <= 0.01 * abs(value)


@pytest.mark.parametrize("name", EXPECTATIONS)
def test_expectation(name):
    model, observable, T, x0, value, uncertainty = EXPECTATIONS[name]
    result = kc.expectation(kc.SDE.parse(model), observable, T, x0)
    assert_within(result, value, uncertainty)
    assert result.error <= 1e-9 + 1e-6 * abs(result.value)
