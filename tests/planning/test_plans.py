"""Which solvers a problem meets, and what is said about it."""

import logging
import math
import time
from dataclasses import replace
from types import SimpleNamespace

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from koopcore._api import messages
from koopcore._cli import main
from koopcore._language import parse_model
from koopcore._model.domain import Domain
from koopcore._model.features import Feature
from koopcore._model.generator import Jump
from koopcore._model.model import Model
from koopcore._planning.plan import Unsupported, plan_for
from koopcore._problem import settings
from koopcore._problem.problem import Problem
from koopcore._problem.readouts import Points
from koopcore._runtime.failures import Code
from koopcore._solvers import registry
from koopcore._solvers.base import Answer, Solver, Stage, Step
from references import assert_within

UNNAMED = [Feature.JUMPS, Feature.KILLING, Feature.WALLS, Feature.COUNTS]


class Newcomer(Solver):
    """Takes a flow over a finite time, and answers 42."""

    _title = "the newcomer"
    _supports = frozenset({Feature.FINITE_TIME})

    def _steps(self, problem, horizon, rtol):
        yield Step(self, Stage.LAST, "it is new")

    def _solve(self, problem, times, settings):
        shape = (len(times), *problem.shape)
        return Answer(np.full(shape, 42.0), np.zeros(shape), "newcomer")


def decay_with(feature=None):
    model = Model(parse_model("dx = -x dt"))
    if feature is Feature.JUMPS:
        model.symbolic = replace(model.symbolic, jumps=(Jump(sp.S.One, {0: sp.S.One}),))
    elif feature is Feature.KILLING:
        model.symbolic = replace(model.symbolic, killing=sp.S.One)
    elif feature is Feature.WALLS:
        model.domain = Domain(walls={0: (0.5, math.inf)})
    elif feature is Feature.COUNTS:
        model.domain = Domain(counts=frozenset({0}))
    return Problem(model, Points(np.ones((1, 1))), 0.0, model.variables)


@pytest.mark.parametrize("feature", UNNAMED)
@pytest.mark.parametrize("solver", [Newcomer(), kc.Resolvent()], ids=type)
def test_a_solver_refuses_what_it_does_not_name(solver, feature):
    assert plan_for(decay_with(), solver, Feature.FINITE_TIME, 1e-6)
    with pytest.raises(Unsupported) as caught:
        plan_for(decay_with(feature), solver, Feature.FINITE_TIME, 1e-6)
    failure = caught.value.failure
    assert (failure.code, failure.data["feature"]) == (Code.UNSUPPORTED, feature)
    assert messages.describe(failure).startswith(f"{solver._title} does not take ")


@pytest.mark.parametrize("feature", UNNAMED)
def test_auto_plans_only_with_solvers_that_name_the_feature(feature, monkeypatch):
    willing = Newcomer()
    willing._supports |= {feature}
    solvers = [*registry.every_solver(), Newcomer(), willing]
    monkeypatch.setattr("koopcore._planning.plan.every_solver", lambda: solvers)
    plain, special = (
        [step.solver for step in plan_for(problem, None, Feature.FINITE_TIME, 1e-6)]
        for problem in (decay_with(), decay_with(feature))
    )
    assert willing in special
    assert all(solver._accumulates or feature in solver._supports for solver in special)
    assert solvers[-2] in plain
    assert solvers[-2] not in special


def test_a_solver_in_the_registry_is_a_method_of_the_command_line(monkeypatch, tmp_path, capsys):
    path = tmp_path / "decay.sde"
    path.write_text("dx = -x dt")
    command = ["expect", str(path), "x", "-T", "1", "--x0", "1", "--method", "newcomer"]
    with pytest.raises(SystemExit):
        main(command)
    complaint = capsys.readouterr().err
    assert all(name in complaint for name in registry.method_names())

    monkeypatch.setattr(registry, "SOLVERS", [*registry.SOLVERS, ("base", "New", ("newcomer",))])
    monkeypatch.setattr("koopcore._solvers.base.New", Newcomer, raising=False)
    assert main(command) == 0
    assert float(capsys.readouterr().out.split()[0]) == 42


@pytest.mark.parametrize("rate", [1e-3, 1e3])
@pytest.mark.parametrize(
    ("model", "T"),
    [("dx = (x - x^3) dt + 0.7 dW", 0.1), ("dx = (x - x^3) dt + 0.7 dW", 5), ("dx = -x^3 dt", 50)],
)
def test_the_speed_of_the_machine_changes_neither_method_nor_digits(model, T, rate, monkeypatch):
    def solve():
        result = kc.expectation(kc.SDE.parse(model), "x", T, [1], time_limit=1e7)
        return result.method, result.value, result.error

    usual, clock = solve(), time.monotonic
    monkeypatch.setattr(settings, "time", SimpleNamespace(monotonic=lambda: rate * clock()))
    assert solve() == usual


def test_the_log_has_the_plan_and_the_end_of_each_step(caplog):
    with caplog.at_level(logging.INFO, "koopcore"):
        result = kc.expectation(kc.SDE.parse("dx = -x^3 dt"), "x", 50, [1])
    assert_within(result, 101**-0.5)
    plan, first, *_, last = caplog.messages
    assert plan.startswith("plan: (the state graph (exact if the moments close")
    assert "the flow (without noise, each start has one path)" in plan
    assert first.startswith("the state graph ended: ")
    assert any(code.name in first for code in Code)
    assert last.startswith("the flow ended: met")


def test_every_failure_and_feature_has_words():
    assert [code for code in Code if not messages._TEMPLATES.get(code)] == []
    assert [feature for feature in Feature if not messages._FEATURES.get(feature)] == []
