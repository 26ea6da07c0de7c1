"""Read the sympy objects that model text has no word for: q(t), x[0], matrices and Piecewise."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.matrices.expressions.matexpr import MatrixElement

from .._language.algebra import Algebra
from .._language.conditions import Comparison, Condition, compared, joined, negated, pieces
from .._language.equations import TIME
from .._language.tokens import normal_name, shorten
from .._runtime.errors import LimitError, ModelError

Visit = Callable[[sp.Basic], sp.Expr]

MAX_ENTRIES = 100_000
MAX_BRANCHES = 32


def symbol_name(node: Any) -> str | None:
    """q(t) is q, its derivative is q_dot, x[1] is x_1 and A[0, 1] is A_0_1."""
    if isinstance(node, sp.Symbol | sp.MatrixSymbol | sp.IndexedBase):
        return normal_name(node.name)
    if isinstance(node, AppliedUndef) and list(map(symbol_name, node.args)) == [TIME.name]:
        return normal_name(node.name)
    if isinstance(node, sp.Derivative) and isinstance(node.expr, AppliedUndef):
        name, count = symbol_name(node.expr), node.derivative_count
        if name and count in (1, 2) and set(node.variables) == set(node.expr.args):
            return f"{name}_{'d' * count}ot"
    if isinstance(node, sp.Indexed):
        return _subscripted(node.base.name, node.indices)
    if isinstance(node, MatrixElement) and isinstance(node.parent, sp.MatrixSymbol):
        rows, columns = node.parent.shape
        indices = [node.i] if columns == 1 else [node.j] if rows == 1 else [node.i, node.j]
        return _subscripted(node.parent.name, indices)
    return None


def _subscripted(stem: str, indices: Any) -> str | None:
    if all(isinstance(index, int | sp.Integer) and index >= 0 for index in indices):
        return normal_name("_".join([stem, *map(str, indices)]))
    return None


def name_of(key: Any) -> str:
    """The name that a key of a dict, or a label, stands for."""
    return normal_name(key) if isinstance(key, str) else symbol_name(key) or normal_name(str(key))


def whole_size(size: Any) -> int:
    if not isinstance(size, int | sp.Integer):
        raise ModelError(f"a matrix or an array needs a shape in whole numbers, not {size}")
    if size > MAX_ENTRIES:
        raise LimitError(f"a symbolic matrix is past the limit of {MAX_ENTRIES:,} entries")
    return int(size)


def explicit(value: Any) -> Any:
    """A matrix expression as a matrix of its entries. Anything else stays."""
    if not isinstance(value, sp.MatrixExpr) or isinstance(value, sp.MatrixBase):
        return value
    for part in (value, *value.atoms(sp.MatrixSymbol)):
        whole_size(part.rows * part.cols)
    return value.as_explicit()


def entries_by_name(params: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    """With the value of a matrix symbol or an indexed base given entry by entry."""
    for key, value in params.items():
        if not isinstance(key, sp.MatrixSymbol | sp.IndexedBase):
            yield key, value
            continue
        array = np.array(explicit(value), dtype=object)
        if isinstance(key, sp.MatrixSymbol):
            is_vector = 1 in key.shape and array.shape == (key.rows * key.cols,)
            if array.shape != key.shape and not is_vector:
                raise ModelError(f"{key} has shape {key.shape}, but its value has {array.shape}")
            array = array.ravel() if 1 in key.shape else array
        for place, entry in np.ndenumerate(array):
            yield _subscripted(key.name, place), entry


class Translator:
    """What `Algebra.rebuild` does with a node that it does not know. None if this does not."""

    def __init__(self, names: Collection[str], algebra: Algebra) -> None:
        self._names, self._algebra = names, algebra
        self._terms = 0

    def __call__(self, node: sp.Basic, visit: Visit) -> sp.Expr | None:
        if isinstance(node, sp.MatrixExpr | sp.MatrixBase):
            return visit(explicit(node)[0, 0]) if node.shape == (1, 1) else None
        if not isinstance(node, sp.IndexedBase) and (name := symbol_name(node)):
            if isinstance(node, AppliedUndef | sp.Derivative) and name not in self._names:
                raise ModelError(
                    f"{shorten(str(node))} is an unknown function of time; list it as a variable, "
                    "or define it in params"
                )
            return visit(sp.Symbol(name))
        if isinstance(node, sp.Piecewise):
            return self._piecewise(node, visit)
        if isinstance(node, sp.Trace):
            return visit(explicit(node.arg).trace())
        if isinstance(node, sp.Sum):
            return self._sum(node, visit)
        if isinstance(node, sp.Indexed):
            raise ModelError(f"the indices of {shorten(str(node))} must be whole numbers from 0")
        return None

    def _sum(self, node: sp.Sum, visit: Visit) -> sp.Expr:
        *inner, (index, low, high) = node.limits
        if not (low.is_Integer and high.is_Integer and low <= high + 1):
            raise ModelError("a Sum needs whole, ascending limits")
        self._terms += int(high - low) + 1
        if self._terms > MAX_ENTRIES:
            raise LimitError(f"a Sum is past the limit of {MAX_ENTRIES:,} terms")
        term = sp.Sum(node.function, *inner) if inner else node.function
        terms = [visit(term.subs(index, k)) for k in range(low, high + 1)]
        return self._algebra.add([sp.S.Zero, *terms])

    def _piecewise(self, node: sp.Piecewise, visit: Visit) -> sp.Expr:
        if len(node.args) > MAX_BRANCHES:
            raise LimitError(f"a Piecewise is past the limit of {MAX_BRANCHES} branches")
        if node.args[-1].cond is not sp.true:
            raise ModelError("a Piecewise needs a last branch for all else: (value, True)")
        terms, passed = [], list[Condition]()
        for value, test in node.args:
            own = [] if test is sp.true else [condition_of(test, visit)]
            if not (passed or own):
                return visit(value)
            region = joined(True, passed + own)
            factors = [self._indicator(region), self._confined(visit(value), region)]
            terms.append(self._algebra.multiply(factors))
            passed += map(negated, own)
        return self._algebra.add(terms)

    def _indicator(self, condition: Condition) -> sp.Expr:
        if isinstance(condition, Comparison):
            # A step is 1/2 on the border, where the second factor makes this 0 or 1.
            step = self._algebra.call("step", [condition.excess])
            return self._algebra.multiply(
                [step, 2 * step - 1 if condition.is_strict else 3 - 2 * step]
            )
        if condition.needs_all:
            return self._algebra.multiply([self._indicator(part) for part in condition.parts])
        return 1 - self._indicator(negated(condition))

    def _confined(self, value: sp.Expr, region: Condition) -> sp.Expr:
        """Keeps a branch such as sqrt(x) to its own side, as zero times NaN is not zero."""
        for part in pieces(region, needs_all=True) if value.is_polynomial() is not True else ():
            for symbol in (
                sorted(value.free_symbols, key=str) if isinstance(part, Comparison) else ()
            ):
                assert isinstance(part, Comparison)
                rest, own = part.excess.as_independent(symbol, as_Add=True)
                slope, factor = own.as_coeff_Mul()
                if factor == symbol:
                    held = self._algebra.call(
                        "max" if slope > 0 else "min", [symbol, -rest / slope]
                    )
                    value = self._algebra.substitute(value, {symbol: held})
                    break
        return value


def condition_of(value: Any, read: Visit) -> Condition:
    """A sympy relation, or several joined. `read` converts each side."""
    if isinstance(value, sp.ITE):
        value = value.to_nnf(simplify=False)
    if isinstance(value, sp.And | sp.Or):
        return joined(isinstance(value, sp.And), (condition_of(part, read) for part in value.args))
    if isinstance(value, sp.Not):
        return negated(condition_of(value.args[0], read))
    if isinstance(value, sp.Rel):
        return compared(read(value.lhs), value.rel_op, read(value.rhs))
    raise ModelError(f"{shorten(repr(value))} is no condition; write one such as 'x > 1'")
