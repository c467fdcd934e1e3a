"""One run of the expectation values of products of single-mode operators, given the heralds."""

import math
from dataclasses import replace

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import cumulants, elements
from sf_ubs._methods.entries import Entries
from sf_ubs._methods.question import Group, Question
from sf_ubs._model.detectors import PNR, THRESHOLD, Readout, effect_of
from sf_ubs._model.effects import CLICK, TRACE, Effect
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import Kind, Products
from sf_ubs._model.subsystems import all_subsystems, open_subsystems, read_subsystems
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, product_errors

WORD_LENGTH = 4
_UNKNOWN = 1e50
_EFFECTS = {Kind.MOMENT: TRACE, Kind.CLICK: CLICK}
_INDEXED = (Kind.MOMENT, Kind.COUNT)


def times(left: Estimate, right: Estimate) -> Estimate:
    """The products of two runs' results."""
    errors = product_errors(left.values, left.errors, right.values, right.errors)
    return Estimate(left.values * right.values, errors, left.log_scale + right.log_scale)


def question_for(
    subsystem: Experiment, products: Products, *, inputs_indexed: bool = False
) -> Question:
    """The question about `products`, which are on the subsystem's own rows."""
    pairs = list(zip(products.groups, products.kinds.tolist()))
    effects: dict[Group, Effect] = {
        rows: _EFFECTS[kind] for rows, kind in pairs if kind in _EFFECTS
    }
    effects |= {each.rows: effect_of(*each.reading) for each in products.detailed if each.reading}
    indexed = [rows for rows, kind in pairs if kind in _INDEXED]
    inputs = np.flatnonzero(subsystem.occupied).tolist() if inputs_indexed else None
    return Question(subsystem, indexed, effects, indexed_inputs=inputs)


def readouts_for(products: Products) -> list[Readout]:
    """The detector that each operator stands for."""
    ideal = [THRESHOLD if kind == Kind.CLICK else PNR for kind in products.kinds.tolist()]
    given = [each.reading and each.reading[0] for each in products.detailed] or ideal
    return [Readout(own or each, rows) for own, each, rows in zip(given, ideal, products.groups)]


def moment_factors(products: Products, precision: Precision) -> Array:
    """√(ket! bra!) over the moments, which turns a matrix element into a product's value."""
    orders = np.hstack((products.kets, products.bras)) * np.tile(products.kinds == Kind.MOMENT, 2)
    roots = precision.sqrt(precision.array(np.maximum(np.arange(orders.max(initial=0) + 1), 1)))
    return np.cumprod(roots)[orders].prod(axis=1)


def product_estimate(experiment: Experiment, products: Products, trial: Trial) -> Estimate:
    """The value of each of `products`."""
    result = Estimate(trial.precision.array(np.ones(len(products.kets))))
    for positions, subsystem, readouts in read_subsystems(experiment, readouts_for(products)):
        own, groups = products.on(positions), [readout.modes for readout in readouts]
        moved = (
            each._replace(mode=rows[0], others=rows[1:]) for each, rows in zip(own.detailed, groups)
        )
        own = own._replace(modes=np.array([rows[0] for rows in groups]), detailed=tuple(moved))
        result = times(result, _in_subsystem(subsystem, own, trial))
    return result.in_unit(0.0, trial.precision)


def _factor(question: Question, entries: Entries, trial: Trial) -> Estimate:
    return elements.estimate(question, replace(entries, are_final=False), trial).unpacked()


def _in_subsystem(subsystem: Experiment, products: Products, trial: Trial) -> Estimate:
    question, precision = question_for(subsystem, products), trial.precision
    if not question.weight:
        return Estimate(precision.zeros(len(products.kets)))
    indexed = np.isin(products.kinds, _INDEXED)
    kets, bras = products.kets[:, indexed], products.bras[:, indexed]
    pairs, where = distinct_rows(np.hstack((kets, bras)))
    kets, bras = np.hsplit(pairs, 2)
    diagonal = np.array_equal(kets, bras) and not (products.kinds == Kind.MOMENT).any()
    entries = Entries.listing(kets, None if diagonal else bras, -math.inf)
    found = _factor(question, entries, trial)
    errors = np.broadcast_to(found.errors, len(pairs))
    result = Estimate(found.values[where], errors[where], found.log_scale)
    result = given_heralds(result, subsystem, trial)
    return times(result, Estimate(moment_factors(products, precision)))


def given_heralds(joint: Estimate, subsystem: Experiment, trial: Trial) -> Estimate:
    """Divide by the heralds' probability from the same trial, since the result may cancel far."""
    for _, detectors in all_subsystems(subsystem, ()) if subsystem.heralds else ():
        herald = single_estimate(Question(detectors, ()), trial)
        inverse = 1 / herald.values
        share = herald.errors * np.abs(inverse)
        # A probability that has lost its digits may be any amount smaller than it seems.
        error = np.abs(inverse) * np.where(share < 0.5, 2 * share, _UNKNOWN)
        joint = times(joint, Estimate(inverse, error, -herald.log_scale))
    return joint


def single_estimate(question: Question, trial: Trial) -> Estimate:
    """Answer a question without indices, as one factor of a larger calculation."""
    nothing = Entries.listing(np.zeros((1, 0), np.int64), None, -math.inf)
    return _factor(question, nothing, trial)


def word_estimate(experiment: Experiment, words: Array, trial: Trial) -> Estimate:
    """<:ξ_i ξ_j ξ_k ξ_l:> for each row (i, j, k, l) of `words`, where ξ = (a, a†, 1).

    Unlike `product_estimate`, this stays cheap when the words range over many modes.
    """
    count, precision = experiment.modes, trial.precision
    seconds = 100 * precision.operation_seconds * len(words)
    trial.resources.require(f"{len(words):.3g} moments", seconds, 300.0 * len(words))
    modes = np.unique(words[words < 2 * count] % max(count, 1))
    values, errors = precision.array(np.ones(len(words))), np.abs(precision.zeros(len(words)))
    for positions, subsystem in open_subsystems(experiment, modes.tolist()):
        size = 2 * len(positions)
        # Every operator on another subsystem becomes 1.
        labels = np.full(2 * count + 1, size)
        labels[np.concatenate((modes[positions], modes[positions] + count))] = np.arange(size)
        own = np.flatnonzero((labels[words] < size).any(axis=1))
        found = _words_in_subsystem(subsystem, labels[words[own]], trial)
        values[own], errors[own], *_ = times(Estimate(values[own], errors[own]), found)
    return Estimate(values, errors)


def _words_in_subsystem(subsystem: Experiment, words: Array, trial: Trial) -> Estimate:
    if cumulants.applies_to(subsystem):
        source = cumulants.cumulants(subsystem.as_tried(trial))
        return Estimate(cumulants.word_moments(source, words))
    modes = np.arange(subsystem.modes)
    trial.resources.require(
        f"{len(words):.3g} heralded moments", 0, 200.0 * len(words) * len(modes)
    )
    kets, bras = np.hsplit((words[:, :, None] == np.arange(2 * len(modes))).sum(axis=1), 2)
    products = Products(modes, np.full(len(modes), Kind.MOMENT), kets, bras)
    return _in_subsystem(subsystem, products, trial).in_unit(0.0, trial.precision)
