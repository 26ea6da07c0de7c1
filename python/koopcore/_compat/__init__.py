"""Pickles of release 0.1.0 name private modules that have since moved. This finds them."""

from __future__ import annotations

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

#: Each old module, and the present ones that hold its names.
_MOVED = {
    "_equations": ("_language.equations",),
    "_methods": (),
    "_methods.moment_modes": ("_solvers.moment_modes",),
    "_methods.resolvent": ("_solvers.resolvent",),
    "_model.compiled": ("_compat.models",),
    "_problem.questions": ("_compat.models",),
    "_sde": ("_compat.models",),
    "_spectral": (),
    "_spectral.axes": ("_compat.eigenfunctions",),
    "_spectral.frame": ("_compat.eigenfunctions",),
    "_spectral.modes": ("_compat.eigenfunctions",),
    "_spectrum": ("_api.spectrum",),
    "_table": ("_api.table",),
}


def _look_up(homes: tuple[str, ...], name: str) -> Any:
    for home in () if name.startswith("__") else homes:
        if hasattr(module := import_module(f"koopcore.{home}"), name):
            return getattr(module, name)
    raise AttributeError(name)


class _Finder:
    """Not derived from importlib.abc, which is slow to import."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        if package == "koopcore" and rest in _MOVED:
            return ModuleSpec(name, cast(Any, self), is_package=not _MOVED[rest])
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_look_up, _MOVED[module.__name__.partition(".")[2]])


def install() -> None:
    sys.meta_path.append(_Finder())
