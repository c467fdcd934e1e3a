"""Large jobs, how time and memory grow with size, and the time to the first answer ever."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import strawberryfields as sf
from accuracy import rank_one
from strawberryfields import ops
from timing import header, megabytes, peak_bytes, row, seconds, timed
from workloads import pattern, program, run

from sf_ubs import kernels

_FIRST_ANSWER = """
import time, workloads as w
ours, theirs = w.program({0}, {1}), w.program({0}, {1}, ket_cutoff={1} + 3)
start = time.perf_counter()
state = w.run(ours) if {2} else w.run_fock(theirs, {1} + 3)
state.fock_prob(w.pattern({0}, {1} + 2))
print(time.perf_counter() - start)
"""


def probability(modes, lossy):
    prog = program(modes, 10, lossy=lossy)
    return lambda: run(prog).fock_prob(pattern(modes, 10))


def mesh(modes, gates):
    prog = sf.Program(modes)
    with prog.context as q:
        for mode in range(4):
            ops.Fock(1) | q[mode]
        for index in range(gates):
            mode = index % (modes - 1)
            ops.BSgate(0.7, index) | (q[mode], q[mode + 1])
            ops.LossChannel(0.9999) | q[mode]
    return lambda: run(prog).fock_prob(pattern(modes, 4))


def shots(modes, photons, count, **options):
    state = run(program(modes, photons, **options))
    return lambda: state.sample(count, seed=0)


GROWTH = [
    (
        "modes: probability, 10 photons, squeezers, interferometer",
        100,
        partial(probability, lossy=False),
    ),
    ("modes: the same with loss", 100, partial(probability, lossy=True)),
    ("modes: 1,000 lossy beamsplitters", 20, partial(mesh, gates=1000)),
    ("modes: 100 shots, 10 photons, no squeezing", 100, partial(shots, photons=10, count=100, r=0)),
    ("gates: lossy beamsplitters on 20 modes", 5000, partial(mesh, 20)),
    ("shots: lossy UBS(8, 4)", 10_000, partial(shots, 8, 4, lossy=True)),
    ("shots: UBS(4, 2)", 100_000, partial(shots, 4, 2)),
]


def first_answer(modes, photons, ours):
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-c", _FIRST_ANSWER.format(modes, photons, ours)]
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        return float(subprocess.check_output(command, cwd=Path(__file__).parent, env=environment))


def main(only):
    header("What grows", "From", "Time", "Memory", "Time at ten times", "Memory at ten times")
    for name, size, make in GROWTH:
        if only in name:
            jobs = make(size), make(10 * size)
            jobs[0]()
            cells = [(seconds(timed(job)[1]), megabytes(peak_bytes(job))) for job in jobs]
            row(name, f"{size:,}", *cells[0], *cells[1])
    if only:
        return

    header("Job", "Time", "Peak memory", "Relative error")
    (matrix, exact), results = rank_one(kernels.hafnian, 50), []
    peak = peak_bytes(lambda: results.extend(timed(lambda: kernels.hafnian(matrix))))
    row(
        "hafnian, n = 50",
        seconds(results[1]),
        megabytes(peak),
        f"{float(np.abs(results[0] / exact - 1)):.0e}",
    )

    header("First answer, nothing compiled", "sf-ubs", "Fock backend")
    for modes, photons in ((6, 3), (6, 4)):
        row(
            f"UBS({modes}, {photons})",
            *(seconds(first_answer(modes, photons, ours)) for ours in (True, False)),
        )
