"""Build equations from the constructor's arguments, and give their parameters values."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import sympy as sp

from .._language.algebra import Algebra
from .._language.definitions import Definitions, checked_definitions
from .._language.equations import TIME, Equations, SparseRow
from .._language.model import is_stratonovich
from .._language.names import suggest
from .._language.printing import format_expression
from .._language.tokens import is_name, normal_name, shorten
from .._runtime.errors import ModelError
from .generator import Pairs, check_noise, free_parameters
from .jump_arguments import read_jumps
from .labels import in_order, is_series
from .matrices import Entries, as_list, as_matrix
from .symbolic import entries_by_name, symbol_name, whole_size
from .values import convert, exact, to_expression

__all__ = ["build_equations", "exact", "to_expression", "with_values"]

Reader = Callable[[Any, str], sp.Expr]

# np.corrcoef and B @ R @ B.T are symmetric only to rounding.
_ROUNDING = sp.Rational(1, 10**14)


def build_equations(
    variables: Any,
    drift: Any,
    diffusion: Any = None,
    covariance: Any = None,
    correlation: Any = None,
    calculus: str = "ito",
    params: Mapping[Any, Any] | None = None,
    jumps: Any = None,
) -> Equations:
    """Check the arguments of the SDE constructor, and collect them as equations."""
    symbols = _variables(variables)
    given = _by_name({} if params is None else params, "params")
    for name in given:
        _refuse_variable(name, symbols)
    names = symbols | {name: sp.Symbol(name) for name in given}
    algebra = Algebra()

    def read(value: Any, what: str) -> sp.Expr:
        return convert(value, names, what, algebra, allow_free=True)

    stratonovich = is_stratonovich(calculus)
    if covariance is not None and (diffusion is not None or correlation is not None):
        raise ModelError(
            "covariance= describes the noise in full; leave out diffusion= and correlation="
        )
    if covariance is not None and stratonovich:
        raise ModelError(
            "a covariance does not determine a Stratonovich equation; pass diffusion= instead"
        )
    drift = in_order(symbols, drift, "drift")
    diffusion = in_order(symbols, diffusion, "diffusion")
    covariance = in_order(symbols, covariance, "covariance", axes=2)
    if hasattr(correlation, "iloc"):
        # Noises are named by the columns of the diffusion, or else after the variables.
        named = [label for label in getattr(diffusion, "columns", ()) if isinstance(label, str)]
        correlation = in_order(named or symbols, correlation, "correlation", axes=2)
    rows, count = _diffusion(diffusion, len(symbols), read)
    terms, marks = read_jumps(jumps, symbols, names)
    equations = Equations(
        variables=tuple(symbols.values()),
        drift=_drift(drift, symbols, read),
        diffusion=rows,
        noises=("dW",) if count == 1 else tuple(f"dW{k + 1}" for k in range(count)),
        correlation={} if correlation is None else _correlation(correlation, count, read),
        covariance=None if covariance is None else _covariance(covariance, len(symbols), read),
        stratonovich=stratonovich,
        definitions=_merged({}, _converted(given, names)),
        jumps=terms,
        marks=marks,
    )
    check_noise(equations)
    return equations


def with_values(equations: Equations, params: Mapping[Any, Any]) -> Equations:
    """Override definitions, or give free parameters a value. A Symbol leaves one symbolic."""
    return redefined(equations, new_values(equations, params))


def redefined(equations: Equations, values: Definitions) -> Equations:
    if not values:
        return equations
    return dataclasses.replace(equations, definitions=_merged(equations.definitions, values))


def new_values(equations: Equations, params: Mapping[Any, Any]) -> Definitions:
    given, parameters = _by_name(params, "params"), list(equations.definitions)
    # Finding the free parameters takes a pass over the model, which plain numbers do not need.
    is_known = given.keys() <= {symbol.name for symbol in parameters}
    if not is_known or any(isinstance(value, str) for value in given.values()):
        parameters += map(sp.Symbol, free_parameters(equations))
    return read_values(given, equations.variables, parameters)


def read_values(
    params: Mapping[Any, Any], variables: Sequence[sp.Symbol], parameters: Sequence[sp.Symbol]
) -> Definitions:
    given = _by_name(params, "params")
    moving, known = ({symbol.name: symbol for symbol in part} for part in (variables, parameters))
    for name in given:
        _refuse_variable(name, moving)
        if name == TIME.name and name not in known:
            raise ModelError("t is time, not a parameter; the start time is passed as t0")
        if name not in known:
            hint = suggest(name, known) or f"; it has {shorten(', '.join(known)) or 'none'}"
            raise ModelError(f"the model has no parameter '{name}'{hint}")
    return _converted(given, moving | known)


def _converted(given: Mapping[str, Any], names: Mapping[str, sp.Symbol]) -> Definitions:
    algebra = Algebra()
    values = {
        names[name]: convert(value, names, f"parameter {name}", algebra, allow_free=True)
        for name, value in given.items()
    }
    if values.get(TIME) == TIME:
        raise ModelError("a parameter named t cannot be symbolic, because t is time")
    return values


def _merged(definitions: Definitions, values: Definitions) -> Definitions:
    """A symbol that stands for itself loses its definition."""
    merged = (definitions | values).items()
    return checked_definitions({symbol: value for symbol, value in merged if value != symbol})


def _name_of(key: Any, what: str) -> str:
    if name := symbol_name(key):
        return name
    if isinstance(key, str) and is_name(key.strip()):
        return normal_name(key.strip())
    raise ModelError(f"{what}: expected a name or a sympy Symbol, not {shorten(repr(key))}")


def _by_name(mapping: Any, what: str) -> dict[str, Any]:
    if not (isinstance(mapping, Mapping) or is_series(mapping)):
        raise ModelError(f"{what} must be a dict such as {{'a': 1}}, not {type(mapping).__name__}")
    named = {}
    for key, value in entries_by_name(mapping):
        name = _name_of(key, what)
        if name in named:
            raise ModelError(f"{what}: {name} is given twice")
        named[name] = value
    return named


def _refuse_variable(name: str, variables: Collection[str]) -> None:
    if name in variables:
        raise ModelError(f"{name} is a variable, not a parameter; a starting point is passed as x0")


def _variables(variables: Any) -> dict[str, sp.Symbol]:
    if isinstance(variables, str):
        if "=" in variables:
            raise ModelError("this looks like a model text; read it with SDE.parse(text)")
        variables = variables.replace(",", " ").split()
    symbols = {}
    listed = as_list(variables, "variables")
    for variable in (part for entry in listed for part in _components(entry)):
        name = _name_of(variable, "variables")
        if name == TIME.name:
            raise ModelError("t is time; use it in the coefficients without listing it")
        if name in symbols:
            raise ModelError(f"variables: {name} is given twice")
        symbols[name] = sp.Symbol(name)
    if not symbols:
        raise ModelError("a model needs at least one variable")
    return symbols


def _components(variable: Any) -> list[Any]:
    if isinstance(variable, sp.IndexedBase):
        if len(variable.shape or ()) != 1:
            raise ModelError(f"variables: list the entries, as in [{variable}[0], {variable}[1]]")
        return [variable[k] for k in range(whole_size(variable.shape[0]))]
    return as_list(variable, "variables") if isinstance(variable, sp.MatrixSymbol) else [variable]


def _drift(drift: Any, variables: Collection[str], read: Reader) -> tuple[sp.Expr, ...]:
    if isinstance(drift, Mapping):
        named = _by_name(drift, "drift")
        if odd := named.keys() ^ set(variables):
            raise ModelError(f"drift must have the variables as its keys; check {min(odd)}")
        drift = [named[name] for name in variables]
    entries = as_list(drift, "drift")
    if len(entries) != len(variables):
        raise ModelError(
            f"drift has {_count(len(entries), 'entry', 'entries')} for "
            f"{_count(len(variables), 'variable')}; give one for each, 0 where there is none"
        )
    return tuple(read(entry, f"drift[{i}]") for i, entry in enumerate(entries))


def _count(number: int, singular: str, plural: str = "") -> str:
    return f"{number} {singular if number == 1 else plural or singular + 's'}"


def _spellings(flat: list[Any], size: int) -> tuple[str, str]:
    """A flat list as a column and as a diagonal matrix, in Python's syntax."""
    if size > 4 or len(flat) not in (1, size):
        return "[[b1], [b2], ...]", "[[b1, 0, ...], [0, b2, ...], ...]"
    shown = [shorten(repr(str(entry)) if isinstance(entry, str) else str(entry)) for entry in flat]
    shown *= size // len(flat)
    rows = (
        ", ".join(entry if i == j else "0" for j in range(size)) for i, entry in enumerate(shown)
    )
    return f"[[{'], ['.join(shown)}]]", f"[[{'], ['.join(rows)}]]"


def _read_entries(matrix: Entries, what: str, read: Reader) -> Pairs:
    values = {(i, j): read(entry, f"{what}[{i}][{j}]") for (i, j), entry in matrix.values.items()}
    return {pair: values[pair] for pair in sorted(values) if values[pair] != 0}


def _diffusion(diffusion: Any, size: int, read: Reader) -> tuple[tuple[SparseRow, ...], int]:
    rows: tuple[SparseRow, ...] = tuple({} for _ in range(size))
    if diffusion is None:
        return rows, 0
    matrix = as_matrix(diffusion, "diffusion")
    if isinstance(matrix, list):
        if size > 1:
            shared, independent = _spellings(matrix, size)
            raise ModelError(
                f"diffusion is ambiguous for {size} variables: it needs a row for each variable "
                "and a column for each noise. Write\n"
                f"    diffusion={independent} for independent noises, or\n"
                f"    diffusion={shared} for one shared noise"
            )
        matrix = Entries(1, len(matrix), {(0, k): entry for k, entry in enumerate(matrix)})
    if matrix.rows != size:
        hint = "transpose it" if matrix.columns == size else "a variable with no noise has zeros"
        raise ModelError(
            f"diffusion has {_count(matrix.rows, 'row')} for {_count(size, 'variable')}; it needs "
            f"a row for each variable and a column for each noise ({hint})"
        )
    for (i, k), value in _read_entries(matrix, "diffusion", read).items():
        rows[i][k] = value
    return rows, matrix.columns


def _upper_triangle(matrix: Entries, size: int, what: str, subject: str, read: Reader) -> Pairs:
    if (matrix.rows, matrix.columns) != (size, size):
        raise ModelError(
            f"{what} is {matrix.rows} x {matrix.columns}, but must be {size} x {size} for "
            f"{_count(size, subject)}"
        )
    entries = _read_entries(matrix, what, read)
    zero = sp.S.Zero
    for (i, j), value in entries.items():
        mirrored = entries.get((j, i), zero)
        if value == mirrored:
            continue
        gap = sp.expand(value - mirrored)
        scale = abs(entries.get((i, i), zero) * entries.get((j, j), zero))
        if gap != 0 and not (gap.is_number and scale.is_number and gap**2 <= _ROUNDING**2 * scale):
            raise ModelError(
                f"{what} is not symmetric: [{i}][{j}] is {shorten(format_expression(value))} "
                f"but [{j}][{i}] is {shorten(format_expression(mirrored))}; give both the same "
                "value. A Cholesky factor belongs in diffusion="
            )
    return {(i, j): value for (i, j), value in entries.items() if i <= j}


def _covariance(covariance: Any, size: int, read: Reader) -> Pairs:
    matrix = as_matrix(covariance, "covariance")
    if isinstance(matrix, list):
        if size > 1 or len(matrix) != 1:
            raise ModelError(
                f"covariance must be a {size} x {size} matrix; for independent noises write "
                f"covariance={_spellings(matrix, size)[1]}"
            )
        matrix = Entries(1, 1, {(0, 0): matrix[0]})
    return _upper_triangle(matrix, size, "covariance", "variable", read)


def _correlation(correlation: Any, count: int, read: Reader) -> Pairs:
    if count == 0:
        raise ModelError("correlation= needs diffusion=, whose columns are the noises")
    matrix = as_matrix(correlation, "correlation")
    if isinstance(matrix, list):
        if count != 2 or len(matrix) != 1:
            raise ModelError(
                f"correlation must be a {count} x {count} matrix, since diffusion has "
                f"{_count(count, 'column')}; a single number serves for two noises only"
            )
        matrix = Entries(2, 2, {(0, 0): 1, (0, 1): matrix[0], (1, 0): matrix[0], (1, 1): 1})
    entries = _upper_triangle(matrix, count, "correlation", "noise", read)
    for k in range(count):
        diagonal = entries.pop((k, k), sp.S.Zero)
        if not diagonal.is_number or abs(diagonal - 1) > _ROUNDING:
            raise ModelError(
                f"correlation[{k}][{k}] must be 1; the size of a noise belongs in diffusion=, "
                "or pass covariance= alone"
            )
    return entries
