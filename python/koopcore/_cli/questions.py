"""The commands that ask about paths: means, probabilities, moments, densities, passage times."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

import koopcore as kc

from .._api import plots
from .._api.display import side_by_side, text_table
from .._runtime.errors import ModelError
from . import output, values
from .options import keywords, load, starts, stated


def _ask(question: Callable[..., Any], options: Namespace, *arguments: Any, **more: Any) -> Any:
    if options.output is not None and not options.output.lower().endswith(".csv"):
        raise ModelError(f"the output must end in .csv, but it is {options.output}")
    sde = load(options)
    return question(sde, *arguments, starts(sde, options), **more, **keywords(options))


def _draw(options: Namespace, plot: Callable[[], Any]) -> None:
    if options.plot:
        plots.save(plot(), options.plot)


def _mean(question: Callable[..., Any], texts: list[str], options: Namespace) -> str:
    asked = [text.strip() for text in texts]
    terms = stated(options, "until", "at_exit", "discount", "running")
    times = values.times(options.T)
    result = _ask(question, options, asked if len(asked) > 1 else asked[0], times, **terms)
    output.write_csv(options.output, {"value": result})
    _draw(options, result.plot)
    return output.shown(result, options)


def expect(options: Namespace) -> str:
    return _mean(kc.expectation, options.observable, options)


def probability(options: Namespace) -> str:
    return _mean(kc.probability, options.condition, options)


def moments(options: Namespace) -> str:
    found = _ask(kc.moments, options, values.times(options.T))
    shown = {"mean": found.mean, "std": found.std}
    output.write_csv(options.output, shown)
    _draw(options, found.plot)
    if options.json:
        return _json({**shown, "cov": found.cov}, variables=found.variables)
    return _table(shown, options)


def density(options: Namespace) -> str:
    names = options.variables and " ".join(options.variables)
    law = _ask(kc.density, options, values.times(options.T), variables=names)
    _draw(options, law.plot)
    if options.plot and not (options.points or options.output or options.json):
        return ""
    result = law.pdf(_places(law, options.points)) if options.points else law._grid()[1]
    output.write_csv(options.output, {"value": result})
    if options.json:
        places = result._axes[-1].labels
        return output.to_json(**output.fields(result), variables=law.variables, points=places)
    return output.shown(result, options) if options.points or not options.output else ""


def _places(law: Any, texts: list[str]) -> Any:
    """In one variable a list of numbers is several points."""
    typed = [values.point(text, "--points") for text in texts]
    return np.vstack([law._places(point).reshape(-1, len(law.variables)) for point in typed])


def passage(options: Namespace) -> str:
    tau, through = _ask(kc.first_passage, options, options.until), options.through
    times = None if options.T is None else np.atleast_1d(values.times(options.T))
    _draw(
        options, lambda: tau.plot(times if times is not None and len(times) > 1 else None, through)
    )
    if times is not None or options.output:
        curves = tau._tabulated(times, through)
        output.write_csv(options.output, curves)
        if times is not None:
            return _json(curves, t=times) if options.json else _table(curves, options)
    found = {name: getattr(tau, name)(through) for name in ("probability", "mean", "std")}
    if options.json:
        return _json(found)
    texts = {name: output.shown(result, options) for name, result in found.items()}
    if np.ndim(found["mean"].value):
        return "\n\n".join(texts.values())
    return text_table([list(row) for row in texts.items()], left=2)


def _json(results: dict[str, kc.Result], **more: Any) -> str:
    return output.to_json(**{name: output.fields(part) for name, part in results.items()}, **more)


def _table(results: dict[str, kc.Result], options: Namespace) -> str:
    first = next(iter(results.values()))
    size, digits = first.value.size, output.digits(options)
    cells = side_by_side([part._cells(size, digits) for part in results.values()])
    return f"{text_table(cells, left=8)}\n[{first._summary()}]"
