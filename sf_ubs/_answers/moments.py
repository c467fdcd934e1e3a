"""Make one run of the expectation values of products of factors, given the heralds."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import cumulants, listing
from sf_ubs._model import versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.derivatives import root_factorials
from sf_ubs._model.observables.factors import Factor, Products, moments_of
from sf_ubs._model.subsystems import herald_subsystems, open_subsystems, read_subsystems
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._questions.entries import NO_INDICES, Entries
from sf_ubs._questions.question import Question, question_about

# A word is a normally ordered product of this many operators from ξ = (a, a†, 1).
WORD_LENGTH = 4
# This relative error marks a value that has no right digit.
_UNKNOWN = 1e50


def question_for(
    subsystem: Experiment, factors: Sequence[Factor], indexed_inputs: Sequence[int] | None = None
) -> Question:
    """Pose the question about products of `factors`, which are on the subsystem's own rows."""
    indexed = [factor.rows for factor in factors if factor.has_orders]
    effects = {f.rows: f.effect for f in factors if f.effect.exact_photons != 0}
    return question_about(subsystem, indexed, effects, indexed_inputs=indexed_inputs)


def moment_factors(products: Products, precision: Precision) -> Array:
    """Return √(ket! bra!) over the moments, which turns a matrix element into a product's value."""
    orders = np.hstack((products.kets, products.bras)) * np.tile(products.are_moments, 2)
    return root_factorials(orders, precision)


def product_estimate(experiment: Experiment, products: Products, trial: Trial) -> Estimate:
    """Compute the expectation value of each of `products`."""
    result = Estimate(trial.precision.array(np.ones(len(products.kets))))
    for positions, subsystem, readouts in read_subsystems(experiment, products.readouts):
        local = products.on(positions).moved_to(readout.modes for readout in readouts)
        result = result.times(_in_subsystem(subsystem, local, trial))
    return result.in_unit(0.0, trial.precision)


def partial_estimate(
    question: Question, trial: Trial, kets: Array = NO_INDICES, bras: Array | None = None
) -> Estimate:
    """Compute some entries as a part of a larger calculation, which makes the second run."""
    entries = replace(Entries.listing(kets, bras, -math.inf), are_final=False)
    return listing.estimate(question, entries, trial).unpacked()


def _in_subsystem(subsystem: Experiment, products: Products, trial: Trial) -> Estimate:
    """Compute the `products` within one subsystem, each distinct matrix element only once."""
    question = question_for(subsystem, products.factors)
    if not question.weight:
        return Estimate(trial.precision.zeros(len(products.kets)))
    indexed = [k for k, factor in enumerate(products.factors) if factor.has_orders]
    pairs, where = distinct_rows(np.hstack((products.kets[:, indexed], products.bras[:, indexed])))
    kets, bras = np.hsplit(pairs, 2)
    is_diagonal = np.array_equal(kets, bras) and not products.are_moments.any()
    distinct = partial_estimate(question, trial, kets, None if is_diagonal else bras)
    errors = np.broadcast_to(distinct.errors, len(pairs))
    joint = Estimate(distinct.values[where], errors[where], distinct.log_scale)
    conditional = given_heralds(joint, subsystem, trial)
    return conditional.times(Estimate(moment_factors(products, trial.precision)))


def given_heralds(joint: Estimate, subsystem: Experiment, trial: Trial) -> Estimate:
    """Divide by the heralds' probability from the same trial, since the result may cancel far."""
    if not subsystem.heralds:
        return joint
    for part in herald_subsystems(subsystem):
        herald = partial_estimate(question_about(part), trial)
        inverse = 1 / herald.values
        relative_error = herald.errors * np.abs(inverse)
        # A probability that has lost its digits may be any amount smaller than it seems.
        error = np.abs(inverse) * np.where(relative_error < 0.5, 2 * relative_error, _UNKNOWN)
        joint = joint.times(Estimate(inverse, error, -herald.log_scale))
    return joint


def word_estimate(experiment: Experiment, words: Array, trial: Trial) -> Estimate:
    """Compute <:ξ_i ξ_j ξ_k ξ_l:> for each row (i, j, k, l) of `words`, where ξ = (a, a†, 1).

    Unlike `product_estimate`, this stays cheap when the words range over many modes.
    """
    count = experiment.modes
    precision = trial.precision
    seconds = 100 * precision.operation_seconds * len(words)
    trial.resources.require(f"{len(words):.3g} moments", seconds, 300.0 * len(words))
    modes = np.unique(words[words < 2 * count] % max(count, 1))
    values = precision.array(np.ones(len(words)))
    errors = np.abs(precision.zeros(len(words)))
    for positions, subsystem in open_subsystems(experiment, modes.tolist()):
        size = 2 * len(positions)
        # Every operator on another subsystem becomes 1.
        labels = np.full(2 * count + 1, size)
        labels[np.concatenate((modes[positions], modes[positions] + count))] = np.arange(size)
        touched = np.flatnonzero((labels[words] < size).any(axis=1))
        factors = _words_in_subsystem(subsystem, labels[words[touched]], trial)
        earlier = Estimate(values[touched], errors[touched])
        values[touched], errors[touched], *_ = factors.times(earlier)
    return Estimate(values, errors)


def _words_in_subsystem(subsystem: Experiment, words: Array, trial: Trial) -> Estimate:
    """Compute the `words` within one subsystem, from cumulants where those apply."""
    if cumulants.applies_to(subsystem):
        source = cumulants.cumulants(versions.as_tried(subsystem, trial))
        return Estimate(cumulants.word_moments(source, words))
    modes = np.arange(subsystem.modes)
    memory = 200.0 * len(words) * len(modes)
    trial.resources.require(f"{len(words):.3g} heralded moments", 0, memory)
    kets, bras = np.hsplit((words[:, :, None] == np.arange(2 * len(modes))).sum(axis=1), 2)
    estimate = _in_subsystem(subsystem, moments_of(modes, kets, bras), trial)
    return estimate.in_unit(0.0, trial.precision)
