"""The examples in the README, the docs and the docstrings."""

import doctest
import re
import runpy
import shlex
import shutil
import sys
from decimal import Decimal
from pathlib import Path

import koopcore as kc
import pytest
from doc_truths import NUMBER, OF_COMMANDS, OF_PAGES, numbers
from koopcore._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def assert_shows(shown, printed):
    """The printed numbers begin with those that are shown, to the last digit shown."""
    words, values = re.findall(NUMBER, shown), numbers(printed)
    assert 0 < len(words) <= len(values), shown
    for word, value in zip(words, values, strict=False):
        place = Decimal(word).as_tuple().exponent
        assert value == pytest.approx(float(word), abs=10.0**place if place else 1e-6), shown


@pytest.fixture(autouse=True)
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_python_examples(page):
    """A comment beside a `print` shows its numbers, and `# shape` that of a result."""
    source = "\n".join(blocks(page, "python"))
    lines, printed = source.splitlines(), []

    def checked_print(*values):
        printed.append(" ".join(map(str, values)))
        line = lines[sys._getframe(1).f_lineno - 1]
        if shown := line.partition("  # ")[2]:
            assert_shows(shown, printed[-1])

    found = {"print": checked_print}
    exec(source, found)  # noqa: S102
    for name, shape in re.findall(r"^(\w+) = .*# shape (\(.*\))$", source, re.M):
        assert str(found[name].value.shape) == shape
    OF_PAGES[page.name](found, printed)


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
            # The error and the effort that follow the value may differ between processors.
            assert_shows(shown.partition("+-")[0], printed)
        for part, check in OF_COMMANDS.items():
            if part in command:
                check(printed)


@pytest.mark.parametrize("name", sorted(path.name for path in (ROOT / "examples").glob("*.py")))
def test_scripts_draw_their_pictures(name, monkeypatch):
    monkeypatch.setattr(sys, "argv", [name])
    runpy.run_path(f"examples/{name}")
    assert Path(name).with_suffix(".png").stat().st_size > 10_000


def test_every_checked_command_is_in_the_docs():
    commands = "".join(block for page in PAGES for block in blocks(page, "console"))
    assert [part for part in OF_COMMANDS if part not in commands] == []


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
