import math

import pytest
import sympy as sp
from koopcore._language import limits, parse_expression, parse_model
from koopcore._runtime.errors import LimitError

x, y, z = sp.symbols("x y z")
NAMES = {"x": x, "y": y, "z": z}

TOO_LARGE = {
    "tower": ("9^9^9^9", "digits"),
    "exponent": ("1e999999999", "digits"),
    "tiny": ("1e-999999999", "digits"),
    "numeral": ("9" * 5000, "digits"),
    "product": ("*".join(["1e900"] * 500), "digits"),
    "fractions": ("+".join(f"1/{10**50 + k}" for k in range(500)), "digits"),
    "logarithm": ("exp(1e9 log(9))", "digits"),
    "exponentials": ("exp(exp(exp(100)))", "digits"),
    "coefficient": ("(1e900 x)^900", "digits"),
    "degree": ("(x+y+z)^10000", "degree"),
    "superscript": ("x⁹⁹⁹⁹⁹", "degree"),
    "terms": ("(x+y+z)^900", "terms"),
    "terms in a function": ("sin((x+y+z)^900)", "terms"),
    "brackets": ("(" * 20_000 + "x" + ")" * 20_000, "nested"),
    "bars": ("|" * 20_000, "nested"),
    "exponents": ("x^" * 2000 + "x", "nested"),
    "functions": ("tanh(" * 20 + "x" + ")" * 20, "nested"),
}


@pytest.mark.parametrize("case", TOO_LARGE)
def test_expression_past_a_limit(case):
    text, words = TOO_LARGE[case]
    with pytest.raises(LimitError, match=f"^line 1, column .*{words}"):
        parse_expression(text, NAMES)


@pytest.mark.parametrize("step", ["a^a", "a*(a + 1)", "a*x + a*y", "sin(a)", "1/(1 + a)"])
def test_chain_of_definitions_past_a_limit(step):
    chain = [f"a{k + 1} = " + step.replace("a", f"a{k}") for k in range(200)]
    start = "9" if step == "a^a" else "x + y"
    with pytest.raises(LimitError, match=r"^line \d+, column 1"):
        parse_model("\n".join([f"dx = a200 dt; dy = dW; a0 = {start}", *chain]))


def test_text_past_the_limit():
    with pytest.raises(LimitError, match="characters"):
        parse_model(" " * (limits.MAX_TEXT_SIZE + 1))


def test_large_but_real_expressions_pass():
    nested = "(" * limits.MAX_NESTING + "x" + ")" * limits.MAX_NESTING
    assert parse_expression(nested, NAMES) == x
    assert parse_expression(f"x^{limits.MAX_DEGREE}", NAMES) == x**limits.MAX_DEGREE
    roots = "".join(f"(x - {k})" for k in range(1, 41))
    assert parse_expression(roots, NAMES) == sp.Mul(*(x - k for k in range(1, 41)))


def test_nested_hyperbolic_functions_are_not_multiplied_out():
    expr = parse_expression("1/tanh(1 + " * 8 + "x" + ")" * 8, NAMES)
    assert len(expr.atoms(sp.tanh)) == 8
    assert expr.is_commutative


def test_nested_constant_is_rounded():
    expected = 1.0
    for _ in range(30):
        expected = math.cos(expected)
    value = parse_expression("cos(" * 30 + "1" + ")" * 30, NAMES)
    assert float(value) == pytest.approx(expected, rel=1e-14)


def test_chain_of_parameters_longer_than_the_stack():
    chain = "\n".join(f"a{k} = a{k + 1}" for k in range(1500))
    definitions = parse_model(f"dx = a0 dt\n{chain}\na1500 = 1").definitions
    assert [symbol.name for symbol in definitions] == [f"a{k}" for k in range(1500, -1, -1)]
