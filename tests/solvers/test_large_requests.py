"""Many times, species or observables: the answers, and the work and memory that they take."""

import tracemalloc

import koopcore as kc
import numpy as np
import pytest
from koopcore._model import lift
from koopcore._solvers.grid import transient
from scipy import stats

OU = kc.SDE.parse("dx = -x dt + dW")


def assert_holds(result, truth):
    assert np.shape(result.value) == np.shape(truth)
    assert (np.abs(result.value - truth) <= result.error + 1e-14 * np.abs(truth)).all()


def law(times, start, rate=1.0):
    return stats.norm(start * np.exp(-rate * times), np.sqrt(-np.expm1(-2 * rate * times) / 2))


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(transient, "_DOUBLES_AT_ONCE", 10_000)


TIMES = np.linspace(0.5, 3, 11)
STARTS = np.linspace(-1, 1, 30)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("rate", [1, 500])
@pytest.mark.parametrize("starts", [STARTS[:1], STARTS])
def test_batches_carry_on_from_each_other(rate, starts):
    sde = kc.SDE.parse(f"dx = -{rate}*x dt + sqrt({rate}) dW")
    times = TIMES[:, None]
    found = kc.expectation(sde, "x^2", TIMES, starts[:, None], running="x", method="grid")
    paid = -starts * np.expm1(-rate * times) / rate
    state = law(times, starts, rate)
    assert_holds(found, state.mean() ** 2 + state.var() + paid)


@pytest.mark.usefixtures("small_batches")
@pytest.mark.parametrize("starts", [STARTS[:1], STARTS])
def test_batches_under_a_model_or_an_observable_that_depends_on_time(starts):
    times = TIMES[:, None]
    found = kc.expectation(OU, "x*t + 5", TIMES, starts[:, None], method="grid")
    assert_holds(found, starts * np.exp(-times) * times + 5)
    driven = kc.SDE.parse("dx = (t - x) dt + dW")
    found = kc.expectation(driven, "x + 5", TIMES, starts[:, None], method="grid")
    assert_holds(found, (starts + 1) * np.exp(-times) + times + 4)


@pytest.mark.usefixtures("small_batches")
def test_batches_of_densities_and_passages():
    places = np.array([-0.5, 0.4])
    assert_holds(kc.density(OU, TIMES, [1]).pdf(places), law(TIMES[:, None], 1).pdf(places))
    passage = kc.first_passage(kc.SDE.parse("dx = dt + dW"), "x >= 1", [0])
    assert_holds(passage.cdf(TIMES), stats.invgauss(1).cdf(TIMES))
    assert_holds(passage.pdf(TIMES), stats.invgauss(1).pdf(TIMES))


def test_memory_does_not_grow_with_the_times(monkeypatch):
    monkeypatch.setattr(transient, "_DOUBLES_AT_ONCE", 500_000)
    sde = kc.SDE.parse("dx = (y - x) dt + dW1; dy = -y dt + dW2")

    def peak(count):
        times = np.linspace(1, 2, count)
        tracemalloc.start()
        found = kc.expectation(sde, "x", times, [1, 1], method="grid", rtol=1e-3, time_limit=300)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert_holds(found, (1 + times) * np.exp(-times))
        return most

    many = peak(301)
    assert many < peak(2) + 20e6


def chain(size, back=0):
    steps = [f"X{i} -> X{i + 1} @ X{i}" for i in range(1, size)]
    steps += [f"X{i + 1} -> X{i} @ {back}*X{i + 1}" for i in range(1, size) if back]
    starts = [f"X{i}(0) = 0" for i in range(1, size + 1)]
    return kc.SDE.parse("\n".join(["0 -> X1 @ 10", *steps, f"X{size} -> 0 @ X{size}", *starts]))


def test_the_moments_of_a_long_chain_are_poisson():
    found = kc.moments(chain(100), 5, time_limit=300)
    means = 10 * stats.gamma(np.arange(1, 101)).cdf(5)
    assert (np.abs(found.mean.value - means) <= found.mean.error + 1e-13 * means).all()
    assert (np.abs(found.cov.value - np.diag(means)) <= found.cov.error + 1e-13 * means).all()


def test_the_steady_state_of_a_long_reversible_chain():
    found = kc.moments(chain(60, back=0.5), np.inf, time_limit=300)
    # The flux of 10 passes each link: m_i - m_(i+1) / 2 = 10, and the last mean is 10.
    means = 20 - 10 * 0.5 ** np.arange(60)[::-1]
    assert_holds(found.mean, means)
    assert_holds(found.cov, np.diag(means))


@pytest.mark.parametrize("T", [0.05, 3])
def test_many_observables_are_never_lifted_together(monkeypatch, T):
    sizes, add = [0], lift.Lifting._add_equation

    def counting(self, variable):
        sizes.append(variable)
        add(self, variable)

    monkeypatch.setattr(lift.Lifting, "_add_equation", counting)
    waves = np.arange(1, 41) / 20
    fresh = kc.SDE.parse("dx = -x dt + dW")  # a model keeps its liftings
    found = kc.expectation(fresh, [f"cos({k}*x)" for k in waves], T, [0.5])
    state = law(T, 0.5)
    assert_holds(found, np.cos(waves * state.mean()) * np.exp(-(waves**2) * state.var() / 2))
    assert 0 < max(sizes) < 20
