"""Eigenvalues and eigenfunctions of the generator."""

import json
import math

import koopcore as kc
import numpy as np
import pytest
from koopcore._cli import main

WELL_VALUES = [0, -0.18198993, -1.48259442]
POINTS = np.linspace(-0.7, 0.8, 9)


def assert_values(result, truth, uncertainty=1e-15):
    assert len(result) == len(truth)
    assert (np.abs(result.values - truth) <= result.errors + uncertainty).all()


def assert_proportional(found, truth):
    assert np.abs(found).max() > 0
    assert found / found[-1] == pytest.approx(truth / truth[-1], abs=1e-5)


@pytest.fixture(scope="module")
def well():
    return kc.spectrum(kc.models.double_well(), 3, time_limit=600)


def test_double_well(well):
    assert_values(well, WELL_VALUES, 5e-9)


def test_stuart_landau():
    sde = kc.SDE.parse("""
        dx = (x*(1 - s) - y*(1 - 0.3 s)) dt + sqrt(0.08) dW1
        dy = (y*(1 - s) + x*(1 - 0.3 s)) dt + sqrt(0.08) dW2
        s = x^2 + y^2
    """)
    slowest = -0.04814607 + 0.69804013j
    assert_values(kc.spectrum(sde, 3, time_limit=600), [0, slowest, slowest.conjugate()], 8e-9)


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_hermite_eigenfunctions(method):
    result = kc.spectrum(kc.SDE.parse("dx = -2 x dt + dW"), 4, method=method, time_limit=600)
    assert_values(result, [0, -2, -4, -6])
    for n, function in enumerate(result.eigenfunctions):
        assert_proportional(function(POINTS), np.polynomial.HermiteE.basis(n)(2 * POINTS))


def test_laguerre_eigenfunctions():
    result = kc.spectrum(kc.models.cir(1, 1, math.sqrt(2)), 4)
    assert result.method == "closed"
    assert_values(result, [0, -1, -2, -3])
    assert_proportional(
        result.eigenfunctions[2](POINTS + 1), np.polynomial.Laguerre.basis(2)(POINTS + 1)
    )


def test_a_closed_system_in_forty_variables():
    lines = [f"dx{k} = (x{k + 1} - {k + 0.5}*x{k}) dt + dW{k}" for k in range(1, 40)]
    result = kc.spectrum(kc.SDE.parse("\n".join([*lines, "dx40 = -50 x40 dt + dW40"])), 6)
    assert result.method == "closed"
    assert_values(result, [0, -1.5, -2.5, -3, -3.5, -4])


def test_unconverged_values_are_left_out():
    # Walls this near disturb the higher modes only.
    method = kc.Grid([(-4, 4)])
    with pytest.warns(kc.KoopcoreWarning, match="of 12 eigenvalues converged"):
        result = kc.spectrum(kc.SDE.parse("dx = -2 x dt + dW"), 12, method=method, time_limit=600)
    assert 2 <= len(result) < 12
    assert_values(result, -2 * np.arange(len(result)))


@pytest.mark.parametrize("model", ["dx = dW", "dx = x dt + dW", "dx = x^3 dt + dW"])
def test_no_steady_state_gives_no_spectrum(model):
    with pytest.raises(kc.ConvergenceError, match="steady state"):
        kc.spectrum(kc.SDE.parse(model))


def test_an_open_system_in_four_variables_is_refused():
    with pytest.raises(kc.ModelError, match="at most 3 variables"):
        kc.spectrum(kc.models.oscillator_ring(2))


def test_the_plot_shows_the_values_and_the_functions(well):
    pytest.importorskip("matplotlib")
    values, functions = well.plot().axes[:2]
    drawn = [it.get_offsets() for it in values.collections] + [
        it.get_xydata() for it in values.lines
    ]
    assert any(len(it) == 3 and np.allclose(it[:, 0], WELL_VALUES) for it in drawn)
    assert len(functions.lines) >= 2


def test_the_command(tmp_path, capsys):
    path = tmp_path / "well.sde"
    path.write_text("dx = (x - x^3) dt + 0.7 dW")
    assert main(["spectrum", str(path), "-k", "3", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed["real"] == pytest.approx(WELL_VALUES, abs=2e-6)
    assert printed["imag"] == [0, 0, 0]


def test_a_fast_angle_holds_the_slowest_mode():
    sde = kc.SDE.parse("dx = 20 dt + 0.2 dW1; dy = (sin(x) - y) dt + dW2")
    found = kc.spectrum(sde, 2, time_limit=300)
    assert abs(found.values[1] - (-0.02 + 20j)) <= found.errors[1] + 1e-12
    assert "x is an angle of period 6.28319" in repr(found)


def test_a_continuous_spectrum_is_named():
    with pytest.raises(kc.ConvergenceError, match="continuous"):
        kc.spectrum(kc.SDE.parse("dx = -tanh(x) dt + dW"), 3, rtol=1e-3, time_limit=300)
