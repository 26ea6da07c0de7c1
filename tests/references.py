"""True values by methods that share no code with koopcore, and the check against them."""

import itertools
import math

import mpmath
import numpy as np
import sympy as sp
from koopcore import ConvergenceError
from scipy.linalg import expm

PAPER_ELEMENT = 0.303893996829097


def assert_within(result, truth, uncertainty=0.0):
    """The promise. A truth in doubles is itself allowed its last bit."""
    is_matrix = hasattr(result, "errors")
    value, error = (result.values, result.errors) if is_matrix else (result.value, result.error)
    truth = np.asarray(truth, dtype=float)
    assert np.shape(value) == truth.shape
    assert np.isfinite(error).all()
    excess = np.abs(value - truth) - (error + uncertainty + np.spacing(np.abs(truth)))
    assert (excess <= 0).all(), f"{value} +- {error}, but the truth is {truth}"


def assert_honest(cases, *, answered):
    """For pairs of a call and its truth, of which at least `answered` must be answered.

    The others may be refused, but any finite error that a refusal states must hold.
    """
    count = 0
    for call, truth in cases:
        try:
            result = call()
        except ConvergenceError as refusal:
            if np.isfinite(refusal.result.error).all():
                assert_within(refusal.result, truth)
        else:
            assert_within(result, truth)
            count += 1
    assert count >= answered > 0


def exponents(variables, degree):
    """In the order 1, x, y, x^2, x y, y^2, ..."""
    every = itertools.product(range(degree + 1), repeat=variables)
    return sorted((n for n in every if sum(n) <= degree), key=lambda n: (sum(n), [-k for k in n]))


def generator(variables, drift, covariance, degree, dtype=float):
    """L[n, m], the coefficient of x^m in L x^n, on the monomials up to `degree`."""
    units = np.eye(len(variables), dtype=int)
    operators = [(component, units[i]) for i, component in enumerate(drift)]
    for i, j in np.ndindex(units.shape):
        operators.append((sp.S(covariance[i][j]) / 2, units[i] + units[j]))
    index = {n: i for i, n in enumerate(exponents(len(variables), degree))}
    matrix = np.zeros((len(index), len(index)), dtype)
    for factor, orders in operators:
        for power, coefficient in sp.Poly(factor, *variables).terms():
            change = (power - orders).tolist()
            rate = float(coefficient) if dtype is float else coefficient
            for n, row in index.items():
                column = index.get(tuple(a + b for a, b in zip(n, change, strict=True)))
                if column is not None:
                    matrix[row, column] += rate * math.prod(map(math.perm, n, orders.tolist()))
    return matrix


def precise_exponential(rational_matrix, T):
    with mpmath.workdps(80):
        scaled = sp.Matrix(rational_matrix) * sp.Rational(T)
        return np.array(mpmath.expm(mpmath.matrix(scaled.evalf(80).tolist())).tolist(), dtype=float)


def paper_product(matrix, T, factors):
    """The product of the paper's approximate resolvents, with no pruning."""
    step = T / factors
    stay = 1 / (1 - step * np.diag(matrix))
    jumps = step * stay[:, None] * (matrix - np.diag(np.diag(matrix))) * stay
    return np.linalg.matrix_power(np.diag(stay) + jumps, factors)


def random_system(seed):
    """Variables, a drift of degree 2 or 3 and an affine noise matrix, all sparse."""
    random = np.random.default_rng(seed)
    variables = sp.symbols("x y")[: 1 + (seed % 4 > 0)]

    def polynomial(degree, terms):
        powers = exponents(len(variables), degree)
        return sum(
            sp.Rational(int(random.choice([-4, -3, -2, -1, 1, 2, 3])), 8)
            * sp.prod(map(pow, variables, powers[random.integers(len(powers))]))
            for _ in range(terms)
        )

    drift = [polynomial(2 + seed % 2, 3) - variable ** (2 + seed % 2) / 2 for variable in variables]
    noise = sp.Matrix([[polynomial(1, 1) for _ in range(2)] for _ in variables])
    return variables, drift, noise


def gaussian_mean(function, mean, variance):
    """E f(N(mean, variance)) by the trapezoid rule, which is exact to rounding for analytic f."""
    scores = np.arange(-1200, 1201) / 100
    values = function(mean + math.sqrt(variance) * scores) * np.exp(-(scores**2) / 2)
    return math.fsum(values) / (100 * math.sqrt(2 * math.pi))


def backward_equation(drift, noise, observable, T, x0, reach, nodes=90):
    """E f(X_T) in one variable, by Chebyshev collocation between absorbing walls at x0 +- reach."""
    unit = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    signs = np.r_[2, np.ones(nodes - 1), 2] * (-1) ** np.arange(nodes + 1)
    slope = np.outer(signs, 1 / signs) / (unit[:, None] - unit + np.eye(nodes + 1))
    slope = (slope - np.diag(slope.sum(axis=1))) / reach
    x = x0 + reach * unit
    operator = (
        np.diag(drift(x) + 0 * x) @ slope + np.diag(noise(x) ** 2 / 2 + 0 * x) @ slope @ slope
    )
    operator[[0, -1]] = 0
    return (expm(T * operator) @ observable(x))[nodes // 2]
