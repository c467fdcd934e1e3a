"""Compute the distribution of the total photon number, and list all patterns up to a total."""

import math
from dataclasses import replace

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._methods import listing
from sf_ubs._model import derived, light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.algebra.matrices import adjoint, orthonormal_basis
from sf_ubs._numerics.algebra.structure import ways_to_share
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.entries import NO_INDICES, Entries, Layout
from sf_ubs._questions.question import question_about


def total_probabilities(experiment: Experiment, most: int, resources: Resources) -> Array:
    """Return P(total = 0, ..., most), as the convolution of those of the independent parts."""
    resources.require(f"The totals up to {most}", 1e-8 * float(most) ** 2, 64.0 * most)
    result = np.eye(1, most + 1)[0]
    for _, whole in open_subsystems(experiment):
        parts = [whole]
        if light.is_unitary(whole) and whole.definite_photons is not None:
            # An interferometer keeps the total, so inputs squeezed apart can be counted apart.
            labels = whole.squeezed_with
            parts = [_unmixed(whole, np.flatnonzero(labels == k)) for k in np.unique(labels)]
        for subsystem in parts:
            result = np.convolve(result, _totals(subsystem, most, resources))[: most + 1]
    return np.minimum(result, 1)


@versions.derivation
def _unmixed(experiment: Experiment, inputs: Array) -> Experiment:
    """Return the experiment of these inputs alone, with the final interferometer undone."""
    precision = experiment.precision
    alone = derived.with_inputs(experiment, inputs)
    back = adjoint(orthonormal_basis(alone.U, precision), precision)
    transfer = np.array((back, precision.conjugate(back))) @ alone.transfer
    return replace(alone, transfer=transfer, d=back @ alone.d, noise=alone.noise[:, : len(inputs)])


def _totals(subsystem: Experiment, most: int, resources: Resources) -> Array:
    """Return P(total) of one subsystem, up to `most` or to the last total that can occur."""
    if light.is_passive(subsystem):
        most = min(most, int(subsystem.photons.sum()))
    if subsystem.modes > 1:
        counter = Readout(PNR, tuple(range(subsystem.modes)))
        totals = np.arange(most + 1)[:, None]
        return np.exp(log_probabilities(subsystem, [counter], totals, resources))
    log_herald = log_condition(subsystem, resources)
    entries = Entries(Layout.DIAGONAL, (most + 1,), log_herald + LOG_NEGLIGIBLE)
    values = listing.checked_values(question_about(subsystem, [0]), entries, log_herald, resources)
    return np.maximum(values.real, 0)


def patterns_up_to(modes: int, most: int, resources: Resources) -> Array:
    """List every pattern with at most `most` photons, by total and then in descending order."""
    log_count = math.lgamma(modes + most + 1) - math.lgamma(modes + 1) - math.lgamma(most + 1)
    count = math.exp(min(log_count, 600))
    resources.require(f"A list of {count:.3g} patterns", count * 2e-6, count * (64 * modes + 128))
    if not modes:
        return NO_INDICES
    return np.concatenate([ways_to_share(total, modes) for total in range(most + 1)])
