import re
from collections.abc import Mapping

import pytest
import sympy as sp
from koopcore._language import parse_expression
from koopcore._runtime.errors import ModelError

x, y, t = sp.symbols("x y t")
NAMES = {"x": x, "y": y, "r": x + y}
HALF = sp.Rational(1, 2)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("x^-2 y", y / x**2),
        ("x - y - 1", x - y - 1),
        ("x/y/2", x / (2 * y)),
        ("1/2*x", x / 2),
        ("x^3/3", x**3 / 3),
        ("x²y⁻¹", x**2 / y),
        ("x^2(1 - x)", x**2 * (1 - x)),
        ("x*-y", -x * y),
        ("(x + 1)(x - 1)", (x + 1) * (x - 1)),
        ("0.1 + 0.2", sp.Rational(3, 10)),
        ("0,125", sp.Rational(1, 8)),
        ("r^2 t", (x + y) ** 2 * t),
        ("2π + e^x", 2 * sp.pi + sp.exp(x)),
        ("ln(x) + log10(y)", sp.log(x) + sp.log(y) / sp.log(10)),
        ("sin(x)^2 arctan(y)", sp.sin(x) ** 2 * sp.atan(y)),
        ("tanh(x) sinh(y) - sinh(y) tanh(x) + cosh(x)", sp.cosh(x)),
        ("tan(x + pi/2)", -sp.cos(x) / sp.sin(x)),
        ("exp(2 log(x))", x**2),
        ("sqrt(4 exp(x))", 2 * sp.exp(x / 2)),
        ("sqrt(-4x)", 2 * sp.sqrt(-x)),
        ("cbrt(-8) + cbrt(x)", x ** sp.Rational(1, 3) - 2),
        ("x|x| - ||y| - 1|", x * sp.Abs(x) - sp.Abs(sp.Abs(y) - 1, evaluate=False)),
        ("step(x) + sign(y)", sp.Heaviside(x) + sp.sign(y)),
        ("step(0) + sign(-2) + |-3|", sp.Rational(5, 2)),
        ("max(x,0) + min(1,5)", sp.Max(x, 0) + 1),
        ("sin(0,5)", sp.sin(HALF)),
        ("x +\n y", x + y),
    ],
)
def test_meaning(text, expected):
    assert parse_expression(text, NAMES) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("12^0.6234567891", 12**0.6234567891),
        ("(12x)^0.6234567891", 24**0.6234567891),
        ("exp(0.6234567891 log(12) x)", 12**1.2469135782),
    ],
)
def test_powers_with_a_long_exponent(text, expected):
    assert float(parse_expression(text, NAMES).subs(x, 2)) == pytest.approx(expected, rel=1e-14)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "ends too soon"),
        ("x\ny", "operator is missing"),
        ("x/y(1 + x)", "ambiguous"),
        ("x^2y", "x^(2*y) or (x^2)*y"),
        ("e^-x y", "e^(-x*y) or (e^-x)*y"),
        ("x^1/2", "x^(1/2) or (x^1)/2"),
        ("xⁿ", "unexpected character"),
        ("sin x y", "brackets"),
        ("sin x*y", "brackets"),
        ("sin^2(x)", "sin(x)^2"),
        ("Sin(x)", "did you mean sin?"),
        ("sinx", "did you mean sin(x)?"),
        ("besselj(x)", "the functions are"),
        ("log(x, 2)", "one argument"),
        ("log(8,2)", "one argument"),
        ("max(x,0,5)", "ambiguous"),
        ("max(x)", "two or more"),
        ("x dt", "part of an equation"),
        ("1/0", "division by zero"),
        ("1/(sin(1)^2 + cos(1)^2 - 1)", "division by zero"),
        ("sqrt(-1)", "not real"),
        ("(-8)^(1/3)", "not real"),
        ("(-2)^x", "not real"),
        ("log(0)", "not a finite real"),
        ("asin(2)", "not a finite real"),
        ("tan(pi/2)", "not a finite real"),
        ("I", "unknown name"),
        ("__import__('os')", "unknown name"),
        ("x.real", "unexpected character"),
    ],
)
def test_refusals(text, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        parse_expression(text, NAMES)


def test_names_are_looked_up_and_never_listed():
    class Endless(Mapping):
        def __getitem__(self, name):
            if name[0] != "x":
                raise KeyError(name)
            return sp.Symbol(name)

        def __iter__(self):
            pytest.fail("the names were listed")

        def __len__(self):
            return 10**9

    assert parse_expression("2e3 sin(x7) + pi", Endless()) == 2000 * sp.sin(sp.Symbol("x7")) + sp.pi
