"""Clicks and other sums that cancel, with each side's error beside its time."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import peers
import strawberryfields as sf
from strawberryfields import ops
from timing import header, row, seconds, timed, verdict
from workloads import gaussian_program, laboratory_program, pattern, program, run

from sf_ubs._methods import listing, spare_photons
from sf_ubs._numerics.precision import error_control


class Job(NamedTuple):
    ours: Callable
    peer_name: str
    peer: Callable | None
    # A peer that is only a yardstick has a job of its own, and so a true value of its own.
    peers_job: Callable | None = None
    exact: Callable | None = None


def with_more_digits(job):
    """The job with an allowed error of 1e-20: by the signed sum, in more doubles."""
    methods = [method for method in listing.METHODS if method is not spare_photons.plan]
    with (
        patch.object(error_control, "RELATIVE_ERROR", 1e-20),
        patch.object(listing, "METHODS", methods),
    ):
        return job()


def gaussian_clicks(clicks):
    prog = gaussian_program(40)
    return lambda: run(prog).click_prob(pattern(40, clicks))


def beside_piquasso(ours, clicks):
    theirs = peers.click_probability(40, clicks)
    return Job(ours, f"Piquasso, {clicks} clicks", theirs, gaussian_clicks(clicks))


def laboratory(modes, photons, ask, clicks):
    prog = laboratory_program(modes, photons)
    return beside_piquasso(lambda: ask(run(prog)), clicks)


def photons_to_clicks():
    prog = program(24, 12, lossy=True, r=0)
    theirs = peers.fock_click_probability(24, 12, 10)
    # Its first call compiles.
    theirs()
    return Job(lambda: run(prog).click_prob(pattern(24, 10)), "The Walrus", theirs)


def bunched(photons):
    with (prog := sf.Program(2)).context as q:
        ops.Fock(photons) | q[0]
        ops.Fock(photons) | q[1]
        ops.BSgate() | q
    even = [[2 * k, 2 * (photons - k)] for k in range(photons + 1)]
    arcsine = [
        float(Fraction(math.comb(m, m // 2) * math.comb(n, n // 2), 4**photons)) for m, n in even
    ]

    def ours():
        patterns, probabilities = run(prog).distribution(2 * photons)[:2]
        table = np.zeros((2 * photons + 1,) * 2)
        table[tuple(patterns.T)] = probabilities
        return table[tuple(np.transpose(even))]

    return Job(ours, "none", None, exact=lambda: np.array(arcsine))


# The name, the least ratio that we aim for, and how to set the job up.
JOBS = [
    ("GBS(40), 22 clicks", 20, lambda: beside_piquasso(gaussian_clicks(22), 22)),
    ("GBS(40), 26 clicks", 5, lambda: beside_piquasso(gaussian_clicks(26), 26)),
    (
        "LAB(20, 8), 10 clicks",
        5,
        partial(laboratory, 20, 8, lambda state: state.click_prob(pattern(20, 10)), 18),
    ),
    (
        "LAB(16, 6), all 65,536 click patterns",
        5,
        partial(laboratory, 16, 6, lambda state: state.all_probabilities(detector="threshold"), 22),
    ),
    (
        "LAB(20, 8), totals up to 10 photons",
        1,
        partial(laboratory, 20, 8, lambda state: state.total_photon_probs(10), 20),
    ),
    ("12 photons, 24 modes, loss, 10 clicks", 2, photons_to_clicks),
    ("50 + 50 photons on a beamsplitter, distribution", None, partial(bunched, 50)),
]


def error(value, exact):
    """Our results pass through their logarithms, which hides a difference below 1e-14."""
    largest = np.abs(value / exact - 1).max()
    return f"{largest:.0e}" if largest > 1e-14 else "below 1e-14"


def main(only):
    header("Job", "sf-ubs", "Its error", "Peer", "Its time", "Its error", "Ratio", "Target")
    for name, target, make in JOBS:
        if only not in name:
            continue
        job = make()
        job.ours()
        value, ours = timed(job.ours)
        exact = job.exact() if job.exact else with_more_digits(job.ours)
        cells = [name, seconds(ours), error(value, exact), job.peer_name]
        if job.peer is None:
            row(*cells, "", "", "", "")
            continue
        value, theirs = timed(job.peer)
        exact = with_more_digits(job.peers_job) if job.peers_job else exact
        row(*cells, seconds(theirs), error(value, exact), *verdict(theirs / ours, target))
