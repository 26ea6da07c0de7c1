"""Does each call that a release answered still get the same answer?

    cd bench && python -m replay de5f9c1

It builds the commit, makes the calls of `calls.py` on it, and then makes those that it answered on
the working tree, in another process. It lists each call that now fails, or that differs by more
than both stated errors together. The exit status is 1 if it lists any.

The build and the release's answers take minutes, so both are kept under `--cache`, by commit. A
call that is added or changed is made anew. A call that ran out of time on a busy machine is cached
as not answered: delete `answers.jsonl` to ask again.

The working tree is the checkout's `python/` folder if the core is built into it. Otherwise it is
the installed koopcore, so install the checkout first.

Where a release was wrong, add a `Correction` to `corrections.py`, with the true value and its
source. The working tree is then held to that truth.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from .calls import every_call
from .corrections import CORRECTIONS
from .outcomes import Outcome, difference, outcome_of
from .recording import key

_BENCH = Path(__file__).resolve().parents[1]
_ROOT = _BENCH.parent


def _git(*arguments: str) -> str:
    return subprocess.check_output(["git", "-C", str(_ROOT), *arguments], text=True).strip()


def _built(commit: str, folder: Path) -> Path:
    """The folder that holds the release's package."""
    site = folder / "site"
    if not site.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder) as scratch:
            archive, target = Path(scratch, "koopcore.tar.gz"), Path(scratch, "site")
            _git("archive", "--prefix=koopcore/", "-o", str(archive), commit)
            pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
            subprocess.run([*pip, "--target", str(target), str(archive)], check=True)
            target.rename(site)
    return site


def _outcomes(site: Path | None, log: Path, keys: Sequence[str]) -> dict[str, Outcome]:
    """Of the package in `site`, or of the installed one. `log` may hold some already."""
    environment = os.environ | {"MPLBACKEND": "agg"}
    if site is not None:
        environment["PYTHONPATH"] = str(site)

    def python(*arguments: str) -> str:
        command = [sys.executable, *arguments]
        return subprocess.run(
            command, cwd=_BENCH, env=environment, stdout=subprocess.PIPE, text=True
        ).stdout

    def logged() -> dict[str, Outcome]:
        latest = dict(map(json.loads, log.read_text().splitlines())) if log.exists() else {}
        return {name: outcome for name, outcome in latest.items() if outcome is not None}

    # An editable install can take precedence over PYTHONPATH, and would be compared with itself.
    imported = python("-c", "import koopcore; print(koopcore.__file__)").strip()
    if not imported or (site is not None and not Path(imported).is_relative_to(site)):
        sys.exit(f"koopcore should come from {site or 'an install'}, but it is {imported!r}")
    known = logged()
    while missing := [name for name in keys if name not in known]:
        python("-m", "replay.worker", str(log), *missing)
        known = logged()
        if missing[0] not in known:
            sys.exit("the worker did not start")
    return known


def main() -> int:
    parser = argparse.ArgumentParser(
        "python -m replay", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("commit")
    parser.add_argument("--cache", type=Path, default=Path.home() / ".cache" / "koopcore-replay")
    parser.add_argument("--only", default="", help="only the calls whose text holds this")
    options = parser.parse_args()

    commit = _git("rev-parse", "--verify", f"{options.commit}^{{commit}}")
    folder = options.cache.resolve() / commit
    calls = {key(call): call for call in every_call() if options.only in repr(call)}
    released = _outcomes(_built(commit, folder), folder / "answers.jsonl", list(calls))
    expected = {name: released[name] for name in calls if "failure" not in released[name]}
    corrected = [own for own in CORRECTIONS if key(own.call) in expected]
    expected |= {key(own.call): outcome_of((own.truth, own.uncertainty)) for own in corrected}

    tree = _ROOT / "python"
    is_built = any(path.suffix in (".so", ".pyd") for path in tree.glob("koopcore/_core.*"))
    with tempfile.TemporaryDirectory() as scratch:
        found = _outcomes(tree if is_built else None, Path(scratch, "log"), list(expected))
    faults = {
        name: words for name in expected if (words := difference(expected[name], found[name]))
    }
    for name, words in faults.items():
        print(f"{calls[name]}\n    {words}")
    print(
        f"{commit[:7]} answered {len(expected)} of {len(calls)} calls. {len(faults)} now fail or "
        f"differ, and {len(corrected)} are held to a corrected value. The working tree took "
        f"{sum(outcome.get('seconds', 0) for outcome in found.values()):.0f} s of CPU."
    )
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
