"""Keep BLAS to one thread while our own threads or workers have the cores."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController, threadpool_limits

_lock = threading.Lock()
# The setting belongs to the process, so the first block sets it and the last restores it.
_limits: list[Any] = []


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Inside this block, results also do not depend on how many threads BLAS was given."""
    with _lock:
        _limits.append(None if _limits else _libraries().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if (first := _limits.pop()) is not None:
                first.restore_original_limits()


@cache
def one_thread_for_good(process: object) -> None:
    """For a worker process, once."""
    threadpool_limits(1)
