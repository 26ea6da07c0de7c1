"""The examples in the README, the docs and the docstrings."""

import doctest
import re
import shlex
import shutil
import sys
from pathlib import Path

import koopcore as kc
import matplotlib
import pytest
from koopcore._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page, capsys):
    exec("\n".join(blocks(page, "python")), {})  # noqa: S102
    assert capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "console")], ids=lambda page: page.name
)
def test_commands(page, capsys):
    commands = re.findall(r"koopcore (.*)\n((?:[^$\n].*\n)*)", "".join(blocks(page, "console")))
    assert commands
    for command, shown in commands:
        assert main(shlex.split(command)) == 0
        printed = capsys.readouterr().out
        if shown:
            assert float(printed.split()[0]) == pytest.approx(float(shown.split()[0]), rel=1e-6)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            assert f"# {anchor.replace('-', ' ')}\n" in target.read_text("utf-8").lower()


def test_docstrings():
    for name in kc.__all__:
        getattr(kc, name)
    runner = doctest.DocTestRunner()
    for name in kc.__all__:
        home = vars(sys.modules[f"koopcore.{kc._HOMES[name]}"]) if name in kc._HOMES else {}
        for test in doctest.DocTestFinder().find(getattr(kc, name), name, globs=dict(home)):
            runner.run(test)
    assert (runner.failures, runner.tries > 10) == (0, True)


def test_the_reference_names_everything_public():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in (*kc.__all__, *kc.models.__all__) if f"`{name}" not in text] == []
