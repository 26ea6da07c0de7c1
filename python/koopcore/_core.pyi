from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Monomial = tuple[tuple[int, int], ...]
_Polynomial = Sequence[tuple[_Monomial, float]]
# Threads (0 for the default), bytes, seconds, and a function to call now and then.
_Limits = tuple[int, int, float, Callable[[], None] | None]
_Floats = NDArray[np.floating[Any]]

MAX_EXPONENT: int

class Table:
    def __init__(
        self, variables: int, terms: Sequence[tuple[float, _Monomial, _Monomial]]
    ) -> None: ...

class Query:
    def __init__(
        self,
        sources: Sequence[_Polynomial],
        targets: Sequence[_Polynomial],
        starts: _Floats | None = None,
    ) -> None: ...

def series(
    table: Table,
    query: Query,
    times: Sequence[float],
    rtol: float,
    atol: float,
    max_work: float,
    limits: _Limits,
    /,
) -> tuple[_Floats, _Floats, int, int, int, bool]: ...
def resolvent(
    table: Table, query: Query, time: float, factors: Sequence[int], limits: _Limits, /
) -> tuple[list[float], list[bool], int]: ...
def closure(
    table: Table, query: Query, max_states: int, limits: _Limits, /
) -> (
    tuple[list[list[tuple[int, int]]], NDArray[np.uint32], NDArray[np.uint32], _Floats, _Floats]
    | None
): ...

# (time, weight)
_Blend = Sequence[tuple[float, float]]

class InvalidState(Exception): ...

class MasterEquation:
    def __init__(self, changes: _Floats, rates: Program, /) -> None: ...
    def seed(self, states: _Floats, mass: _Floats, blend: _Blend, limits: _Limits, /) -> None: ...
    def set_rates(self, blend: _Blend, limits: _Limits, /) -> None: ...
    def advance(
        self, stretch: Sequence[float], limits: _Limits, /
    ) -> tuple[int, float, float, float, float, int]: ...
    def grow(self, flux: _Floats, count: int, limits: _Limits, /) -> None: ...
    def snapshot(self, with_edges: bool, /) -> tuple[Any, ...]: ...
    def size(self) -> int: ...
    def box(self) -> _Floats: ...

class ChainFactors:
    def __init__(
        self,
        first: Any,
        targets: Any,
        rates: _Floats,
        leaving: _Floats,
        places: _Floats,
        most_work: float,
        limits: _Limits,
        /,
    ) -> None: ...
    def forward(self, law: _Floats, /) -> _Floats: ...
    def backward(self, reward: _Floats, /) -> _Floats: ...

def default_threads() -> int: ...

class Program:
    def __init__(
        self,
        registers: int,
        steps: Sequence[tuple[int, int, int, int, int, float]],
        outputs: Sequence[int],
    ) -> None: ...

# The start and each later time, the steps between them, the seed, the first path, the paths.
_Plan = tuple[Sequence[float], Sequence[int], int, int, int]

def simulate(
    step: Program, noises: int, plan: _Plan, starts: _Floats, limits: _Limits, /
) -> tuple[_Floats, int, int]: ...
def average(
    step: Program,
    noises: int,
    observables: Program,
    plan: _Plan,
    starts: _Floats,
    limits: _Limits,
    /,
) -> tuple[_Floats, int, int]: ...

class Walker:
    def __init__(
        self, programs: Sequence[Program], counts: Sequence[int], has_weight: bool, /
    ) -> None: ...

# Paths clipped and diverged, the fault, and the work.
_Troubles = tuple[int, int, int, float]

def trace(
    walker: Walker,
    nodes: Sequence[Any],
    lead: Sequence[Any] | None,
    paths: Sequence[int],
    starts: _Floats,
    sums: _Floats,
    limits: _Limits,
    /,
) -> tuple[_Floats, _Troubles]: ...
def tally(
    walker: Walker,
    nodes: Sequence[Any],
    lead: Sequence[Any] | None,
    paths: Sequence[int],
    starts: _Floats,
    centres: _Floats,
    with_coarse: bool,
    limits: _Limits,
    /,
) -> tuple[_Floats, _Troubles]: ...

# Rows, columns and weights.
_Parts = Sequence[tuple[Any, Any, _Floats]]

class GridOperator:
    def __init__(
        self, size: int, outer: _Parts, inner_size: int, inner: _Parts, limits: _Limits, /
    ) -> None: ...

def propagate(
    generator: GridOperator,
    enclosure: Sequence[float],
    start: _Floats,
    times: Sequence[float],
    limits: _Limits,
    /,
) -> tuple[_Floats, _Floats, int, float]: ...
def march(
    generator: GridOperator,
    nodes: _Floats,
    weights: _Floats,
    factors: _Floats,
    span: Sequence[float],
    steps: int,
    start: _Floats,
    limits: _Limits,
    /,
) -> tuple[_Floats, _Floats]: ...
