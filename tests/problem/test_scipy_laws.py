"""Each way of reading a random start agrees with the law's own density and moments."""

import math
from itertools import pairwise

import koopcore as kc
import numpy as np
import pytest
from koopcore._problem.laws import to_law
from references import assert_within
from scipy import integrate, special, stats

OU = kc.SDE.parse("dx = -x dt + dW")


class Tent(stats.rv_continuous):
    """A user's law, with a density alone."""

    def _pdf(self, x):
        return np.where(x < 0.3, 2 * x / 0.3, 2 * (1 - x) / 0.7)


# One or two for each way in which SciPy's own quantiles, tails or samples fall short.
CONTINUOUS = {
    "vonmises_line": stats.vonmises_line(2, 3, 1.7),
    "narrow vonmises_line": stats.vonmises_line(60, loc=3),
    "wrapcauchy": stats.wrapcauchy(c=0.2, loc=3, scale=1.7),
    "invgauss": stats.invgauss(0.145, loc=3),
    "ncf": stats.ncf(27, 27, 0.416, scale=1.7),
    "f": stats.f(29, 18, loc=3),
    "pearson3": stats.pearson3(-2, loc=3),
    "foldnorm": stats.foldnorm(2, loc=3),
    "geninvgauss": stats.geninvgauss(2.3, 1.5, loc=3),
    "tent": Tent(a=0, b=1)(loc=3, scale=2),
    "truncnorm": stats.truncnorm(-1, 2, 3, 1.7),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_moments_rules_and_samples_follow_the_density(name):
    frozen = CONTINUOUS[name]
    law, (low, high) = to_law(frozen, "x"), frozen.support()
    centre = law.centre
    cuts = sorted({low, centre, high, *([3.6] if name == "tent" else [])})

    def moment(n):
        def integrand(x):
            return (x - centre) ** n * frozen.pdf(x)

        pieces = pairwise(cuts)
        return sum(
            integrate.quad(integrand, *ends, epsabs=1e-12, epsrel=1e-12)[0] for ends in pieces
        )

    first, second = moment(1), moment(2)
    [moments], [rivals] = law.moments(3)
    assert np.abs(rivals - moments).max() < 1e-9
    assert np.all(np.abs(moments - [1, first, second]) <= np.abs(rivals - moments) + 1e-11)
    rules = [(law.rule(48), 1e-3), (law.rule_between(centre + np.linspace(-1, 1, 5)), 1e-7)]
    for (nodes, [weights]), share in rules:
        assert weights @ (nodes - centre) ** 2 == pytest.approx(second, rel=share)
    sample = law.sample(4000, np.random.default_rng(0))
    assert abs(sample.mean() - centre - first) < 4 * math.sqrt(second / len(sample))


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "grid"}, {"method": "sampling", "rtol": 1e-2}],
    ids=["closed", "grid", "sampling"],
)
def test_a_von_mises_start_keeps_its_loc(options):
    result = kc.expectation(OU, "x", 1, {"x": stats.vonmises(2, loc=3)}, time_limit=600, **options)
    assert_within(result, 1.103638323514327, 1e-15)


def test_paths_from_a_von_mises_start_keep_its_loc():
    paths = kc.simulate(OU, stats.vonmises(2, loc=3), 0.1, dt=0.1, paths=2000, seed=1)
    assert paths.x[:, 0].mean() == pytest.approx(3, abs=0.1)


def test_a_narrow_von_mises_start_is_not_taken_for_normal():
    result = kc.expectation(kc.SDE.parse("dx = dW"), "1 - cos(x)", 1e-3, stats.vonmises(51))
    assert_within(result, 1 - math.exp(-5e-4) * special.i1e(51) / special.i0e(51), 1e-15)
