"""The one place that spreads tasks over threads or a cluster, and shows their progress."""

import os
import socket
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import Any, TypeVar

from sf_ubs._numerics import blas as _blas
from sf_ubs._numerics.resources import Resources

_Item = TypeVar("_Item")

# Below this, waking a thread costs more than it saves.
_THREADED_SECONDS = 5e-4
# Below this, a job needs no progress bar and no way to be interrupted.
_BRIEF_SECONDS = 0.02
_PROGRESS_DELAY_SECONDS = 1.0


def progress_bar(total: int, unit: str, resources: Resources) -> Any:
    """A bar on standard error that appears after a second, on a terminal or in a notebook."""
    from tqdm.auto import tqdm

    in_notebook = "ipykernel" in sys.modules
    hidden = not resources.progress or not (in_notebook or (sys.stderr and sys.stderr.isatty()))
    return tqdm(total=total, unit=unit, delay=_PROGRESS_DELAY_SECONDS, leave=False, disable=hidden)


def with_progress(
    items: Iterable[_Item],
    sizes: Callable[[_Item], int],
    total: float,
    seconds: float,
    resources: Resources,
) -> Iterator[_Item]:
    """`items`, with a bar if working through `total` terms of them is estimated to take a while."""
    if seconds < _PROGRESS_DELAY_SECONDS / 4:
        yield from items
        return
    with progress_bar(int(total), "term", resources) as bar:
        for item in items:
            yield item
            bar.update(sizes(item))


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[tuple[Any, ...]],
    resources: Resources,
    seconds: float,
    *,
    unit: str = "task",
    sizes: Sequence[int] | None = None,
) -> Generator[Any, None, None]:
    """Yield `function(*task, resources)` for each task, in order.

    `seconds` is the estimate for all of them. Kernels release the interpreter lock and run on
    plain threads, which survive a fork and concurrent callers where Numba's own pool does not.
    Long tasks never run on the caller's thread, so that Ctrl-C reaches it at once.
    """
    inside = replace(resources, threads=1, executor=None, progress=False)
    if resources.executor is None and (
        resources.cancelled is not None or seconds < _THREADED_SECONDS
    ):
        for task in tasks:
            resources.stop_if_cancelled()
            yield function(*task, inside)
        return
    if resources.executor is None and seconds < _BRIEF_SECONDS:
        yield from _run_briefly(function, tasks, inside, resources.thread_count)
        return
    sizes = sizes or [1] * len(tasks)
    with ExitStack() as stack:
        submit, window = _workers(function, inside, resources, len(tasks), stack)
        bar = None
        if seconds >= _BRIEF_SECONDS:
            bar = stack.enter_context(progress_bar(sum(sizes), unit, resources))
        for size, result in zip(sizes, _in_order(submit, tasks, window, stack, bar)):
            if bar is not None:
                bar.update(size)
            yield result


@cache
def _standing_pool(process_id: int, threads: int) -> ThreadPoolExecutor:
    """A forked child inherits no threads, so each process has its own."""
    return ThreadPoolExecutor(threads)


def _run_briefly(
    function: Callable[..., Any], tasks: Sequence[tuple[Any, ...]], inside: Resources, threads: int
) -> list[Any]:
    """Share brief tasks between the caller and threads that are already running."""
    own = -(-len(tasks) // threads)
    futures = [
        _standing_pool(os.getpid(), threads - 1).submit(function, *task, inside)
        for task in tasks[own:]
    ]
    return [function(*task, inside) for task in tasks[:own]] + [
        future.result() for future in futures
    ]


def _workers(
    function: Callable[..., Any],
    inside: Resources,
    resources: Resources,
    task_count: int,
    stack: ExitStack,
) -> tuple[Callable[[tuple[Any, ...]], Future[Any]], int]:
    """How to submit a task, and how many to keep in flight."""
    executor = resources.executor
    if executor is not None:
        if hasattr(executor, "get_executor"):
            executor = executor.get_executor(pure=False)
        caller = _process()
        return lambda task: executor.submit(_run_on_worker, caller, function, task, inside), 1024
    threads = max(1, min(resources.thread_count, task_count))
    cancelled = threading.Event()
    inside = replace(inside, cancelled=cancelled)
    stack.enter_context(_blas.one_thread())
    pool = ThreadPoolExecutor(threads)
    stack.callback(pool.shutdown, wait=False)
    stack.callback(cancelled.set)
    return lambda task: pool.submit(function, *task, inside), 32 * threads


def _in_order(
    submit: Callable[[tuple[Any, ...]], Future[Any]],
    tasks: Sequence[tuple[Any, ...]],
    window: int,
    stack: ExitStack,
    bar: Any,
) -> Iterator[Any]:
    pending: deque[Future[Any]] = deque()
    stack.callback(lambda: [future.cancel() for future in pending])
    for done in range(len(tasks)):
        while len(pending) < min(window, len(tasks) - done):
            pending.append(submit(tasks[done + len(pending)]))
        # Short waits keep the bar's clock running, and let Ctrl-C through on Windows.
        while not wait([pending[0]], timeout=0.25).done:
            if bar is not None:
                bar.update(0)
        yield pending.popleft().result()


def _process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


def _run_on_worker(
    caller: tuple[str, int],
    function: Callable[..., Any],
    task: tuple[Any, ...],
    resources: Resources,
) -> Any:
    if _process() != caller:
        _blas.one_thread_for_good(_process())
    return function(*task, replace(resources, cancelled=threading.Event()))
