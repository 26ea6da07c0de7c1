"""The jump integral on the grid, against closed forms."""

import cmath
import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import integrate, stats

parse = kc.SDE.parse
GRID = {"method": "grid", "time_limit": 300}
MERTON = """
dS = (0.05 - 0.8*k)*S dt + 0.2*S dW + S*(exp(J) - 1) dN
rate(dN) = 0.8; J ~ normal(-0.1, 0.2); k = exp(-0.1 + 0.2^2/2) - 1
"""
SHOT = parse("dx = -x dt + J dN; rate(dN) = 3; J ~ exponential(0.5)")
INSURER = parse("dx = 1.5 dt - J dN; rate(dN) = 1; J ~ exponential(1)")
LAWS = {
    "normal(0.2, 0.5)": stats.norm(0.2, 0.5),
    "exponential(0.6)": stats.expon(scale=0.6),
    "gamma(2.5, 0.3)": stats.gamma(2.5, scale=0.3),
    "gamma(0.5, 0.8)": stats.gamma(0.5, scale=0.8),
    "uniform(-0.4, 1)": stats.uniform(-0.4, 1.4),
    "lognormal(-1, 0.5)": stats.lognorm(0.5, scale=math.exp(-1)),
    "geometric(0.4)": stats.geom(1 / 1.4, loc=-1),
}


def test_mertons_call():
    result = kc.expectation(parse(MERTON), "max(S - 100, 0)", 1, [100], discount=0.05)
    assert_within(result, 13.099434000740485, 1e-8)


@pytest.mark.parametrize("law", LAWS)
def test_each_law_gives_its_characteristic_function(law):
    sde = parse(f"dx = 0.1 dt + 0.5 dW + J dN; rate(dN) = 1.3; J ~ {law}")
    mark = complex(LAWS[law].expect(np.cos), LAWS[law].expect(np.sin))
    exact = cmath.exp(0.3j + 0.1j - 0.125 + 1.3 * (mark - 1)).real
    assert_within(kc.expectation(sde, "cos(x)", 1, [0.3], **GRID), exact, 1e-8)


def test_a_probability_with_jumps_of_one_size():
    sde = parse("dx = 0.4 dW + 0.7 dN; rate(dN) = 2")
    counts = np.arange(40)
    exact = stats.poisson(2).pmf(counts) @ stats.norm(0.7 * counts, 0.4).sf(1.1)
    assert_within(kc.probability(sde, "x > 1.1", 1, [0]), exact)


def test_a_rate_that_changes_with_time():
    sde = parse("dx = 0.4 dW + 0.7 dN; rate(dN) = 1 + sin(3*t)")
    counts = np.arange(40)
    exact = stats.poisson(1 + (1 - math.cos(3)) / 3).pmf(counts) @ stats.norm(0.7 * counts, 0.4).sf(
        1.1
    )
    assert_within(kc.probability(sde, "x > 1.1", 1, [0]), exact)


def test_shot_noise_settles_to_a_gamma_law():
    law = stats.gamma(3, scale=0.5)
    assert_within(kc.density(SHOT, np.inf).pdf([0.4, 1, 3]), law.pdf([0.4, 1, 3]))
    assert_within(kc.probability(SHOT, "x > 2", np.inf), law.sf(2))


def test_the_chance_of_ruin():
    ruin = kc.first_passage(INSURER, "x < 0", [[0.5], [2], [10]])
    assert_within(ruin.probability(), np.exp(-np.array([0.5, 2, 10]) / 3) / 1.5)


def test_ruin_from_a_start_that_few_jumps_leave():
    sde = parse("dx = 1.86 dt - J dN; rate(dN) = 1; J ~ exponential(0.94)")
    truth = 0.94 / 1.86 * math.exp(-(1 / 0.94 - 1 / 1.86) * 3.39)
    assert_within(kc.first_passage(sde, "x < 0", 3.39).probability(), truth)


def test_a_passage_by_jumps_alone():
    """The jumps that fit below a level are Poisson in number."""
    sde = parse("dx = J dN; rate(dN) = 2; J ~ exponential(0.5)")
    assert_within(kc.first_passage(sde, "x >= 3", 0).mean(), (1 + 3 / 0.5) / 2)


def test_a_jump_exits_where_it_lands():
    """The depth of ruin is exponential, whatever came before."""
    depth = kc.expectation(INSURER, 0, np.inf, [2], until="x < 0", at_exit="x^2")
    assert_within(depth, 2 * math.exp(-2 / 3) / 1.5)


def test_kous_passage_time_has_its_laplace_transform():
    sde = parse("""
        dx = 0.1 dt + 0.3 dW + U dN1 - D dN2
        rate(dN1) = 1; rate(dN2) = 2; U ~ exponential(0.2); D ~ exponential(0.1)
    """)
    s = np.polynomial.Polynomial([0, 1])
    exponent = (0.1 * s + 0.045 * s**2 - 3.5) * (5 - s) * (10 + s) + 5 * (10 + s) + 20 * (5 - s)
    low, high = np.sort(exponent.roots().real)[2:]
    parts = (5 - low) * high * math.exp(-0.4 * low) + (high - 5) * low * math.exp(-0.4 * high)
    result = kc.expectation(sde, 0, np.inf, [0], until="x >= 0.4", at_exit=1, discount=0.5)
    assert_within(result, parts / (5 * (high - low)))


def test_bates_call():
    sde = parse("""
        dS = -0.5*k*S dt + sqrt(v)*S dW1 + S*(exp(J) - 1) dN
        dv = 2*(0.06 - v) dt + 0.3*sqrt(v) dW2
        corr(dW1, dW2) = -0.5; rate(dN) = 0.5; J ~ normal(-0.1, 0.15); k = exp(-0.1 + 0.15^2/2) - 1
    """)

    def transform(u):
        pull = 2 + 0.15j * u
        root = cmath.sqrt(pull**2 + 0.09 * (u * u + 1j * u))
        ratio, decay = (pull - root) / (pull + root), cmath.exp(-root)
        level = 0.12 / 0.09 * (pull - root - 2 * cmath.log((1 - ratio * decay) / (1 - ratio)))
        slope = (pull - root) / 0.09 * (1 - decay) / (1 - ratio * decay)
        jumps = cmath.exp(-0.1j * u - 0.01125 * u * u) - 1 - 1j * u * math.expm1(-0.08875)
        return cmath.exp(level + 0.05 * slope + 0.5 * jumps)

    lewis = integrate.quad(lambda u: transform(u - 0.5j).real / (u * u + 0.25), 0, 200, limit=200)[
        0
    ]
    result = kc.expectation(sde, "max(S - 100, 0)", 1, [100, 0.05], rtol=1e-4, time_limit=300)
    assert_within(result, 100 - 100 * lewis / math.pi, 1e-6)


def test_one_jump_moves_two_variables():
    sde = parse("dx = 0.5 dW1 + J dN; dy = 0.4 dW2 - 0.5*J dN; rate(dN) = 1; J ~ normal(0, 0.6)")
    result = kc.expectation(sde, "exp(-(x + y)^2)", 1, [0, 0], rtol=1e-3, **GRID)
    counts = np.arange(40)
    assert_within(result, stats.poisson(1).pmf(counts) @ (1 + 2 * (0.41 + 0.09 * counts)) ** -0.5)


def test_resetting_to_the_origin_gives_laplaces_law():
    sde = parse("dx = dW - x dN; rate(dN) = 2")
    assert_within(kc.probability(sde, "x > 0.5", np.inf, [0]), math.exp(-1) / 2)
    assert_within(kc.first_passage(sde, "x >= 1", [0]).mean(), math.expm1(2) / 2)


def test_a_default_that_sends_the_price_to_zero():
    sde = parse("dS = 0.15*S dt + 0.2*S dW - S dN; rate(dN) = 0.1")
    survives = stats.lognorm(0.2, scale=math.exp(0.13))
    put = math.exp(-0.1) * survives.expect(lambda s: 1 - s, ub=1) - math.expm1(-0.1)
    assert_within(kc.expectation(sde, "max(1 - S, 0)", 1, [1], **GRID), put, 1e-9)


@pytest.mark.parametrize(
    ("model", "condition"),
    [
        ("dx = dN; rate(dN) = 2", "x >= 3"),
        ("dx = J dN; rate(dN) = 2; J ~ exponential(1)", "x > 0"),
    ],
)
def test_mass_on_a_step_is_refused(model, condition):
    with pytest.raises(kc.ConvergenceError, match="x has no noise"):
        kc.probability(parse(model), condition, 1, [0], **GRID)


def test_an_exit_that_a_jump_can_clear_is_refused():
    with pytest.raises(kc.ConvergenceError, match="fixed walls"):
        kc.first_passage(SHOT, "3 <= x <= 3.5", [1], **GRID).cdf(1)


def test_a_long_jump_is_folded_between_two_walls():
    sde = parse("dx = 0.3 dW + J dN; rate(dN) = 0.8; J ~ normal(0, 3); reflect(x) = [0, 1]")
    rate = -0.045 * math.pi**2 + 0.8 * math.expm1(-4.5 * math.pi**2)
    exact = math.cos(0.2 * math.pi) * math.exp(2 * rate)
    assert_within(kc.expectation(sde, "cos(pi*x)", 2, [0.2], **GRID), exact)
