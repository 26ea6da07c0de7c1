"""Default plots show errors, name their curves, and keep the peak of a law of counts in sight."""

import koopcore as kc
import numpy as np
import pytest

pytest.importorskip("matplotlib.pyplot")


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_sampled_values_have_error_bars():
    sde, method = kc.SDE.parse("dx = -x dt + dW"), kc.MonteCarlo(paths=200)
    result = kc.expectation(sde, "x", [1, 2], 1, method=method)
    [axes] = result.plot().axes
    ends = np.array(axes.collections[0].get_segments())[..., 1]
    assert ends == pytest.approx(result.value[:, None] + np.outer(result.error, [-1, 1]))
    assert legend(axes) == ["expectation", "stated error"]


def test_a_spike_at_extinction_is_marked_and_leaves_the_rest_visible():
    sde = kc.SDE.parse("X -> 2 X @ 2*X; X -> 0 @ X")
    [axes] = kc.density(sde, 4, 1).plot().axes
    extinct = np.expm1(4) / (2 * np.exp(4) - 1)
    assert axes.lines[0].get_xydata()[0] == pytest.approx([0, extinct], abs=1e-3)
    assert axes.get_yscale() == "log"
    # The survivors have a geometric law, with mean e^4 / (1 - extinct).
    assert axes.get_ylim()[0] < (1 - extinct) ** 2 / np.exp(4) / 10
    assert axes.get_xlim()[1] > 3 * np.exp(4) / (1 - extinct)


def test_moments_at_one_time_name_their_starts():
    found = kc.moments(kc.SDE.parse("dx = -x dt + dW"), 1, [[0], [1]])
    assert legend(found.plot().axes[0]) == ["start 0", "start 1"]
