"""The model class."""

from __future__ import annotations

import html
import itertools
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import sympy as sp

from .._language import format_expression, format_model, parse_model, read_text
from .._language.algebra import Algebra
from .._language.equations import TIME, Equations
from .._language.pickling import reduction
from .._language.sbml import Source, is_xml, parse_sbml
from .._language.tokens import is_name
from .._language.typesetting import typeset_model
from .._model.construct import build_equations, new_values, read_values, redefined, with_values
from .._model.labels import by_label, is_series
from .._model.lift import Lifting
from .._model.matrices import as_list
from .._model.model import Model
from .._model.polynomial import Polynomial
from .._model.values import blaming, convert
from .._problem.arguments import by_variable
from .._runtime.errors import ModelError
from .table import TransitionTable

_LONGEST_REPR = 24


class SDE:
    """The equation dX = a(X, t) dt + B(X, t) dW. It is immutable, and it pickles.

    Parameters
    ----------
    variables
        The D variables, as sympy symbols or names.
    drift
        The D entries of a. Each entry here and below is a sympy expression, a string or a number.
    diffusion
        The D x m matrix B, with a column for each Wiener process.
    covariance
        B B^T, in place of `diffusion`.
    correlation
        The m x m correlation matrix of the Wiener processes.
    calculus
        "ito" or "stratonovich".
    params
        Values for the other symbols, by name.
    jumps
        A dict for each jump: its "rate", its "size" for each variable and, if the size is random,
        "marks" such as ``{"J": "normal(0, 1)"}``. Jumps are not compensated.

    Examples
    --------
    >>> SDE(["x"], drift=["-k*x"], diffusion=[[0.5]], params={"k": 2})
    dx = -k*x dt + 0.5 dW
    k = 2
    """

    __module__ = "koopcore"

    def __init__(
        self,
        variables: Any,
        drift: Any,
        diffusion: Any = None,
        *,
        covariance: Any = None,
        correlation: Any = None,
        calculus: str = "ito",
        params: Mapping[Any, Any] | None = None,
        jumps: Any = None,
    ) -> None:
        self._adopt(
            build_equations(
                variables, drift, diffusion, covariance, correlation, calculus, params, jumps
            )
        )

    def _adopt(
        self, equations: Equations, notes: Sequence[str] = (), source: Source | None = None
    ) -> SDE:
        self._model = Model(equations)
        self._notes, self._source = tuple(notes), source
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return reduction(_restore, self._model.equations, self._notes, self._source)

    @classmethod
    def parse(cls, text: str, params: Mapping[Any, Any] | None = None) -> SDE:
        """Read model text. `params` overrides its parameters, or supplies those it leaves out."""
        if not isinstance(text, str):
            raise ModelError(f"expected model text, not {type(text).__name__}; see SDE.load")
        given = {} if params is None else dict(params.items()) if is_series(params) else params
        names = [str(name) for name in given] if isinstance(given, Mapping) else []
        if is_xml(text):
            equations, source = parse_sbml(text, partial(read_values, given))
            return cls.__new__(cls)._adopt(equations, source=source)
        return cls.__new__(cls)._adopt(with_values(parse_model(text, names), given))

    @classmethod
    def load(cls, path: str | os.PathLike[str], params: Mapping[Any, Any] | None = None) -> SDE:
        """Read model text, or SBML with the extra ``koopcore[sbml]``, in any common encoding."""
        text = read_text(path)
        with blaming(os.fspath(path)):
            return cls.parse(text, params)

    @property
    def variables(self) -> tuple[sp.Symbol, ...]:
        """The variables, in the order that points and exponents use."""
        return self._model.variables

    def with_params(self, /, **params: Any) -> SDE:
        """A copy with other parameter values. A sympy symbol leaves one symbolic."""
        equations, source = self._model.equations, self._source
        values = new_values(equations, params)
        if source is not None:
            source = replace(source, given=source.given | values)
        if source is None or source.consulted.isdisjoint(values):
            return _restore(redefined(equations, values), self._notes, source)
        given = source.given
        equations, source = parse_sbml(source.text, lambda *_: given)
        return _restore(equations, self._notes, source)

    def table(self, origin: Any = None) -> TransitionTable:
        """The rate and the state change of each term of the generator.

        `origin` holds numbers, sympy symbols or names, one for each variable. A model that is not
        polynomial shows the table of `polynomial()`, with time starting from zero.
        """
        size = self._model.size
        origin = by_label(self._model.index, origin, "origin")
        if isinstance(origin, Mapping):
            origin = by_variable(self._model.index, origin, "origin", 0)
        entries = [0] * size if origin is None else as_list(origin, "origin")
        if len(entries) != size:
            raise ModelError(f"origin has {len(entries)} entries for {size} variables")
        centre = tuple(self._coordinate(entry) for entry in entries)
        return self._model.memo(_table, self._exact_lifting, self._lifted_variables, centre)

    def polynomial(self) -> SDE:
        """The model with variables added, such as z1 = sin(x), until it is polynomial.

        It is in Ito's form and given by its covariance. Printing it shows what was added.
        """
        lifting, variables = self._exact_lifting, self._lifted_variables
        added = zip(variables[lifting.own :], lifting.meanings(), strict=True)

        def expression(polynomial: Polynomial) -> sp.Expr:
            return sp.Add(
                *(c * sp.Mul(*(variables[i] ** n for i, n in m)) for m, c in polynomial.items())
            )

        equations = Equations(
            variables=variables,
            drift=tuple(map(expression, lifting.drift)),
            diffusion=tuple({} for _ in variables),
            noises=(),
            covariance={pair: expression(entry) for pair, entry in lifting.covariance.items()},
        )
        return _restore(
            equations, [f"# {z} stands for {format_expression(meaning)}" for z, meaning in added]
        )

    @cached_property
    def _exact_lifting(self) -> Lifting:
        if self._model.symbolic.jumps or self._model.symbolic.resets:
            raise ModelError(
                "a jump has terms of every order, so its model has no finite table and no "
                "polynomial form; matrix() shows how it acts on monomials"
            )
        return Lifting(self._model.symbolic, exact=True)

    @cached_property
    def _lifted_variables(self) -> tuple[sp.Symbol, ...]:
        taken = {*self._model.index, *self._model.unset}
        fresh = (sp.Symbol(f"z{k}") for k in itertools.count(1) if f"z{k}" not in taken)
        return (*self.variables, *itertools.islice(fresh, len(self._exact_lifting.atoms)))

    def _coordinate(self, entry: Any) -> sp.Expr:
        if isinstance(entry, str) and is_name(entry) and entry != "pi":
            entry = sp.Symbol(entry)
        value = convert(entry, {}, "origin", Algebra(), allow_free=True)
        if any(symbol == TIME or symbol.name in self._model.index for symbol in value.free_symbols):
            raise ModelError(f"origin: {value} is not constant; give it a name of its own")
        return value

    def __str__(self) -> str:
        return "\n".join([*self._notes, format_model(self._model.equations).rstrip()])

    def __repr__(self) -> str:
        lines = str(self).splitlines()
        if len(lines) > _LONGEST_REPR:
            lines[8:-8] = [f"# ... {len(lines) - 16} more lines"]
        return "\n".join(lines)

    def _repr_latex_(self) -> str | None:
        return None if self._notes else typeset_model(self._model.equations)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def _repr_mimebundle_(self, **_: Any) -> tuple[dict[str, str], dict[str, Any]]:
        """A notebook prefers HTML to LaTeX, so the HTML is the LaTeX, which it then typesets."""
        latex = self._repr_latex_()
        return {} if latex is None else {"text/html": f"<div>{html.escape(latex)}</div>"}, {}


def _restore(equations: Equations, notes: Sequence[str], source: Source | None = None) -> SDE:
    return SDE.__new__(SDE)._adopt(equations, notes, source)


def _table(
    model: Model, lifting: Lifting, variables: tuple[sp.Symbol, ...], centre: tuple[sp.Expr, ...]
) -> TransitionTable:
    values = {TIME: sp.S.Zero} | dict(zip(model.variables, centre, strict=True))
    added = [meaning.xreplace(values).doit() for meaning in lifting.meanings()]
    for meaning, value in zip(lifting.meanings(), added, strict=True):
        if value.has(sp.zoo, sp.nan, sp.oo, -sp.oo) or value.is_real is False:
            raise ModelError(f"{format_expression(meaning)} is singular at this origin")
    return TransitionTable(lifting, variables, [*centre, *added])


def model_of(sde: object) -> Model:
    if not isinstance(sde, SDE):
        raise ModelError(
            f"expected an SDE, not {type(sde).__name__}; make one with SDE.parse or SDE.load"
        )
    return sde._model
