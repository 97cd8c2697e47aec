"""Ends replicates that are still being fitted after Ctrl-C, since joblib lets them run on."""

import math
import threading
import time
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any, Self

_SECONDS_BETWEEN_LOOKS = 1.0  # so that a short fit never has to ask the scheduler


def _event_on_the_cluster() -> Any:
    """An event that the workers can see, if joblib is set to use Dask."""
    from joblib.parallel import get_active_backend

    backend = get_active_backend(prefer="threads")[0]
    if type(backend).__name__ != "DaskDistributedBackend":
        return None
    from distributed import Event

    return Event(client=backend.client)


class Cancellation:
    """Once an exception has left its ``with`` block, `check` raises on any thread or worker."""

    def __init__(self) -> None:
        self._here, self._on_the_cluster = threading.Event(), _event_on_the_cluster()
        self._next_look = math.inf  # only a copy on a worker needs to ask

    def __getstate__(self) -> dict[str, Any]:
        return {"event": self._on_the_cluster}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._here, self._on_the_cluster = threading.Event(), state["event"]
        wait = math.inf if self._on_the_cluster is None else _SECONDS_BETWEEN_LOOKS
        self._next_look = time.monotonic() + wait

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            return
        self._here.set()
        if self._on_the_cluster is not None and self._on_the_cluster.client.status == "running":
            with suppress(OSError):  # a lost scheduler must not hide the first error
                self._on_the_cluster.set()

    def check(self) -> None:
        if time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + _SECONDS_BETWEEN_LOOKS
            if self._on_the_cluster.is_set():
                self._here.set()
        if self._here.is_set():
            raise CancelledError
