"""The distribution of the total photon number, and the list of patterns up to a total."""

import itertools
import math
from dataclasses import replace

import numpy as np

from sf_ubs._answers.fock_arrays import diagonal_table, probability_table
from sf_ubs._checks import Array
from sf_ubs._methods.question import question
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_parts
from sf_ubs._numerics.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.resources import Resources


def total_probabilities(experiment: Experiment, most: int, resources: Resources) -> Array:
    """P(total = 0, ..., most): the coefficients in one variable that all the modes share."""
    resources.require(f"The totals up to {most}", 1e-8 * float(most) ** 2, 64.0 * most)
    result = np.eye(1, most + 1)[0]
    for _, whole in open_parts(experiment):
        for part in _without_final_interferometer(whole):
            result = np.convolve(result, _totals(part, most, resources))[: most + 1]
    return np.minimum(result, 1)


def _totals(part: Experiment, most: int, resources: Resources) -> Array:
    if part.modes == 1 and np.count_nonzero(part.photons) > 16:
        return probability_table(part, [most + 1], resources)
    if part.is_passive:
        most = min(most, int(part.photons.sum()))
    asked = question(part, np.arange(part.modes), {})
    counts = np.array([most] * part.modes + asked.fixed.tolist(), np.int64)
    return diagonal_table(part, asked, counts, part.modes, LOG_NEGLIGIBLE, resources)


def _without_final_interferometer(part: Experiment) -> list[Experiment]:
    """An interferometer keeps the total, so inputs squeezed apart can be counted apart."""
    if not part.is_unitary:
        return [part]
    pieces = []
    for label in np.unique(part.groups):
        group = part.with_inputs(part.groups == label)
        back = np.linalg.qr(group.U)[0].conj().T
        transfer = np.array((back, back.conj())) @ group.transfer
        pieces.append(replace(group, transfer=transfer, d=back @ part.d))
    return pieces


def patterns_up_to(modes: int, most: int, resources: Resources) -> Array:
    """Every pattern with at most `most` photons, by total and then in descending order."""
    log_count = math.lgamma(modes + most + 1) - math.lgamma(modes + 1) - math.lgamma(most + 1)
    count = math.exp(min(log_count, 600))
    resources.require(f"A list of {count:.3g} patterns", count * 2e-6, count * (64 * modes + 128))
    if not modes:
        return np.zeros((1, 0), np.int64)
    blocks = []
    for total in range(most + 1):
        # Stars and bars: the gaps between the bars are the counts.
        bars = np.array(list(itertools.combinations(range(total + modes - 1), modes - 1)), np.int64)
        edges = np.pad(bars, ((0, 0), (1, 1)), constant_values=(-1, total + modes - 1))
        blocks.append(np.diff(edges, axis=1)[::-1] - 1)
    return np.concatenate(blocks)
