"""The probabilities of the detectors' readings, given the heralds."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._answers.click_tables import tabulated_logs
from sf_ubs._answers.fock_arrays import probability_table
from sf_ubs._answers.heralds import log_herald_probability, log_joint
from sf_ubs._checks import Array
from sf_ubs._methods.elements import Method
from sf_ubs._methods.question import Question, counts_on_group
from sf_ubs._model.detectors import Counting, Detector, Readout
from sf_ubs._model.effects import CLICK, Count, PowerSum
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import Groups, open_subsystems
from sf_ubs._numerics.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.resources import Resources, entry_count
from sf_ubs._numerics.structure import distinct_rows
from sf_ubs._numerics.workers import with_progress

_SMALL_READINGS = 4096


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
    (modes, seen_by, groups), logs = _seen(readouts), causes.log_weights
    for positions, subsystem in open_subsystems(experiment, modes, groups):
        alive = np.flatnonzero(logs > -np.inf)
        own = causes.outcomes if len(alive) == len(logs) else causes.outcomes[alive]
        own, where = (
            own if len(positions) == len(modes) else own[:, positions],
            np.arange(len(alive)),
        )
        if len(own) > 1:
            own, where = distinct_rows(own + len(causes.sums))
            own -= len(causes.sums)
        found = _conditional(subsystem, own, seen_by[positions], causes.sums, resources, methods)
        logs[alive] += found[where]
    if len(logs) > len(readings):
        logs, each = np.full(len(readings), -np.inf), logs
        np.logaddexp.at(logs, causes.patterns, each)
    return np.minimum(logs, 0)


def _seen(readouts: Sequence[Readout]) -> tuple[list[int], Array, Groups]:
    """The detected modes, the readout of each, and the positions of those that share one."""
    modes = [mode for readout in readouts for mode in readout.modes]
    sizes = [len(readout.modes) for readout in readouts]
    starts = np.cumsum([0, *sizes]).tolist()
    groups = tuple(tuple(range(start, start + n)) for start, n in zip(starts, sizes) if n > 1)
    return modes, np.arange(len(sizes)).repeat(sizes), groups


def _conditional(
    subsystem: Experiment,
    outcomes: Array,
    seen_by: Array,
    sums: list[PowerSum],
    resources: Resources,
    methods: Sequence[Method] | None,
) -> Array:
    """ln P(outcomes | heralds) in one subsystem."""
    log_herald, logs = log_herald_probability(subsystem, resources), np.full(len(outcomes), np.nan)
    log_floor, is_single = log_herald + LOG_NEGLIGIBLE, len(set(seen_by.tolist())) == len(seen_by)
    if sums == [CLICK] and is_single and methods is None:
        left = Question(subsystem, ()).photons_left(np.abs(outcomes))
        if left is not None:
            # With as many clicks as there are photons left, each click is one photon.
            logs[left < 0], outcomes = -np.inf, np.where(left[:, None], outcomes, np.abs(outcomes))
        rows = np.flatnonzero(np.isnan(logs) if left is None else left > 0)
        if len(rows) > 1:
            own = outcomes if len(rows) == len(outcomes) else outcomes[rows]
            logs[rows] = tabulated_logs(
                subsystem, own < 0, np.maximum(own, 0), log_floor, resources
            )
    # Rows with the same effects are one question.
    pending = np.flatnonzero(np.isnan(logs))
    kinds, kind_of = np.zeros((1, subsystem.modes), int), np.zeros(len(pending), int)
    if sums:
        kinds, kind_of = distinct_rows(np.maximum(-outcomes[pending], 0))
    by_kind = np.split(pending[np.argsort(kind_of, kind="stable")], np.cumsum(np.bincount(kind_of)))
    for kind, rows in with_progress(
        zip(kinds, by_kind), lambda _: 1, len(kinds), 1e-3 * len(kinds), resources, "pattern"
    ):
        effects = {
            tuple(np.flatnonzero(seen_by == seen_by[mode]).tolist()): sums[kind[mode] - 1]
            for mode in np.flatnonzero(kind)
        }
        counted = np.flatnonzero((outcomes[rows] > 0).any(axis=0))
        question, counts = Question(subsystem, counted, effects), outcomes[np.ix_(rows, counted)]
        logs[rows] = log_joint(question, counts, log_floor, resources, methods)
    return logs - log_herald


def _causes(readouts: Sequence[Readout], readings: Array, resources: Resources) -> _Causes:
    starts = np.cumsum([0, *(len(readout.modes) for readout in readouts)])
    outcomes, sums = np.zeros((len(readings), starts[-1]), np.int64), list[PowerSum]()
    patterns, log_weights = np.arange(len(readings)), np.zeros(len(readings))
    alike = defaultdict(list)
    for column, (detector, modes) in enumerate(readouts if len(readings) else ()):
        alike[detector, len(modes)].append(column)
    for (detector, size), columns in alike.items():
        where = readings if len(columns) == len(readouts) else readings[:, columns]
        # Counting is far quicker than sorting, where the readings are small.
        if where.max() < _SMALL_READINGS:
            occurs = np.bincount(where.ravel()) > 0
            distinct = np.flatnonzero(occurs)
            where = where if occurs.all() else (occurs.cumsum() - 1)[where]
        else:
            distinct, where = np.unique(where, return_inverse=True)
            where = where.reshape(len(readings), -1)
        ways = [_ways(detector, size, reading, sums, resources) for reading in distinct.tolist()]
        light, weights = (np.concatenate(arrays) for arrays in zip(*ways))
        if len(light) == len(distinct) and size == 1:
            where = where if len(patterns) == len(readings) else where[patterns]
            outcomes[:, starts[columns]] = light[:, 0][where]
            log_weights += weights[where].sum(axis=1) if weights.any() else 0
            continue
        counts = np.array([len(own) for own, _ in ways])
        for column, own in zip(columns, where.T):
            many = counts[own[patterns]]
            resources.require(
                "The sum over all ways to give these readings", 0, 32.0 * many.sum() * starts[-1]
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
        resources.require(
            f"The sum over all ways to give the reading {reading}", 2e-5 * most, 200 * most
        )
    blocks, weights = [], []
    for log_weight, effect in detector.effects(reading):
        if isinstance(effect, Count):
            blocks.append(counts_on_group(effect, size))
        else:
            sums += [] if effect in sums else [effect]
            blocks.append(np.full((1, size), -1 - sums.index(effect)))
        weights += [log_weight] * len(blocks[-1])
    return np.concatenate(blocks), np.array(weights)


def all_probabilities(
    experiment: Experiment, readouts: Sequence[Readout], sizes: Sequence[int], resources: Resources
) -> Array:
    """P[k₀, k₁, ...] for all readings below `sizes`."""
    if readouts and all(each == Readout(Counting(), each.modes[:1]) for each in readouts):
        marginal = experiment.marginal([readout.modes[0] for readout in readouts])
        return probability_table(marginal, sizes, resources)
    size = entry_count(sizes)
    resources.require(f"An array of {size:.3g} entries", 1e-8 * size, 24 * size)
    modes, seen_by, groups = _seen(readouts)
    table = np.ones([1] * len(sizes))
    for positions, _ in open_subsystems(experiment, modes, groups):
        own = np.unique(seen_by[positions]).tolist()
        shape = [length if axis in own else 1 for axis, length in enumerate(sizes)]
        size = entry_count(shape)
        resources.require(
            f"An array of {size:.3g} entries", 1e-6 * size, size * (48 * len(own) + 200)
        )
        readings = np.indices([sizes[axis] for axis in own]).reshape(len(own), -1).T.copy()
        logs = log_probabilities(experiment, [readouts[axis] for axis in own], readings, resources)
        table = table * np.exp(logs).reshape(shape)
    return table
