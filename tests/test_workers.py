"""Threads, forks, executors and a real Dask cluster."""

import copy
import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from circuits import state_of, ubs_steps
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import sf_ubs
from sf_ubs import detectors
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import progress_bar, run_tasks

PATTERN = np.arange(16) < 8
CLUSTER = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "threads_per_worker": 1,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals and fork")


def lossy_state(**options):
    return state_of(16, *ubs_steps(16, 8, 0.8), **options)


def answers(state, **options):
    patterns = np.random.default_rng(0).multinomial(4, [1 / 16] * 16, size=60)
    return (
        state.sample(24, modes=range(12), seed=0, **options).tolist(),
        state.fock_probs(patterns, **options).tolist(),
        state.fock_prob(PATTERN, **options),
    )


def assert_same(found, expected):
    assert found[0] == expected[0]
    assert found[1] == pytest.approx(expected[1], rel=1e-12, abs=0)
    assert found[2] == pytest.approx(expected[2], rel=1e-10, abs=0)


@pytest.fixture(scope="module")
def expected():
    return answers(lossy_state(threads=1))


@pytest.fixture(scope="module")
def client(expected):
    with LocalCluster(n_workers=2, **CLUSTER) as cluster, Client(cluster) as client:
        yield client


class CountingExecutor(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.mark.parametrize("threads", [1, 3])
def test_an_executor_gets_pieces_and_changes_nothing(threads, expected):
    with CountingExecutor(threads) as executor:
        assert_same(answers(lossy_state(), executor=executor), expected)
        before = executor.submitted
        lossy_state(executor=executor).fock_prob(PATTERN)
        assert executor.submitted >= before + 8
        matrix = np.ones((22, 22))
        assert sf_ubs.kernels.permanent(matrix, executor=executor) == pytest.approx(
            math.factorial(22), rel=1e-11
        )


def test_calls_from_several_threads(expected):
    state = lossy_state()
    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(lambda _: answers(state), range(4)):
            assert_same(found, expected)


def _answers_in_child():
    return answers(lossy_state())


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork")
def test_after_a_fork(expected):
    assert_same(answers(lossy_state()), expected)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as pool:
        assert_same(pool.submit(_answers_in_child).result(timeout=120), expected)
        assert_same(answers(lossy_state(), executor=pool), expected)


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "detector",
    [detectors.Counting(efficiency=0.8), detectors.Threshold(efficiency=0.8, dark_counts=0.1)],
)
def test_real_detectors_reach_other_processes(detector):
    state = state_of(4, *ubs_steps(4, 2, 0.8))
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("fork")) as pool:
        shots = state.sample(5, detector=detector, seed=0, executor=pool)
    assert shots.tolist() == state.sample(5, detector=detector, seed=0).tolist()


def _limits(api=None):
    pools = [pool for pool in threadpool_info() if api in (None, pool["user_api"])]
    return {pool["filepath"]: pool["num_threads"] for pool in pools}


def _overlapping_task(steps, first, resources):
    """The task that starts first ends first, so another thread has to restore the limits."""
    steps[0 if first else 1].set()
    assert steps[1 if first else 2].wait(120)
    return _blas_inside(resources)


def _limits_around_overlapping_tasks():
    steps = [threading.Event() for _ in range(3)]

    def run(first):
        (inside,) = run_tasks(_overlapping_task, [(steps, first)], Resources(executor=Inline()), 1)
        steps[2].set()
        return inside

    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as other:
        before = [pool.submit(_limits).result() for pool in (one, other)]
        futures = [one.submit(run, True)]
        steps[0].wait(120)
        futures.append(other.submit(run, False))
        inside = [future.result() for future in futures]
        return before, inside, [pool.submit(_limits).result() for pool in (one, other)]


class Inline(ThreadPoolExecutor):
    def submit(self, function, *arguments):
        future = Future()
        future.set_result(function(*arguments))
        return future


def _blas_inside(resources):
    return {resources.thread_count, *_limits("blas").values()}


def test_tasks_use_one_thread_and_leave_a_workers_limits_alone(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.setenv(name, "2")
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        before, inside, after = pool.submit(_limits_around_overlapping_tasks).result()
        assert inside == [{1}, {1}]
        assert after == before
        assert list(run_tasks(_blas_inside, [()], Resources(executor=pool), 1)) == [{1}]
        assert pool.submit(_limits).result() == before[0]


JOBS = {
    "shots": lambda executor: lossy_state().sample(24, seed=0, executor=executor),
    "patterns": lambda executor: lossy_state().fock_probs(
        2 * np.eye(16, dtype=int), executor=executor
    ),
    "hafnian": lambda executor: lossy_state().fock_prob(PATTERN, executor=executor),
    "permanent": lambda executor: sf_ubs.kernels.permanent(1 + np.eye(22), executor=executor),
}


class Cancelling:
    """An executor whose futures are cancelled without notice, as `shutdown` can leave them."""

    def submit(self, *arguments):
        future = Future()
        future.cancel()
        return future


@pytest.mark.parametrize("job", JOBS.values(), ids=JOBS)
def test_a_stopped_executor_is_an_error(job):
    with pytest.raises(sf_ubs.UBSError, match="cancelled"):
        job(Cancelling())
    with ThreadPoolExecutor(1) as pool:
        pool.shutdown()
        with pytest.raises(sf_ubs.UBSError, match="takes no tasks"):
            job(pool)


def test_a_shutdown_does_not_wait_for_the_running_task():
    started, finish = threading.Event(), threading.Event()

    def task(index, resources):
        started.set()
        finish.wait(120)

    class Stopping(CountingExecutor):
        def submit(self, *arguments):
            future = super().submit(*arguments)
            if self.submitted == 2 and started.wait(120):
                self.shutdown(wait=False, cancel_futures=True)
            return future

    with Stopping(1) as pool:
        with pytest.raises(sf_ubs.UBSError, match="shut down"):
            next(run_tasks(task, [(0,), (1,)], Resources(executor=pool), 1))
        finish.set()


def _exit(resources):
    os._exit(1)


def test_a_pool_that_loses_a_worker_is_an_error():
    with (
        ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as pool,
        pytest.raises(sf_ubs.UBSError, match="lost a worker"),
    ):
        list(run_tasks(_exit, [()], Resources(executor=pool), 1))


@pytest.mark.parametrize("stop", ["close", "cancel"])
def test_a_stopped_dask_client_is_an_error(client, stop):
    with Client(client.scheduler.address, set_as_default=False) as user:
        # No worker has this resource, so all tasks but the first wait until they are stopped.
        usual = user.get_executor(pure=False)
        held = user.get_executor(resources={"absent": 1})
        queue = [usual, held, held]
        user.get_executor = lambda pure: SimpleNamespace(submit=lambda *a: queue.pop(0).submit(*a))
        results = run_tasks(_blas_inside, [()] * 3, Resources(executor=user), 1)
        next(results)
        user.close() if stop == "close" else user.cancel(list(held._futures))
        with pytest.raises(sf_ubs.UBSError, match="cancelled"):
            next(results)
    del user.get_executor
    with pytest.raises(sf_ubs.UBSError, match="takes no tasks"):
        JOBS["permanent"](user)


class Wire:
    """An executor that runs pickled copies of its tasks, and counts the uncollected bytes."""

    sent = held = most = 0

    def submit(self, *call):
        message = pickle.dumps(call)
        function, *arguments = pickle.loads(message)
        result, future = function(*arguments), Future()
        size = len(message) + len(pickle.dumps(result))
        self.sent, self.held = self.sent + len(message), self.held + size
        self.most = max(self.most, self.held)

        def collect():
            self.held -= size
            return result

        future.set_result(None)
        future.result = collect
        return future


def _slice(start, data, resources):
    return data[start : start + 10_000].copy()


@pytest.mark.parametrize("seconds", [0.1, 1e4])
def test_what_is_in_flight_stays_within_max_memory(seconds):
    data, wire = np.arange(1e5), Wire()
    tasks, resources = [(k, data) for k in range(200)], Resources(executor=wire, max_memory=8e6)
    results = run_tasks(_slice, tasks, resources, seconds, result_bytes=80_000)
    assert [result[0] for result in results] == list(range(200))
    assert wire.most <= 4.1e6


def tabulated_state(**options):
    return state_of(4, *ubs_steps(4, 2, r=0.3), **options)


def test_a_table_is_not_sent_with_each_batch_of_shots(client, monkeypatch):
    shots, wire, sent_ahead = 2_000_000, Wire(), []
    samples = tabulated_state().sample(shots, seed=0)
    assert np.array_equal(tabulated_state().sample(shots, seed=0, executor=wire), samples)
    submit = client.submit

    def counted(*call, **options):
        sent_ahead.append(len(pickle.dumps(call)))
        return submit(*call, **options)

    monkeypatch.setattr(client, "submit", counted)
    assert np.array_equal(tabulated_state().sample(shots, seed=0, executor=client), samples)
    (table,) = (size for size in sent_ahead if size > 10_000)
    assert len(sent_ahead) > 16
    assert 1e5 < table < 1e6
    assert wire.sent < 4 * table


def _die_once(data, marker, index, resources):
    if index == 3 and not marker.exists():
        marker.touch()
        os._exit(1)
    return data[index]


def test_shared_data_outlives_the_only_worker_that_held_it(tmp_path, recwarn):
    data = np.arange(2e6)
    tasks = [(data, tmp_path / "died", index) for index in range(6)]
    with (
        LocalCluster(n_workers=1, **CLUSTER) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert list(run_tasks(_die_once, tasks, Resources(executor=client), 1)) == list(range(6))
    assert (tmp_path / "died").exists()
    assert not [warning for warning in recwarn if "large graph" in str(warning.message).lower()]


def test_a_pickled_state_leaves_its_executor_behind(client):
    with CountingExecutor(1) as pool:
        for executor in (client, pool):
            state = lossy_state(executor=executor, max_seconds=77)
            restored = pickle.loads(pickle.dumps(state))
            assert restored._state.limits == Resources(max_seconds=77)
            assert restored.fock_prob(PATTERN) == pytest.approx(state.fock_prob(PATTERN), rel=1e-10)
        before = pool.submitted
        copy.deepcopy(state).sample(1)
        assert pool.submitted > before


def test_dask_cluster(client, expected):
    assert_same(answers(lossy_state(), executor=client), expected)
    assert_same(answers(lossy_state(executor=client)), expected)
    few = state_of(3, *ubs_steps(3, 2))
    assert np.array_equal(few.sample(500, seed=0, executor=client), few.sample(500, seed=0))


@posix_only
def test_a_worker_killed_mid_run(client):
    state, killed = lossy_state(), []
    processes = client.run(os.getpid)

    def kill_a_busy_worker():
        for _ in range(6000):
            if busy := [address for address, tasks in client.processing().items() if tasks]:
                os.kill(processes[busy[0]], signal.SIGKILL)
                return killed.append(busy[0])
            time.sleep(0.005)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    samples = state.sample(300, seed=1, executor=client)
    killer.join()
    assert killed
    assert np.array_equal(samples, state.sample(300, seed=1))


_LONG_JOB = """
from circuits import *
state = state_of(24, *ubs_steps(24, 12, 0.8), max_memory=2e8)
try:
    state.{}
except KeyboardInterrupt:
    print("stopped", state.fock_prob([0], modes=[0]) > 0)
"""


@posix_only
@pytest.mark.parametrize(
    "call", ["sample(100_000)", "fock_prob([1] * 13 + [0] * 11)", "click_prob([1] * 16 + [0] * 8)"]
)
def test_a_terminal_shows_a_bar_and_ctrl_c_stops_the_work(call, expected):
    import pty
    import select
    import termios

    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    command = [sys.executable, "-c", _LONG_JOB.format(call)]
    with subprocess.Popen(
        command, cwd=Path(__file__).parent, stdout=subprocess.PIPE, stderr=terminal
    ) as process:
        try:
            shown = b""
            while b"%|" not in shown:
                assert select.select([screen], [], [], 120)[0], shown
                shown += os.read(screen, 1000)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=120)[0].split() == [b"stopped", b"True"]
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)


def test_a_notebook_without_widgets_gets_a_bar_and_no_warning(monkeypatch, recwarn):
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.delitem(sys.modules, "tqdm.auto", raising=False)
    with progress_bar(3, "shot", Resources()) as bar:
        assert not bar.disable
    assert "tqdm.auto" not in sys.modules and not recwarn
