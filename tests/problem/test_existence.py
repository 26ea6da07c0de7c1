"""Where the formal answer is false, it is not given in silence; ordinary models draw no warning."""

import math
import warnings
from functools import partial

import koopcore as kc
import numpy as np
import pytest
from references import assert_honest, assert_within, gaussian_mean
from scipy import stats

parse = kc.SDE.parse


def objections(*arguments, **options):
    """The words of the refusal and of every warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kc.KoopcoreWarning)
        try:
            kc.expectation(*arguments, time_limit=1, **options)
        except kc.ConvergenceError as refusal:
            return str(refusal)
    return " ".join(str(warning.message) for warning in caught)


# The moment equations say that the mean stays at 1.
STRICT_LOCAL_MARTINGALES = [("dx = x^2 dW", "x"), ("dx = 1/x dt + dW", "1/x")]


@pytest.mark.filterwarnings("ignore:the answer may be false")
@pytest.mark.parametrize(("model", "observable"), STRICT_LOCAL_MARTINGALES)
def test_a_strict_local_martingale_loses_mean(model, observable):
    result = kc.expectation(parse(model), observable, 1, [1], rtol=1e-3, time_limit=300)
    assert_within(result, math.erf(0.5**0.5))


@pytest.mark.parametrize(("model", "observable"), STRICT_LOCAL_MARTINGALES)
def test_the_resolvent_warns_of_a_strict_local_martingale(model, observable):
    with pytest.warns(kc.KoopcoreWarning, match="may be false"):
        kc.expectation(parse(model), observable, 1, [1], method="resolvent")


@pytest.mark.parametrize("method", ["auto", "resolvent"])
@pytest.mark.parametrize(("model", "observable"), [("dx = x dW", "x"), ("dx = x dt + x dW", "1/x")])
def test_a_true_martingale_is_answered_in_silence(model, observable, method):
    result = kc.expectation(parse(model), observable, 1, [1], method=method, time_limit=300)
    assert_within(result, 1)


def test_lognormal_volatility():
    """With a positive correlation the price loses mean, which the moment equations do not show."""
    sde = parse("dS = v*S dW1\ndv = v dW2\ncorr(dW1, dW2) = 0.9")
    assert "may be false" in objections(sde, "S", 1, [1, 1])
    assert_within(kc.expectation(kc.models.heston(), "v", 1, [0, 0.25]), 0.25)


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_no_number_after_a_blow_up(method):
    with pytest.raises(kc.ConvergenceError):
        kc.expectation(parse("dx = x^2 dt"), "x", 2, [1], method=method, time_limit=2)


def test_the_value_before_a_blow_up():
    assert_within(kc.expectation(parse("dx = x^2 dt"), "x", 0.5, [1]), 2)


@pytest.mark.parametrize("observable", ["1/x^2", "exp(x^4)"])
def test_an_observable_without_a_mean(observable):
    assert "may be false" in objections(parse("dx = -x dt + 0.1 dW"), observable, 0.01, [1])


@pytest.mark.parametrize(
    ("observable", "function"), [("1/(1 + x^2)", lambda x: 1 / (1 + x**2)), ("exp(x)", np.exp)]
)
def test_an_observable_with_a_mean_is_answered_in_silence(observable, function):
    truth = gaussian_mean(function, math.exp(-0.01), -0.005 * math.expm1(-0.02))
    result = kc.expectation(parse("dx = -x dt + 0.1 dW"), observable, 0.01, [1])
    assert_within(result, truth, 2e-15)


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


@pytest.mark.parametrize("T", [100, math.inf])
def test_a_random_start_with_an_atom_in_a_trap(T):
    mean = partial(kc.expectation, LOGISTIC, "x", T, rtol=1e-4, time_limit=300)
    cases = [
        (partial(mean, stats.bernoulli(0.5)), 0.4375),
        (partial(mean, stats.bernoulli(0.5, loc=1)), 0.875),
    ]
    assert_honest(cases, answered=1)


def test_prey_without_predators():
    sde = kc.SDE.parse("dx = x*(1 - x - y) dt + 0.3 x dW1; dy = y*(2 x - 0.5 - y) dt + 0.3 y dW2")
    assert_within(kc.expectation(sde, "x", 60, [1, 0], rtol=1e-4, time_limit=300), 0.955, 1e-9)


def test_no_taylor_coefficient_is_read_at_a_trap():
    with pytest.raises(kc.ConvergenceError, match="never leave"):
        kc.element(LOGISTIC, "x", "x", 40, method="grid")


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
    sde = kc.SDE.parse("dx = slow*(y - x) dt; dy = 10/slow*(1 - y) dt + dW; slow = 1")
    models = [sde.with_params(slow=slow) for slow in (1e-2, 1e-3, 1e-4, 1e-6)]
    cases = [(partial(kc.expectation, model, "x", math.inf, [0, 0]), 1) for model in models]
    assert_honest(cases, answered=3)
