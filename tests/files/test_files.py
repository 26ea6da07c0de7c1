"""Saving, loading and exporting matrices."""

import csv
import math
import os
from pathlib import Path

import koopcore as kc
import numpy as np
import pytest
from koopcore._files import export

VAN_DER_POL = kc.models.van_der_pol()
K = kc.matrix(VAN_DER_POL, 0.1, 2)
POINTS = np.random.default_rng(0).normal(size=(40, 2))


@pytest.mark.parametrize(
    "matrix",
    [
        kc.matrix(VAN_DER_POL, 0.1, dictionary=["y", "x", "x*y^2"], origin=[1, -2]),
        kc.edmd(POINTS, np.sin(POINTS), 2, basis=kc.Hermite([0, 1], 2), variables=["α", "b_1"]),
        kc.edmd(POINTS, np.sin(POINTS), 2, basis=kc.Legendre(-3, 3), T=0.5),
    ],
)
def test_a_matrix_comes_back_whole(matrix, tmp_path):
    matrix.save(tmp_path / "K.npz")
    loaded = kc.KoopmanMatrix.load(tmp_path / "K.npz")
    assert (repr(loaded), loaded.horizon) == (repr(matrix), matrix.horizon)
    assert np.array_equal(loaded.values, matrix.values)
    assert np.array_equal(loaded.errors, matrix.errors)
    assert np.array_equal(loaded.predict(POINTS), matrix.predict(POINTS))


def test_format_1_still_opens():
    """Ornstein-Uhlenbeck at T = 1, in the Hermite polynomials of its stationary law."""
    loaded = kc.KoopmanMatrix.load(Path(__file__).with_name("format_1.npz"))
    assert loaded.values == pytest.approx(np.diag(np.exp(-np.arange(3))), abs=1e-12)
    assert loaded.predict([2.0]) == pytest.approx([2 / math.e])
    assert loaded.horizon == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"koopcore_format": 2}, "upgrade koopcore"),
        ({"values": np.eye(2)}, "damaged"),
        ({"notes": np.array([{}], dtype=object)}, "damaged"),
    ],
)
def test_an_altered_file(change, message, tmp_path):
    K.save(tmp_path / "K.npz")
    with np.load(tmp_path / "K.npz") as arrays:
        np.savez(tmp_path / "other.npz", **{**arrays, **change})
    with pytest.raises(kc.ModelError, match=message):
        kc.KoopmanMatrix.load(tmp_path / "other.npz")


def test_a_file_that_is_cut_short_foreign_or_missing(tmp_path):
    K.save(tmp_path / "K.npz")
    (tmp_path / "cut.npz").write_bytes((tmp_path / "K.npz").read_bytes()[:-100])
    np.savez(tmp_path / "foreign.npz", values=K.values)
    for name, message in (("cut", "cut short"), ("foreign", "not a matrix"), ("no", "cannot read")):
        with pytest.raises(kc.ModelError, match=message):
            kc.KoopmanMatrix.load(tmp_path / f"{name}.npz")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "K.npz").write_text("old")
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(kc.ModelError, match="no space"):
        K.save(tmp_path / "K.npz")
    assert (os.listdir(tmp_path), (tmp_path / "K.npz").read_text()) == (["K.npz"], "old")


def test_csv_and_pandas_have_labels_and_every_digit(tmp_path):
    K.to_csv(tmp_path / "K.csv")
    header, *rows = csv.reader((tmp_path / "K.csv").read_text().splitlines())
    assert header[1:] == [row[0] for row in rows] == ["1", "x", "y", "x^2", "x*y", "y^2"]
    assert np.array_equal(np.array([row[1:] for row in rows], dtype=float), K.values)
    assert K.to_pandas().loc["x", "y"] == K["x", "y"]
    assert np.array_equal(K.to_pandas(errors=True), K.errors)


def test_a_label_is_never_a_formula(tmp_path):
    export.write_csv(tmp_path / "K.csv", ["=1+1", "a;@b"], [])
    assert (tmp_path / "K.csv").read_text() == "'=1+1,a;'@b\n"
