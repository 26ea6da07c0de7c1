"""Equations as papers and physicists write them."""

import math

import koopcore as kc
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from koopcore._language import parse_expression, parse_model
from references import assert_within

OU = "dX = -theta*X dt + 0.5 dW_t; theta = 2"
SAME = [
    (r"$\mathrm{d}X_{t} = -\theta X_{t}\,\mathrm{d}t + 0.5 \mathrm{d} W_{t}$; \theta = 2 ", OU),
    (r"\[ {\rm d}X_t=-\theta X_tdt+\frac12~{\rm d}W_t, \quad \theta=2. \] % a remark", OU),
    (r"\frac{dS_t}{S_t} = r\,dt + \sqrt2 dW; r = 1", "dS/S = r dt + sqrt(2) dW; r = 1"),
    (r"dS_t = rS_t\,dt + S_t^{1/2}dB_t; r = 1", "dS = r*S dt + sqrt(S) dB_t; r = 1"),
    (r"dx = x^2y\,dt; \dot{y} = -\sin x", "dx = x^2*y dt; y' = -sin(x)"),
    (r"dx = \left[e^{-x} - \left|x\right|\right]dt", "dx = (exp(-x) - abs(x)) dt"),
    (r"d\theta = \sqrt[3]{\theta}\circ dW", "dtheta = theta^(1/3) ∘ dW"),
    (r"dx = k_{\mathrm{on}}x dt; k_{on} = 2", "dx = k_on*x dt; k_on = 2"),
    (r"dX_t^{(1)} = X_t^{(1)}\,dW_{1,t}", "dX_1 = X_1 dW_1_t"),
    (r"\emptyset \to mRNA @ \alpha; \alpha = 2", "0 -> mRNA @ alpha; alpha = 2"),
    (r"dS_t = S_{t^-}\,dN_t; rate(dN) = 2", "dS = S dN; rate(dN) = 2"),
    (r"\frac{\mathrm{d}v}{\mathrm{d}t} = -\frac{v}{2} + \xi(t)", "dv = -v/2 dt + dW_xi"),
    (
        r"""\begin{align}
        dS_t &= \sqrt{v_t} S_t \, dW_t^1, \label{eq:s} \\
        dv_t &= \left( 1 - v_t \right) dt \nonumber \\
             &\quad + \sqrt{v_t} \, dW_t^2 \\
        dW_t^1 dW_t^2 &= -0.5 \, dt.
        \end{align}""",
        "dS = sqrt(v)*S dW_1_t; dv = (1 - v) dt + sqrt(v) dW_2_t; corr(dW_1, dW_2) = -0.5",
    ),
    ("dv/dt = -v/2 + 3*xi : volt", "dv = -v/2 dt + 3 dW_xi"),
    ("tau*dv/dt = -v + xi(t); tau = 2", "dv = -v/tau dt + 1/tau dW_xi; tau = 2"),
    ("x' = (1 + xi_1)/2; y' = xi_2", "dx = 1/2 dt + 1/2 dW_xi_1; dy = dW_xi_2"),
    ("x' = x*(1 + xi); calculus = stratonovich", "dx = x dt + x ∘ dW_xi"),
    ("x' = -xi*x; xi = 2", "dx = -xi*x dt; xi = 2"),
    ("dx = -x dt \\\n + dW  # $5, \\alpha", "dx = -x dt + dW"),
]


@pytest.mark.parametrize(("text", "plain"), SAME)
def test_a_spelling_means_what_the_plain_text_does(text, plain):
    assert parse_model(text) == parse_model(plain)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r"dX_t = \int X_s ds", "int is not supported"),
        (r"dX_t = -X_{t-1}\,dt", "delays"),
        (r"dx = \frac{1}{2 dt", "} missing"),
        (r"dx = x\,dW_t^2", "power"),
        ("dx = -\theta x\\,dt", "escape"),
        ("x' = x*xi", "two readings"),
        ("x' = xi*xi_1", "product"),
        ("x' = sin(xi)", "cannot be in"),
        ("x' = xi + dW", "a rate"),
        ("dx = xi dt", "only on the right side"),
    ],
)
def test_what_has_no_single_reading_is_refused(text, cause):
    with pytest.raises(kc.ModelError, match=cause):
        kc.SDE.parse(text)


@pytest.mark.parametrize("piece", [r"\sqrt" * 60, "x" * 100_000, "x^" * 999], ids=len)
def test_limits(piece):
    with pytest.raises(kc.LimitError):
        kc.SDE.parse(rf"dx = {piece} x\,dt")


def test_observables_conditions_and_parameters():
    sde = kc.SDE.parse(r"dX_t = \sigma\,dW_t", params={"sigma": 2})
    assert_within(kc.expectation(sde, r"\frac{X_t^2}{\sigma}", 1, [0]), 2)
    assert_within(kc.probability(sde, r"X_t \leq \sigma", 1, [0]), (1 + math.erf(0.5**0.5)) / 2)


NAMES = {name: sp.Symbol(name) for name in ("x", "alpha", "k_1")}
FORMULAS = st.recursive(
    st.sampled_from([*NAMES.values(), sp.Rational(3, 7)]),
    lambda inner: (
        st.builds(lambda a, b: a - 2 * a * b + b, inner, inner)
        | st.builds(lambda a, b: a / sp.sqrt(b**2 + 1), inner, inner)
        | st.builds(lambda a: sp.exp(a / 9), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(FORMULAS)
def test_what_sympy_typesets_reads_back(formula):
    point = dict(zip(NAMES.values(), (0.3, -0.7, 1.1), strict=True))
    found = parse_expression(f"${sp.latex(formula)}$", NAMES)
    assert float(found.subs(point)) == pytest.approx(float(formula.subs(point)))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from(["xi", "xi_1", "xi(t)", "ξ"]))
def test_the_variance_of_a_langevin_equation(tau, sigma, noise):
    sde = kc.SDE.parse(f"dv/dt = -v/{tau} + {sigma}*{noise}")
    assert_within(kc.expectation(sde, "v^2", math.inf, [0]), sigma**2 * tau / 2)


def test_a_notebook_shows_every_part():
    text = (
        "dx = -0.5 dW + J dN; rate(dN) = 2; J ~ normal(0, 1); reflect(x) = [0, inf]; 2 A -> 0 @ A"
    )
    latex = kc.SDE.parse(text)._repr_latex_()
    assert r"\mathrm{d}x &= - 0.5\,\mathrm{d}W + J\,\mathrm{d}N" in latex
    assert r"2 A &\xrightarrow{A} \varnothing" in latex
    assert r"x &\in [0, \infty)" in latex


def test_names_cannot_carry_markup():
    latex = kc.SDE(["x"], [sp.Symbol(r"$\href{a}{<b>}$")])._repr_latex_()
    assert [latex.count(part) for part in ("<", r"\href", "$")] == [0, 0, 4]
