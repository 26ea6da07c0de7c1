"""Estimate how large an expression would be if multiplied out, without doing so."""

from __future__ import annotations

import math
from typing import NamedTuple

import sympy as sp

from .._runtime.errors import LimitError
from . import limits
from .numerals import number_too_large

MAX_BITS = math.ceil(limits.MAX_DIGITS * math.log2(10))


class Size(NamedTuple):
    """Upper bounds. The degree is 0 for a constant and for nothing else."""

    degree: int
    terms: int
    depth: int
    function_depth: int
    operations: int


_CONSTANT = Size(0, 1, 0, 0, 1)
_SYMBOL = Size(1, 1, 0, 0, 1)


def bits(number: sp.Rational) -> int:
    return int(max(number.p.bit_length(), number.q.bit_length()))


def too_deep() -> LimitError:
    return LimitError(f"the expression is nested past the limit of {limits.MAX_DEPTH} levels")


def check_degree(degree: int) -> None:
    if degree > limits.MAX_DEGREE:
        raise LimitError(f"the degree is past the limit of {limits.MAX_DEGREE}")


class Sizes:
    """Measures each distinct subexpression once, and raises LimitError past a limit."""

    def __init__(self) -> None:
        self._known: dict[sp.Expr, Size] = {}

    def of(self, expr: sp.Expr) -> Size:
        if expr.is_Symbol:
            return _SYMBOL
        if not expr.args:
            if expr.is_Rational and bits(expr) > MAX_BITS:
                raise number_too_large()
            return _CONSTANT
        size = self._known.get(expr)
        if size is None:
            size = self._known[expr] = self._measure(expr)
        return size

    def _measure(self, expr: sp.Expr) -> Size:
        degrees, counts, depths, function_depths, operations = zip(
            *[self.of(argument) for argument in expr.args], strict=True
        )
        function_depth = max(function_depths)
        if expr.is_Add:
            degree, terms = max(degrees), sum(counts)
        elif expr.is_Mul:
            degree = sum(degrees)
            check_degree(degree)
            terms = math.prod(counts)
        elif expr.is_Pow:
            # Multiplying out splits x^(n + y) into x^n x^y.
            exponent = abs(expr.exp.as_coeff_Add()[0])
            degree = max(degrees[0] * -(-exponent.p // exponent.q), min(max(degrees), 1))
            check_degree(degree)
            whole = exponent.p // exponent.q
            terms = math.comb(counts[0] + whole - 1, whole) if degrees[0] else 1
            function_depth += not expr.exp.is_Integer
        else:
            degree, terms = min(max(degrees), 1), 1
            function_depth += 1
        if terms > limits.MAX_TERMS:
            # Like terms collect: a product of 30 factors in x alone has 31 terms, not 2^30.
            terms = min(terms, math.comb(degree + _count_unknowns(expr), degree))
        size = Size(degree, terms, max(depths) + 1, function_depth, sum(operations) + 1)
        _check(size)
        return size


def _count_unknowns(expr: sp.Expr) -> int:
    """The symbols and functions in which `expr` is a polynomial."""
    unknowns, seen, pending = 0, {expr}, [expr]
    while pending:
        node = pending.pop()
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            unknowns += bool(node.is_Pow and node.exp.p < 0)
            fresh = set(node.args) - seen
            seen |= fresh
            pending.extend(fresh)
        elif node.is_Pow and node.base not in seen:
            unknowns += 1
            seen.add(node.base)
            pending.append(node.base)
        elif not node.is_Rational:
            unknowns += 1
    return unknowns


def _check(size: Size) -> None:
    if size.terms > limits.MAX_TERMS:
        raise LimitError(
            f"multiplied out, the expression is past the limit of {limits.MAX_TERMS:,} terms"
        )
    if size.depth > limits.MAX_DEPTH:
        raise too_deep()
    if size.function_depth > limits.MAX_FUNCTION_DEPTH:
        raise LimitError(
            f"functions and roots are nested past the limit of {limits.MAX_FUNCTION_DEPTH} levels"
        )
    if size.operations > limits.MAX_OPERATIONS:
        raise LimitError(
            f"written out, the expression is past the limit of {limits.MAX_OPERATIONS:,} operations"
        )
