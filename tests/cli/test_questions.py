"""The commands for probabilities, moments, densities and passage times."""

import csv
import json
import math
import shlex
from pathlib import Path

import numpy as np
import pytest
from closed_forms import wall_cdf, wall_pdf
from koopcore._cli import main
from scipy import stats


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    Path("w.sde").write_text("dx = a dt + dW; x(0) = 0; a = 0")
    Path("ou.sde").write_text("dx = -x dt + sqrt(2) dW")
    Path("two.sde").write_text("dx = dW1; dy = 2 dW2; x(0) = 0; y(0) = 1")

    def run(line, status=0):
        assert main(shlex.split(line)) == status
        out, err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out + err

    return run


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def near(truth):
    return pytest.approx(np.asarray(truth), rel=2e-6, abs=1e-9)


def test_several_observables_over_a_range_of_times(run):
    found = run("expect w.sde x^2 -x^2 -T 0:0.3:0.1 -o out.csv --json")
    assert found["value"] == near([[0, 0.1, 0.2, 0.3], [0, -0.1, -0.2, -0.3]])
    assert [rows("out.csv")[-1][name] for name in ("of", "T")] == ["'-x^2", "0.3"]


def test_terms_along_the_path(run):
    found = run(
        "expect w.sde 0 -T inf --until 'x >= 1' --at-exit -1 --discount 2 --running 2 --json"
    )
    assert found["value"] == near(1 - 2 * math.exp(-2))


def test_probability(run):
    assert run("probability w.sde '-1 < x < 1' -T 1").startswith("0.68268")


def test_moments(run):
    found = run("moments two.sde -T 4 -o out.csv --json")
    assert found["cov"]["value"] == near([[4, 0], [0, 16]])
    assert [float(row["std"]) for row in rows("out.csv")] == near([2, 4])
    assert run("moments two.sde -T 4").splitlines()[2].startswith("y")


def test_density(run):
    found = run("density ou.sde -T inf --points -1,0 2 --json")
    assert found["value"] == near(stats.norm.pdf([-1, 0, 2]))
    found = run("density two.sde -T 1 --variables y --points y=1 --json")
    assert found["value"] == near([stats.norm.pdf(0) / 2])


def test_density_picks_its_own_points(run):
    assert run("density ou.sde -T inf -o out.csv") == ""
    x, value, error = (
        np.array([float(r[k]) for r in rows("out.csv")]) for k in ("x", "value", "error")
    )
    assert (abs(value - stats.norm.pdf(x)) <= error).all()
    assert x[0] < -3 < 3 < x[-1]


def test_passage(run):
    found = run("passage w.sde 'x >= 1' --set a=1 -T 1,2 -o out.csv --json")
    assert found["pdf"]["value"] == near(wall_pdf(np.array([1, 2]), 1, 1))
    assert float(rows("out.csv")[0]["cdf"]) == near(wall_cdf(1, 1, 1))
    found = run("passage w.sde 'abs(x) >= 1' --through 'x >= 1' --x0 0.5 --json")
    assert found["probability"]["value"] == near(0.75)


def test_an_infinite_mean_is_null_in_json(run):
    assert run("passage w.sde 'x >= 1' --json")["mean"]["value"] is None
    assert "infinite" in run("passage w.sde 'x >= 1'")


def test_escape_rates(run):
    assert run("spectrum w.sde -k 1 --until 'abs(x) >= 1' --json")["real"] == near(
        [-(np.pi**2) / 8]
    )


def test_simulate_takes_the_models_start(run):
    assert run("simulate two.sde -T 0,1 --paths 1").splitlines()[1] == "0,0,0.0,1.0"


@pytest.mark.parametrize(
    "line", ["moments w.sde -T 0:1:0.5", "density ou.sde -T inf", "passage w.sde 'x^2 >= 1'"]
)
def test_plots(run, line):
    run(f"{line} --plot out.svg")
    assert "<svg" in Path("out.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("expect w.sde x -T 1 --until 'x > 1'", "--at-exit"),
        ("moments w.sde -T 1 -o out.txt", ".csv"),
        ("moments w.sde -T 1:0:1", "first:last:step"),
        ("moments ou.sde -T 1", "x0"),
        ("density two.sde -T 1 --points 1", "points"),
        ("passage w.sde 'x > 1' --through 'x < 0'", "through"),
    ],
)
def test_bad_input(run, line, cause):
    assert cause in run(line, status=2)
