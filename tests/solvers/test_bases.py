"""Matrices in orthonormal bases, and what a matrix predicts."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy.linalg import expm

SPIRAL = kc.SDE.parse("dx = (y - x + 1) dt + dW1\ndy = (-2 x - y) dt + dW2")


@pytest.mark.parametrize(
    ("basis", "truth", "uncertainty"),
    [
        (kc.Hermite(0, 0.5), [0.98387983358, -0.18488447746], 1e-11),
        (kc.Legendre(-1, 1), [1.00277420, -0.12569749], 1e-8),
    ],
)
def test_double_well(basis, truth, uncertainty):
    matrix = kc.matrix(kc.models.double_well(), 1.0, 3, basis=basis, time_limit=600)
    assert (abs(matrix.values[1, 1::2] - truth) <= matrix.errors[1, 1::2] + uncertainty).all()


@pytest.mark.parametrize("method", ["auto", "grid"])
def test_the_stationary_hermite_basis_is_diagonal(method):
    sde = kc.SDE.parse("dx = (2 - 2 x) dt + dW")
    matrix = kc.matrix(sde, 0.5, 3, basis=kc.Hermite(1, 0.5), method=method, time_limit=600)
    assert_within(matrix, np.diag(np.exp(-np.arange(4.0))))


def test_legendre_polynomials_diagonalise_the_jacobi_process():
    sde = kc.SDE.parse("dx = (0.5 - x) dt + sqrt(x*(1 - x)) dW")
    n = np.arange(5)
    assert_within(kc.matrix(sde, 1, 4, basis=kc.Legendre(0, 1)), np.diag(np.exp(-n * (n + 1) / 2)))


@pytest.mark.parametrize(
    "make", [lambda: kc.Hermite(0, 0), lambda: kc.Legendre(1, -1), lambda: kc.Hermite(math.nan)]
)
def test_a_bad_basis(make):
    with pytest.raises(kc.ModelError):
        make()


@pytest.mark.parametrize("basis", [None, kc.Hermite([1, 0], 2), kc.Legendre(-1, [2, 3])])
@pytest.mark.parametrize("steps", [0, 3, 200])
def test_predict_follows_the_mean(basis, steps):
    points = np.array([[1.0, 2.0], [-0.5, 0.0]])
    flow = expm(0.01 * steps * np.array([[-1, 1, 1], [-2, -1, 0], [0, 0, 0]]))
    truth = points @ flow[:2, :2].T + flow[:2, 2]
    matrix = kc.matrix(SPIRAL, 0.01, 2, basis=basis)
    assert matrix.predict(points, steps) == pytest.approx(truth, abs=1e-11)
    assert matrix.predict(points[0], steps) == pytest.approx(truth[0], abs=1e-11)


def test_eig_gives_eigenfunctions():
    values, vectors = kc.matrix(kc.SDE.parse("dx = -2 x dt + dW"), 0.5, 2).eig()
    assert values.dtype == vectors.dtype == float
    assert values == pytest.approx(np.exp([0, -1, -2]))
    assert vectors[:, 2] / vectors[2, 2] == pytest.approx([-0.25, 0, 1])
