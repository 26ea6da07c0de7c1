"""Imports point one way, and the slow ones wait until they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import koopcore

# Each may import only from those before it.
LAYERS = """
    _core _runtime _numerics _language _model _problem _solvers _planning _files _api
    models _data _compat __init__ _paper _cli __main__
"""


def test_imports_point_one_way():
    root, order = Path(koopcore.__file__).parent, LAYERS.split()
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for name in [node.module] if node.module else [alias.name for alias in node.names]:
                    assert order.index(name.split(".")[0]) < order.index(parts[0]), (path, name)


def test_help_imports_no_sympy():
    command = [sys.executable, "-X", "importtime", "-m", "koopcore", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "koopcore._cli" in done.stderr
    assert "sympy" not in done.stderr
