"""A slice of the calibration study in bench/: the first problems of each family that are quick."""

import pytest
from calibration import study

SEEDS = [*range(15), 16, 18, 19, 21, *range(23, 38), 40, 43, 44, 47, 48, 56, 68, 84, 98, 109]


def test_the_slice_covers_every_family():
    assert set(map(study.family_of, SEEDS)) == set(study.FAMILIES)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stated_error_holds(seed):
    outcome = study.run(seed, 600, 600)
    assert not outcome.refusal
    assert outcome.uncertainty < 1e-8
    assert outcome.ratio <= 1
