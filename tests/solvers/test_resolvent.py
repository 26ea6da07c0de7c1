"""The paper's procedure."""

import koopcore as kc
import numpy as np
import pytest
from references import (
    PAPER_ELEMENT,
    assert_within,
    exponents,
    generator,
    paper_product,
    random_system,
)


def paper(T=1.0, method="resolvent"):
    return kc.element(kc.models.van_der_pol(), (2, 0), (0, 0), T, method=method)


def test_levels_and_weighted_result():
    result = paper(method=kc.Resolvent(m_max=50, n_diff=3, epsilon=1e-5))
    levels = [level[50] for level in result.sequences]
    assert levels[:3] == pytest.approx([0.311408814581, 0.303544587199, 0.304296444308], abs=2e-12)
    # Each level multiplies the rounding of the one before by about 2 M.
    assert levels[3] == pytest.approx(0.303368336082, abs=1e-10)
    assert result.value == pytest.approx(0.3037565872, abs=1e-10)
    assert_within(result, PAPER_ELEMENT)
    assert result.error < 2e-3


def test_products_converge_at_first_order():
    products = paper(0.25, kc.Resolvent(m_max=320)).sequences[0]
    order = np.log2((products[80] - products[160]) / (products[160] - products[320]))
    assert order == pytest.approx(1, abs=0.05)


def test_error_of_the_products_halves_as_m_doubles():
    products = paper().sequences[0]
    assert (products[25] - PAPER_ELEMENT) / (products[50] - PAPER_ELEMENT) == pytest.approx(
        2, abs=0.1
    )


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.filterwarnings("ignore:the answer may be false")  # a quadratic drift
def test_pruning_loses_no_path(seed):
    variables, drift, noise = random_system(seed)
    sde = kc.SDE(variables, drift, noise)
    # Seven jumps from degree 3 stay below degree 18.
    dense = generator(variables, drift, (noise * noise.T).tolist(), 18)
    products = {m: paper_product(dense, 0.05, m) for m in range(1, 8)}
    compared = refused = 0
    for i, source in enumerate(exponents(len(variables), 3)):
        for j, target in enumerate(exponents(len(variables), 2)):
            try:
                result = kc.element(sde, source, target, 0.05, method=kc.Resolvent(7, 1))
            except kc.ConvergenceError as refusal:
                # Seven factors can be too few to extrapolate, but the products must still be right.
                result = refusal.result
                refused += 1
            expected = {m: product[i, j] for m, product in products.items()}
            assert result.sequences[0] == pytest.approx(expected, rel=1e-11, abs=1e-19)
            compared += expected[7] != 0
    assert compared >= 10
    assert refused <= 1


@pytest.mark.parametrize("T", [2.0, 2.1])
def test_a_pole_is_refused(T):
    with pytest.raises(kc.ConvergenceError, match="pole") as caught:
        paper(T)
    assert caught.value.result.error == np.inf


def test_a_diverging_sequence_is_refused():
    with pytest.raises(kc.ConvergenceError, match="diverges"):
        kc.element(kc.SDE.parse("dx = y dt\ndy = -x dt"), "x", "x", 30.0, method="resolvent")


def test_a_target_past_m_max_is_not_called_zero():
    with pytest.raises(kc.ConvergenceError, match="m_max"):
        kc.element(kc.SDE.parse("dx = dW"), "x^120", "1", 1.0, method="resolvent")


def test_error_covers_a_rotation_at_every_time():
    times = np.linspace(0.05, 4, 200)
    sde = kc.SDE.parse("dx = y dt\ndy = -x dt")
    result = kc.expectation(sde, "x + 2", times, [[1, 0], [0, 1]], method="resolvent")
    assert_within(result, 2 + np.column_stack([np.cos(times), np.sin(times)]))


@pytest.mark.parametrize(
    "arguments", [{"m_max": 4}, {"m_max": 50.5}, {"n_diff": 0}, {"epsilon": 0}, {"epsilon": "1"}]
)
def test_bad_settings_are_named(arguments):
    with pytest.raises(kc.ModelError, match=next(iter(arguments))):
        kc.Resolvent(**arguments)
