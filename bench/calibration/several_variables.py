"""Families of problems in two or more variables."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
import scipy.sparse as sparse
import sympy as sp
from scipy.integrate import solve_ivp
from scipy.sparse.linalg import expm_multiply

from . import truths
from .one_variable import well
from .problem import Draw, Problem, Truth, x, y


def mixed_wells(draw: Draw, size: int, longest: float) -> Problem:
    """Independent wells, seen in variables that couple each with the next."""
    parts = [well(draw, draw.pick(x, x**2)) for _ in range(size)]
    variables = sp.Matrix(sp.symbols(f"x1:{size + 1}"))
    unmix = sp.eye(size)
    for i in range(size):
        unmix[i, (i + 1) % size] = draw(0.1, 0.4) * (-1) ** i
    own, mix = unmix * variables, unmix.inv()
    drift = mix * sp.Matrix([part.drift[0].subs(x, u) for part, u in zip(parts, own, strict=True)])
    noise = mix * sp.diag(*(part.noise[0][0] for part in parts))
    f = parts[0].observable.subs(x, own[0]) * parts[1].observable.subs(x, own[1])
    start = np.array(mix, float) @ [part.start[0] for part in parts]

    def truth(T: float) -> Truth:
        return truths.product(parts[0].truth(T), parts[1].truth(T))

    return Problem(
        list(variables), list(drift), noise.tolist(), f, start.tolist(), truth, size == 2, longest
    )


def three_wells(draw: Draw) -> Problem:
    return mixed_wells(draw, 3, 0.4)


def many_wells(draw: Draw) -> Problem:
    return mixed_wells(draw, draw.pick(4, 5, 6), 0.15)


two_wells = partial(mixed_wells, size=2, longest=10)


def bent_spiral(draw: Draw) -> Problem:
    """A rotating Gaussian process (u, v), seen as x = u and y = v + c u^2."""
    turn, bend = draw(0.3, 2), draw(0.1, 0.5)
    matrix = sp.Matrix([[-draw(0.3, 1.2), turn], [-turn, -draw(0.3, 1.2)]])
    a, b, u0, v0 = draw(0.3, 0.7), draw(0.3, 0.7), draw(-1, 1), draw(-1, 1)
    du, dv = matrix * sp.Matrix([x, y - bend * x**2])
    f = draw.pick(y, x * y, y**2, sp.cos(x + y), sp.exp(-(y**2) / 2))

    def truth(T: float) -> Truth:
        law = truths.linear_law(matrix, sp.diag(a, b), [u0, v0], T)
        return truths.gaussian(f.subs(y, y + bend * x**2), [x, y], *law)

    drift, noise = [du, dv + bend * (2 * x * du + a**2)], [[a, 0], [2 * bend * a * x, b]]
    return Problem([x, y], drift, noise, f, [float(u0), float(v0 + bend * u0**2)], truth, True, 10)


def stuart_landau(draw: Draw) -> Problem:
    """The mean of z^m is z^m g(|z|^2), and g obeys an equation in one variable."""
    growth, turn, shear, noise = draw(-0.3, 1), draw(0.5, 2), draw(0, 0.5), draw(0.3, 0.7)
    radius, m = draw(0.2, 1.3), draw.pick(0, 1, 1, 2)
    square = x**2 + y**2
    out, around = growth - square, turn - shear * square

    def ends(depth: float) -> tuple[float, float]:
        return 0.0, 1.7 + float(noise) * math.sqrt(2 * depth)

    def truth(T: float) -> Truth:
        if math.isinf(T) and m:
            return 0.0, 0.0
        drift = 2 * x * (growth - x) + 2 * (m + 1) * noise**2
        potential = m * (growth - x + sp.I * (turn - shear * x))
        data = radius**m if m else x
        return truths.collocation(
            drift, 4 * noise**2 * x, data, float(radius**2), ends, T, potential
        )

    drift, f = [out * x - around * y, out * y + around * x], (square, x, x**2 - y**2)[m]
    return Problem([x, y], drift, [[noise, 0], [0, noise]], f, [float(radius), 0], truth, True, 10)


def pendulum(draw: Draw) -> Problem:
    """Noise in the velocity only. The reference is in Fourier modes and Hermite polynomials."""
    damping, noise, x0, y0 = draw(0.4, 1.5), draw(0.5, 1), draw(-2, 2), draw(-0.6, 0.6)
    spread = float(noise / sp.sqrt(2 * damping))
    f = draw.pick(sp.cos(x), sp.sin(x), sp.cos(2 * x))

    def solved(T: float, waves: int, degree: int) -> float:
        k, n = np.arange(-waves, waves + 1), np.arange(degree)
        lower = sparse.diags(np.sqrt(n[1:]), 1)
        sine = sparse.diags([-0.5j, 0.5j], [-1, 1], (len(k), len(k)))
        operator = (
            sparse.kron(sparse.diags(1j * k), spread * (lower + lower.T))
            - sparse.kron(sine, lower / spread)
            - sparse.kron(sparse.identity(len(k)), sparse.diags(float(damping) * n))
        )
        nodes = 2 * np.pi * np.arange(len(k)) / len(k)
        modes = np.fft.fftshift(np.fft.fft(truths.sampled(f, [x], nodes))) / len(k)
        final = expm_multiply(T * operator.tocsr(), np.kron(modes, n == 0))
        hermite = np.polynomial.hermite_e.hermevander(float(y0) / spread, degree - 1)[0]
        hermite /= np.cumprod(np.sqrt(np.maximum(n, 1)))
        return float((np.kron(np.exp(1j * k * float(x0)), hermite) @ final).real)

    def truth(T: float) -> Truth:
        if math.isfinite(T):
            return truths.settled(solved(T, 36, 70), solved(T, 48, 96))
        nodes = 2 * np.pi * np.arange(200) / 200
        weights = np.exp(np.cos(nodes) / spread**2)
        value = weights @ truths.sampled(f, [x], nodes) / weights.sum()
        return truths.settled(value, value)

    drift = [y, -sp.sin(x) - damping * y]
    return Problem([x, y], drift, [[0], [noise]], f, [float(x0), float(y0)], truth, True, 8)


def heston(draw: Draw) -> Problem:
    """A log-price x with variance y. Its characteristic function obeys a Riccati equation."""
    rate, mean, xi, start = draw(0.5, 3), draw(0.05, 0.3), draw(0.2, 0.6), draw(0.05, 0.3)
    rho, rest = draw.pick((0, 5), (-3, 4), (-4, 3))
    z = draw(0.5, 3)
    k, level, s, w = float(rate), float(mean), float(xi), 1j * float(z)

    def slope(_: float, state: list[complex]) -> list[complex]:
        b = state[0]
        return [(w * w - w) / 2 + (rho / 5 * s * w - k) * b + s * s * b * b / 2, k * level * b]

    def solved(T: float, tolerance: float) -> float:
        b, a = solve_ivp(slope, (0, T), [0j, 0j], "DOP853", rtol=tolerance, atol=1e-16).y[:, -1]
        return float(np.exp(a + b * float(start)).real)

    def truth(T: float) -> Truth:
        return truths.settled(solved(T, 1e-12), solved(T, 1e-13))

    noise = [[sp.sqrt(y), 0], [xi * sp.sqrt(y) * rho / 5, xi * sp.sqrt(y) * rest / 5]]
    drift = [-y / 2, rate * (mean - y)]
    return Problem([x, y], drift, noise, sp.cos(z * x), [0, float(start)], truth, False, 10)


def predator_prey(draw: Draw) -> Problem:
    """Lotka-Volterra with crowding. Long horizons take finite differences in the logarithms."""
    crowding, limit, a, b = draw(0.3, 0.6), draw(0.2, 0.6), draw(0.15, 0.3), draw(0.15, 0.3)
    rates = [1 + crowding - crowding * x - y, x - 1 + limit - limit * y]
    start, f = [float(draw(0.6, 1.6)), float(draw(0.6, 1.6))], draw.pick(x, y)
    in_logs = [rates[0] - a**2 / 2, rates[1] - b**2 / 2]

    def solved(T: float, step: float, below: int, above: int) -> float:
        offsets = step * np.arange(-below, above + 1)
        slope, curvature = truths.differences(len(offsets), step)
        grid = np.meshgrid(*np.outer(start, np.exp(offsets)), indexing="ij")
        p, q, data = (truths.sampled(term, [x, y], *grid) for term in (*in_logs, f))
        # More diffusion at the walls keeps their ripples there.
        edge = sum(0.2 * np.exp(-(((offsets - end) / 0.25) ** 2)) for end in offsets[[0, -1]])
        u, v = ((float(noise**2 / 2) + edge)[:, None] * curvature for noise in (a, b))

        def change(_: float, flat: np.ndarray) -> np.ndarray:
            g = flat.reshape(data.shape)
            return (p * (slope @ g) + q * (g @ slope.T) + u @ g + g @ v.T).ravel()

        final = solve_ivp(change, (0, T), data.ravel(), "DOP853", [T], rtol=1e-11, atol=1e-13).y
        return float(final.reshape(data.shape)[below, below])

    def taylor(T: float) -> Truth:
        """In time, on the coefficients of x^i y^j."""
        i, j = np.indices((70, 70))
        c, d = float(crowding), float(limit)
        stay = i * (1 + c + float(a**2) * (i - 1) / 2) + j * (d - 1 + float(b**2) * (j - 1) / 2)
        term = 1.0 * ((i == (f == x)) & (j == (f == y)))
        powers = start[0] ** i * start[1] ** j
        sums, sizes = [], []
        for n in range(1, 68):
            sums.append(math.fsum((term * powers).ravel()))
            sizes.append(np.abs(term * powers).sum())
            moved = np.roll((j - c * i) * term, 1, 0) - np.roll((i + d * j) * term, 1, 1)
            term = T / n * (stay * term + moved)
        errors = [10 * max(np.abs(sums[n : n + 5])) + 1e-15 * sum(sizes[:n]) for n in range(1, 62)]
        return math.fsum(sums[: np.argmin(errors) + 1]), min(errors)

    def truth(T: float) -> Truth:
        if T < 2 and (short := taylor(T))[1] < 1e-8:
            return short
        if math.isfinite(T):
            return truths.settled(solved(T, 0.11, 42, 26), solved(T, 0.09, 56, 34))
        # The logarithms have no mean drift in the steady state, and their drift is linear.
        value = float(sp.solve(in_logs, [x, y])[f])
        return truths.settled(value, value)

    drift = [x * rates[0], y * rates[1]]
    return Problem([x, y], drift, [[a * x, 0], [0, b * y]], f, start, truth, True, 5)
