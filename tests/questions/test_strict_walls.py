"""A condition means what it says: at the start, where a jump lands, and after decimal steps."""

import math

import koopcore as kc
import numpy as np
import pytest
from closed_forms import assert_holds
from scipy import stats

CLAIMS = "- J dN; rate(dN) = 1; J ~ exponential(1)"
SURPLUS, NOISY_SURPLUS = f"dU = 1.2 dt {CLAIMS}", f"dU = 1.2 dt + 0.5 dW {CLAIMS}"
TENTHS = "dx = 0.1 dN; rate(dN) = 2"


def passage(model, until, x0, **keywords):
    return kc.first_passage(kc.SDE.parse(model), until, x0, **keywords)


def noisy_ruin(capital):
    """By creeping and by a claim: sums of exponentials at the roots of Lundberg's equation."""
    roots = np.roots([0.125, -1.325, 0.2])
    weights = np.linalg.inv([[1, 1], 1 / (1 - roots)])
    return np.exp(-roots * capital) @ weights


@pytest.mark.parametrize(
    ("until", "at_zero"), [("U < 0", 5 / 6), ("U <= 0", 1), ("-2*U > 0", 5 / 6)]
)
def test_ruin_without_capital(until, at_zero):
    ruin = passage(SURPLUS, until, [[0], [1], [-1]]).probability()
    assert_holds(ruin, [at_zero, 5 / 6 * math.exp(-1 / 6), 1])


@pytest.mark.parametrize("capital", [0, 1e-9])
def test_ruin_from_one_start_at_the_wall(capital):
    assert_holds(passage(SURPLUS, "U < 0", capital).probability(), 5 / 6, slack=1e-9)


def test_sampled_paths_between_walls_that_meet():
    model, keywords = "dx = dt + 1.5 dW", {"method": "sampling", "rtol": 0.03, "atol": 0.03}
    result = passage(model, "abs(x) >= 1 - t", 0, **keywords).probability(through="x > 0")
    assert_holds(result, 0.660573886393686, 0.03, 0.03)


@pytest.mark.parametrize(("drift", "level", "T"), [(0.5, 1.5, 1.0137), (1e-5, 1, 1), (0.5, 1.2, 1)])
def test_an_atom_beside_a_step_is_not_split(drift, level, T):
    sde = kc.SDE.parse(f"dx = {drift} dt + J dN; rate(dN) = 3; J ~ uniform(0, 0.5)")
    try:
        result = kc.probability(sde, f"x > {level}", T, 1, method="grid", rtol=0.02, time_limit=1)
    except kc.ConvergenceError as refusal:
        assert level != 1.2
        result = refusal.result
    assert not abs(result.value - 1) > result.error


def test_ruin_from_an_upper_wall_at_a_decimal_place():
    model = "dU = -1.2 dt + J dN; rate(dN) = 1; J ~ exponential(1)"
    tau = passage(model, "U > 0.3", 0.1 + 0.2)
    assert_holds(tau.probability(), 5 / 6)
    assert_holds(tau.cdf(0), 0)


def test_survival_without_capital_follows_the_ballot_theorem():
    t, counts = 2.0, np.arange(1, 60)
    income, total = 1.2 * t, stats.gamma
    shortfall = total.cdf(income, counts) - counts * total.cdf(income, counts + 1) / income
    truth = math.exp(-t) + stats.poisson.pmf(counts, t) @ shortfall
    assert_holds(passage(SURPLUS, "U < 0", 0, rtol=1e-4).sf(t), truth, rtol=1e-4)


@pytest.mark.parametrize("until", ["U <= 0", "U < 0"])
def test_creeping_is_told_from_jumping(until):
    creeps, jumps = noisy_ruin(1)
    assert jumps == pytest.approx(0.6667904541023489, abs=1e-10)
    tau, sde = passage(NOISY_SURPLUS, until, 1), kc.SDE.parse(NOISY_SURPLUS)
    assert_holds(tau.probability(through="U < 0"), jumps)
    assert_holds(tau.probability(through="U >= 0"), creeps)
    assert_holds(tau.probability(through="U <= 0"), creeps + jumps)
    paid = kc.expectation(sde, 0, np.inf, 1, until=until, at_exit="step(-U)")
    assert_holds(paid, jumps + creeps / 2)


def test_noise_leaves_a_strict_wall_at_once_and_by_creeping():
    tau = passage(NOISY_SURPLUS, "U < 0", 0)
    assert_holds(tau.cdf(0), 1)
    assert_holds(tau.probability(through="U < 0"), 0)
    assert_holds(passage("dx = dW", "abs(x) > 1", 1).probability(through="x > 1"), 1)


@pytest.mark.parametrize("until", ["abs(x) > 1", "abs(x) >= 1", "x^2 > 1"])
def test_a_strict_through_names_a_wall_that_no_jump_passes(until):
    tau = passage("dx = dW", until, 0.5)
    assert_holds(tau.probability(through="x > 1"), 0.75)
    assert_holds(tau.probability(through="x < 1"), 0.25)
    assert_holds(tau.probability(through="x <= 1"), 1)


def test_claims_never_pass_the_upper_wall():
    def survival(capital):
        return 1 - 5 / 6 * math.exp(-capital / 6)

    tau = passage(SURPLUS, "U < 0 or U > 3", 1)
    assert_holds(tau.probability(through="U > 3"), survival(1) / survival(3))


@pytest.mark.parametrize(
    ("model", "reaches"),
    [
        ("dx = (0.2 - x) dt + sqrt(x) dW", True),
        ("dx = -x dt + sqrt(x) dW", True),
        ("dx = -x dt + dW; reflect(x) = [0, inf]", True),
        ("dx = -x dt + x dW", False),
    ],
)
def test_a_strict_wall_that_paths_cannot_pass_is_no_exit(model, reaches):
    assert_holds(passage(model, "x < 0", [[0], [1]]).cdf(2), [0, 0])
    assert (passage(model, "x <= 0", 1, rtol=1e-3).cdf(2).value > 0.3) == reaches


def test_a_wall_that_only_jumps_pass():
    # The first jump takes the path below zero, and nothing else can.
    model = "dx = -x dt + 0.3*x dW - (x + J) dN; rate(dN) = 2; J ~ exponential(1)"
    assert_holds(passage(model, "x <= 0", 1).mean(), 0.5)


def test_a_reset_onto_a_strict_wall_has_not_left():
    # From 0 the way up takes a time of 1 without a reset.
    model = "dx = dt - x dN; rate(dN) = 1"
    assert_holds(passage(model, "x < 0 or x >= 1", 0).mean(), math.e - 1)
    assert_holds(passage(model, "x <= 0 or x >= 1", 0.5).mean(), 1 - math.exp(-0.5))


def test_a_step_on_a_curved_exit_is_one_half():
    disc, sde = "x^2 + y^2 >= 1", kc.SDE.parse("dx = dW1; dy = dW2")
    paid = "step(x^2 + y^2 - 1)"
    result = kc.expectation(sde, 0, np.inf, [0.2, 0], until=disc, at_exit=paid, rtol=1e-3)
    assert_holds(result, 0.5, rtol=1e-3)


@pytest.mark.parametrize(
    ("size", "until", "start", "steps"),
    [
        ("0.1", "x >= 1", 0, 10),
        ("0.1", "x > 1", 0, 11),
        ("0.25", "x > 1", 0, 5),
        ("0.1", "x >= 1", 0.1 + 0.2, 7),
        ("0.1", "x > 1", 0.35, 7),
        ("0.1", "x == 1", 0.7, 3),
        ("-0.3", "x < -0.8", 0.1, 4),
        ("1/3", "x >= 1", 1 / 3, 2),
        ("pi", "x > 3*pi", 0, 4),
        ("1", "x > 2.5", 0.5, 3),
    ],
)
def test_decimal_steps_reach_a_wall_exactly(size, until, start, steps):
    tau = passage(f"dx = ({size}) dN; rate(dN) = 2", until, start)
    assert_holds(tau.mean(), steps / 2)
    assert_holds(tau.cdf(3), stats.gamma.cdf(6, steps))


def test_the_law_of_decimal_steps():
    sde, counts = kc.SDE.parse(TENTHS), stats.poisson(8)
    conditions = ["x >= 1", "x > 1", "x <= 0.3", "x == 0.7"]
    truths = [counts.sf(9), counts.sf(10), counts.cdf(3), counts.pmf(7)]
    assert_holds(kc.probability(sde, conditions, 4, 0), truths)
    chances = kc.density(sde, 4, [[0], [0.05]]).pmf([0.1 + 0.2, 0.35])
    assert_holds(chances, counts.pmf(3) * np.eye(2), atol=1e-7)


def test_decimal_steps_from_a_discrete_law():
    start = {"x": stats.bernoulli(0.25, loc=0.2)}
    sde, counts = kc.SDE.parse("dx = 0.4 dN; rate(dN) = 2"), stats.poisson(2)
    assert_holds(kc.probability(sde, "x > 1.4", 1, start), counts.sf([3, 0]) @ [0.75, 0.25])


def test_a_walk_of_decimal_steps_with_a_rate_that_stops_at_a_level():
    model = "dx = 0.1 dN - 0.1 dM; rate(dN) = 0.3 - x; rate(dM) = x"
    result = kc.probability(kc.SDE.parse(model), "x >= 0.3", np.inf, 0)
    assert_holds(result, 1 / 8)


def test_a_fault_on_a_lattice_names_the_variable_and_not_its_count():
    with pytest.raises(kc.ModelError, match=r"x = 0\.3,"):
        kc.probability(kc.SDE.parse("dx = 0.1 dN; rate(dN) = 0.25 - x"), "x > 1", 1, 0)


def test_a_path_that_rests_on_a_strict_wall_leaves_by_its_first_jump():
    tau = passage("dx = J dN; rate(dN) = 2; J ~ exponential(0.5)", "x > 0", 0)
    assert_holds(tau.mean(), 0.5)
    assert_holds(tau.sf(1), math.exp(-2))


def test_an_empty_queue_is_not_counted_as_busy():
    queue = "dw = -3 dt + J dN; rate(dN) = 4; J ~ exponential(0.5); reflect(w) = [0, inf]"
    sde = kc.SDE.parse(queue)
    with pytest.raises(kc.ConvergenceError, match="method='sampling'"):
        kc.probability(sde, "w > 0", np.inf, 0, method="grid")
    assert_holds(kc.probability(sde, "w > 0", 30, 0, rtol=0.05), 2 / 3, 0.05)
    assert_holds(kc.first_passage(sde, "w > 0", 0, rtol=0.05).mean(), 0.25, 0.05)


@pytest.mark.parametrize("method", ["grid", "sampling"])
def test_a_drift_that_holds_paths_on_a_step_is_refused(method):
    sde = kc.SDE.parse("dx = -sign(x) dt + J dN; rate(dN) = 0.5; J ~ exponential(1)")
    with pytest.raises(kc.ConvergenceError, match="give x some noise"):
        kc.probability(sde, "x > 0", 30, 1, method=method, rtol=0.1)


@pytest.mark.parametrize("claims", ["dN", "J dN; J ~ uniform(0.5, 1.5)", "J dN; J ~ gamma(2, 0.5)"])
def test_ruin_without_capital_depends_only_on_the_mean_claim(claims):
    tau = passage(f"dU = 1.5 dt - {claims}; rate(dN) = 1", "U < 0", 0)
    assert_holds(tau.probability(), 2 / 3)


def test_the_depth_of_ruin_is_exponential():
    tau = passage(SURPLUS, "U < 0", 0)
    assert_holds(tau.probability(through="U < -1"), 5 / 6 / math.e)


def test_a_claim_can_ruin_at_once():
    tau = passage(SURPLUS, "U < 0", [[0], [1], [-1]])
    assert_holds(tau.pdf(0), [1, 1 / math.e, 0])
    assert_holds(tau.pdf(0, through="U < -2"), [math.exp(-2), math.exp(-3), 0])


@pytest.mark.parametrize("model", ["dx = 0.2*x dW", "dx = dt"])
def test_a_jump_onto_a_closed_wall_has_left(model):
    tau = passage(f"{model} - x dN; rate(dN) = 0.1", "x <= 0", 1)
    assert_holds(tau.cdf(1), -math.expm1(-0.1))


def test_a_neuron_at_rest_fires_at_an_input_that_just_reaches_its_threshold():
    model = "dv = -v dt + dN; rate(dN) = 1"
    assert_holds(passage(model, "v >= 1", 0).mean(), 1)
    assert passage(model, "v > 1", 0, rtol=0.05).mean().value > 1.8


def test_the_part_of_a_start_that_is_past_the_wall_leaves_where_it_is():
    start = stats.boltzmann(0.7, 6, loc=0.3)
    model = "dx = 2.5 dt + 0.3 dW - J dN; rate(dN) = 0.5; J ~ exponential(0.3)"
    found = passage(model, "x > 3", {"x": start}, rtol=0.1).cdf(1, through="x > 3.37")
    assert abs(found.value - start.sf(3.37)) <= found.error < 0.01
