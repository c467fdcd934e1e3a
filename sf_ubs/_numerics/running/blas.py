"""Keep BLAS to one thread while our own threads or workers have the cores."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_blocks: set[object] = set()
# A limit that belongs to the process is restored by the last block to end.
_process_limits = ExitStack()


@cache
def _libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set_limit(library: Any, threads: int) -> None:
    library.set_num_threads(threads)
    # A recent threadpoolctl ignores all other threads until the one that set a limit lets go.
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in a block, which also makes results independent of its setting."""
    block = object()
    thread_limits = ExitStack()
    try:
        with _lock:
            _blocks.add(block)
            for library in _libraries():
                if (threads := library.get_num_threads()) not in (1, None):
                    # Under OpenMP or MKL a limit can be the thread's, which alone can restore it.
                    is_shared = getattr(library, "threading_layer", None) == "pthreads"
                    limits = _process_limits if is_shared else thread_limits
                    limits.callback(_set_limit, library, threads)
                    _set_limit(library, 1)
        yield
    finally:
        with _lock:
            thread_limits.close()
            _blocks.discard(block)
            if not _blocks:
                _process_limits.close()
