"""What the examples in the README and the docs should find, by methods of their own."""

import json
import math
import re

import numpy as np
import pytest
import sympy as sp
from references import PAPER_ELEMENT, assert_within, exponents, generator
from scipy import stats
from scipy.integrate import cumulative_trapezoid, quad, trapezoid
from scipy.linalg import eigh_tridiagonal, expm
from scipy.special import erfcx

x, y = sp.symbols("x y")
NUMBER = r"(?<![\w^.])-?\d+(?:\.\d*)?(?:e[-+]?\d+)?"


def numbers(text):
    return [float(word) for word in re.findall(NUMBER, text)]


def van_der_pol(T, eps=1.0, x0=0):
    """The Koopman matrix about (x0, 0), cut at degree 30."""
    drift = [y, eps * y * (1 - (x + x0) ** 2) - (x + x0)]
    return expm(T * generator((x, y), drift, [[0.25, 0], [0, 0.25]], 30))


def heston(T):
    """The Koopman matrix up to degree 3, which is closed."""
    drift = [0.125 - y / 2, 0.1 * (0.25 - y)]
    return expm(T * generator((x, y), drift, [[y, -0.07 * y], [-0.07 * y, 0.01 * y]], 3))


def heston_moment(power, T, variance_moment):
    means = [0 if i else variance_moment(j) for i, j in exponents(2, 3)]
    return heston(T)[exponents(2, 3).index((power, 0))] @ means


def heston_call():
    """E max(exp(y) - 1, 0) at T = 1, by Lewis's integral of the characteristic function."""

    def integrand(u):
        z = 0.5 + 1j * u
        b = 0.1 + 0.07 * z
        d = np.sqrt(b**2 + 0.01 * (z - z**2))
        g, decay = (b - d) / (b + d), np.exp(-d)
        level = 2.5 * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        slope = 100 * (b - d) * (1 - decay) / (1 - g * decay)
        return np.exp(0.125 * z + level + 0.25 * slope).real / (u**2 + 0.25)

    return math.exp(0.125) - quad(integrand, 0, 100)[0] / math.pi


def double_well_rates():
    """Of the equivalent Schrodinger operator, by differences and Richardson's extrapolation."""

    def rates(count):
        nodes, step = np.linspace(-3.5, 3.5, count + 1, retstep=True)
        potential = (nodes - nodes**3) ** 2 / 0.98 + (1 - 3 * nodes**2) / 2
        hop = np.full(count, 0.245 / step**2)
        return -eigh_tridiagonal(2 * hop[0] + potential, -hop, True, "i", (0, 2))

    return (4 * rates(4000) - rates(2000)) / 3


def check_radius_and_matrix(found):
    means = van_der_pol(0.5, x0=1)[:, 0]
    assert_within(found["r"], 1 + 2 * means[1] + means[3] + means[5], 1e-10)
    assert_within(found["K"], van_der_pol(0.1)[:28, :28], 1e-13)


def firing_interval():
    """By Siegert's formula."""
    return math.sqrt(math.pi) * quad(lambda z: erfcx(-z), -4, -2 / 3, epsabs=1e-13)[0]


def check_readme(found, printed):
    counts = np.arange(80)
    steady = np.cumprod(np.append(1, 20 / (1 + counts[:-1] / 10) / counts[1:]))
    truths = (PAPER_ELEMENT, firing_interval(), steady[13:].sum() / steady.sum())
    for line, truth in zip(printed, truths, strict=True):
        value, error = numbers(line)[:2]
        assert abs(value - truth) <= error


def check_guide(found, printed):
    check_radius_and_matrix(found)
    assert_within(found["one"], PAPER_ELEMENT)
    assert_within(found["sampled"], found["positive"].value, found["positive"].error)
    assert found["curve"].value[-1] == pytest.approx(1 + van_der_pol(0.5, x0=1)[1, 0], rel=1e-6)
    third = heston_moment(3, 1, stats.gamma(5, scale=0.05).moment)
    assert_within(found["third_moment"], third, 1e-14)
    nodes = np.linspace(-4, 4, 801)
    density = np.exp((nodes**2 - nodes**4 / 2) / 0.49)
    assert_within(found["stationary"], np.average(nodes**2, weights=density), 1e-14)
    assert found["modes"].values == pytest.approx(double_well_rates(), abs=2e-6)
    K = van_der_pol(0.1)[:28, :28]
    predicted = np.linalg.matrix_power(K, 5) @ [0.3**i * (j == 0) for i, j in exponents(2, 6)]
    assert numbers(printed[2]) == pytest.approx([K[1, 2], 0, *predicted[1:3]], abs=1e-6)


def check_data(found, printed):
    assert_within(found["prior"], van_der_pol(0.1, eps=1.5)[:28, :28], 1e-13)
    assert found["from_pairs"].values == pytest.approx(found["K"].values, abs=1e-10)
    assert np.array_equal(found["again"].values, found["K"].values)
    truth = van_der_pol(0.1)[2, 2]
    assert abs(found["corrected"]["y", "y"] - truth) < abs(found["prior"]["y", "y"] - truth) / 2


def check_spectrum(text):
    rows = np.array([numbers(line) for line in text.splitlines()[1:4]])
    assert rows[:, 1] == pytest.approx(double_well_rates(), abs=2e-6)


def check_element(text):
    found = json.loads(text)
    assert abs(found["value"] - van_der_pol(1, eps=0.5)[3, 0]) <= found["error"] + 1e-12


def check_moments(text):
    rows = [numbers(line) for line in text.splitlines()[1:4]]
    assert [row[0] for row in rows] == [1, 2, 5]
    for T, value, error in rows:
        assert abs(value - heston_moment(2, T, lambda n: 0.25**n)) <= error


def check_call(text):
    value, error = numbers(text)[:2]
    assert abs(value - heston_call()) <= error < 0.01


def check_questions(found, printed):
    def mean_time(potential, noise, low, start, high):
        """To `high`, with a wall or a steep slope at `low`."""

        def behind(y):
            return quad(lambda z: math.exp((potential(y) - potential(z)) / noise), low, y)[0]

        return quad(behind, start, high)[0] / noise

    def scale(high):
        return quad(lambda z: math.exp((z - 0.4) ** 2), -1, high)[0]

    escape = mean_time(lambda z: z**4 / 4 - z**2 / 2, 0.05, -3, -1, 1)
    truths = {
        0: math.erf(0.5**0.5),
        1: 80 / 7,
        3: 6.792436575025226,
        4: scale(0) / scale(1),
        6: escape,
    }
    for line, truth in truths.items():
        value, error = numbers(printed[line])[:2]
        assert abs(value - truth) <= error
    assert found["rate"] == pytest.approx(1 / firing_interval(), rel=1e-6)
    nodes = np.linspace(0, 4, 400_001)
    for gain, cost in zip(found["gains"], found["costs"], strict=True):
        push = np.minimum(gain * nodes, 1)
        weights = np.exp(-2 * cumulative_trapezoid(push + nodes**3, nodes, initial=0))
        truth = trapezoid(weights * (nodes**2 + 0.2 * push**2)) / trapezoid(weights)
        assert_within(cost, truth, 1e-9)
    assert found["best_gain"] == 2


def check_reactions(found, printed):
    """Against values that other programs computed."""
    for line, truth in {0: 0.5743076973151191, 3: 9.17529953204551}.items():
        value, error = numbers(printed[line])[:2]
        assert abs(value - truth) <= error + 1e-9


def check_sampling(found, printed):
    """The ring against a long independent run, and the exit against its series of images."""
    assert abs(found["result"].value - 1.4018) <= found["result"].error + 1e-3
    left = (found["paths"].exit_time <= 1).mean()
    assert left == pytest.approx(1 - 4 / math.pi * math.exp(-(math.pi**2) / 8), abs=0.06)


#: For each page, a check of the names that its examples define and of what each print wrote.
OF_PAGES = {
    "README.md": check_readme,
    "guide.md": check_guide,
    "reactions.md": check_reactions,
    "data.md": check_data,
    "sampling.md": check_sampling,
    "questions.md": check_questions,
}
#: By part of the command, for those whose output the page does not show.
OF_COMMANDS = {
    "--set eps=0.5 --json": check_element,
    '"y^2" -T 1,2,5': check_moments,
    "max(exp(y) - 1, 0)": check_call,
    "spectrum examples/double_well.sde": check_spectrum,
}
