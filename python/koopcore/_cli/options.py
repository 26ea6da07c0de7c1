"""From parsed options to the arguments of a call."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import koopcore as kc

from .._api.sde import model_of
from .._problem.arguments import points
from .._runtime.errors import ModelError
from . import values

SAMPLING = ("paths", "dt", "seed")
_PASSED_ON = ("t0", "method", "rtol", "atol", "threads", "time_limit", "memory_limit")


def load(options: Namespace) -> kc.SDE:
    return kc.SDE.load(options.model, values.assignments(options.set, "--set"))


def stated(options: Namespace, *names: str) -> dict[str, Any]:
    """Only those that were given, so that the defaults have one home."""
    return {name: value for name in names if (value := getattr(options, name, None)) is not None}


def keywords(options: Namespace) -> dict[str, Any]:
    found, sampling = stated(options, *_PASSED_ON), stated(options, *SAMPLING)
    if found.get("method") == "montecarlo":
        found["method"] = kc.MonteCarlo(**sampling)
    elif found.get("method") == "sampling" and set(sampling) <= {"seed"}:
        found["method"] = kc.Sampling(**sampling)
    elif sampling:
        raise ModelError(f"--{next(iter(sampling))} needs --method montecarlo")
    return found


def starts(sde: kc.SDE, options: Namespace) -> Any:
    index = model_of(sde).index
    found = [points(index, values.point(text, "--x0"), "--x0") for text in options.x0 or []]
    return found if len(found) > 1 else next(iter(found), None)
