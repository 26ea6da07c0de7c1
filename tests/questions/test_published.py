"""Published prices, densities and rates, and closed forms of the same kinds."""

import koopcore as kc
import pytest
from closed_forms import assert_holds
from numpy import inf

parse = kc.SDE.parse
OU = "dx = -x dt + sqrt(2) dW"
CIR = "dr = 0.5*(0.04 - r) dt + 0.1*sqrt(r) dW"


def test_lewis_price_of_a_heston_call():
    sde = parse("""
        dS = (r - q)*S dt + sqrt(v)*S dW1; dv = 4*(0.25 - v) dt + sqrt(v) dW2
        corr(dW1, dW2) = -0.5; r = 0.01; q = 0.02
    """)
    price = kc.expectation(sde, "max(S - 100, 0)", 1, [100, 0.04], discount="r")
    assert_holds(price, 16.070154917028834)


def test_down_and_out_call_with_a_rebate():
    sde, terms = parse("dS = 0.04*S dt + 0.25*S dW"), {"at_exit": 3, "discount": 0.08}
    price = kc.expectation(sde, "max(S - 100, 0)", 0.5, [100], until="S <= 95", **terms)
    assert_holds(price, 6.792436575025226)


def test_a_lognormal_probability():
    assert_holds(kc.probability(parse("dS = 0.35*S dW"), "S < 80", 0.75, [100]), 0.27939882010355)


@pytest.mark.parametrize(
    ("drift", "top", "start", "t", "truth"),
    [(0.4, 2.1, 1.155, 0.8, 0.4094352811084247), (0.15, 4.3, 2.795, 49.05, 2.2550198571712253e-7)],
)
def test_decision_time_densities(drift, top, start, t, truth):
    tau = kc.first_passage(parse(f"dx = {drift} dt + dW"), f"x <= 0 or x >= {top}", [start], atol=0)
    assert_holds(tau.pdf(t, through=f"x >= {top}"), truth, atol=0)


def test_a_leaky_accumulator():
    tau = kc.first_passage(parse("dx = (0.4 - x) dt + dW"), "abs(x) >= 1", [0])
    assert_holds(tau.cdf(2, through="x >= 1"), 0.56839249, slack=4e-8)


def test_a_collapsing_bound():
    tau = kc.first_passage(parse("dx = 0.2 dt + dW"), "x >= 2 - 0.5*t", [0])
    assert_holds(tau.cdf(3), 0.6704163106210992)


def test_the_chance_of_ever_arriving():
    tau = kc.first_passage(parse("dx = -0.3 dt + dW"), "x >= 2", [0])
    assert_holds(tau.probability(), 0.30119421191220214)


def test_a_mean_escape_time():
    assert_holds(kc.first_passage(parse(OU), "x >= 3", [0]).mean(), 86.93161989888829)


def test_an_escape_rate():
    modes = kc.spectrum(parse(OU), k=1, until="x >= 1")
    assert abs(modes.values[0] + 0.3882382947067855) <= modes.errors[0] < 4e-7


def test_leaving_a_disc():
    tau = kc.first_passage(parse("dx = dW1; dy = dW2"), "x^2 + y^2 >= 1", [0.3, 0.4], rtol=1e-3)
    assert_holds(tau.mean(), 0.375, rtol=1e-3)


def test_two_traps_between_walls_in_si_units():
    sde = parse("""
        dx = F/g dt + sqrt(2*kT/g) dW
        F = 2e-14 - 2*A/W^2*((x - c)*exp(-((x - c)/W)^2) + (x + c)*exp(-((x + c)/W)^2))
        A = 1.8e-20; W = 60e-9; c = 150e-9; g = 6*pi*8e-4*50e-9; kT = 300*1.380649e-23
        reflect(x) = [-300e-9, 300e-9]
    """)
    assert_holds(kc.expectation(sde, "x", inf), 9.833634231280291e-08, atol=1e-15, slack=1e-9)


def test_a_bond():
    assert_holds(kc.expectation(parse(CIR), 1, 10, [0.03], discount="r"), 0.6872728726409201)


def test_a_standard_deviation():
    assert_holds(kc.moments(parse(CIR), 2, [0.03]).std, [0.017301937900662718])


def test_a_stationary_marginal():
    sde = parse("dx = v dt; dv = (x - x^3 - 0.8*v) dt + 0.6 dW")
    assert_holds(kc.density(sde, inf, variables=["x"]).pdf(0.5), 0.2836889713719538)


def test_a_discounted_cost():
    assert_holds(kc.expectation(parse(OU), 0, inf, [2], running="x^2", discount=0.1), 80 / 7)
