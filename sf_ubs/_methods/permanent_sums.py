"""Count photons that are neither squeezed nor displaced over groups, by a sum of permanents.

Detector j sees the matrix M_j = C_jᵀ C_j* between the inputs' kets and bras, and so does the loss.
Glynn's signs δ take the kets' derivatives, and leave a permanent over the bras:

    P = 2^(1−N) Σ_δ (∏ δ) perm(δ M_j for each photon at j) / (m! n!).

That costs O(N 4^N) for N photons, whatever their wavepackets.
"""

import math

import numpy as np
from scipy.special import gammaln

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.matrices import adjoint
from sf_ubs._numerics.permanent.dispatch import repeated_permanents, repeated_seconds
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.choice import QUESTION_SECONDS, SET_UP_SECONDS, Plan
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.plans import probability_run
from sf_ubs._questions.question import Question, spare_photons

_SIGNS_AT_ONCE = 4096
# Outside this range the terms may have left that of a double.
_SMALLEST, _LARGEST = 1e-200, 1e200


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for a list of patterns of counts, of which some are totals over a group."""
    experiment, precision = question.experiment, trial.precision
    is_listed = entries.layout is Layout.DIAGONAL and entries.listed is not None
    is_only_counted = question.fixed.pair_count == 1 and not question.eliminated
    if not (question.has_groups and is_listed and is_only_counted):
        return None
    lost = spare_photons(question, entries.indices)
    photons = experiment.photons[experiment.photons > 0]
    packed = packed_precision(precision)
    if lost is None or (lost < 0).any() or not (len(photons) and packed.is_compiled):
        return None
    signs = entry_count(photons + 1) / 2
    per_sign = repeated_seconds(photons, 1, packed)
    per_sign += len(photons) ** 2 * precision.operation_seconds
    seconds = 2 * entries.count * (signs * per_sign + QUESTION_SECONDS)

    def formula(form: BargmannForm) -> Estimate | None:
        is_input = question.variables >= experiment.rows
        heralded = np.tile(question.fixed.kets[0, : -len(photons)], (entries.count, 1))
        patterns = np.column_stack((entries.indices, heralded, lost))
        from_inputs = form.A[is_input]
        couplings = [from_inputs[:, question.columns == j] for j in range(patterns.shape[1] - 1)]
        couplings.append(form.Z[is_input])
        matrices = precision.array([C @ adjoint(C, precision) for C in couplings])
        sums = [
            _signed_sum(matrices.repeat(pattern, axis=0), photons, precision, trial.resources)
            for pattern in patterns
        ]
        values = np.concatenate(sums) * np.exp(-gammaln(patterns + 1).sum(axis=1))
        if not ((np.abs(values) > _SMALLEST) & (np.abs(values) < _LARGEST)).all():
            return None
        log_scale = -gammaln(photons + 1).sum() - (photons.sum() - 1) * math.log(2)
        return Estimate(values, 0.0, log_scale, is_real=True)

    run = probability_run(question, trial, formula)
    return Plan(seconds, run, 0.0, SET_UP_SECONDS / 10, f"A sum over {signs:.4g} permanents")


def _signed_sum(
    matrices: Array, photons: Array, precision: Precision, resources: Resources
) -> Array:
    """Return Σ_δ (∏ δ) perm(δ M), given the matrix M of each photon that is counted or lost.

    The first sign is fixed at +1. Among the photons of one input, only the number of −1 matters.
    """
    packed = packed_precision(precision)
    free = photons - np.eye(1, len(photons), dtype=int)[0]
    binomials = [
        np.array([(-1) ** j * math.comb(n, j) for j in range(n + 1)], object) for n in free.tolist()
    ]
    count = math.prod((free + 1).tolist())
    total = precision.zeros(1)
    for start in range(0, count, _SIGNS_AT_ONCE):
        flipped = np.unravel_index(np.arange(start, min(start + _SIGNS_AT_ONCE, count)), free + 1)
        weights = math.prod(of_input[j] for of_input, j in zip(binomials, flipped))
        rows = np.tensordot(photons - 2 * np.transpose(flipped), matrices, (1, 1))
        values = repeated_permanents(packed.array(rows.swapaxes(1, 2)), photons, packed, resources)
        total += packed.unpacked(packed.weighted_sum(packed.array(weights), values[:, None]))
    return total
