"""The command line."""

import json
import math
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from koopcore._cli import main
from references import PAPER_ELEMENT

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.chdir(EXAMPLES)

    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return run


def test_the_papers_element_in_a_new_process():
    command = [
        sys.executable,
        "-m",
        "koopcore",
        "element",
        "van_der_pol.sde",
        "x^2",
        "1",
        "-T",
        "1",
    ]
    done = subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True, check=True)
    value, sign, error = done.stdout.split()[:3]
    assert (value, sign) == ("0.30389400", "+-")
    assert abs(float(value) - PAPER_ELEMENT) <= float(error) < 1e-6


@pytest.mark.parametrize(
    ("line", "truth"),
    [
        ("element van_der_pol.sde 2,0 0,0 -T 1 --method resolvent", PAPER_ELEMENT),
        ("element van_der_pol.sde x 1 -T 1/2 --origin y=-0.5,x=1", -0.377317926817776),
        ("element ornstein_uhlenbeck.sde x x -T 1 --set gamma=2", math.exp(-2)),
        ("expect ornstein_uhlenbeck.sde -x -T 1 --x0 -3", 3 / math.e),
        (
            "expect ornstein_uhlenbeck.sde x -T 0,1 --x0 1 --x0 x=2",
            [[1, 2], [1 / math.e, 2 / math.e]],
        ),
        ("expect heston.sde y -T 0 --x0 '0,5;1'", 0.5),
    ],
)
def test_json(run, line, truth):
    status, output, errors = run(f"{line} --json")
    assert (status, errors) == (0, "")
    result = json.loads(output)
    assert set(result) == {"value", "error", "method"}
    assert np.shape(result["value"]) == np.shape(truth)
    assert (np.abs(np.array(result["value"]) - truth) <= np.array(result["error"]) + 1e-14).all()


def test_matrix(run):
    result = json.loads(run("matrix van_der_pol.sde -T 0.1 --degree 1 --json")[1])
    assert result["labels"] == ["1", "x", "y"]
    assert abs(result["values"][1][2] - 0.104950950384536) <= result["errors"][1][2] + 1e-14


def test_table(run):
    assert "-eps*n_y" in run("table van_der_pol.sde --symbolic")[1]
    assert "z1 stands for sin(theta)" in run("table pendulum.sde")[1]


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("element missing.sde x 1 -T 1", 2, "missing.sde"),
        ("element van_der_pol.sde x 1", 2, "-T"),
        ("element van_der_pol.sde x 1 -T -1", 2, "at least 0"),
        ("element van_der_pol.sde q 1 -T 1", 2, "'q'"),
        ("element van_der_pol.sde x 1 -T 1 --set eps", 2, "name=value"),
        ("element van_der_pol.sde x 1 -T 1 --set epss=2", 2, "epss"),
        ("expect van_der_pol.sde x -T 1 --x0 1", 2, "--x0"),
        ("expect van_der_pol.sde x -T 1 --x0 x=1,x=2", 2, "twice"),
        ("element van_der_pol.sde x^2 1 -T 2 --method resolvent", 3, "pole"),
        ("matrix van_der_pol.sde -T 1 --degree 1000", 4, "limit"),
    ],
)
def test_a_failure_is_one_message_and_a_status(run, line, status, message):
    found, output, errors = run(line)
    assert (found, output) == (status, "")
    assert errors.startswith("koopcore: error: ")
    assert message in errors
    assert "Traceback" not in errors


def test_monte_carlo(run):
    line = "expect ornstein_uhlenbeck.sde x -T 1 --x0 1 --paths 2000 --dt 0.01 --json"
    assert "--paths needs --method montecarlo" in run(line)[2]
    result = json.loads(run(f"{line} --method montecarlo")[1])
    assert abs(result["value"] - 1 / math.e) <= result["error"] < 0.05


def test_from_simulate_to_edmd(run, tmp_path):
    data, prior, saved = (shlex.quote(str(tmp_path / name)) for name in ("x.csv", "p.npz", "K.csv"))
    assert run(f"simulate ornstein_uhlenbeck.sde --x0 1 -T 4 --every 0.1 -o {data}") == (0, "", "")
    assert run(f"matrix ornstein_uhlenbeck.sde -T 0.2 --degree 1 --set gamma=2 -o {prior}")[0] == 0
    for options in ("--degree 1", f"--prior {prior} -o {saved}"):
        result = json.loads(run(f"edmd {data} --lag 2 {options} --json")[1])
        assert abs(result["values"][1][1] - math.exp(-0.2)) < 4 * result["errors"][1][1] < 0.06
    assert (tmp_path / "K.csv").read_text().startswith(",1,x\n1,1.0,0.0\nx,")
    assert "the prior is for T = 0.2" in run(f"edmd {data} --prior {prior}")[2]


def test_paths_go_to_standard_output(run):
    output = run("simulate ornstein_uhlenbeck.sde --x0 1 -T 1 --dt 0.5 --paths 1 --set sigma=0")[1]
    assert output == "path,t,x\n0,0,1.0\n0,0.5,0.5\n0,1,0.25\n"


def test_the_paper_report(run, tmp_path):
    assert run(f"paper {shlex.quote(str(tmp_path / 'new'))} --quick")[::2] == (0, "")
    page = (tmp_path / "new" / "index.html").read_text("utf-8")
    assert page.count('src="data:image/png;base64,') == page.count("src=") == 5
    for figure in ("0.3037565872", "0.30389399", "0.30373", "0.30451 ± 0.0140", "8,000 pairs"):
        assert figure in page
