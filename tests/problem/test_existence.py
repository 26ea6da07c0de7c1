"""Where the formal answer is false, it is not given in silence; ordinary models draw no warning."""

import math
import warnings

import koopcore as kc
import pytest
from references import assert_honest, assert_within, gaussian_mean
from scipy import stats

parse = kc.SDE.parse


def silent_answer(*arguments, **options):
    """None if it is refused or comes with a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kc.KoopcoreWarning)
        try:
            result = kc.expectation(*arguments, time_limit=1, **options)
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


LOGISTIC = kc.SDE.parse("dx = x*(1 - x) dt + 0.5 x dW")


@pytest.mark.parametrize("T", [100, math.inf])
def test_a_start_in_a_trap_stays_there(T):
    assert_within(kc.expectation(LOGISTIC, "x", T, [[0], [1]], time_limit=300), [0, 0.875], 1e-9)
    assert_honest(
        lambda: kc.expectation(LOGISTIC, "x", T, stats.bernoulli(0.5), time_limit=1), 0.4375
    )


def test_prey_without_predators():
    sde = kc.SDE.parse("dx = x*(1 - x - y) dt + 0.3 x dW1; dy = y*(2 x - 0.5 - y) dt + 0.3 y dW2")
    assert_within(kc.expectation(sde, "x", 60, [1, 0], rtol=1e-4, time_limit=300), 0.955, 1e-9)


def test_no_taylor_coefficient_is_read_at_a_trap():
    with pytest.raises(kc.ConvergenceError, match="never leave"):
        kc.element(LOGISTIC, "x", "x", 40, method="spectral")


def test_starts_on_both_sides_of_a_trap():
    sde = kc.SDE.parse("dx = -x*(x - 1)*(x - 2) dt + 0.2*(x - 1) dW")
    with pytest.raises(kc.ModelError, match="each side of x = 1"):
        kc.expectation(sde, "x", math.inf)
    # |x - 1|^2 has a gamma law.
    mean = 0.2 * math.exp(math.lgamma(25) - math.lgamma(24.5))
    result = kc.expectation(sde, "x", math.inf, [[0.5], [1.5]], time_limit=300)
    assert_within(result, [1 - mean, 1 + mean], 1e-13)


def test_a_late_pulse_is_not_stepped_over():
    sde = kc.SDE.parse("dx = exp(-(t - 20)^2) dt")
    assert_within(kc.expectation(sde, "x", [20, 100], [0]), [math.pi**0.5 / 2, math.pi**0.5])


def test_a_slow_decay_is_not_taken_for_none():
    sde = kc.SDE.parse("dx = 1e-6*(y - x) dt; dy = 1e7*(1 - y) dt + dW")
    assert_honest(lambda: kc.expectation(sde, "x", math.inf, [0, 0]), 1)
