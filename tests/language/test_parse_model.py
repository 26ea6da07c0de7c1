import re
from pathlib import Path

import pytest
import sympy as sp
from koopcore._language import format_model, parse_model, read_text
from koopcore._language.equations import Equations
from koopcore._runtime.errors import ModelError

x, y, t, a, eps, nu = sp.symbols("x y t a eps nu")
HALF = sp.Rational(1, 2)
EXAMPLES = Path(__file__).parents[2] / "examples"
VAN_DER_POL = Equations(
    variables=(x, y),
    drift=(y, eps * y * (1 - x**2) - x),
    diffusion=({0: nu}, {1: nu}),
    noises=("dW1", "dW2"),
    definitions={eps: 1, nu: HALF},
)
CLEAN = "dx = y dt + nu dW1\ndy = (eps*y*(1 - x^2) - x) dt + nu dW2\neps = 1\nnu = 0.5\n"


def test_example_file():
    assert parse_model(read_text(EXAMPLES / "van_der_pol.sde")) == VAN_DER_POL


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.sde")), ids=lambda path: path.stem)
def test_examples_read_back(path):
    equations = parse_model(read_text(path))
    assert parse_model(format_model(equations)) == equations


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("\n", "\r\n"),
        ("\n", "\r"),
        ("\n", "\n\n  \n"),
        ("\n", ";\n"),
        ("\n", ",\n"),
        ("\n", "; "),
        ("\n", "  # dz = 5 % (\n"),
        ("1\nnu", "1, nu"),
        (" ", "\t"),
        (" ", "\xa0"),
        ("dx", "\ufeffdx"),
        ("-", "−"),
        ("-", "–"),
        ("*", "·"),
        ("*", " × "),
        ("*", " "),
        ("*(", "("),
        ("^2", "²"),
        ("^", "**"),
        ("=", "＝"),
        (" d", "*d"),
        (") dt", ")dt"),
        ("nu dW1", "dW₁ nu"),
        ("dW1", "dW1(t)"),
        ("0.5", "5E-1"),
        ("0.5", "5e−1"),
        ("0.5", "0,5"),
        ("0.5", ".5"),
        ("0.5", "1/2"),
        ("0.5", "½"),
        ("0.5", "5 × 10⁻¹"),
        (" + ", "\n   + "),
        (" + ", " +  # more\n\n"),
        (" dt", " \\\n dt"),
        ("- x)", "- x\n)"),
        ("(1 - x^2)", "[1 - x^{2}]"),
        ("dx = y", "dx(t) = y(t)"),
        ("- x) dt", ") dt - x dt"),
    ],
)
def test_spellings_of_one_model(clean, typed):
    assert clean in CLEAN
    assert parse_model(CLEAN.replace(clean, typed)) == VAN_DER_POL


@pytest.mark.parametrize(
    ("text", "drift", "noise"),
    [
        ("dx = 2x dt", 2 * x, {}),
        ("dx = -x/2 dt + x/3 dW", -x / 2, {0: x / 3}),
        ("dx = x^2dt + 0.5dB", x**2, {0: HALF}),
        ("dx = (2 dt + 3 dW)*x", 2 * x, {0: 3 * x}),
        ("dx = x/2 (dt - dW)", x / 2, {0: -x / 2}),
        ("dx/x = 2 dt + 3 dW", 2 * x, {0: 3 * x}),
        ("dx_t = -x_t dt + x dW_t", -x, {0: x}),
        ("dx/dt = t - x", t - x, {}),
        ("x' = -x", -x, {}),
        ("ẋ = -x", -x, {}),
        ("dx = 0", 0, {}),
        ("dx = dW - dW", 0, {}),
        ("dx = dW + x dW", 0, {0: 1 + x}),
        ("dx = dW10 + 2 dW2", 0, {0: 2, 1: 1}),
        ("dx = sin x dt + √x dW", sp.sin(x), {0: sp.sqrt(x)}),
    ],
)
def test_forms_of_an_equation(text, drift, noise):
    equations = parse_model(text)
    assert (equations.variables, equations.drift) == ((x,), (drift,))
    assert equations.diffusion == (noise,)


@pytest.mark.parametrize(
    "name",
    [
        "E",
        "I",
        "S",
        "N",
        "beta",
        "gamma",
        "lambda",
        "e",
        "pi",
        "t",
        "d",
        "delta",
        "dV",
        "d1",
        "step",
        "sin",
        "σ",
        "W",
        "B",
        "dB",
        "__import__",
    ],
)
def test_declared_name_wins(name):
    equations = parse_model(f"dx = {name}*x dt + dW\n{name} = 3")
    assert equations.drift == (sp.Symbol(name) * x,)
    assert equations.definitions == {sp.Symbol(name): 3}


def test_both_mus_are_one_name():
    assert parse_model("dx = \u00b5 dt; \u03bc = 1").drift == (sp.Symbol("\u03bc"),)


def test_one_name_is_one_noise():
    assert parse_model("dx = dW; dy = 2 dW").diffusion == ({0: 1}, {0: 2})
    assert parse_model("dx = dW_x; dy = 2 dW_y").diffusion == ({0: 1}, {1: 2})


@pytest.mark.parametrize(
    "line", ["corr(dW2, dW1) = 0.5", "corr(W1,W2) = 0,5", "dW1 dW2 = 0.5 dt", "dW1*dW2 = dt/2"]
)
def test_correlation(line):
    assert parse_model(f"{line}\ndx = dW1\ndy = dW2").correlation == {(0, 1): HALF}


@pytest.mark.parametrize(
    ("text", "stratonovich"),
    [
        ("dx = x dW", False),
        ("dx = x dW; calculus = Itô", False),
        ("dx = x dW; calculus = Stratonovich", True),
        ("dx = x∘dW", True),
        ("dx = x ∘ dW1 + t dW2", True),
    ],
)
def test_calculus(text, stratonovich):
    assert parse_model(text).stratonovich is stratonovich


def test_definitions_follow_what_they_use():
    equations = parse_model("dx = c dt; c = a*b*x; b = a + 1; a = 2")
    assert [symbol.name for symbol in equations.definitions] == ["a", "b", "c"]


def test_extra_names_need_no_definition():
    equations = parse_model("dx = a dt", extra_names=["a"])
    assert (equations.drift, equations.definitions) == ((a,), {})


@pytest.mark.parametrize(
    ("text", "line", "column", "words"),
    [
        ("dx = 1,000 dt", 1, 6, "write 1000 or 1.000"),
        ("dx = 1,000.5 dt", 1, 6, "thousands separator"),
        ("dx = 1 000 dt", 1, 8, "operator is missing"),
        ("dx = 1/2x dt", 1, 9, "write (1/2)*x or 1/(2*x)"),
        ("dx = xy dt\ndy = dW", 1, 6, "did you mean x*y?"),
        ("dx = xdt", 1, 6, "did you mean x*dt?"),
        ("sigma = 1\ndx = sigam dW", 2, 6, "did you mean sigma?"),
        ("sigma = 1\r\ndx = σ dW", 2, 6, "did you mean sigma?"),
        ("dx = k dt", 1, 6, "'k = ...'"),
        ("dx = x - x^3 dt", 1, 6, "'x' has no differential"),
        ("dx = -x", 1, 6, "no differential"),
        ("dx = dW\ndy = x", 2, 6, "no differential"),
        ("dx = dW\ndtheta = x", 2, 10, "no differential"),
        ("dx = dW*dW", 1, 9, "product of differentials"),
        ("dx = x dt dW", 1, 11, "product of differentials"),
        ("dx = dW^2", 1, 6, "power"),
        ("dx = sqrt(dt)", 1, 11, "argument of sqrt"),
        ("dx = x/dt", 1, 8, "denominator"),
        ("dx/dt = -x + dW", 1, 14, "write dx ="),
        ("dx = dt\ndx = dW", 2, 1, "twice, here and on line 1"),
        ("dx = dt\nx' = 1", 2, 1, "twice"),
        ("dx = dt\na = 1\na = 2", 3, 1, "twice, here and on line 2"),
        ("dx = a dt\na = b\nb = 2a", 2, 1, "a -> b -> a"),
        ("dx = dt\nx = 1", 2, 1, "a start is written"),
        ("dx = dt\nx(1) = 1", 2, 1, "t0"),
        ("dx = dt\ndt = 0.01", 2, 1, "time"),
        ("dx = dt\nf(x) = x", 2, 1, "functions cannot be defined"),
        ("dx = f(x) dt\nf = x^2", 1, 6, "not a function"),
        ("dx = -x(t - 1) dt", 1, 7, "delay"),
        ("dx = x[1] dt", 1, 6, "array"),
        ("dx = exp(x + 1) dt; exp = 2", 1, 6, "both a function and a name"),
        ("dE = (2E-1) dt", 1, 7, "2*E-1"),
        ("dx = dW\ndy = x dx", 2, 8, "differential of a variable"),
        ("dx = dZ\ndZ = dW", 1, 6, "differential of a variable"),
        ("dx = dW1\ndy = dW_1", 2, 6, "look like one noise"),
        ("dx = dW\ndy = dW_t", 2, 6, "look like one noise"),
        ("dx = dt\nn = dW", 2, 5, "definition of n"),
        ("dx = x∘dW1 + x dW2", 1, 16, "cannot be mixed"),
        ("dx = x∘dW1 + s dW2; s = x", 1, 16, "cannot be mixed"),
        ("dx = x∘dW; calculus = ito", 1, 8, "calculus = ito"),
        ("dx = x∘dt", 1, 7, "followed by a noise"),
        ("dx = dW; calculus = strat", 1, 21, "ito or stratonovich"),
        ("dx = dW1\ncorr(dW1, dW2) = 0.5", 2, 11, "no equation has the noise dW2"),
        ("dx = dW\ncorr(dW, dW) = 0.5", 2, 6, "two different"),
        ("dx = dW + dB\ncorr(dW, dB) = 2", 2, 16, "between -1 and 1"),
        ("dx = dW + dB\ncorr(dW, dB) = 0\ncorr(dB, dW) = 1", 3, 6, "twice"),
        ("dx = (x dt\na = 1", 1, 6, "no matching ')'"),
        ("dx = x) dt", 1, 7, "unexpected ')'"),
        ("dx = x dt +\na = 1", 1, 12, "ends too soon"),
        ("dx = x dt\n0.5 dW", 2, 1, "expected a statement"),
        ("dx =", 1, 4, "nothing after"),
        ("dx = x dt % note", 1, 11, "comment starts with #"),
    ],
)
def test_mistakes_are_located(text, line, column, words):
    with pytest.raises(ModelError, match=f"^line {line}, column {column}: .*{re.escape(words)}"):
        parse_model(text)


def test_error_shows_the_line_and_a_caret():
    with pytest.raises(ModelError) as caught:
        parse_model("dx = y dt\ndy =\t-xy dt")
    assert str(caught.value) == (
        "line 2, column 7: unknown name 'xy'; did you mean x*y?\n    dy = -xy dt\n          ^"
    )


@pytest.mark.parametrize("text", ["", "# nothing", "a = 1"])
def test_a_model_needs_an_equation(text):
    with pytest.raises(ModelError, match="no equation"):
        parse_model(text)
