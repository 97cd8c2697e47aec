"""Runs compiled work on threads, so that Ctrl-C and deadlines can stop it."""

import math
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from numbers import Integral
from typing import TypeVar

from erpm.errors import ERPMError
from erpm_ext.stop import Stop

T = TypeVar("T")
_TICK_SECONDS = 0.05


class OutOfTimeError(ERPMError):
    """A deadline passed before the work was done."""


def check_deadline(deadline: float) -> None:
    """Raise `OutOfTimeError` once `time.monotonic()` has passed the deadline."""
    if time.monotonic() > deadline:
        raise OutOfTimeError("The time allowed ran out.")


def count_threads(n_jobs: int) -> int:
    """Read `n_jobs` as joblib does: -1 is every core, -2 all but one."""
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ERPMError(f"n_jobs must be a number of threads, or -1 for all cores, not {n_jobs!r}.")
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return int(n_jobs) if n_jobs > 0 else max(cores + 1 + int(n_jobs), 1)


def run_tasks(
    tasks: Sequence[Callable[[Stop], T]],
    n_jobs: int,
    *,
    deadline: float = math.inf,
    tick: Callable[[], object] | None = None,
) -> list[T]:
    """Run tasks on worker threads and return their results in order.

    Each task must return soon after its `Stop` is requested. The calling thread only waits, so it
    sees Ctrl-C, calls `tick` twenty times a second, and raises `OutOfTimeError` once
    `time.monotonic()` passes `deadline`.
    """
    stop = Stop()
    pool = ThreadPoolExecutor(max(min(count_threads(n_jobs), len(tasks)), 1))
    try:
        futures = [pool.submit(task, stop) for task in tasks]
        while True:
            check_deadline(deadline)
            done, pending = wait(futures, _TICK_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
            if tick is not None:
                tick()
            if not pending:
                return [future.result() for future in futures]
    finally:
        stop.request()
        pool.shutdown(cancel_futures=True)
