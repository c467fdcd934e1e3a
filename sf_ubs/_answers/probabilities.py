"""The probabilities of the detectors' readings, given the heralds."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._answers.heralds import log_herald_probability, log_joint
from sf_ubs._checks import Array
from sf_ubs._methods.elements import Method
from sf_ubs._methods.question import Question, counts_on_group
from sf_ubs._model.detectors import Detector, Readout
from sf_ubs._model.effects import Count, PowerSum
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.resources import Resources, entry_count
from sf_ubs._numerics.structure import distinct_rows


class _Causes(NamedTuple):
    """Each way in which the light can give one of the patterns of readings.

    Attributes:
        outcomes: For each mode, its photons; or −1 − k where its detector has the effect sums[k].
        patterns: The index of the pattern that each way gives.
        log_weights: The logarithm of the chance that it does.
    """

    outcomes: Array
    patterns: Array
    log_weights: Array
    sums: list[PowerSum]


def log_probabilities(
    experiment: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    resources: Resources,
    methods: Sequence[Method] | None = None,
) -> Array:
    """ln P(pattern | heralds) for each row of `readings`, which has a column for each readout."""
    causes = _causes(readouts, readings, resources)
    modes = [mode for readout in readouts for mode in readout.modes]
    sizes = [len(readout.modes) for readout in readouts]
    seen_by, starts = np.arange(len(sizes)).repeat(sizes), np.cumsum([0, *sizes]).tolist()
    groups = tuple(tuple(range(start, start + n)) for start, n in zip(starts, sizes) if n > 1)
    logs = causes.log_weights
    for positions, subsystem in open_subsystems(experiment, modes, groups):
        alive = np.flatnonzero(logs > -np.inf)
        own, where = causes.outcomes[alive][:, positions], np.arange(len(alive))
        if len(own) > 1 and (len(positions) < len(modes) or len(logs) > len(readings)):
            own, where = distinct_rows(own + len(causes.sums))
            own -= len(causes.sums)
        found = _conditional(subsystem, own, seen_by[positions], causes.sums, resources, methods)
        logs[alive] += found[where]
    if len(logs) > len(readings):
        logs, each = np.full(len(readings), -np.inf), logs
        np.logaddexp.at(logs, causes.patterns, each)
    return np.minimum(logs, 0)


def _conditional(
    subsystem: Experiment,
    outcomes: Array,
    seen_by: Array,
    sums: list[PowerSum],
    resources: Resources,
    methods: Sequence[Method] | None,
) -> Array:
    """ln P(outcomes | heralds) in one subsystem. Rows with the same effects are one question."""
    log_herald, logs = log_herald_probability(subsystem, resources), np.empty(len(outcomes))
    kinds, kind_of = np.zeros((1, subsystem.modes), int), np.zeros(len(outcomes), int)
    if sums:
        kinds, kind_of = distinct_rows(np.maximum(-outcomes, 0))
    order = np.argsort(kind_of, kind="stable")
    for kind, rows in zip(kinds, np.split(order, np.cumsum(np.bincount(kind_of))[:-1])):
        effects = {
            tuple(np.flatnonzero(seen_by == seen_by[mode]).tolist()): sums[kind[mode] - 1]
            for mode in np.flatnonzero(kind)
        }
        counted = np.flatnonzero((outcomes[rows] > 0).any(axis=0))
        question, counts = Question(subsystem, counted, effects), outcomes[np.ix_(rows, counted)]
        logs[rows] = log_joint(question, counts, log_herald + LOG_NEGLIGIBLE, resources, methods)
    return logs - log_herald


def _causes(readouts: Sequence[Readout], readings: Array, resources: Resources) -> _Causes:
    starts = np.cumsum([0, *(len(readout.modes) for readout in readouts)])
    outcomes, sums = np.zeros((len(readings), starts[-1]), np.int64), list[PowerSum]()
    patterns, log_weights = np.arange(len(readings)), np.zeros(len(readings))
    alike = defaultdict(list)
    for column, (detector, modes) in enumerate(readouts if len(readings) else ()):
        alike[detector, len(modes)].append(column)
    for (detector, size), columns in alike.items():
        distinct, where = np.unique(readings[:, columns], return_inverse=True)
        where = where.reshape(len(readings), -1)
        ways = [_ways(detector, size, reading, sums, resources) for reading in distinct.tolist()]
        light, weights = (np.concatenate(arrays) for arrays in zip(*ways))
        if len(light) == len(distinct) and size == 1:
            outcomes[:, starts[columns]] = light[where[patterns], 0]
            log_weights += weights[where[patterns]].sum(axis=1)
            continue
        counts = np.array([len(own) for own, _ in ways])
        for column, own in zip(columns, where.T):
            many = counts[own[patterns]]
            resources.require(
                "The sum over the detectors' causes", 0, 32.0 * many.sum() * starts[-1]
            )
            rows = np.arange(len(many)).repeat(many)
            way = np.arange(len(rows)) + (counts.cumsum()[own[patterns]] - many.cumsum())[rows]
            outcomes, patterns = outcomes[rows], patterns[rows]
            outcomes[:, starts[column] : starts[column + 1]] = light[way]
            log_weights = log_weights[rows] + weights[way]
    return _Causes(outcomes, patterns, log_weights, sums)


def _ways(
    detector: Detector, size: int, reading: int, sums: list[PowerSum], resources: Resources
) -> tuple[Array, Array]:
    """The outcomes of `size` modes that can give one reading, and their logarithmic weights."""
    if size > 1 or detector != detector.ideal:
        most = entry_count([reading + size] * size) / entry_count(range(1, size))
        resources.require(f"The causes of the reading {reading}", 2e-5 * most, 200 * most)
    blocks, weights = [], []
    for log_weight, effect in detector.effects(reading):
        if isinstance(effect, Count):
            blocks.append(counts_on_group(effect, size))
        else:
            sums += [] if effect in sums else [effect]
            blocks.append(np.full((1, size), -1 - sums.index(effect)))
        weights += [log_weight] * len(blocks[-1])
    return np.concatenate(blocks), np.array(weights)
