"""What a calculation may use: time, memory and workers."""

import math
import os
import threading
from collections.abc import Iterable
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from typing import Any

from sf_ubs._checks import real_number, show, whole_number
from sf_ubs._errors import InvalidInputError, ResourceLimitError
from sf_ubs._numerics.running.clock import Clock


def _available_cores() -> int:
    """Count the cores of this process, or fewer where NUMBA_NUM_THREADS asks for that."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(asked)) if asked.isdigit() else cores or 1


@dataclass(frozen=True)
class Resources:
    """Limits on one calculation, and the workers that it may use."""

    max_seconds: float = 600.0
    max_memory: float = 2e9
    threads: int | None = None
    executor: Any = None
    progress: bool = True
    cancelled: threading.Event | None = None
    clock: Clock | None = None

    def __getstate__(self) -> dict[str, Any]:
        """Leave executors, events and clocks out of a pickle, since they belong to one process."""
        return {**vars(self), "executor": None, "cancelled": None, "clock": None}

    def __deepcopy__(self, memo: dict[int, Any]) -> "Resources":
        """Share these resources, so that a copied state or device keeps its executor."""
        return self

    def with_options(self, **options: Any) -> "Resources":
        """Return a copy with the user's options checked and set. None keeps a value."""
        given = {name: value for name, value in options.items() if value is not None}
        for name in ("max_seconds", "max_memory"):
            if name in given and given[name] != float("inf"):
                given[name] = real_number(given[name], name)
                if given[name] <= 0:
                    raise InvalidInputError(f"{name} must be positive, got {given[name]:g}.")
        if "threads" in given:
            given["threads"] = whole_number(given["threads"], "threads", least=1)
        if "executor" in given and not hasattr(given["executor"], "submit"):
            raise InvalidInputError(
                "executor must be a concurrent.futures.Executor or a dask.distributed.Client, "
                f"got {show(given['executor'])}."
            )
        if not isinstance(given.get("progress", True), bool):
            raise InvalidInputError(f"progress must be True or False, got {given['progress']!r}.")
        return replace(self, **given) if given else self

    def started(self, calls: int = 1) -> "Resources":
        """Return a copy whose `max_seconds` count from now, for each of `calls` calls."""
        Clock.shows_progress = self.progress
        # Every call does this, and `replace` would take several times as long.
        started = object.__new__(Resources)
        vars(started).update(vars(self), clock=Clock(calls))
        return started

    @property
    def thread_count(self) -> int:
        return self.threads or _available_cores()

    def require(self, job: str, seconds: float, memory: float = 0.0) -> None:
        """Refuse `job` if its estimated processor time or bytes pass the limits."""
        self.stop_if_due()
        spent = self._spent_beyond(self.max_seconds - seconds)
        is_in_time = seconds + spent <= self.max_seconds
        if is_in_time and memory <= self.max_memory:
            return
        passed = [] if is_in_time else [f"max_seconds={self.max_seconds:.3g}"]
        passed += [] if memory <= self.max_memory else [f"max_memory={self.max_memory:.3g}"]
        needs = [f"{seconds:.3g} s on one core"] if seconds else []
        needs += [f"{memory / 1e9:.3g} GB"] if memory > min(self.max_memory, 1e7) else []
        earlier = f", after {spent:.3g} s already spent" if spent else ""
        raise ResourceLimitError(
            f"{job} is estimated to take {' and '.join(needs)}{earlier}, past the limit "
            f"{' and '.join(passed)}. Ask about fewer photons or modes, or raise that option."
        )

    def stop_if_due(self) -> None:
        """End a task once nobody waits for it, or once its call is past `max_seconds`."""
        if self.cancelled is not None and self.cancelled.is_set():
            raise CancelledError
        if self._spent_beyond(self.max_seconds):
            raise ResourceLimitError(
                f"The calculation took longer than it is estimated to take, and was stopped at the "
                f"limit max_seconds={self.max_seconds:.3g}. Ask about fewer photons or modes, or "
                "raise that option."
            )

    def _spent_beyond(self, seconds: float) -> float:
        """Return the time that the call has taken if that is more than `seconds`, and else 0."""
        return 0.0 if self.clock is None or seconds < 0 else self.clock.spent_beyond(seconds)


def entry_count(shape: Iterable[int]) -> float:
    """Return the size of an array of this shape, capped so that estimates stay finite."""
    return math.exp(min(sum(map(math.log, shape)), 600))
