"""A slice of the calibration study in bench/: the first quick problems of each basic family."""

import pytest
from calibration import basic, study

SEEDS = [*range(15), 16, 18, 19, 21, *range(23, 38), 40, 43, 44, 47, 48, 56, 68, 84, 98, 109]


def test_the_slice_covers_every_family():
    assert {study.family_of(seed, "basic") for seed in SEEDS} == set(basic.FAMILIES)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stated_error_holds(seed):
    outcome = study.run(study.family_of(seed, "basic"), seed, 600, 600)
    assert outcome.answered, outcome.refusal or outcome.crash
    assert outcome.uncertainty < 1e-8
    assert outcome.ratio <= 1
