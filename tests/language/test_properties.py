import math
import operator

import pytest
import sympy as sp
from hypothesis import HealthCheck, given, reject, settings
from hypothesis import strategies as st
from koopcore._language import (
    decode,
    format_expression,
    format_model,
    parse_expression,
    parse_model,
)
from koopcore._runtime.errors import KoopcoreError

quick = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
POINT = {"x": 0.7, "y": -1.3, "E": 0.4}
NAMES = {name: sp.Symbol(name) for name in POINT}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
FUNCTIONS = {name: getattr(math, name) for name in ("sin", "exp", "tanh", "atan")} | {"abs": abs}


def combine(left, sign, right):
    if sign == "/" and abs(right[1]) < 1e-3:
        sign = "*"
    return f"({left[0]} {sign} {right[0]})", OPERATORS[sign](left[1], right[1])


def call(name, argument):
    if abs(argument[1]) > 20:
        return argument
    return f"{name}({argument[0]})", FUNCTIONS[name](argument[1])


def raise_to(base, exponent):
    if base[1] < 1e-3:
        exponent = 2
    return f"({base[0]}^{exponent})", base[1] ** exponent


#: Pairs of a text and its value at POINT, which Python works out.
expressions = st.recursive(
    st.sampled_from([*POINT.items(), ("2", 2.0), ("0.35", 0.35), ("pi", math.pi), ("e", math.e)]),
    lambda inner: st.one_of(
        st.builds(combine, inner, st.sampled_from(list(OPERATORS)), inner),
        st.builds(call, st.sampled_from(list(FUNCTIONS)), inner),
        st.builds(raise_to, inner, st.sampled_from([3, -1, 0.5, -1.5, 0.37])),
    ),
    max_leaves=8,
)


@quick
@given(expressions)
def test_expression_has_its_value_and_reads_back(pair):
    text, value = pair
    expr = parse_expression(text, NAMES)
    at_point = expr.xreplace({NAMES[name]: sp.Float(number) for name, number in POINT.items()})
    assert float(at_point) == pytest.approx(value, rel=1e-8, abs=1e-8)
    assert parse_expression(format_expression(expr), NAMES) == expr


@settings(quick, max_examples=40)
@given(st.lists(expressions, min_size=4, max_size=4), st.sampled_from(["ito", "stratonovich"]))
def test_model_reads_back(pairs, calculus):
    a, b, c, d = (text for text, _ in pairs)
    try:
        equations = parse_model(
            f"dx = {a} dt + {b} dW_x + 0 dB; dy = {c} dW2 - f dW_x; dE = 0; f = {d}\n"
            f"corr(dW2, dB) = -1/3; calculus = {calculus}"
        )
    except KoopcoreError:
        reject()
    assert parse_model(format_model(equations)) == equations


pieces = st.sampled_from(
    [*"xyd=+-*/^()[|,;.'\\\n ²∘√019", "dx =", " dt", " dW", "max(", "sin", "corr(", "e", "_t"]
)


def test_random_input_is_a_model_or_our_error():
    accepted = []

    @settings(quick, max_examples=400)
    @given(
        st.one_of(
            st.binary(max_size=20),
            st.text(max_size=20).map(str.encode),
            st.lists(pieces, max_size=12).map(lambda parts: f"dx = {''.join(parts)}".encode()),
            st.lists(pieces, max_size=3).map(lambda parts: f"dx = 2{''.join(parts)} dt".encode()),
        )
    )
    def check(data):
        try:
            equations = parse_model(decode(data))
        except KoopcoreError:
            return
        accepted.append(data)
        assert parse_model(format_model(equations)) == equations

    check()
    assert len(accepted) >= 5


def test_printed_form():
    text = "dx = (-x^3 + x/3) dt - dW\ndy = 2/(1 + x²) dt + s √y dB\ns = 5e-1; corr(dW, dB) = s"
    assert format_model(parse_model(text)) == (
        "dx = (x/3 - x^3) dt - dW\ndy = 2/(1 + x^2) dt + s*sqrt(y) dB\ncorr(dB, dW) = s\ns = 0.5\n"
    )
