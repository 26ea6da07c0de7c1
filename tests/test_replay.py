"""The replay's own parts. Replaying a release takes a build, and is left to `python -m replay`."""

import math

import numpy as np
import pytest
from replay.calls import OU, every_call
from replay.outcomes import difference, outcome_of
from replay.recording import kc, key, script
from replay.worker import attempt


def test_a_recorded_call_is_made_later():
    call = kc.expectation(OU, "x", 1, {"x": kc.pi})
    assert repr(call).startswith("kc.expectation(kc.models.ornstein_uhlenbeck(), 'x', 1, {'x': kc.")
    found = attempt(kc.expectation(OU, "x", 1, [2]))
    assert difference(outcome_of((2 / math.e, 1e-15)), found) is None
    assert "1 of 1 entries differ" in difference(outcome_of((2 / math.e + 1e-9, 1e-15)), found)
    assert "ModelError" in difference(found, attempt(kc.expectation(OU, "y", 1, [2])))


@pytest.mark.parametrize(
    ("new", "agrees"),
    [
        (([1.15, np.inf], 0.1), True),
        (([1.25, np.inf], 0.1), False),
        (([1, 5], 0.1), False),
        (([np.nan, np.inf], 0.1), False),
        (([1], 0.1), False),
        ("text", False),
    ],
)
def test_outcomes_agree_within_both_errors(new, agrees):
    assert (difference(outcome_of(([1, np.inf], 0.1)), outcome_of(new)) is None) == agrees


def test_a_spectrum_may_grow_but_not_shrink():
    few, more = (attempt(kc.spectrum(OU, k)) for k in (2, 3))
    assert difference(few, more) is None
    assert "shape" in difference(more, few)


def test_a_changed_script_outdates_its_cached_answers():
    def step():
        return 1

    first = script(step)()

    def step():
        return 2

    assert key(kc.edmd(first)) != key(kc.edmd(script(step)()))


def test_each_call_reads_the_same_in_every_process():
    texts = [repr(call) for call in every_call()]
    assert len(set(texts)) > 300
    assert not [text for text in texts if " at 0x" in text]
