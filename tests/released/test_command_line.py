"""The commands, flags, JSON fields and exit statuses of release 0.1.0."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from importlib.metadata import entry_points
from math import exp
from pathlib import Path

import koopcore as kc
import numpy as np
import pytest
from numpy.testing import assert_allclose

ACCURACY = "--rtol --atol --time-limit --memory-limit --json"
SOLVING = f"--set -T --t0 --method --threads {ACCURACY}"
SAMPLING = "--paths --dt --seed"
DICTIONARY = "--degree --dictionary --origin --hermite --legendre -o --output"
FLAGS = {
    "element": f"--origin {SOLVING} {SAMPLING}",
    "matrix": f"{DICTIONARY} {SOLVING}",
    "expect": f"--x0 {SOLVING} {SAMPLING}",
    "spectrum": f"--set -k --plot {ACCURACY}",
    "table": "--set --origin --symbolic",
    "simulate": f"--set --x0 -T --every --t0 --threads -o --output {SAMPLING}",
    "edmd": f"{DICTIONARY} --lag --prior --weight --json --columns --time --trajectory --decimal",
    "paper": "--quick",
}
LIMITS = "--rtol 1e-5 --atol 1e-8 --time-limit 60 --memory-limit 1e9"
VARIANCE = (1 - exp(-2)) / 8


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    shutil.copytree(Path(__file__).parent / "models", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    main = entry_points(group="console_scripts")["koopcore"].load()

    def run(line, status=0):
        monkeypatch.setattr(sys, "argv", ["koopcore", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            sys.exit(main())
        captured = capsys.readouterr()
        assert (stop.value.code or 0) == status, captured.err
        return captured.err if status else captured.out

    return run


@pytest.mark.parametrize("command", FLAGS)
def test_flags(run, command):
    offered = re.findall(r"(?<![\w-])--?[\w-]+", run(f"{command} --help"))
    assert set(FLAGS[command].split()) <= set(offered)


def test_version_as_a_module():
    output = subprocess.check_output([sys.executable, "-m", "koopcore", "--version"], text=True)
    assert re.match(r"koopcore \d+\.\d+", output)


@pytest.mark.parametrize(
    ("line", "truth"),
    [
        (f"element ou.sde x^2 1 -T 1 --t0 1 --threads 1 --method auto {LIMITS}", VARIANCE),
        ("element ou.sde x 1 -T 1 --origin -2 --set gamma=2", 2 - 2 * exp(-2)),
        ("element ou.sde x^2 1 -T 1 --method resolvent --rtol 1e-3", VARIANCE),
        ("element ou.sde x^2 1 -T 1 --method spectral", VARIANCE),
        ("element van_der_pol.sde 2,0 0,0 -T 1", 0.303893996829097),
        ("expect ou.sde x -T 1,2 --x0 1 --x0 x=-2", np.outer(np.exp([-1, -2]), [1, -2])),
        ("expect ou.sde -x^2 -T inf", -0.125),
        (
            "expect ou.sde x^2 -T 1 --x0 0 --method montecarlo --paths 999 --dt 0.01 --seed 1",
            VARIANCE,
        ),
    ],
)
def test_values(run, line, truth):
    fields = json.loads(run(f"{line} --json"))
    assert isinstance(fields["method"], str)
    assert np.shape(fields["value"]) == np.shape(fields["error"]) == np.shape(truth)
    assert np.all(np.abs(np.subtract(fields["value"], truth)) <= np.add(fields["error"], 1e-15))


def test_plain_output(run):
    assert float(run("element ou.sde x^2 1 -T 1").split()[0]) == pytest.approx(VARIANCE)
    assert "gamma" in run("table ou.sde --symbolic --origin a")
    assert "-3*n_x" in run("table ou.sde --set gamma=3")


@pytest.mark.parametrize(
    "options",
    ["--degree 1", "--dictionary 1 x", "--degree 1 --hermite 0 2", "--degree 1 --legendre -2 2"],
)
def test_matrix(run, options):
    fields = json.loads(run(f"matrix ou.sde -T 1 {options} {LIMITS} -o K.npz --json"))
    assert_allclose(fields["values"], np.diag([1, exp(-1)]), atol=1e-8)
    assert np.shape(fields["errors"]) == (2, 2)
    saved = kc.KoopmanMatrix.load("K.npz")
    assert (fields["labels"], fields["method"]) == (saved.labels, saved.method)


def test_spectrum(run):
    fields = json.loads(run(f"spectrum ou.sde -k 3 --set gamma=2 --plot s.png {LIMITS} --json"))
    assert_allclose(fields["real"], [0, -2, -4], atol=1e-8)
    assert (fields["imag"], len(fields["errors"]), fields["method"]) == ([0, 0, 0], 3, "closed")
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_simulate_then_edmd(run):
    simulate = "simulate ou.sde --x0 1 -T 1 --every 0.1 --paths 200 --dt 0.01 --seed 1 --threads 1"
    run(f"{simulate} -o paths.csv")
    rows = run(simulate).splitlines()
    assert rows == Path("paths.csv").read_text("utf-8-sig").splitlines()
    assert (rows[0], len(rows)) == ("path,t,x", 1 + 200 * 11)
    run("matrix ou.sde -T 0.2 --degree 1 --output prior.npz")
    layout = "--columns x --time t --trajectory path --decimal point"
    for options in (f"--degree 1 {layout}", "--prior prior.npz --weight 5 -o K.csv"):
        fields = json.loads(run(f"edmd paths.csv --lag 2 {options} --json"))
        assert abs(fields["values"][1][1] - exp(-0.2)) <= 5 * fields["errors"][1][1] < 0.2
        assert fields["labels"] == ["1", "x"]
        assert fields["method"].startswith("edmd")
    assert Path("K.csv").exists()


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("element ou.sde", 2),
        ("element missing.sde x 1 -T 1", 2),
        ("element ou.sde q 1 -T 1", 2),
        ("element van_der_pol.sde x^2 1 -T 1 --time-limit 0", 3),
        ("expect brownian.sde x^2 -T inf --x0 0", 3),
        ("element ou.sde x^100000 1 -T 1", 4),
    ],
)
def test_exit_status(run, line, status):
    assert run(line, status).startswith("koopcore")
