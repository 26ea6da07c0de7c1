"""Models that cannot explode are answered without a warning, which would fail the test."""

import math

import koopcore as kc
import numpy as np
import pytest
from koopcore._problem import starts
from koopcore._problem.existence import existence_risk
from koopcore._problem.problem import Problem
from references import assert_within, gaussian_mean


@pytest.mark.parametrize("unit", [1, 1e9])
def test_fast_growth_beyond_walls_that_paths_never_pass(unit):
    # x is u tanh(W).
    sde = kc.SDE.parse(f"dx = -x*(1 - (x/u)^2) dt + u*(1 - (x/u)^2) dW; u = {unit}")
    result = kc.expectation(sde, "x/u", 2, [0.3 * unit], time_limit=600)
    assert_within(result, gaussian_mean(np.tanh, math.atanh(0.3), 2), 1e-14)


def test_a_frequency_between_zero_and_one():
    # p is the logistic function of t + W.
    sde = kc.SDE.parse("dp = p*(1 - p)*(1.5 - p) dt + p*(1 - p) dW")
    result = kc.expectation(sde, "p", 2, [0.5], time_limit=600)
    assert_within(result, gaussian_mean(lambda u: 1 / (1 + np.exp(-u)), 2, 2), 1e-14)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_double_well_in_odd_units(unit):
    sde = kc.SDE.parse(f"dx = (x - x^3/u^2) dt + 0.7*u dW; u = {unit}")
    result = kc.expectation(sde, "x/u", 1, [0.5 * unit], time_limit=600)
    assert_within(result, 0.58695406894, 2e-11)


def risk(model, observable=None, start=None):
    """Of the observable, or else of the square of any variable."""
    model = kc.SDE.parse(model)._model
    asked = [observable] if observable else [variable**2 for variable in model.variables]
    x0 = starts.read(model, start or [1] * model.size)[0]
    return existence_risk(Problem(model, x0, 0.0, functions=tuple(map(model.observable, asked))))


def sabr(beta, rho):
    return f"dF = a*F^{beta} dW1; da = 0.4*a dW2; corr(dW1, dW2) = {rho}"


HARMLESS = {
    "Hill": "0 -> X @ 1 + 20*X^4/(10^4 + X^4); X -> 0 @ X",
    "toggle": "0 -> U @ 50/(1 + V^2.5); U -> 0 @ U; 0 -> V @ 16/(1 + U); V -> 0 @ V",
    "sigmoid": "0 -> X @ 10/(1 + exp(5 - X)); X -> 0 @ min(X, 3)",
    "Ricker": "X -> 2 X @ 3*X*exp(-X/50); X -> 0 @ X",
    "enzyme": "E + S -> C @ E*S; C -> E + S @ C; C -> E + P @ C",
    "SEIR": "0 -> S @ 2; S + I -> E + I @ S*I; E -> I @ E; I -> R @ I; R -> S @ R",
    "seasons": "S + I -> 2 I @ (1 + 0.3*cos(t))*S*I/(S + I); I -> S @ I",
    "SIS": "I -> 2 I @ 0.02*I*(100 - I); I -> 0 @ I",
    "predators with litters": "X -> 2 X @ X; X + Y -> 3 Y @ X*Y; Y -> 0 @ Y",
    "predators that breed apart": "X -> 2 X @ X; X + Y -> Y @ X*Y; X + Y -> X + 2 Y @ 3*X*Y",
    "Brusselator": "0 -> X @ 1; 2 X + Y -> 3 X @ X*(X - 1)*Y; X -> Y @ 3*X; X -> 0 @ X",
    "Schloegl": "2 X -> 3 X @ X*(X - 1); 3 X -> 2 X @ X*(X - 1)*(X - 2)/1000; 0 -> X @ 200",
    "catalysis": "0 -> A @ 1; 0 -> B @ 1; A + B -> A + B + C @ A*B",
    "growth while a gene is on": "G -> H @ G; H -> G @ H; G + X -> G + 2 X @ G*X",
    "bursts": "dx = B dN - dM; rate(dN) = 5/(1 + x); rate(dM) = x; B ~ geometric(3)",
    "SEIR, noisy contacts": """
        dS = -S*I dt - 0.2*S*I dW; dE = (S*I - E) dt + 0.2*S*I dW; dI = (E - I) dt""",
    "SEIR, Langevin": """
        dS = -S*I dt - sqrt(abs(S*I)) dW1
        dE = (S*I - E) dt + sqrt(abs(S*I)) dW1 - sqrt(abs(E)) dW2
        dI = (E - I) dt + sqrt(abs(E)) dW2 - sqrt(abs(I)) dW3""",
    "curved valley": "dx = (2*(1 - x) + 400*x*(y - x^2)) dt + dW1; dy = -200*(y - x^2) dt + dW2",
    "SABR": sabr(0.95, 0.5),
}


@pytest.mark.parametrize("name", HARMLESS)
def test_a_model_with_all_moments_is_not_doubted(name):
    assert risk(HARMLESS[name]) is None


@pytest.mark.parametrize(
    ("model", "exists", "may_not"),
    [
        (sabr(1, -0.3), "max(F - 105, 0)", "F^2"),
        (sabr(1, 0), "F", "F*a"),
        (sabr(1, 0.3), "max(105 - F, 0)", "max(F - 105, 0)"),
        (sabr(1, 0.3), "log(F)", "F"),
        (sabr(1, -0.71), "F^2", "F^3"),  # F^p needs a correlation below -sqrt(1 - 1/p)
        (sabr(1, -0.70), "F^1.9", "F^2"),
        (sabr(1, -0.3) + "; dA = F dt", "max(A - 1, 0)", "A^2"),
        ("dS = exp(v)*S dW1; dv = -v dt + dW2; corr(dW1, dW2) = 0.5", "step(S - 1)", "S"),
        ("dx = x^2 dW", "step(x - 1)", "max(x - 1, 0)"),
        ("X -> 2 X @ X; X + Y -> X + 2 Y @ X*Y", "step(Y - 3)", "Y"),
    ],
)
def test_the_doubt_depends_on_the_observable(model, exists, may_not):
    assert risk(model, exists) is None
    assert risk(model, may_not) is not None


@pytest.mark.parametrize(
    "model",
    [
        "dX = X^2 dt + dW",
        "dX = -X^2 dt + dW",
        "dX = 1e-12*X^2 dt + 0.1*X dW",
        "dX = (-1 - X^2) dt + sqrt(abs(X)) dW",
        "dX = -dN; rate(dN) = 1 + X^2",
        "dX = X*(1 - X + 2*Y) dt + X dW1; dY = Y*(1 - Y + 2*X) dt + Y dW2",
        "2 X -> 3 X @ X*(X - 1); X -> 0 @ X",
        "2 X -> 3 X @ 2*X*(X - 1); 2 X -> X @ X*(X - 1)",
        "2 X -> 3 X @ X*(X - 1); 3 X + Y -> 2 X + Y @ X*(X - 1)*(X - 2)*Y; Y -> 0 @ Y",
        "2 X -> Y @ X*(X - 1); Y -> 3 X @ Y^2",
        "0 -> X @ X^3/(1 + X)",
        "0 -> X @ exp(X)",
    ],
)
def test_an_explosion_is_doubted_even_for_a_probability(model):
    assert risk(model, "step(X - 3)") is not None


def test_a_bounded_rate_is_sampled_in_silence():
    sde = kc.SDE.parse("0 -> X @ 20/(1 + X/10); X -> 0 @ X")
    result = kc.expectation(sde, "X", 5, 0, method="sampling", rtol=1e-2, time_limit=600)
    assert_within(result, 10.10821900984789, 1e-8)


def test_a_lognormal_sabr_call_is_answered_in_silence():
    sde = kc.SDE.parse(sabr(1, -0.3))
    result = kc.expectation(sde, "max(F - 105, 0)", 1, [100, 0.2], rtol=1e-3, time_limit=600)
    assert_within(result, 5.841987978015879, 6.1e-10)
