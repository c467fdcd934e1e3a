"""Compute the photon statistics behind lossy outputs from those without the loss.

A loss just before the detectors removes each photon independently, which is a binomial thinning of
the probabilities. A pure input then needs only its ket, however much light is lost.
"""

import math

import numpy as np
from scipy.special import binom

from sf_ubs._checks import Array
from sf_ubs._methods import fock_space
from sf_ubs._model import light
from sf_ubs._numerics.gaussians.fock_map import FockMap
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question

# A lossless interferometer's rows are orthogonal to about this, after their rounding.
_ORTHOGONAL = 2e-15
# With so few terms and photons, the methods that compile nothing are quick enough.
_FEW_TERMS, _FEW_PHOTONS = 16, 6


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for a table of all outputs of a lossless interferometer, each behind a loss."""
    experiment, rows = question.experiment, question.experiment.rows
    if entries.layout is not Layout.DIAGONAL or entries.listed is not None or question.has_groups:
        return None
    photons = int(experiment.photons.sum())
    if (
        trial.precision is not DOUBLE
        or question.eliminated
        or not (len(question.indexed) == len(experiment.inputs) == rows > 0)
        or not (question.fixed.is_pure and light.is_lossy(experiment))
        or (question.fixed.pair_count <= _FEW_TERMS and photons <= _FEW_PHOTONS)
        or not fock_space.keeps_absolute_digits(question, entries)
    ):
        return None
    U, noise = experiment.U[question.indexed], experiment.noise[0, question.indexed]
    kept, lost = ((np.abs(array) ** 2).sum(axis=1) for array in (U, noise))
    old_shape, new_shape = fock_space.input_shape(question, 1), [photons + 1] * rows
    if not kept.all() or not fock_space.fits(old_shape, new_shape):
        return None
    unitary = U / np.sqrt(kept)[:, None]
    if np.abs(unitary @ unitary.conj().T - np.eye(rows)).max() > _ORTHOGONAL:
        return None
    occupied = [index for together in light.joint_inputs(experiment) for index in together]
    A = DOUBLE.zeros((rows + len(occupied),) * 2)
    A[rows:, :rows] = unitary[:, occupied].T
    interferometer = FockMap(A, old_shape, new_shape, DOUBLE)

    def run() -> Estimate:
        ket = fock_space.input_array(question, question.fixed.amplitudes(DOUBLE), 1, DOUBLE)
        ket = interferometer(ket, DOUBLE.zeros(len(A)))
        table = ket.real**2 + ket.imag**2
        for size, transmission, loss in zip(entries.shape, kept, lost):
            # Each product moves the thinned axis to the end, so that the last restores the order.
            table = table.reshape(photons + 1, -1).T @ _thinning(photons, size, transmission, loss)
        flat = table.ravel() + 0j
        return Estimate(flat if entries.is_whole else flat[entries.wanted], needs_second_run=False)

    seconds, numbers = interferometer.cost()
    size = max(math.prod(new_shape), entries.size)
    return Plan(seconds + 1e-8 * rows * size, run, 16 * numbers + 40 * size, job="A ket")


def _thinning(photons: int, size: int, transmission: float, loss: float) -> Array:
    """Return the chance that k of n photons are kept, with a row for each n up to `photons`."""
    n, k = np.indices((photons + 1, size), sparse=True)
    return binom(n, k) * transmission**k * loss ** np.maximum(n - k, 0)
