"""Where the formal answer is false, it is not given in silence; ordinary models draw no warning."""

import math
import warnings

import koopcore as kc
import pytest
from references import assert_within, gaussian_mean

parse = kc.SDE.parse


def silent_answer(*question, **options):
    """None if it is refused or comes with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kc.KoopcoreWarning)
        try:
            result = kc.expectation(*question, time_limit=1, **options)
        except kc.ConvergenceError:
            return None
    return None if caught else result


@pytest.mark.parametrize("method", ["auto", "spectral", "resolvent"])
@pytest.mark.parametrize(
    ("model", "observable"), [("dx = x^2 dW", "x"), ("dx = 1/x dt + dW", "1/x")]
)
def test_a_strict_local_martingale(model, observable, method):
    """The moment equations say that the mean stays at 1."""
    result = silent_answer(parse(model), observable, 1, [1], method=method)
    assert result is None or abs(result.value - math.erf(0.5**0.5)) <= result.error


def test_lognormal_volatility():
    """With a positive correlation the price loses mean, which the moment equations do not show."""
    sde = parse("dS = v*S dW1\ndv = v dW2\ncorr(dW1, dW2) = 0.9")
    result = silent_answer(sde, "S", 1, [1, 1])
    assert result is None or result.value + result.error < 1


@pytest.mark.parametrize("method", ["auto", "spectral"])
def test_no_number_after_a_blow_up(method):
    with pytest.raises(kc.ConvergenceError):
        kc.expectation(parse("dx = x^2 dt"), "x", 2, [1], method=method, time_limit=2)


def test_the_value_before_a_blow_up():
    assert_within(kc.expectation(parse("dx = x^2 dt"), "x", 0.5, [1]), 2)


@pytest.mark.parametrize("observable", ["1/x^2", "exp(x^4)"])
def test_an_observable_without_a_mean(observable):
    assert silent_answer(parse("dx = -x dt + 0.1 dW"), observable, 0.01, [1]) is None


def test_a_pole_that_paths_cannot_reach_draws_no_warning():
    result = kc.expectation(parse("dx = x/2 dt + x dW"), "1/(1 + x)", 0.25, [2], time_limit=600)
    assert_within(result, gaussian_mean(lambda w: 1 / (1 + 2 * math.e**w), 0, 0.25))


ORDINARY = {
    "van der Pol": kc.models.van_der_pol(),
    "Lorenz-63": kc.models.lorenz63(),
    "Lorenz-96": kc.models.lorenz96(8),
    "Lotka-Volterra": kc.models.lotka_volterra(),
    "Heston": kc.models.heston(),
    "Duffing": kc.models.duffing(),
    "ring": kc.models.oscillator_ring(4),
    "Brusselator": parse(
        "dx = (1 - 3 x + x^2*y) dt + 0.1 x dW1\ndy = (2 x - x^2*y) dt + 0.1 y dW2"
    ),
    "SIR": parse("""
        dS = -2*S*I dt - 0.1*sqrt(2*S*I) dW1
        dI = (2*S*I - I) dt + 0.1*sqrt(2*S*I) dW1 - 0.1*sqrt(I) dW2
    """),
    "chemical Langevin": parse(
        "dx = (10 - x - 0.1 x^2) dt + sqrt(10) dW1 - sqrt(x) dW2 - sqrt(0.2)*x dW3"
    ),
    "Wright-Fisher": parse("dx = -3*x*(1 - x) dt + sqrt(x*(1 - x)) dW"),
}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_model_draws_no_warning(name):
    sde = ORDINARY[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for variable in sde.variables[:2]:
            kc.expectation(sde, variable**2, 0.01, [0.5] * len(sde.variables), time_limit=600)
    assert not caught
