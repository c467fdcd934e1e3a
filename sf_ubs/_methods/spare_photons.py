"""Compute clicks of photons that are neither squeezed nor displaced, as a sum over counts.

Each click takes one photon. The spare ones are at a detector that clicks, or are lost. While they
are few, the ways to place them are fewer than the terms of the clicks, and none is subtracted.
"""

import math

import numpy as np
from scipy.special import gammaln

from sf_ubs._model.functionals.photon_effects import CLICK
from sf_ubs._numerics.algebra.matrices import compressed
from sf_ubs._numerics.algebra.patterns import ways_to_share
from sf_ubs._numerics.permanent.dispatch import repeated_permanents, repeated_seconds
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan
from sf_ubs._questions import forms
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.plans import probability_run
from sf_ubs._questions.question import Question, spare_photons

# Outside this range the squares of the amplitudes may have left that of a double.
_SMALLEST, _LARGEST = 1e-200, 1e200
# The squares are weighted and summed in double precision, to about this relative error.
_ROUNDING = 1e-14


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for one pattern of ideal clicks and counts on single rows."""
    experiment = question.experiment
    clicks = len(question.eliminated)
    is_single = entries.layout is Layout.DIAGONAL and entries.count == 1 and question.is_plain
    all_click = all(len(v) == 1 and f.powers == CLICK.powers for v, f, _ in question.eliminated)
    if not (clicks and is_single and all_click):
        return None
    spare = spare_photons(question, entries.indices)
    precision = packed_precision(trial.precision)
    if spare is None or spare[0] < 0 or not precision.is_compiled:
        return None
    photons = experiment.photons[experiment.photons > 0]
    lost_modes = min(forms.rounded_form(question).Z.shape[1], len(photons))
    ways = float(min(math.comb(clicks + lost_modes + spare[0] - 1, spare[0]), 10**100))
    if ways > 2 * question.term_count:
        return None
    seconds = 2 * (repeated_seconds(photons, 1, precision) + 5e-6) * ways
    memory = ways * photons.sum() * len(photons) * 4.0 * precision.number_bytes

    def formula(form: BargmannForm) -> Estimate | None:
        is_input = question.variables >= experiment.rows
        unseen = form.Z[is_input]
        if unseen.shape[1] > lost_modes:
            unseen = compressed(unseen, trial.precision)
        couplings = np.hstack((form.A[is_input][:, ~is_input], unseen))
        placed = ways_to_share(int(spare[0]), clicks + unseen.shape[1])
        placed[:, :clicks] += 1
        counted = np.append(entries.indices[0], question.fixed.kets[0, : -len(photons) or None])
        patterns = np.hstack((np.tile(counted, (len(placed), 1)), placed))
        columns = np.tile(np.arange(patterns.shape[1]), len(patterns)).repeat(patterns.ravel())
        matrices = precision.array(couplings)[:, columns.reshape(len(patterns), -1)].swapaxes(0, 1)
        permanents = repeated_permanents(matrices, photons, precision, trial.resources)
        weights = np.exp(-gammaln(patterns + 1).sum(axis=1))
        total = np.abs(precision.rounded(permanents)) ** 2 @ weights
        if not (_SMALLEST < total < _LARGEST and weights.min() > _SMALLEST):
            return None
        errors = np.array([total * _ROUNDING])
        return Estimate(trial.precision.array([total]), errors, -gammaln(photons + 1).sum())

    run = probability_run(question, trial, formula)
    return Plan(seconds, run, memory, SET_UP_SECONDS / 10, f"A sum over {ways:.4g} permanents")
