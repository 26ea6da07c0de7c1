"""Results as they are indexed, printed and drawn."""

import math
import pickle
from fractions import Fraction

import koopcore as kc
import numpy as np
import pytest
from koopcore._api.display import with_error

OU = kc.models.ornstein_uhlenbeck()


def test_printed_error_covers_the_printed_digits():
    random = np.random.default_rng(0)
    values = random.normal(size=2000) * 10.0 ** random.integers(-30, 30, 2000)
    errors = np.abs(values) * 10.0 ** random.uniform(-15, 3, 2000)
    for value, error in zip(values.tolist(), errors.tolist(), strict=True):
        shown, bound = map(Fraction, with_error(value, error).split(" +- "))
        assert abs(shown - Fraction(value)) + Fraction(error) <= bound <= 2 * error


def test_a_single_value():
    result = kc.Result(0.30389412, 2.04e-6, "series")
    assert repr(result) == "0.3038941 +- 2.1e-06  [series]"
    assert f"{result:.2f}" == "0.30"
    assert float(result) == 0.30389412
    assert repr(kc.Result(0.0, 0.0, "closed")) == "0 (exact)  [closed]"


def test_a_long_array_is_shortened():
    result = kc.expectation(OU, "x", np.arange(100.0), [[1], [2]])
    lines = repr(result).splitlines()
    assert lines[0].split() == ["T", "start", "value", "+-", "error"]
    assert lines[-2].split()[:2] == ["99", "1"]
    assert len(lines) == 14
    with pytest.raises(TypeError, match="shape"):
        float(result)


def test_html_is_escaped():
    html = kc.Result(1.0, 0.1, "<b>&")._repr_html_()
    assert "&lt;b&gt;&amp;" in html
    assert "<b>" not in html


def test_a_matrix_is_indexed_by_name_and_position():
    K = kc.matrix(kc.SDE.parse("dx = y dt\ndy = dW"), 2.0, 2)
    assert K.labels == ["1", "x", "y", "x^2", "x*y", "y^2"]
    assert [K["x", "y"], K[1, 2], K[(1, 0), (0, 1)], np.asarray(K)[1, 2]] == pytest.approx([2] * 4)
    assert repr(K).splitlines()[3].split() == ["x", "0", "1", "2", "0", "0", "0"]
    assert "<th>x*y</th>" in K._repr_html_()
    with pytest.raises(KeyError, match=r"x\^3"):
        K["x^3", "1"]


def test_a_dictionary_keeps_its_order():
    K = kc.matrix(kc.SDE.parse("dx = dW"), 2.0, dictionary=["x^4", "1"])
    np.testing.assert_allclose(K, [[1, 12], [0, 1]], rtol=1e-13)


def test_a_resolvent_result_pickles_with_its_sequences():
    result = pickle.loads(pickle.dumps(kc.element(OU, "x", "x", 1.0, method="resolvent")))
    assert result.sequences[0][4] == pytest.approx(1.25**-4, rel=1e-14)


def test_plot_of_the_sequences():
    figure = kc.element(OU, "x", "x", 1.0, method="resolvent").plot()
    assert len(figure.axes) == 5
    factors, products = figure.axes[0].lines[0].get_data()
    np.testing.assert_allclose(products, (1 + 1 / factors) ** -factors, rtol=1e-13)


def test_plot_against_time():
    [axes] = kc.expectation(OU, "x", [1, 0], [[1], [2]]).plot().axes
    np.testing.assert_allclose(axes.lines[1].get_xydata(), [[0, 2], [1, 2 / math.e]])


def test_nothing_to_plot():
    with pytest.raises(kc.ModelError, match="nothing to plot"):
        kc.element(OU, "x", "x", 1.0).plot()
