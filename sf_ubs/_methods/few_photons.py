"""Compute one coincidence of a few photons in a passive circuit as a permanent, term by term.

That is the commonest question of a sweep. It takes less time than posing a general question does,
so it is tried before any is posed.
"""

import itertools
import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._numerics.precision.error_control import RELATIVE_ERROR

_MOST_PHOTONS = 6
# The disturbed circuit exaggerates the rounding errors by more than this.
_EXAGGERATION = 10
_SMALLEST_AMPLITUDE = 1e-100


@cache
def _permutations(count: int) -> Array:
    """Return the places in a flat square matrix of the factors of each term of its permanent."""
    return np.array(list(itertools.permutations(range(count))), int) + count * np.arange(count)


def log_probability(
    experiment: Experiment, readouts: Sequence[Readout], counts: list[int]
) -> float | None:
    """Return ln P(counts) if they hold every photon that went in, or None to leave it to others."""
    if experiment.heralds or not 0 < sum(counts) <= _MOST_PHOTONS:
        return None
    if not all(detector is PNR and len(rows) == 1 for detector, rows in readouts):
        return None
    if not all(state.is_number_state for state in experiment.inputs):
        return None
    photons = [state.photons for state in experiment.inputs]
    if sum(photons) != sum(counts) or not light.is_passive(experiment):
        return None
    rows = [[readout.modes[0]] for readout, count in zip(readouts, counts) for _ in range(count)]
    columns = [column for column, count in enumerate(photons) for _ in range(count)]
    both = np.array((experiment.U, versions.disturbed(experiment).U))[:, rows, columns]
    terms = both.reshape(2, -1).take(_permutations(len(rows)), axis=1).prod(axis=2)
    rounded, disturbed = map(abs, terms.sum(axis=1).tolist())
    # Photons that nearly cancel, as at the bottom of a dip, need more digits.
    cancelled = sum(map(abs, terms[0].tolist())) > 1e4 * rounded or rounded < _SMALLEST_AMPLITUDE
    if cancelled or abs(disturbed - rounded) > _EXAGGERATION * RELATIVE_ERROR * rounded:
        return None
    return min(math.log(rounded**2 / math.prod(map(math.factorial, (*counts, *photons)))), 0.0)
