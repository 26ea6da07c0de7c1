import re
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
import sympy as sp
from koopcore._language import format_model, parse_model
from koopcore._model.construct import build_equations, exact, to_expression, with_values
from koopcore._model.generator import build_generator, free_parameters
from koopcore._runtime.errors import LimitError, ModelError

x, y, a, b, t = sp.symbols("x y a b t")
TENTH = sp.Rational(1, 10)


@pytest.mark.parametrize(
    "diffusion",
    [
        [[0.1, 0], [0, 2]],
        (("0.1", "0"), (0.0, sp.Integer(2))),
        np.diag([0.1, 2]),
        np.diag([0.1, 2]).astype(np.float32),
        np.array([[0.1, 0], [0, "2"]], dtype=object),
        sp.diag(0.1, 2),
        sp.ImmutableMatrix([[TENTH, 0], [0, 2]]),
        sp.SparseMatrix(2, 2, {(0, 0): TENTH, (1, 1): 2}),
        scipy.sparse.csr_matrix(np.diag([0.1, 2])),
    ],
)
def test_types_of_matrix(diffusion):
    built = build_equations([x, "y"], [y, "-a x"], diffusion, params={a: 3})
    assert built == parse_model("dx = y dt + 0.1 dW1; dy = -a x dt + 2 dW2; a = 3")


@pytest.mark.parametrize(
    "drift", [[y, -x], sp.Matrix([y, -x]), np.array(["y", "-x"]), {"y": -x, x: "y"}]
)
def test_types_of_drift(drift):
    assert build_equations("x, y", drift) == parse_model("x' = y; y' = -x")


def test_one_variable_takes_scalars():
    assert build_equations(x, -x, 0.1) == parse_model("dx = -x dt + 0.1 dW")
    assert build_equations("x", 0, [1, "x"]) == parse_model("dx = dW1 + x dW2")
    assert build_equations("x", 0, covariance="x").covariance == {(0, 0): x}


def test_symbols_are_matched_by_name():
    real, time = sp.Symbol("x", real=True), sp.Symbol("t", positive=True)
    equations = build_equations([real], [0.1 * real + time * a], params={"a": 1})
    assert (equations.variables, equations.drift) == ((x,), (x / 10 + a * t,))
    assert to_expression(real**2 + a, {"x": x, "a": y + 1}, "f") == x**2 + y + 1


def test_unknown_names():
    assert free_parameters(build_equations([x], [-b * x * t], a)) == ["a", "b"]
    with pytest.raises(ModelError, match=r"drift\[0\]: line 1, column 2: unknown name 'b'"):
        build_equations([x], ["-b*x"])
    with pytest.raises(ModelError, match="observable: unknown name 'b'"):
        to_expression(b, {"x": x}, "observable")


@pytest.mark.parametrize("correlation", [0.1, "1/10", [[1, 0.1], [0.1, 1]]])
def test_correlation(correlation):
    equations = build_equations("x y", [0, 0], np.eye(2), correlation=correlation)
    assert equations.correlation == {(0, 1): TENTH}


def test_singular_matrices_computed_in_doubles_pass():
    samples = np.random.default_rng(0).normal(size=(5, 3))
    names, drift = "p q r s u", [0] * 5
    assert len(build_equations(names, drift, covariance=np.cov(samples)).covariance) == 15
    correlated = build_equations(names, drift, np.eye(5), correlation=np.corrcoef(samples))
    assert len(correlated.correlation) == 10


def test_covariance_is_printed_as_comments():
    equations = build_equations("x y", [y, 0], covariance=[["x^2", 0], [0, 1]])
    assert format_model(equations) == (
        "dx = y dt\ndy = 0 dt\n# covariance(x, x) = x^2\n# covariance(y, y) = 1\n"
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"diffusion": [0.3, 0.3]}, "diffusion=[[0.3, 0], [0, 0.3]] for independent"),
        ({"diffusion": np.array([0.3, 0.3])}, "diffusion=[[0.3], [0.3]] for one shared"),
        ({"diffusion": 0.3}, "diffusion=[[0.3], [0.3]] for one shared"),
        ({"variables": "x y z", "drift": [0] * 3, "diffusion": np.ones((4, 2))}, "4 rows for 3"),
        ({"diffusion": [[1, 2]]}, "transpose"),
        ({"diffusion": [[1, 2], [1]]}, "one length"),
        ({"diffusion": [[None], [1]]}, "diffusion[0][0]: expected a number"),
        ({"diffusion": np.full((2, 1), np.nan)}, "not a finite real"),
        ({"drift": [0]}, "1 entry for 2 variables"),
        ({"drift": {"x": 0}}, "check y"),
        ({"drift": [sp.I * x, 0]}, "not a finite real"),
        ({"drift": [sp.Function("f")(x), 0]}, "f cannot be part"),
        ({"drift": [x > 0, 0]}, "cannot be part"),
        ({"drift": [lambda x: x, 0]}, "not a function"),
        ({"variables": {x, y}}, "order matters"),
        ({"variables": [x, sp.Symbol("x", real=True)]}, "twice"),
        ({"variables": [x, t]}, "t is time"),
        ({"variables": [x, x + y]}, "expected a name"),
        ({"variables": "dx = dW"}, "SDE.parse"),
        ({"params": {"x": 1}}, "x is a variable"),
        ({"params": {"a": "b", "b": "a"}}, "circular"),
        ({"calculus": "strat"}, "ito or stratonovich"),
        ({"covariance": [1, 2]}, "covariance=[[1, 0], [0, 2]]"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"covariance": [[1e-20, 2e-10], [2e-10, 1]]}, "not positive semidefinite"),
        ({"covariance": [[0, 1], [1, 1]]}, "x has no variance"),
        ({"covariance": [[-1, 0], [0, x]]}, "variance of x is negative"),
        ({"covariance": [[1, a], [a, 1]], "params": {a: 2}}, "not positive semidefinite"),
        ({"covariance": [[1, 0], [0.5, 1]]}, "not symmetric"),
        ({"covariance": [[1, x], [y, 1]]}, "not symmetric"),
        ({"covariance": np.eye(3)}, "must be 2 x 2"),
        ({"covariance": np.eye(2), "diffusion": np.eye(2)}, "leave out diffusion="),
        ({"covariance": np.eye(2), "calculus": "stratonovich"}, "does not determine"),
        ({"correlation": 0.5}, "needs diffusion="),
        ({"diffusion": np.eye(2), "correlation": 1.5}, "between -1 and 1"),
        ({"diffusion": np.eye(2), "correlation": 2 * np.eye(2)}, "must be 1"),
        ({"diffusion": np.eye(2, 3), "correlation": 0.5}, "3 x 3 matrix"),
        (
            {
                "diffusion": np.eye(2, 3),
                "correlation": [[1, 0.75, 0.5], [0.75, 1, -0.25], [0.5, -0.25, 1]],
            },
            "corr(dW2, dW3) must lie between -0.197822 and 0.947822",
        ),
    ],
)
def test_mistakes_show_the_fix(arguments, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        build_equations(**{"variables": [x, y], "drift": [0, 0], **arguments})


@pytest.mark.parametrize(
    "number",
    [
        0.1,
        np.float64(0.1),
        np.float32(0.1),
        np.array(0.1),
        sp.Float(0.1),
        sp.Float("0.1", 40),
        Fraction(1, 10),
        Decimal("0.1"),
    ],
)
def test_exact(number):
    assert exact(number) == TENTH


@pytest.mark.parametrize("value", [float("nan"), np.inf, 1j, sp.oo, sp.sqrt(-2), True, None, [1]])
def test_values_that_are_not_real_numbers(value):
    with pytest.raises(ModelError, match="parameter a"):
        with_values(parse_model("dx = a dt; a = 1"), {"a": value})


def test_with_values():
    equations = parse_model("dx = b dt + c dW; b = 2a; a = 1", extra_names=["c"])
    updated = build_generator(with_values(equations, {a: 0.1, "c": "3 b"}))
    assert (updated.drift, updated.diffusion) == ((2 * TENTH,), ({0: 6 * TENTH},))
    assert equations.definitions[a] == 1
    assert free_parameters(with_values(equations, {"a": a, "c": y})) == ["a", "y"]


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"sigam": 1}, "did you mean sigma?"),
        ({"q": 1}, "it has sigma, s"),
        ({"x": 1}, "x is a variable"),
        ({"t": 1}, "t is time"),
        ({"sigma": "s"}, "circular"),
    ],
)
def test_with_values_refuses(params, words):
    with pytest.raises(ModelError, match=re.escape(words)):
        with_values(parse_model("dx = t s dW; sigma = 1; s = sigma"), params)


def test_limits_hold_for_objects_and_params():
    with pytest.raises(LimitError, match="degree"):
        to_expression((x + y) ** 10000, {"x": x, "y": y}, "observable")
    with pytest.raises(LimitError, match="parameter b"):
        with_values(parse_model("dx = b dt; b = a^a; a = 2"), {"a": 9**9})
    with pytest.raises(LimitError, match="drift of x"):
        build_generator(with_values(parse_model("dx = (x + 1)^a dt; a = 2"), {"a": 1e9}))
