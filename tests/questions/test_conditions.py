"""Text that is no condition is refused, and text that is one means what Python would mean."""

import operator
from contextlib import suppress

import koopcore as kc
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

PLANE = kc.SDE.parse("dx = dW1; dy = dW2")
ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
WORDS = [*"xyt12()<>=!+-*/^,.&|'", "<=", ">=", "==", "and", "or", "not", "abs(", "1e400", "≥", "\n"]


@pytest.mark.parametrize(
    "condition",
    ["x", "", "x >", "x > 1 and", "x = 1", "z > 1", "(x > 1) + 1", "__import__('os') > 1", 1, None],
)
def test_what_is_no_condition(condition):
    with pytest.raises(kc.ModelError):
        kc.probability(PLANE, condition, 1, [0, 0])
    with pytest.raises(kc.ModelError, match="until"):
        kc.first_passage(PLANE, condition, [0, 0])


@pytest.mark.parametrize("condition", ["x == 1", "x != 1", sp.Eq(sp.Symbol("x"), 1)])
def test_equality_is_for_counts(condition):
    with pytest.raises(kc.ModelError, match="count"):
        kc.probability(PLANE, condition, 1, [0, 0])


@settings(max_examples=200, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(WORDS), max_size=9))
def test_any_text_is_read_or_refused(words):
    with suppress(kc.ModelError):
        kc.first_passage(PLANE, " ".join(words), [0, 0])


def compared(name, order, level):
    return f"{name} {order} {level}", ORDERS[order]({"x": 1, "y": -1}[name], level)


def joined(parts):
    return st.one_of(
        st.builds(lambda a: (f"not ({a[0]})", not a[1]), parts),
        st.builds(lambda a, b: (f"({a[0]}) and ({b[0]})", a[1] and b[1]), parts, parts),
        st.builds(lambda a, b: (f"{a[0]} or {b[0]}", a[1] or b[1]), parts, parts),
    )


COMPARISONS = st.builds(
    compared, st.sampled_from("xy"), st.sampled_from(list(ORDERS)), st.integers(-2, 2)
)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.recursive(COMPARISONS, joined, max_leaves=4))
def test_conditions_mean_what_they_say(case):
    text, truth = case
    assert kc.probability(PLANE, text, 0, [1, -1]).value == truth
