"""One call of the public interface: its source, its result, and what is wrong on its face."""

from __future__ import annotations

import time
import traceback
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import koopcore as kc
import numpy as np

from . import sbml
from .model import Recipe
from .starts import Law

#: The relative rounding that is granted to each step of the search's own arithmetic.
_ROUNDING = 1e-14
#: The sampler's error has 99.99% confidence, and Monte Carlo's 99.7%. Widened by these factors,
#: each fails by chance about once in a million.
_WIDENING = {"sampling": 1.35, "montecarlo": 2.0}
#: CPU seconds beyond twice the time limit, for imports and caches that a first call fills.
_GRACE = 1.5
MONTE_CARLO_PATHS = 4000


class Fault(Exception):
    """Something that koopcore promises not to do. Shrinking keeps the `kind`."""

    def __init__(self, kind: str, detail: str) -> None:
        super().__init__(f"{kind}: {detail}")
        self.kind, self.detail = kind, detail


@dataclass(frozen=True)
class Estimate:
    """Values with bounds on their errors, which arithmetic carries along."""

    value: Any
    error: Any = 0.0

    def __add__(self, other: Any) -> Estimate:
        other = other if isinstance(other, Estimate) else Estimate(other)
        sizes = np.nan_to_num(np.abs(self.value) + np.abs(other.value), posinf=0)
        return Estimate(self.value + other.value, self.error + other.error + _ROUNDING * sizes)

    def __sub__(self, other: Any) -> Estimate:
        return self + other * -1

    def __mul__(self, factor: Any) -> Estimate:
        return Estimate(self.value * factor, self.error * np.abs(factor))

    def __getitem__(self, index: Any) -> Estimate:
        return Estimate(self.value[index], self.error[index])

    def __str__(self) -> str:
        return f"{self.value:.12g} +- {self.error:.2g}"

    def widened(self, slack: Any) -> Estimate:
        return Estimate(self.value, self.error + np.nan_to_num(slack, nan=np.inf, posinf=np.inf))

    def total(self, weights: Any = 1.0) -> Estimate:
        """The weighted sum along the last axis."""
        terms = self * weights
        errors = terms.error + _ROUNDING * np.abs(terms.value)
        return Estimate(terms.value.sum(axis=-1), errors.sum(axis=-1))


@dataclass(frozen=True)
class Method:
    name: str = "auto"
    seed: int = 0
    dt: float = 0.0

    def built(self) -> Any:
        if self.name == "montecarlo":
            return kc.MonteCarlo(MONTE_CARLO_PATHS, self.dt, self.seed)
        return kc.Sampling(self.seed) if self.seed else self.name

    def __repr__(self) -> str:
        if self.name == "montecarlo":
            return f"kc.MonteCarlo({MONTE_CARLO_PATHS}, {self.dt}, {self.seed})"
        return f"kc.Sampling({self.seed})" if self.seed else repr(self.name)


def _built(argument: Any) -> Any:
    if isinstance(argument, dict):
        return {name: _built(value) for name, value in argument.items()}
    if isinstance(argument, Law):
        return argument.frozen()
    return argument.built() if isinstance(argument, Method) else argument


def _listed(arguments: Sequence[Any], keywords: Mapping[str, Any]) -> str:
    return ", ".join([*map(repr, arguments), *(f"{k}={v!r}" for k, v in keywords.items())])


@dataclass(frozen=True)
class Call:
    recipe: Recipe
    function: str
    arguments: Sequence[Any]
    keywords: Mapping[str, Any]
    member: str
    member_arguments: Sequence[Any]
    #: That of the answer. None for a spectrum, which may be cut short.
    shape: tuple[int, ...] | None

    @property
    def model_source(self) -> str:
        source, params = self.recipe.source, self.recipe.params
        is_text = isinstance(source, str)
        text = f"kc.SDE.parse({source!r})" if is_text else f"sbml.load({_listed((), source)})"
        return text + (f".with_params({_listed((), params)})" if params else "")

    @property
    def source(self) -> str:
        text = f"kc.{self.function}(sde, {_listed(self.arguments, self.keywords)})"
        if self.function == "moments":
            return f"{text}.{self.member}"
        return text + (f".{self.member}({_listed(self.member_arguments, {})})" * bool(self.member))

    def model(self) -> kc.SDE:
        source, params = self.recipe.source, self.recipe.params
        sde = kc.SDE.parse(source) if isinstance(source, str) else sbml.load(**source)
        return sde.with_params(**params) if params else sde

    def result(self, sde: kc.SDE) -> Any:
        function = getattr(kc, self.function)
        result = function(sde, *map(_built, self.arguments), **_built(dict(self.keywords)))
        if self.member and self.function != "moments":
            return getattr(result, self.member)(*self.member_arguments)
        return result


@dataclass
class Reply:
    """What came of a call. A refusal has an estimate too, if it carries a result."""

    estimate: Estimate | None = None
    method: str = ""
    refusal: str = ""
    #: A fault that leaves the estimate fit to compare, and must not hide a wrong number.
    blemish: Fault | None = None

    def __str__(self) -> str:
        parts = [f"refused ({self.refusal[:110]})"] * bool(self.refusal)
        if self.estimate is not None:
            value, error = (np.ravel(x) for x in (self.estimate.value, self.estimate.error))
            shown = [str(Estimate(*pair)) for pair in zip(value[:3], error[:3], strict=True)]
            parts.append(f"{', '.join(shown)}{', ...' * (value.size > 3)} [{self.method}]")
        return " ".join(parts)

    def trusted(self) -> Estimate:
        """The estimate, with an error that does not fail by chance."""
        factor = max([1, *(_WIDENING[name] for name in _WIDENING if name in self.method)])
        return Estimate(self.estimate.value, self.estimate.error * factor)


def perform(call: Call, reply: Reply, is_harmless: bool) -> None:
    """Fills in the reply, and raises a `Fault` if the call gave nothing that can be read."""
    result, began = None, time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            sde = call.model()
            began = time.process_time()
            result = call.result(sde)
        except kc.KoopcoreError as error:
            reply.refusal = f"{type(error).__name__}: {error}".splitlines()[0]
            result = getattr(error, "result", None)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            where = f"{Path(place.filename).name}:{place.lineno}"
            raise Fault(f"raw {type(error).__name__}", f"{error} ({where})") from error
    seconds = time.process_time() - began
    if result is not None:
        _read(call, result, reply)
    for warning in caught:
        if not issubclass(warning.category, kc.KoopcoreWarning):
            where = f"{Path(warning.filename).name}:{warning.lineno}"
            reply.blemish = Fault(
                f"raw {warning.category.__name__}", f"{warning.message} ({where})"
            )
        elif is_harmless and "may explode" in str(warning.message):
            reply.blemish = Fault("false warning", str(warning.message))
    limit = call.keywords["time_limit"]
    if seconds > 2 * limit + _GRACE and reply.method != "montecarlo":
        reply.blemish = Fault(
            "overrun", f"{seconds:.1f} s of CPU, with a time limit of {limit:g} s"
        )


def _read(call: Call, result: Any, reply: Reply) -> None:
    expected = {"moments": kc.Moments, "spectrum": kc.Spectrum, "matrix": kc.KoopmanMatrix}
    kind = expected.get(call.function, kc.Result)
    if not isinstance(result, kind):
        raise Fault("shape", f"a {type(result).__name__} in place of a {kind.__name__}")
    if kind is kc.Moments:
        result = getattr(result, call.member)
    is_single = isinstance(result, kc.Result)
    parts = (result.value, result.error) if is_single else (result.values, result.errors)
    value, error = map(np.asarray, parts)
    if value.shape != error.shape or call.shape not in (None, value.shape):
        raise Fault("shape", f"values {value.shape} and errors {error.shape}, not {call.shape}")
    if kind is kc.Spectrum:
        # Eigenvalues with equal real parts come in any order, so only those parts are compared.
        value = value.real
    reply.estimate, reply.method = Estimate(value, error), str(result.method)
    is_unknown = (error == np.inf) & bool(reply.refusal)
    if not (is_unknown | (~np.isnan(value) & (error >= 0) & (error < np.inf))).all():
        raise Fault("not a number", "a value is NaN, or an error is NaN, negative or infinite")
