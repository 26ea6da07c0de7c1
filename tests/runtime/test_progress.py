"""The progress bar appears on a terminal and nowhere else."""

import os
import sys

import koopcore as kc
import pytest
from koopcore._runtime import progress as _progress


@pytest.fixture(autouse=True)
def _no_delay(monkeypatch):
    monkeypatch.setattr(_progress, "_DELAY", 0)


def solve():
    kc.expectation(kc.models.double_well(), "x", 20, [0.5], method="grid", time_limit=600)


def test_a_terminal_shows_it_and_then_clears_it(monkeypatch):
    reader, writer = pytest.importorskip("pty").openpty()
    with open(writer, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        solve()
        print("end", file=terminal, flush=True)
        shown = ""
        while not shown.endswith("end\r\n"):
            shown += os.read(reader, 65536).decode()
    os.close(reader)
    *_, bar, blank, _, _ = shown.split("\r")
    assert "s of at most 600: grid" in bar
    assert blank == " " * len(bar.rstrip())


def test_a_pipe_shows_nothing(capfd):
    solve()
    assert tuple(capfd.readouterr()) == ("", "")
