"""Ready-made models. Each returns an `SDE`, whose parameters `with_params` can change."""

from __future__ import annotations

from ._api.sde import SDE
from ._problem.arguments import whole

__all__ = [
    "cir",
    "double_well",
    "duffing",
    "heston",
    "lorenz63",
    "lorenz96",
    "lotka_volterra",
    "ornstein_uhlenbeck",
    "oscillator_ring",
    "pendulum",
    "van_der_pol",
]

_MOST_VARIABLES = 100_000


def van_der_pol(eps: float = 1.0, nu: float = 0.5) -> SDE:
    """The van der Pol oscillator in x and y, with independent noise in both."""
    text = "dx = y dt + nu dW1\ndy = (eps*y*(1 - x^2) - x) dt + nu dW2"
    return SDE.parse(text, {"eps": eps, "nu": nu})


def ornstein_uhlenbeck(gamma: float = 1.0, sigma: float = 0.5) -> SDE:
    """dx = -gamma x dt + sigma dW."""
    return SDE.parse("dx = -gamma*x dt + sigma dW", {"gamma": gamma, "sigma": sigma})


def double_well(sigma: float = 0.7) -> SDE:
    """dx = (x - x^3) dt + sigma dW."""
    return SDE.parse("dx = (x - x^3) dt + sigma dW", {"sigma": sigma})


def duffing(damping: float = 0.5, sigma: float = 0.5) -> SDE:
    """A damped particle x in a double well, with noise in its velocity v only."""
    text = "dx = v dt\ndv = (x - x^3 - damping*v) dt + sigma dW"
    return SDE.parse(text, {"damping": damping, "sigma": sigma})


def pendulum(damping: float = 0.5, sigma: float = 0.5) -> SDE:
    """A damped pendulum at angle x, with noise in its velocity v only."""
    text = "dx = v dt\ndv = (-sin(x) - damping*v) dt + sigma dW"
    return SDE.parse(text, {"damping": damping, "sigma": sigma})


def lorenz63(sigma: float = 10.0, rho: float = 28.0, beta: float = 8 / 3, nu: float = 1.0) -> SDE:
    """The Lorenz system in x, y and z, with independent noise of size nu in each."""
    text = """
        dx = sigma*(y - x) dt + nu dW1
        dy = (x*(rho - z) - y) dt + nu dW2
        dz = (x*y - beta*z) dt + nu dW3
    """
    return SDE.parse(text, {"sigma": sigma, "rho": rho, "beta": beta, "nu": nu})


def lotka_volterra(
    alpha: float = 1.0, beta: float = 1.0, delta: float = 1.0, gamma: float = 1.0, nu: float = 0.1
) -> SDE:
    """Prey x and predators y, each with noise in proportion to its number."""
    text = """
        dx = x*(alpha - beta*y) dt + nu*x dW1
        dy = y*(delta*x - gamma) dt + nu*y dW2
    """
    return SDE.parse(text, {"alpha": alpha, "beta": beta, "delta": delta, "gamma": gamma, "nu": nu})


def cir(kappa: float = 1.0, theta: float = 0.25, sigma: float = 0.5) -> SDE:
    """The Cox-Ingersoll-Ross process, dx = kappa (theta - x) dt + sigma sqrt(x) dW."""
    text = "dx = kappa*(theta - x) dt + sigma*sqrt(x) dW"
    return SDE.parse(text, {"kappa": kappa, "theta": theta, "sigma": sigma})


def heston(
    mu: float = 0.125, kappa: float = 0.1, theta: float = 0.25, xi: float = 0.1, rho: float = -0.7
) -> SDE:
    """Heston's model of a log-price y and its variance v."""
    text = """
        dy = (mu - v/2) dt + sqrt(v) dW1
        dv = kappa*(theta - v) dt + xi*sqrt(v) dW2
        corr(dW1, dW2) = rho
    """
    return SDE.parse(text, {"mu": mu, "kappa": kappa, "theta": theta, "xi": xi, "rho": rho})


def oscillator_ring(n: int, eps: float = 1.0, nu: float = 0.5, coupling: float = 0.5) -> SDE:
    """n van der Pol oscillators, each pulled by its two neighbours: x_1, y_1, ..., x_n, y_n."""
    n = whole(n, "n", 1, _MOST_VARIABLES // 2)
    lines = []
    for k in range(1, n + 1):
        pull = f"coupling*(x_{(k - 2) % n + 1} - 2*x_{k} + x_{k % n + 1})"
        lines.append(f"dx_{k} = y_{k} dt + nu dW{2 * k - 1}")
        lines.append(f"dy_{k} = (eps*y_{k}*(1 - x_{k}^2) - x_{k} + {pull}) dt + nu dW{2 * k}")
    return SDE.parse("\n".join(lines), {"eps": eps, "nu": nu, "coupling": coupling})


def lorenz96(n: int = 40, forcing: float = 8.0, nu: float = 0.5) -> SDE:
    """The Lorenz-96 model in x_1, ..., x_n. It has a fixed point where each equals `forcing`."""
    n = whole(n, "n", 4, _MOST_VARIABLES)
    x = [f"x_{i + 1}" for i in range(n)]
    lines = [
        f"d{x[i]} = (({x[(i + 1) % n]} - {x[i - 2]})*{x[i - 1]} - {x[i]} + forcing) dt"
        f" + nu dW{i + 1}"
        for i in range(n)
    ]
    return SDE.parse("\n".join(lines), {"forcing": forcing, "nu": nu})
