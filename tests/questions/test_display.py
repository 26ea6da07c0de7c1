"""How moments, densities and passage times print, tabulate and plot."""

import koopcore as kc
import numpy as np
import pytest
from closed_forms import wall_cdf, wall_pdf
from scipy import stats

BROWNIAN, PLANE = kc.SDE.parse("dx = dW"), kc.SDE.parse("dx = -x dt + dW1; dy = -y dt + 2 dW2")


def legend(figure):
    return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]


def test_moments():
    found = kc.moments(BROWNIAN, [1, 4], [[0], [3]])
    frame = found.to_pandas()
    assert list(frame) == ["T", "start", "variable", "mean", "mean_error", "std", "std_error"]
    assert frame[["mean", "std"]].to_numpy() == pytest.approx(
        np.array([[0, 1], [3, 1], [0, 2], [3, 2]])
    )
    assert repr(found).splitlines()[4].split()[:3] == ["4", "1", "x"]
    assert found._repr_html_().count("<tr>") == 5
    assert legend(found.plot()) == ["start 0", "start 1"]


def test_curves_of_a_density():
    figure = kc.density(BROWNIAN, [1, 4], [0]).plot()
    assert legend(figure) == ["T = 1", "T = 4"]
    x, y = figure.axes[0].lines[1].get_data()
    assert y == pytest.approx(stats.norm.pdf(x, 0, 2), abs=1e-3)


def test_a_heat_map_has_its_first_variable_across():
    axes = kc.density(PLANE, np.inf).plot().axes[0]
    mesh = axes.collections[0]
    x, y = np.moveaxis(np.asarray(mesh.get_coordinates()), -1, 0)
    truth = np.exp(-(x**2) - y**2 / 4) / (2 * np.pi)
    assert np.ravel(mesh.get_array()).tolist() == pytest.approx(truth.ravel(), abs=1e-3)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "y")


def test_a_passage_time_is_drawn_by_each_exit():
    figure = kc.first_passage(BROWNIAN, "abs(x) >= 1", [0.5]).plot()
    assert legend(figure) == ["any exit", "x ≥ 1", "x ≤ -1"]
    ends = [line.get_ydata()[-1] for line in figure.axes[1].lines]
    assert ends == pytest.approx([1, 0.75, 0.25], abs=0.01)


def test_a_passage_time_as_a_table():
    frame = kc.first_passage(BROWNIAN, "x >= 1", [0]).to_pandas([1, 2])
    assert list(frame) == ["t", "pdf", "pdf_error", "cdf", "cdf_error"]
    assert (abs(frame.pdf - wall_pdf(frame.t, 1)) <= frame.pdf_error).all()
    assert (abs(frame.cdf - wall_cdf(frame.t, 1)) <= frame.cdf_error).all()


def test_lines_are_named_by_observable_and_start():
    figure = kc.expectation(BROWNIAN, ["x", "x^2"], [1, 2], [[0], [3]]).plot()
    assert legend(figure) == ["x, start 0", "x, start 1", "x^2, start 0", "x^2, start 1"]
    assert figure.axes[0].lines[3].get_ydata() == pytest.approx([10, 11])


def test_conditions_are_escaped_in_html():
    assert "x &lt;-1" in kc.first_passage(BROWNIAN, "x <-1", [0])._repr_html_()
    assert "x&lt;t" in kc.probability(BROWNIAN, ["x<t"], 0, [0])._repr_html_()
