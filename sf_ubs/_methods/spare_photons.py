"""Clicks of photons that are neither squeezed nor displaced, as a sum over where the rest went.

Each click takes one photon. The spare ones are at a detector that clicks, or are lost. While they
are few, the ways to place them are fewer than the terms of the clicks, and none is subtracted.
"""

import math

import numpy as np
from scipy.special import gammaln

from sf_ubs._methods.entries import Entries, Layout
from sf_ubs._methods.question import Question
from sf_ubs._model.effects import CLICK
from sf_ubs._numerics.algebra.matrices import compressed
from sf_ubs._numerics.algebra.structure import ways_to_share
from sf_ubs._numerics.permanent.dispatch import repeated_permanents, repeated_seconds
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan

# Outside this range the squares of the amplitudes may have left that of a double.
_SMALLEST, _LARGEST = 1e-200, 1e200
# The squares are weighted and summed in double precision.
_ROUNDING = 1e-14


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    experiment, clicks = question.experiment, len(question.removals)
    is_single = entries.layout is Layout.DIAGONAL and entries.count == 1 and question.is_plain
    all_click = 0 < len(question.removed) == [e for _, e in question.power_sums].count(CLICK)
    left = question.photons_left(entries.indices) if is_single and all_click else None
    precision = packed_precision(trial.precision)
    if left is None or left[0] < 0 or not precision.is_compiled:
        return None
    photons, spare = experiment.photons[experiment.photons > 0], int(left[0])
    lost = min(question.rounded_form.Z.shape[1], len(photons))
    ways = float(min(math.comb(clicks + lost + spare - 1, spare), 10**100))
    if ways > 2 * question.term_count:
        return None
    seconds = 2 * (repeated_seconds(photons, 1, precision) + 5e-6) * ways
    memory = ways * photons.sum() * len(photons) * 4.0 * precision.number_bytes

    def run() -> Estimate | None:
        trial.resources.require(f"A sum over {ways:.4g} permanents", seconds / 2, memory)
        form, is_input = question.form(trial), question.variables >= experiment.rows
        unseen = form.Z[is_input]
        unseen = compressed(unseen, trial.precision) if unseen.shape[1] > lost else unseen
        couplings = np.hstack((form.A[is_input][:, ~is_input], unseen))
        if trial.is_twin:
            couplings = couplings * (phases := trial.gauge(len(photons))[:, None]) / np.abs(phases)
        placed = ways_to_share(spare, clicks + unseen.shape[1])
        placed[:, :clicks] += 1
        counted = np.array(
            [*entries.indices[0], *question.fixed[0, : -len(photons) or None]], np.int64
        )
        patterns = np.hstack((np.tile(counted, (len(placed), 1)), placed))
        columns = np.tile(np.arange(patterns.shape[1]), len(patterns)).repeat(patterns.ravel())
        matrices = precision.array(couplings)[:, columns.reshape(len(patterns), -1)].swapaxes(0, 1)
        permanents = repeated_permanents(matrices, photons, precision, trial.resources)
        weights = np.exp(-gammaln(patterns + 1).sum(axis=1))
        total = np.abs(precision.rounded(permanents)) ** 2 @ weights
        if not (_SMALLEST < total < _LARGEST and weights.min() > _SMALLEST):
            return None
        log_scale = 2 * form.log_c.real - gammaln(photons + 1).sum()
        values = trial.precision.array([total])
        return Estimate(
            values,
            np.array([total * _ROUNDING]),
            log_scale,
            doubts_circuit=question.doubts_circuit(trial),
        )

    return Plan(seconds, run, memory, SET_UP_SECONDS / 10)
