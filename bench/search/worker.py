"""A process that examines draws, and is replaced if it hangs or dies."""

from __future__ import annotations

import multiprocessing
import signal
import traceback
from collections.abc import Callable, Mapping
from multiprocessing.connection import Connection

import koopcore as kc

from .calls import Call
from .examine import Outcome, examine, sketch

#: A call hangs if it takes this many times its limit, and this many seconds more, of CPU time.
_HANG_FACTOR, _HANG_SECONDS = 4, 8
#: For a call that hangs without using the CPU. It is wall time, so it is generous.
_PATIENCE_FACTOR = 10


def _warm_up() -> None:
    """Imports would else count against the time limit of the first draw."""
    sde = kc.SDE.parse("dx = -tanh(x) dt + dW")
    kc.probability(sde, "x > 0", 1, [0], rtol=0.1, method="grid")
    kc.probability(sde, "x > 0", 1, [0], rtol=0.1, method="sampling")


def _serve(pipe: Connection, work: Callable[..., Outcome], time_limit: float, hang: float) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _warm_up()

    def announce(call: Call) -> None:
        pipe.send(f"sde = {call.model_source}\nprint({call.source})")
        # With no handler this signal ends the process, even inside compiled code.
        signal.setitimer(signal.ITIMER_PROF, hang)

    while True:
        try:
            seed, pins = pipe.recv()
        except EOFError:
            return
        try:
            outcome = work(seed, pins, time_limit, announce)
        except Exception:
            outcome = sketch(seed, pins)
            outcome.fault, outcome.detail = "error in the search", traceback.format_exc()
        signal.setitimer(signal.ITIMER_PROF, 0)
        pipe.send(outcome)


class Worker:
    def __init__(
        self, time_limit: float, work: Callable[..., Outcome] = examine, hang: float | None = None
    ) -> None:
        self._hang = hang or _HANG_FACTOR * time_limit + _HANG_SECONDS
        self._arguments = work, time_limit, self._hang
        self._process = None

    def _start(self) -> None:
        # OpenMP can hang in a forked child.
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, *self._arguments), daemon=True)
        self._process.start()
        theirs.close()

    def run(self, seed: int, pins: Mapping[str, str]) -> Outcome:
        if self._process is None:
            self._start()
        script, is_silent = "", False
        try:
            self._pipe.send((seed, dict(pins)))
            while self._pipe.poll(_PATIENCE_FACTOR * max(self._hang, _HANG_SECONDS)):
                message = self._pipe.recv()
                if isinstance(message, Outcome):
                    return message
                script = message
            is_silent = True
        except (EOFError, OSError):
            self._process.join()
        status, outcome = self._process.exitcode, sketch(seed, pins)
        self.close()
        outcome.script, outcome.fault, outcome.detail = script, "crash", f"exit status {status}"
        if is_silent or status == -signal.SIGPROF:
            outcome.fault, outcome.detail = "hang", f"no end after {self._hang:g} s"
            outcome.seconds = self._hang
        return outcome

    def close(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None
