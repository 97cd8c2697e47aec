"""Stops work from outside, at the moments when it reports its progress."""

from collections.abc import Callable

from erpm.runtime.progress import Progress


class Interruptible(Progress):
    """Shows nothing itself, but calls `check`, which may raise, whenever it is told to."""

    def __init__(self, check: Callable[[], object]) -> None:
        super().__init__("", False)
        self._check = check

    def show(self, share: float, note: str = "") -> None:
        self._check()
