"""The expectation values of the terms of `algebra`, given the heralds."""

import numpy as np
from scipy.special import gammaln

from sf_ubs._answers.probabilities import log_herald_probability, log_probabilities
from sf_ubs._checks import Array
from sf_ubs._methods import hafnians as elements
from sf_ubs._methods import ket_bra as terms
from sf_ubs._methods.cumulants import LOG_MOMENT_FLOOR, normal_moments, word_moments
from sf_ubs._methods.question import Question, question
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import Group, Kind, Outputs
from sf_ubs._model.subsystems import open_parts
from sf_ubs._numerics.error_control import LOG_ARRAY_ERROR
from sf_ubs._numerics.resources import Resources

_WORD_LENGTH = 4


def expectations(
    experiment: Experiment, outputs: Outputs, count: int, resources: Resources
) -> Array:
    """The complex values of the `count` outputs."""
    values = np.zeros(count, complex)
    short = []
    for group, weights in outputs:
        degree = (group.kets + group.bras).sum(axis=1).max()
        if (group.kinds == Kind.MOMENT).all() and 0 < degree <= _WORD_LENGTH:
            short.append((_words(group, experiment.modes), weights))
        else:
            values += weights @ term_values(experiment, group, resources)
    if short:
        # A quadratic observable has many short terms, which are far cheaper together.
        moments = word_moments(experiment, np.vstack([words for words, _ in short]), resources)
        ends = np.cumsum([len(words) for words, _ in short])
        for (_, weights), own in zip(short, np.split(moments, ends)):
            values += weights @ own
    return values


def _words(group: Group, modes: int) -> Array:
    """Each moment as four indices into ξ = (a, a†, 1)."""
    operators = np.concatenate((group.modes, group.modes + modes, [2 * modes]))
    ends = np.hstack((group.kets, group.bras)).cumsum(axis=1)
    return operators[(ends[:, None, :] <= np.arange(_WORD_LENGTH)[:, None]).sum(axis=2)]


def term_values(experiment: Experiment, group: Group, resources: Resources) -> Array:
    values = np.ones(len(group.kets), complex)
    if not len(group.modes):
        return values
    if (group.kinds != Kind.MOMENT).all() and np.array_equal(group.kets, group.bras):
        clicks = group.kinds == Kind.CLICK
        logs = log_probabilities(
            experiment, group.kets + clicks, group.modes.tolist(), resources, clicks=clicks
        )
        return np.exp(logs)
    for positions, part in open_parts(experiment, group.modes.tolist()):
        own = group.on(positions)
        if (own.kinds == Kind.MOMENT).all():
            values *= normal_moments(part, own.bras, own.kets, resources)
            continue
        asked, indexed = question_for(part, own.kinds)
        kets, bras = asked.completed(own.kets[:, indexed]), asked.completed(own.bras[:, indexed])
        log_herald = log_herald_probability(part, resources)
        logs = elements.log_elements(
            asked.form, kets, bras, asked.removals, log_herald + LOG_MOMENT_FLOOR, resources
        )
        values *= np.exp(logs + log_moment_factors(own) - log_herald)
    return values


def question_for(part: Experiment, kinds: Array) -> tuple[Question, Array]:
    """The question with these kinds on the open modes, and the modes that it indexes."""
    removed = {
        mode: 1.0 if kind == Kind.MOMENT else terms.CLICK
        for mode, kind in enumerate(kinds.tolist())
        if kind != Kind.COUNT
    }
    indexed = np.flatnonzero(kinds != Kind.CLICK)
    return question(part, indexed, removed), indexed


def log_moment_factors(group: Group) -> Array:
    """ln √(ket! bra!) over the moments, which turns a matrix element into a term's value."""
    return (gammaln(group.kets + 1) + gammaln(group.bras + 1)) @ (group.kinds == Kind.MOMENT) / 2


def log_elements_once(
    asked: Question,
    kets: Array,
    bras: Array,
    log_size: float,
    log_margin: float,
    resources: Resources,
) -> Array:
    """`elements.log_elements` for lists that repeat much, to the rounding error of e^`log_size`.

    `log_margin` lowers that floor further.
    """
    log_error = LOG_ARRAY_ERROR + log_margin
    patterns, where = _distinct_rows(np.vstack((kets, bras)))
    ket, bra = np.split(where, 2)
    if asked.is_pure:
        logs = elements.log_amplitudes(asked.form, patterns, log_size / 2 + log_error, resources)
        return logs[ket] + logs[bra].conj()
    # <bra|ρ|ket> is the conjugate of <ket|ρ|bra>.
    pairs, where = _distinct_rows(np.stack((np.minimum(ket, bra), np.maximum(ket, bra)), axis=1))
    kets, bras = patterns[pairs.T]
    logs = elements.log_elements(
        asked.form, kets, bras, asked.removals, log_size + log_error, resources
    )[where]
    return np.where(ket <= bra, logs, logs.conj())


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """The distinct rows and where each row went. Sorting integers is far faster than rows."""
    keys, span = np.zeros(len(rows), np.int64), 1
    for column, size in zip(rows.T, (rows.max(axis=0) + 1).tolist()):
        if span * size >= 2**62:
            keys, span = np.unique(keys, return_inverse=True)[1], len(rows)
        keys, span = keys * size + column, span * size
    _, first, where = np.unique(keys, return_index=True, return_inverse=True)
    return rows[first], where
