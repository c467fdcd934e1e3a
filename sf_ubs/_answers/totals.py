"""Compute the distribution of the total photon number, and list all patterns up to a total."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._methods import listing, photon_by_photon
from sf_ubs._model import derived, light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._model.subsystems import detected, open_subsystems
from sf_ubs._numerics.algebra.matrices import adjoint, orthonormal_basis
from sf_ubs._numerics.algebra.patterns import patterns_up_to
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE, RELATIVE_ERROR, Trial, Version
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms
from sf_ubs._questions.entries import Entries, Layout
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


def distribution(
    experiment: Experiment, readouts: Sequence[Readout], most: int, resources: Resources
) -> tuple[Array, Array]:
    """Return all patterns of at most `most` photons, and the logarithms of their probabilities."""
    modes = len(readouts)
    log_count = math.lgamma(modes + most + 1) - math.lgamma(modes + 1) - math.lgamma(most + 1)
    count = math.exp(min(log_count, 600))
    job = f"A list of {count:.3g} patterns"
    resources.require(job, count * 1e-8 * modes, count * (16 * modes + 128))
    patterns = patterns_up_to(most, modes)

    def one_by_one(chosen: Any) -> Array:
        listed = patterns[chosen]
        resources.require(job, len(listed) * 2e-6, len(listed) * (64.0 * modes + 128))
        return log_probabilities(experiment, readouts, listed, resources)

    seen, on_rows = detected(experiment, readouts)
    # A pattern's hafnian has a pair of indices for each photon, or for two if the state is pure.
    pairs = (most + int(seen.photons.sum())) / (
        1 if light.is_lossy(seen) or seen.modes > modes else 2
    )
    plans = [Plan(5e-3 + count * (5e-6 + 1e-8 * 2 ** min(pairs, 99.0)), partial(one_by_one, ...))]
    question = question_about(seen, [rows for _, rows in on_rows])
    is_long = count >= photon_by_photon.FEWEST_PATTERNS
    if is_long and not seen.heralds and photon_by_photon.applies_to(question):

        def all_at_once() -> Array | None:
            if forms.is_disturbed(question, Trial(resources, version=Version.DISTURBED)):
                return None
            whole = photon_by_photon.distribution(question, forms.rounded_form(question), resources)
            values, errors = whole.values[: len(patterns)].real, whole.errors[: len(patterns)]
            logs = np.full(len(patterns), -np.inf)
            np.log(values, logs[: len(values)], where=values > 0)
            if len(doubtful := np.flatnonzero(errors > RELATIVE_ERROR * values)):
                logs[doubtful] = one_by_one(doubtful)
            return np.minimum(logs, 0)

        seconds, memory = photon_by_photon.cost(question)
        plans.append(Plan(seconds, all_at_once, memory, job=job))
    return patterns, by_cheapest(plans, resources)
