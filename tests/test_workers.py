"""Threads, forks, executors and a real Dask cluster."""

import math
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from circuits import state_of, ubs_steps
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import sf_ubs
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.workers import run_tasks

PATTERN = np.arange(16) < 8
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
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, processes=True, **options) as cluster, Client(cluster) as client:
        yield client


class CountingExecutor(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *arguments):
        self.submitted += 1
        return super().submit(*arguments)


@pytest.mark.parametrize("workers", [1, 3])
def test_an_executor_gets_pieces_and_changes_nothing(workers, expected):
    with CountingExecutor(workers) as executor:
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
        used = run_tasks(_threads_on_worker, [()], Resources(executor=pool), 1)
        assert list(used) == [{1}]


def _threads_on_worker(resources):
    return {resources.thread_count, *(pool["num_threads"] for pool in threadpool_info())}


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
