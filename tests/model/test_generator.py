import pytest
import sympy as sp
from koopcore._language import parse_model
from koopcore._language.equations import Equations
from koopcore._model.construct import build_equations
from koopcore._model.generator import build_generator, free_parameters
from koopcore._runtime.errors import LimitError, ModelError

x, y, v, a, t = sp.symbols("x y v a t")
R = sp.Rational


def of(text, **options):
    return build_generator(parse_model(text), **options)


def test_square_root_noise_has_a_polynomial_covariance():
    heston = of(
        "dy = (0.125 - v/2) dt + sqrt(v) dW1; dv = 0.1 (0.25 - v) dt + 0.1 sqrt(v) dW2\n"
        "corr(dW1, dW2) = rho; rho = -0.7"
    )
    assert heston.drift == (R(1, 8) - v / 2, R(1, 40) - v / 10)
    assert heston.covariance == {(0, 0): v, (0, 1): -7 * v / 100, (1, 1): v / 100}
    assert (heston.noise_count, heston.correlation) == (2, {(0, 1): R(-7, 10)})
    assert of("dx = sqrt(a x (1 - x)) dW; a = 0.3").covariance == {(0, 0): R(3, 10) * x * (1 - x)}


def test_zero_entries_are_left_out():
    assert of("dx = dW1 + dW2; dy = dW1 - dW2").covariance == {(0, 0): 2, (1, 1): 2}
    silent = of("dx = a dW; a = 0")
    assert (silent.covariance, silent.diffusion) == ({}, ({},))


def test_against_dense_formulas():
    noise = sp.Matrix([[x * y, sp.sin(y), 1], [0, x**2 + t, sp.exp(x * y) / (1 + y**2)]])
    correlation = sp.Matrix([[1, R(1, 2), 0], [R(1, 2), 1, R(-1, 3)], [0, R(-1, 3), 1]])
    result = build_generator(
        build_equations([x, y], [y, -x], noise, correlation=correlation, calculus="stratonovich")
    )
    covariance = noise * correlation * noise.T
    drift = sp.Matrix([y, -x])
    for j in range(3):
        drift += noise[:, j].jacobian([x, y]) * (noise * correlation)[:, j] / 2
    assert [sp.expand(result.drift[i] - drift[i]) for i in range(2)] == [0, 0]
    assert {
        pair: sp.expand(entry - covariance[pair]) for pair, entry in result.covariance.items()
    } == {
        (0, 0): 0,
        (0, 1): 0,
        (1, 1): 0,
    }


@pytest.mark.parametrize(
    ("noise", "drift"),
    [
        ("x/2", x / 8),
        ("s", x**3),
        ("sqrt(x)", R(1, 4)),
        ("sqrt(x + x^2)", R(1, 4) + x / 2),
        ("2^x", 2 ** (2 * x) * sp.log(2) / 2),
        ("tanh(x)", sp.tanh(x) * (1 - sp.tanh(x) ** 2) / 2),
        ("cosh(x)", sp.cosh(x) * sp.sinh(x) / 2),
        ("|x|", sp.Abs(x) * sp.sign(x) / 2),
        ("max(x, 0)", sp.Max(x, 0) * sp.Heaviside(x) / 2),
        ("min(x, 1)", sp.Min(x, 1) * sp.Heaviside(1 - x) / 2),
        ("step(t - 1)", 0),
    ],
)
def test_stratonovich_correction(noise, drift):
    assert of(f"dx = {noise} ∘ dW; s = x^2").drift == (drift,)


def test_definitions_are_resolved():
    text = "dx = f dt; f = g x; g = 2a t; a = 3"
    assert of(text).definitions == {"a": 3, "g": 6 * t, "f": 6 * t * x}
    symbolic = of(text, symbolic=True)
    assert symbolic.drift == (2 * a * t * x,)
    assert symbolic.definitions == {"a": a, "g": 2 * a * t, "f": 2 * a * t * x}


def test_parameter_named_t_is_never_time():
    assert of("dx = t dt; t = 2", symbolic=True).drift == (2,)


def test_free_parameters_stay():
    equations = parse_model("dx = a t dW1 + dW2; corr(dW1, dW2) = r", extra_names=["a", "r", "z"])
    assert free_parameters(equations) == ["a", "r"]
    assert build_generator(equations).covariance == {
        (0, 0): a**2 * t**2 + 2 * a * t * sp.Symbol("r") + 1
    }


def test_given_covariance():
    result = build_generator(build_equations(x, 0, covariance=a * x, params={a: 2}))
    assert (result.covariance, result.diffusion) == ({(0, 0): 2 * x}, None)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dx = x/a dt; a = 0", "drift of x: division by zero"),
        ("dx = b dt; b = log(a); a = 0", "parameter b: log"),
        ("dx = sqrt(a) dW; a = -1", "noise of x: .* not real"),
        ("dx = sign(x) ∘ dW", "jump"),
        ("dx = dW + dB; corr(dW, dB) = a; a = -2", "between -1 and 1"),
        ("dx = dW + dB; corr(dW, dB) = a; a = tanh(x)", "must be constant"),
        (
            "dx = dW1 + dW2 + dW3\n"
            "corr(dW1, dW2) = 0.75; corr(dW1, dW3) = 0.5; corr(dW2, dW3) = -0.25",
            "not positive semidefinite",
        ),
    ],
)
def test_impossible_values(text, words):
    with pytest.raises(ModelError, match=words):
        of(text)


def test_perfect_correlation_is_allowed():
    text = "dx = dW1 + dW2 + dW3; corr(dW1, dW2) = 1; corr(dW1, dW3) = -1; corr(dW2, dW3) = -1"
    assert of(text).covariance == {(0, 0): 1}


def noise_only(rows, correlation):
    size = len(rows)
    noises = tuple(f"dW{k}" for k in range(size))
    return Equations(sp.symbols(f"x:{size}"), (sp.S.Zero,) * size, rows, noises, correlation)


def test_long_band_of_correlations():
    # The spectrum is 1 + 2 near cos(w) + 2 far cos(2w); neither case is diagonally dominant.
    def band(near, far):
        pairs = {(k, k + 1): near for k in range(599)} | {(k, k + 2): far for k in range(598)}
        return noise_only(tuple({k: sp.S.One} for k in range(600)), pairs)

    assert len(build_generator(band(R(6, 10), R(2, 10))).covariance) == 600 + 599 + 598
    with pytest.raises(ModelError, match="not positive semidefinite"):
        build_generator(band(R(6, 10), R(5, 100)))


def test_noise_shared_too_widely():
    with pytest.raises(LimitError, match="shared noises"):
        build_generator(noise_only(({0: sp.S.One},) * 2500, {}))
