"""Run jobs on a caller's executor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import wait
from typing import Any, TypeVar

from .errors import ModelError
from .progress import Progress

Outcome = TypeVar("Outcome")


def gather(
    executor: Any,
    job: Callable[..., Outcome],
    arguments: Sequence[Sequence[Any]],
    progress: Progress,
) -> list[Outcome]:
    """job(*each) for each of `arguments`, in order. If one fails, the rest are cancelled."""
    if not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)
    futures = [executor.submit(job, *each) for each in arguments]
    progress.stage = f"{len(futures)} parts"
    try:
        while True:
            done, pending = wait(futures, timeout=0.2, return_when="FIRST_EXCEPTION")
            for future in done:
                future.result()
            if not pending:
                return [future.result() for future in futures]
            progress.fraction = len(done) / len(futures)
            progress.tick()
    finally:
        for future in futures:
            future.cancel()
