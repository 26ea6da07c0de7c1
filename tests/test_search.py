"""The search in bench/: it must catch and shrink planted faults, and pass a sound product."""

import math
import os
import warnings

import koopcore as kc
import numpy as np
import pytest
from search import report
from search.__main__ import main
from search.calls import Estimate, Fault
from search.examine import RELATIONS, examine, shrink, sketch
from search.trial import judge
from search.worker import Worker

# Long enough that the load on the machine refuses nothing.
TIME_LIMIT = 60
# A mean of a model with closed moments and several needless parts, which is quick to solve.
PINS = {
    "model": "diffusion",
    "question": "expectation",
    "steady": "no",
    "x.domain": "line",
    "x.noise": "additive",
    "x.noise.0": "0.7",
    "x.drift": "linear",
    "x.linear.0": "1.7",
    "x.more": "yes",
    "x.extra": "constant",
    "x.start": "2",
    "reflect": "none",
    "until": "no",
    "discount": "none",
    "observable": "x^2",
    "running": "1",
    "start": "point",
    "T": "0.5",
    "rtol": "1e-2",
    "relation": "tolerance",
}


def run(seed=0, pins=PINS):
    return examine(seed, pins, TIME_LIMIT)


@pytest.fixture
def plant(monkeypatch):
    """Passes each loose answer of `expectation` through a function."""
    expectation = kc.expectation

    def planted(spoil):
        def spoilt(*arguments, **keywords):
            result = expectation(*arguments, **keywords)
            if keywords["rtol"] > 1e-4:
                spoil(result)
            return result

        monkeypatch.setattr(kc, "expectation", spoilt)

    return planted


def bias(result):
    result.value = result.value + 0.1


def understate(result):
    result.value, result.error = result.value + 1e-4, result.error * 0 + 1e-6


def divide_by_zero(result):
    raise ZeroDivisionError


def overflow(result):
    np.exp(np.array(1e3))


def cry_wolf(result):
    warnings.warn("paths may explode", kc.KoopcoreWarning, stacklevel=1)


def refuse_with_bias(result):
    bias(result)
    raise kc.ConvergenceError("no", result)


def refuse_with_another_shape(result):
    result.value, result.error = np.zeros(7), np.zeros(7)
    raise kc.ConvergenceError("no", result)


def refuse_with_nothing_known(result):
    result.value, result.error = result.value + 5, result.error + np.inf
    raise kc.ConvergenceError("no", result)


def test_a_sound_answer_is_compared_and_passes():
    outcome = run()
    assert PINS.items() <= outcome.made.items()
    assert outcome.is_answered
    assert outcome.is_compared
    assert not report.complaints([outcome])


@pytest.mark.parametrize(
    ("spoil", "kind"),
    [
        (bias, "disagreement"),
        (understate, "disagreement"),
        (divide_by_zero, "raw ZeroDivisionError"),
        (overflow, "raw RuntimeWarning"),
        (cry_wolf, "false warning"),
        (refuse_with_bias, "disagreement of a refusal"),
        (refuse_with_another_shape, "shape"),
    ],
)
def test_a_planted_fault_is_caught(plant, spoil, kind):
    plant(spoil)
    outcome = run()
    assert outcome.fault == kind
    assert "faults: 1" in report.complaints([outcome])


@pytest.mark.parametrize("spoil", [bias, divide_by_zero])
def test_a_fault_is_shrunk_to_a_small_input(plant, spoil):
    plant(spoil)
    large = run()
    small = shrink(large, run, math.inf)
    assert small.fault == large.fault
    assert "running" in large.script
    assert "running" not in small.script
    assert small.script.startswith("sde = kc.SDE.parse('dx = 1 dW_x')\n")
    compile(report.program(small), "fault", "exec")


def test_a_search_in_which_all_is_refused_fails(plant):
    plant(refuse_with_nothing_known)
    outcomes = [run(seed) for seed in range(3)]
    assert not any(outcome.fault for outcome in outcomes)
    assert report.complaints(outcomes) == [
        "under 50% of the draws were answered",
        "under 60% of the draws were compared",
    ]


@pytest.mark.parametrize(
    ("left", "right", "agree"),
    [
        (Estimate(1.0, 0.1), Estimate(1.29, 0.2), True),
        (Estimate(1.0, 0.1), Estimate(1.31, 0.2), False),
        (Estimate(1e-30, 1e-33), Estimate(2e-30, 1e-33), False),
        (Estimate(np.inf), Estimate(np.inf), True),
        (Estimate(np.inf), Estimate(5.0, 1.0), False),
        (Estimate(np.array([1.0, 9.0]), np.array([0, np.inf])), Estimate(1.0), True),
    ],
)
def test_answers_disagree_only_beyond_the_sum_of_their_errors(left, right, agree):
    with np.errstate(all="ignore"):
        if agree:
            assert judge(left, right)
        else:
            with pytest.raises(Fault):
                judge(left, right)


def test_a_seed_fixes_its_draw_and_the_seeds_reach_every_relation():
    draws = [sketch(seed, {}).made for seed in range(1500)]
    assert draws[:20] == [sketch(seed, {}).made for seed in range(20)]
    assert {draw["relation"] for draw in draws} == set(RELATIONS)


def unreliable(seed, pins, time_limit, announce):
    if seed == 0:
        os._exit(7)
    return examine(seed, pins, time_limit, announce)


def test_a_worker_that_dies_is_a_fault_and_is_replaced(monkeypatch):
    # The new process must be able to import this file.
    monkeypatch.setattr(unreliable, "__module__", "test_search")
    monkeypatch.setattr("test_search.unreliable", unreliable)
    worker = Worker(TIME_LIMIT, unreliable)
    try:
        crashed, after = worker.run(0, PINS), worker.run(1, PINS)
    finally:
        worker.close()
    assert (crashed.fault, crashed.detail) == ("crash", "exit status 7")
    assert after.is_compared


def test_a_call_that_does_not_end_in_time_is_stopped_and_shown():
    worker = Worker(TIME_LIMIT, hang=1e-3)
    try:
        outcome = worker.run(0, PINS)
    finally:
        worker.close()
    assert outcome.fault == "hang"
    assert "kc.expectation(sde" in outcome.script


def test_the_command_counts_its_draws(capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    filters = [f"--where={name}={option}" for name, option in PINS.items()]
    assert main(["--count", "3", "--time-limit", str(TIME_LIMIT), *filters]) == 0
    (row,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("all"))
    assert row.split()[1:6] == ["3", "3", "0", "3", "0"]
