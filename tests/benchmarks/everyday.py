"""Time each everyday job beside the simulator that sf-ubs replaces in it, on one thread."""

import os
import warnings
from functools import partial
from unittest import mock

import numba
import numpy as np
from everyday_jobs import JOBS, PEERS
from threadpoolctl import threadpool_limits
from timing import header, row, seconds, timed

# A job holds if it takes at most this many times its peer's time, plus these seconds.
MOST_TIMES, SPARE_SECONDS = 1.5, 1e-3
LEAST_MEAN = 5


def compared(name):
    """Our time and the peer's. The values must agree as far as the peer's cutoff allows."""
    np.random.seed(0)
    (found, ours), (expected, theirs) = (
        timed(partial(JOBS[name], backend), 0.5) for backend in ("ubs", PEERS[name])
    )
    assert "shot" in name or np.allclose(found, expected, 0, 1e-3), f"{name}: the peer disagrees"
    return ours, theirs


def main(only):
    header("Job", "sf-ubs", "Peer", "Its time", "Ratio")
    ratios, threads = [], numba.get_num_threads()
    numba.set_num_threads(1)
    one_thread = mock.patch.dict(os.environ, NUMBA_NUM_THREADS="1")
    with one_thread, threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        for name in (name for name in JOBS if only in name):
            ours, theirs = compared(name)
            ratios.append(theirs / ours)
            shown = f"{ratios[-1]:.0f}" if ratios[-1] >= 10 else f"{ratios[-1]:.2g}"
            missed = ", missed" * (ours > MOST_TIMES * theirs + SPARE_SECONDS)
            row(name, seconds(ours), PEERS[name], seconds(theirs), shown + missed)
    numba.set_num_threads(threads)
    if ratios:
        mean = np.exp(np.mean(np.log(ratios)))
        row("**Geometric mean**", "", "", "", f"**{mean:.1f}**{', missed' * (mean < LEAST_MEAN)}")
