"""Time each everyday job beside the simulator that sf-ubs replaces in it, on one thread."""

import os
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
from everyday_jobs import JOBS, PEERS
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


def table(only):
    header("Job", "sf-ubs", "Peer", "Its time", "Ratio")
    ratios = []
    for name in (name for name in JOBS if only in name):
        ours, theirs = compared(name)
        ratios.append(theirs / ours)
        shown = f"{ratios[-1]:.0f}" if ratios[-1] >= 10 else f"{ratios[-1]:.2g}"
        missed = ", missed" * (ours > MOST_TIMES * theirs + SPARE_SECONDS)
        row(name, seconds(ours), PEERS[name], seconds(theirs), shown + missed)
    if ratios:
        mean = float(np.exp(np.mean(np.log(ratios))))
        row("**Geometric mean**", "", "", "", f"**{mean:.1f}**{', missed' * (mean < LEAST_MEAN)}")


def main(only):
    """The libraries read their numbers of threads as they load, so this needs a new process."""
    threads = {f"{name}_NUM_THREADS": "1" for name in ("NUMBA", "OMP", "OPENBLAS", "MKL")}
    subprocess.run([sys.executable, __file__, only], env=os.environ | threads, check=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(sys.argv[1])
