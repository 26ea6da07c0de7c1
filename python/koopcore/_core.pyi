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
def default_threads() -> int: ...
