"""Jumps and reactions as terms of the table."""

import numpy as np
import pytest
from scipy import integrate, stats

import koopcore as kc


def agrees(result, truth, slack=1e-13):
    assert np.all(np.abs(result.value - truth) <= result.error + slack * np.abs(truth))
    assert np.all(result.error <= 1e-9 + 1.01e-6 * np.abs(truth))


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("normal(0.3, 0.5)", stats.norm(0.3, 0.5)),
        ("exponential(0.2)", stats.expon(scale=0.2)),
        ("gamma(2.5, 0.1)", stats.gamma(2.5, scale=0.1)),
        ("uniform(-1, 0.5)", stats.uniform(-1, 1.5)),
        ("lognormal(0.1, 0.3)", stats.lognorm(0.3, scale=np.exp(0.1))),
        ("geometric(0.5)", stats.geom(1 / 1.5, loc=-1)),
    ],
)
def test_compound_poisson(text, law):
    sde = kc.SDE.parse(f"dx = J dN; rate(dN) = 2; J ~ {text}")
    a, b, c = (2 * law.moment(n) for n in (1, 2, 3))
    found = kc.expectation(sde, "x^3", 1, [0])
    assert found.method == "closed"
    agrees(found, c + 3 * a * b + a**3)
    if "lognormal" not in text:
        mean = law.expect(lambda x: x * np.exp(np.minimum(x / 2, 600)))
        mark = sde._model.generator.jumps[0].marks[0]
        assert float(mark.moment(1, 0.5)) == pytest.approx(mean, rel=1e-7)


def test_merton_in_the_price_and_in_its_logarithm():
    def truth(n):
        return np.exp(0.02 * n * (n - 1) + 0.8 * np.expm1(-0.1 * n + 0.02 * n**2))

    jump = {"rate": 0.8, "size": ["S*(exp(J) - 1)"], "marks": {"J": "normal(-0.1, 0.2)"}}
    price = kc.SDE("S", [0], [["0.2*S"]], jumps=[jump])
    agrees(kc.expectation(price, "S^8", 1, [2]), 2**8 * truth(8))
    assert np.diag(kc.matrix(price, 1, 4).values) == pytest.approx(truth(np.arange(5)), rel=1e-12)
    log = kc.SDE.parse("dx = -0.02 dt + 0.2 dW + J dN; rate(dN) = 0.8; J ~ normal(-0.1, 0.2)")
    found = kc.expectation(log, "exp(2*x)", 1, [0], discount=0.1)
    assert found.method == "closed"
    agrees(found, truth(2) * np.exp(-0.1))


def test_an_infinite_moment_is_refused():
    sde = kc.SDE.parse("dS = S*(exp(J) - 1) dN; rate(dN) = 1; J ~ exponential(0.4)")
    agrees(kc.expectation(sde, "S^2", 1, [1]), np.exp(4))
    with pytest.raises(kc.ConvergenceError, match="infinite"):
        kc.expectation(sde, "S^3", 1, [1])


def test_a_billion_molecules():
    found = kc.moments(kc.SDE.parse("0 -> X @ 1e9; X -> Y @ X; Y -> 0 @ Y"), [1, np.inf], [0, 0])
    mean = 1e9 * np.array([[1 - 1 / np.e, 1 - 2 / np.e], [1, 1]])
    agrees(found.mean, mean)
    agrees(found.std, np.sqrt(mean))


def test_a_long_cascade():
    steps = "; ".join(f"X{k} -> X{k + 1} @ X{k}" for k in range(29))
    found = kc.moments(kc.SDE.parse(steps), 10, [1000] + [0] * 29)
    share = stats.poisson(10).pmf(9)
    assert found.std.value[9] == pytest.approx(np.sqrt(1000 * share * (1 - share)), rel=1e-6)


def test_moments_that_do_not_close():
    # Paths fall as x/(1 + x t), and start again from 1 at the rate 2.
    sde = kc.SDE.parse("dx = -x^2 dt + (1 - x) dN; rate(dN) = 2")
    rest = integrate.quad(lambda s: 2 * np.exp(-2 * s) / (1 + s), 0, 0.1)[0]
    agrees(kc.element(sde, "x", "1", 0.1), rest)
    agrees(kc.element(sde, "x", "x^2", 0.1), -0.1 * np.exp(-0.2))


def test_spectrum_with_jumps():
    found = kc.spectrum(kc.SDE.parse("dx = dW - x/2 dN; rate(dN) = 4"), 3)
    assert found.values == pytest.approx([0, -2, -3])


def test_doubtful_rates():
    with pytest.raises(kc.ModelError, match="negative rate"):
        kc.expectation(kc.SDE.parse("dx = dt + dN; rate(dN) = x"), "x", 1, [-1])
    sde = kc.SDE.parse("dx = dW1; dy = dW2 + dN; dz = dW3; dw = dW4; rate(dN) = x")
    with pytest.raises(kc.ConvergenceError, match="may turn negative"):
        kc.expectation(sde, "y", 1, [1, 0, 0, 0])
    telegraph = "dy = (s - y) dt; ds = dN1 - dN2; rate(dN1) = 1 - s; rate(dN2) = 3*s"
    agrees(kc.expectation(kc.SDE.parse(telegraph), "y", np.inf, [0, 0]), 0.25)


def test_no_finite_table():
    with pytest.raises(kc.ModelError, match="no finite table"):
        kc.SDE.parse("0 -> X @ 1").table()
