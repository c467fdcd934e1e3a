"""The one place that spreads tasks over threads or a cluster, and shows their progress."""

import math
import os
import pickle
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar

from sf_ubs._errors import UBSError
from sf_ubs._numerics.running import blas as _blas
from sf_ubs._numerics.running.resources import Resources

_Item = TypeVar("_Item")
_Task = tuple[Any, ...]
# Each future gives the results of one or more tasks.
_Futures = Iterator[Future[list[Any]]]

# Kernels cut a long job into tasks of this length, which keeps workers even and Ctrl-C prompt.
TASK_SECONDS = 0.05
# One sum, or a batch of many small ones, is not worth cutting up if it takes less than this.
SPLIT_SUM_SECONDS, SPLIT_BATCH_SECONDS = 6e-4, 2e-3
# An executor, whose workers cannot be counted, gets this many pieces of a long sum at least.
EXECUTOR_PIECES = 8
# Below this, waking a thread costs more than it saves.
_THREADED_SECONDS = 5e-4
# Below this, a job needs no progress bar and no way to be interrupted.
_BRIEF_SECONDS = 0.02
_PROGRESS_DELAY_SECONDS = 1.0
_MOST_IN_FLIGHT = 1024
# Shared data below this size costs less to repeat than to send ahead.
_SMALL_BYTES = 100_000
# Dask warns of any message above 10 MB.
_MESSAGE_BYTES = 4_000_000
# A worker gets a second of work for this much data, so that sending is a small part of the time.
_BYTES_PER_SECOND = 1e7
_CANCELLED = "it was shut down, or its tasks were cancelled"


class ExecutorError(UBSError, RuntimeError):
    """The user's executor stopped before the work was done."""

    def __str__(self) -> str:
        return (
            f"The executor did not finish the calculation: {self.args[0]}. "
            "Use an executor that is running, or none."
        )


def progress_bar(total: int, unit: str, resources: Resources, **options: Any) -> Any:
    """Return a bar on standard error that shows after a second, in a terminal or a notebook."""
    in_notebook = "ipykernel" in sys.modules
    # In a notebook without widgets, `tqdm.auto` would warn before it falls back to text.
    tqdm = import_module("tqdm.auto" if in_notebook and find_spec("ipywidgets") else "tqdm").tqdm
    hidden = not resources.progress or not (in_notebook or (sys.stderr and sys.stderr.isatty()))
    options = {"delay": _PROGRESS_DELAY_SECONDS, **options}
    return tqdm(total=total, unit=unit, leave=False, disable=hidden, **options)


def with_progress(
    items: Iterable[_Item],
    sizes: Callable[[_Item], int],
    total: float,
    seconds: float,
    resources: Resources,
    unit: str = "term",
) -> Iterator[_Item]:
    """Yield `items`, with a bar if they take many `seconds`. Their `sizes` add up to `total`."""
    if seconds < _PROGRESS_DELAY_SECONDS / 4:
        yield from items
        return
    with progress_bar(int(total), unit, resources) as bar:
        for item in items:
            yield item
            bar.update(sizes(item))


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[_Task],
    resources: Resources,
    seconds: float,
    *,
    unit: str = "task",
    sizes: Sequence[int] | None = None,
    result_bytes: float = 0,
) -> Generator[Any, None, None]:
    """Yield `function(*task, resources)` for each task, in order.

    `seconds` is the estimate for all of them. Kernels release the interpreter lock and run on
    plain threads, which survive a fork and concurrent callers where Numba's own pool does not.
    Long tasks never run on the caller's thread, so that Ctrl-C reaches it at once.

    An argument that is the same object in every task is not sent to an executor with each of them.
    `result_bytes` is the size of one result, for a caller that has not counted them all already.
    """
    inside = replace(resources, threads=1, executor=None, progress=False)
    # A call from within a task stays on that task's thread.
    needs_no_threads = resources.cancelled is not None or seconds < _THREADED_SECONDS
    if not tasks or (resources.executor is None and needs_no_threads):
        for task in tasks:
            resources.stop_if_due()
            yield function(*task, inside)
        return
    if resources.executor is None and seconds < _BRIEF_SECONDS:
        yield from _run_briefly(function, tasks, inside, resources.thread_count)
        return
    sizes = sizes or [1] * len(tasks)
    # What is in flight can exist twice, as an object and as its pickle.
    room = resources.max_memory / 2
    with ExitStack() as stack:
        if resources.executor is None:
            threads = min(resources.thread_count, len(tasks))
            cancelled = threading.Event()
            run = partial(_run, function, replace(inside, cancelled=cancelled))
            stack.enter_context(_blas.one_thread())
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, wait=False)
            stack.callback(cancelled.set)
            futures: _Futures = (pool.submit(run, [task], {}) for task in tasks)
            window = _fitting(result_bytes, 32 * threads, room)
        else:
            futures, window = _on_executor(
                function, tasks, inside, resources.executor, seconds, result_bytes, room
            )
        shown = resources if seconds >= _BRIEF_SECONDS else inside
        bar = stack.enter_context(progress_bar(sum(sizes), unit, shown))
        for size, result in zip(sizes, _in_order(futures, window, resources, stack, bar)):
            bar.update(size)
            yield result


@cache
def _standing_pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """Return threads that stay alive. A forked child inherits none, so each process has a pool."""
    return ThreadPoolExecutor(threads)


def _run_briefly(
    function: Callable[..., Any], tasks: Sequence[_Task], inside: Resources, threads: int
) -> list[Any]:
    """Share brief tasks between the caller and threads that are already running."""
    kept = math.ceil(len(tasks) / threads)
    pool = partial(_standing_pool, os.getpid(), threads - 1)
    futures = [pool().submit(function, *task, inside) for task in tasks[kept:]]
    results = [function(*task, inside) for task in tasks[:kept]]
    return results + [future.result() for future in futures]


def _fitting(size: float, most: int, room: float) -> int:
    """Return how many things of `size` bytes fit into `room` bytes, from 1 to `most`."""
    return int(max(1, min(most, room / max(size, 1))))


def _on_executor(
    function: Callable[..., Any],
    tasks: Sequence[_Task],
    inside: Resources,
    executor: Any,
    seconds: float,
    result_bytes: float,
    room: float,
) -> tuple[_Futures, int]:
    """Return futures that are submitted as they are asked for, and how many fit into `room`."""
    shared = {k: arg for k, arg in enumerate(tasks[0]) if all(task[k] is arg for task in tasks)}
    bare = [tuple(None if k in shared else arg for k, arg in enumerate(task)) for task in tasks]
    repeated, task_bytes = 0, result_bytes
    if not isinstance(executor, ThreadPoolExecutor):
        repeated, task_bytes = _sent_bytes(shared), task_bytes + max(map(_sent_bytes, bare))
    is_dask = hasattr(executor, "get_executor")
    send_ahead = is_dask and repeated > _SMALL_BYTES
    group = 1
    if send_ahead:
        room -= repeated
        repeated = 0
    elif repeated > _SMALL_BYTES:
        # Other executors keep nothing between tasks, so many tasks travel with one copy.
        worthwhile = math.ceil(len(tasks) * repeated / max(seconds * _BYTES_PER_SECOND, repeated))
        group = _fitting(task_bytes, worthwhile, (room - repeated) / 4)

    def futures() -> _Futures:
        try:
            common = _on_cluster(shared, executor) if send_ahead else shared
            pool = executor.get_executor(pure=False) if is_dask else executor
            for start in range(0, len(bare), group):
                run = partial(_run_on_worker, function, inside, bare[start : start + group])
                yield pool.submit(run, common)
        except Exception as error:
            raise ExecutorError(f"it takes no tasks ({error})") from error

    return futures(), _fitting(repeated + group * task_bytes, _MOST_IN_FLIGHT, room)


def _sent_bytes(value: Any) -> int:
    """Return the size of the pickle of `value`, without copying its arrays."""
    arrays: list[pickle.PickleBuffer] = []
    skeleton = pickle.dumps(value, protocol=5, buffer_callback=arrays.append)
    return len(skeleton) + sum(array.raw().nbytes for array in arrays)


def _on_cluster(value: Any, client: Any) -> Any:
    """Return a Dask future of `value` that, unlike scattered data, outlives a lost worker."""
    data = pickle.dumps(value)
    parts = [
        client.submit(bytes, data[start : start + _MESSAGE_BYTES], pure=False)
        for start in range(0, len(data), _MESSAGE_BYTES)
    ]
    return client.submit(_unpickled, *parts, pure=False)


def _unpickled(*parts: bytes) -> Any:
    return pickle.loads(b"".join(parts))


def _in_order(
    futures: _Futures, window: int, resources: Resources, stack: ExitStack, bar: Any
) -> Iterator[Any]:
    """Yield the results of the tasks in order, with at most `window` futures in flight."""
    pending: deque[Future[list[Any]]] = deque()
    stack.callback(lambda: [future.cancel() for future in pending])
    while True:
        while len(pending) < window and (future := next(futures, None)):
            pending.append(future)
        if not pending:
            return
        # Short waits keep the bar's clock running, and let Ctrl-C through on Windows.
        while not wait([pending[0]], timeout=0.25).done:
            # `wait` wakes neither for a future that a shutdown cancelled nor for a closed client.
            closed = getattr(resources.executor, "status", None) == "closed"
            if closed or any(future.cancelled() for future in pending):
                raise ExecutorError(_CANCELLED)
            resources.stop_if_due()
            bar.update(0)
        try:
            results = pending.popleft().result()
        except CancelledError as error:
            raise ExecutorError(_CANCELLED) from error
        except BrokenExecutor as error:
            raise ExecutorError("it lost a worker") from error
        yield from results


def _run(
    function: Callable[..., Any], inside: Resources, tasks: list[_Task], shared: dict[int, Any]
) -> list[Any]:
    """Return the results of `tasks`, whose `shared` arguments are given apart, by position."""
    return [function(*(shared.get(k, arg) for k, arg in enumerate(task)), inside) for task in tasks]


def _run_on_worker(
    function: Callable[..., Any], inside: Resources, tasks: list[_Task], shared: dict[int, Any]
) -> list[Any]:
    with _blas.one_thread():
        return _run(function, replace(inside, cancelled=threading.Event()), tasks, shared)
