"""Threads and progress for one call."""

import numbers
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Self, TypeAlias

Progress: TypeAlias = bool | Callable[[float], object] | None

_QUIET_SECONDS = 1.0
_BAR_CELLS = 30


class Run:
    """What the engine is told about a call. As a context manager it clears its bar afterwards."""

    __slots__ = ("_drawn", "_progress", "_started", "seed", "threads")

    def __init__(self, threads: int | None = None, progress: Progress = None, seed: int = 0) -> None:
        if not (progress is None or isinstance(progress, bool) or callable(progress)):
            raise TypeError(f"progress must be True, False, None or a function, got {progress!r}")
        self.threads = None if threads is None or threads == -1 else count(threads, "threads")
        self.seed = count(seed, "seed", least=0)
        self._progress = progress
        self._started = time.monotonic()
        self._drawn = False

    def report(self, done: float) -> None:
        """Called by the engine, about 20 times a second, with the share of work done."""
        if callable(self._progress):
            self._progress(done)
            return
        elapsed = time.monotonic() - self._started
        if self._progress or (self._progress is None and elapsed > _QUIET_SECONDS and _is_watched()):
            bar = "#" * round(done * _BAR_CELLS)
            left = f"{elapsed * (1 - done) / done:.0f} s left" if done else ""
            print(f"\r[{bar:<{_BAR_CELLS}}] {done:4.0%} {left:<14}", end="", file=sys.stderr, flush=True)
            self._drawn = True

    def stages(self, count: int) -> "list[Run]":
        """Runs for so many equal parts of the work, in turn."""
        return [
            Run(self.threads, partial(self._report_stage, stage, count), self.seed) for stage in range(count)
        ]

    def _report_stage(self, stage: int, count: int, done: float) -> None:
        self.report((stage + done) / count)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        if error is None and callable(self._progress):
            self._progress(1.0)
        if self._drawn:
            print("\r" + " " * (_BAR_CELLS + 22), end="\r", file=sys.stderr, flush=True)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def count(value: object, name: str, *, least: int = 1) -> int:
    """Check that the argument `name` is a whole number of at least `least`."""
    if type(value) is int and least <= value <= sys.maxsize:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, got {value!r}")
    if not least <= int(value) <= sys.maxsize:
        raise ValueError(f"{name} must be at least {least} and fit in 63 bits, got {value}")
    return int(value)
