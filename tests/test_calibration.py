"""The calibration study in bench/: a slice of its families, its references and verdicts."""

import math

import numpy as np
import pytest
from calibration import basic, hard, study
from calibration.case import Case, call
from calibration.line import Line
from calibration.questions.images import Strip
from scipy import stats

SEEDS = [*range(15), 16, 18, 19, 21, *range(23, 38), 40, 43, 44, 47, 48, 56, 68, 84, 98, 109]
#: The families that are missing take seconds for each problem.
HARD_SEEDS = [*range(17), *range(18, 22)]


def test_the_slice_covers_the_families():
    assert {study.family_of(seed, "basic") for seed in SEEDS} == set(basic.FAMILIES)
    covered = {study.family_of(seed, "hard") for seed in HARD_SEEDS}
    assert set(hard.FAMILIES) - covered == {"one-noise", "spectrum-2d"}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stated_error_holds(seed):
    outcome = study.run(study.family_of(seed, "basic"), seed, 600, 600)
    assert outcome.answered, outcome.refusal or outcome.crash
    assert outcome.uncertainty < 1e-8
    assert outcome.ratio <= 1


@pytest.mark.parametrize("seed", HARD_SEEDS)
def test_the_stated_error_holds_on_hard_problems(seed):
    outcome = study.run(study.family_of(seed, "hard"), seed, 600, 600)
    assert outcome.answered, outcome.refusal or outcome.crash
    assert not outcome.warnings
    assert outcome.ratio <= 1


@pytest.mark.parametrize("family", [name for name in study.FAMILIES if name not in basic.FAMILIES])
def test_a_reference_is_well_within_the_tolerance(family):
    case = study.pose(family, 0)
    values, uncertainties = study.reference(case)
    assert np.all(uncertainties < 0.05 * (case.atol + case.rtol * abs(values)))


@pytest.mark.parametrize("time", [0.1, 1.0, 6.0])
def test_elements_and_images_agree(time):
    line, strip = (
        Line(0.7, 0.9, 0.2, (-1, 1.3), (True, True)),
        Strip(0.7, 0.9, 0.2, (-1, 0), (1.3, 0)),
    )
    found = line.truths(lambda e: [e.expectation(1, time), e.passage_density(time, (1, 0))])
    for (value, uncertainty), (exact, _) in zip(
        found, [strip.sf(time), strip.pdf(time, -1)], strict=True
    ):
        assert abs(value - exact) <= uncertainty < 1e-9


@pytest.mark.parametrize("time", [0.02, 1.0, 25.0])
def test_images_keep_their_digits_in_the_tails(time):
    strip, law = Strip(1, 1, 0, None, (1, -0.25)), stats.invgauss(1 / 1.25)
    for member in ("cdf", "sf", "pdf"):
        exact = getattr(law, member)(time)
        assert getattr(strip, member)(time)[0] == pytest.approx(exact, rel=1e-11, abs=0)


@pytest.mark.parametrize(("shift", "missed"), [(0, False), (1e-3, True)])
def test_one_wrong_entry_of_an_array_is_a_miss(monkeypatch, shift, missed):
    question = call("expectation", "x", [1.0, 2.0], [1])
    truth = [(math.exp(-1), 1e-15), (math.exp(-2) + shift, 1e-15)]
    case = Case("dx = -x dt + dW", question, lambda: truth, 1e-6)
    monkeypatch.setitem(study.FAMILIES, "decay", lambda _: case)
    outcome = study.run("decay", 0)
    assert outcome.answered
    assert outcome.missed == missed


@pytest.mark.parametrize("seed", range(21))
def test_the_stated_error_holds_on_reactions(seed):
    outcome = study.run(study.family_of(seed, "reactions"), seed, 600, 600)
    assert outcome.answered, outcome.refusal or outcome.crash
    assert outcome.ratio <= 1
