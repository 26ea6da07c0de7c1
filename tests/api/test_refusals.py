"""What a refusal carries: an estimate of what was asked, and advice that leads to an answer."""

import math
import re

import koopcore as kc
import numpy as np
import pytest
from koopcore._cli import main
from scipy import stats

WELL, BROWNIAN = "dx = (x - x^3) dt + 0.7 dW", "dx = dW"
GENE = "0 -> X @ 20/(1 + X/10); X -> 0 @ X"
LORENZ = "dx = 10*(y - x) dt; dy = (x*(28 - z) - y) dt; dz = (x*y - 8*z/3) dt"


def mean(model, observable, T, x0, **fixed):
    sde = kc.SDE.parse(model)
    return lambda **keywords: kc.expectation(sde, observable, T, x0, **fixed, **keywords)


def passage(model, until, x0, member, *arguments):
    sde = kc.SDE.parse(model)
    return lambda **k: getattr(kc.first_passage(sde, until, x0, **k), member)(*arguments)


def refusal_of(call, **keywords):
    with pytest.raises(kc.ConvergenceError) as caught:
        call(**keywords)
    return caught.value


ADVISED = {
    "rounding in closed moments": (
        mean("dx = -x dt + dW", "x^2", 1, 1),
        {"rtol": 1e-18, "atol": 0},
    ),
    "rounding on the grid": (mean(BROWNIAN, "abs(x)", 1, 0.3), {"rtol": 1e-15, "atol": 0}),
    "a value of zero": (mean(WELL, "sign(x)", 3, 0), {"atol": 0}),
    "rounding in the master equation": (mean(GENE, "X", 5, 0), {"rtol": 1e-16, "atol": 0}),
    "a chaotic path": (mean(LORENZ, "x", 18, [1, 1, 1]), {"rtol": 1e-9}),
    "a rough wall": (passage("dx = (0.4 - x) dt + sqrt(x) dW", "x <= 0", 1, "mean"), {}),
    "a deviation": (passage("dx = 30 dt + dW", "x >= 3", 0, "std"), {"rtol": 1e-12}),
    "a heavy start": (mean(BROWNIAN, "cos(x)", 1, {"x": stats.cauchy()}), {"rtol": 1e-12}),
    "moments": (lambda **k: kc.moments(kc.SDE.parse(GENE), 5, 0, **k).std, {"rtol": 1e-15}),
    "a matrix": (
        lambda **k: kc.matrix(kc.SDE.parse(WELL), 0.1, 2, **k),
        {"rtol": 0, "atol": 1e-17},
    ),
}


@pytest.mark.parametrize("name", ADVISED)
def test_an_advised_tolerance_is_met(name):
    call, keywords = ADVISED[name]
    keywords = keywords | {"time_limit": 4}
    message = str(refusal_of(call, **keywords))
    keyword, number = re.search(r"([ra]tol)(?:=| = )([\d.e-]*\d)", message, re.I).groups()
    result = call(**keywords | {keyword.lower(): float(number), "time_limit": 30})
    assert np.isfinite(result.errors if name == "a matrix" else result.error).all()


@pytest.mark.parametrize(
    ("call", "keywords", "advice", "followed"),
    [
        (mean(WELL, "abs(x)", 3, 1), {"time_limit": 0}, "raise time_limit", {"time_limit": 30}),
        (
            mean("dx = dW1; dy = dW2", "abs(x*y)", 1, [0, 0], rtol=1e-3, method="grid"),
            {"memory_limit": 1e6},
            "raise memory_limit",
            {"memory_limit": 1e9},
        ),
        (
            passage("dx = dW + dN; rate(dN) = 1", "x >= 2 - t", 0, "cdf", 1),
            {"method": "grid"},
            "method='sampling' with rtol=0.01",
            {"method": "sampling", "rtol": 0.01},
        ),
        (
            mean("dx = x dt + dW", "x^2", 60, 1),
            {"method": "resolvent"},
            "method='auto'",
            {"method": "auto"},
        ),
    ],
)
def test_other_advice_leads_to_an_answer(call, keywords, advice, followed):
    assert advice in str(refusal_of(call, **keywords))
    assert math.isfinite(call(**followed).error)


def test_no_tolerance_is_advised_where_none_would_help():
    refusal = refusal_of(mean("dx = dW", "x^2", np.inf, 0, method="grid"))
    assert "tol" not in str(refusal)
    assert refusal.result.error == math.inf


def test_the_estimate_of_a_deviation_is_no_variance():
    call, keywords = ADVISED["a deviation"]
    result = refusal_of(call, **keywords, method="grid").result
    assert abs(result.value - math.sqrt(3 / 30**3)) <= result.error < 1e-6


@pytest.mark.parametrize(
    ("member", "arguments", "shape"),
    [("mean", (), (2,)), ("std", (), (2,)), ("cdf", ([1, 2, np.inf],), (3, 2))],
)
def test_a_refusal_on_the_way_to_a_question_has_its_shape(member, arguments, shape):
    call = passage("dx = -dt + dW", "x >= 1 + t/10", [[0], [0.5]], member, *arguments)
    result = refusal_of(call, time_limit=0).result
    assert np.shape(result.value) == shape
    assert np.isinf(result.error).all()


def test_an_estimate_that_may_not_exist_has_no_error():
    refusal = refusal_of(mean("dx = x^2 dt + dW", "x", 0.05, 0.5), rtol=1e-17, atol=0, time_limit=2)
    assert refusal.result.error == math.inf


@pytest.mark.parametrize(
    ("model", "words", "flag"),
    [
        (BROWNIAN, "expect abs(x) -T 1 --x0 0.3 --rtol 1e-15 --atol 0", r"--rtol \d"),
        (BROWNIAN, "expect abs(x) -T 1 --x0 0 --time-limit 0", "--time-limit"),
        (BROWNIAN, "expect x -T 1", "--x0 is needed"),
        (BROWNIAN, "expect x -T 1 --x0 0 --until x>1", "--until needs --at-exit"),
        ("dx = s dW", "expect x -T 1 --x0 0", "--set s="),
        ("dx = x dt + dW", "expect x^2 -T 60 --x0 1 --method resolvent", "--method auto"),
    ],
)
def test_the_command_line_advises_flags(model, words, flag, tmp_path, capsys):
    (path := tmp_path / "model.sde").write_text(model)
    command, *rest = words.split()
    assert main([command, str(path), *rest]) in (2, 3)
    assert re.search(flag, capsys.readouterr().err)
