"""The time that one call has taken, less any wait for the compiler."""

import time
from typing import Any

from numba.core import event

# Python's own overhead is in no estimate, so a call has this long before its time counts.
_GRACE_SECONDS = 0.5


class _Compiler(event.Listener):
    """A stopwatch on the lock that Numba holds while it compiles a kernel or loads it from disk."""

    def __init__(self) -> None:
        self._depth, self._since, self._total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        if not self._depth:
            self._since = time.monotonic()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        if self._depth == 1:
            self._total += time.monotonic() - self._since
        self._depth = max(self._depth - 1, 0)

    def seconds(self) -> float:
        return self._total + (time.monotonic() - self._since if self._depth else 0.0)


_COMPILER = _Compiler()
event.register("numba:compiler_lock", _COMPILER)


class Clock:
    """A stopwatch that counts the shorter of the wall's and the processor's time.

    So neither a busy machine, nor a cluster's queue, nor further threads count against a call.
    """

    # This is the choice of the latest call, for a bar that no caller can be asked about.
    shows_progress = True

    def __init__(self, calls: int) -> None:
        self._calls = calls
        self._compiling = _COMPILER.seconds()
        self._wall, self._processor = time.monotonic(), time.process_time()

    def spent_beyond(self, seconds: float) -> float:
        """Return the time spent on each of the calls if that is more than `seconds`, and else 0."""
        wall = time.monotonic() - self._wall
        if wall - _GRACE_SECONDS <= seconds * self._calls:
            return 0.0
        excused = _GRACE_SECONDS + _COMPILER.seconds() - self._compiling
        spent = (min(wall, time.process_time() - self._processor) - excused) / self._calls
        return spent if spent > seconds else 0.0
