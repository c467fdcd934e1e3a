"""The probabilities of the detectors' readings, given the heralds."""

from collections.abc import Sequence

import numpy as np

from sf_ubs._answers.fock_arrays import probability_table
from sf_ubs._answers.heralds import log_condition, log_joint
from sf_ubs._answers.reading_tables import tabulated_logs
from sf_ubs._checks import Array
from sf_ubs._methods.elements import Method
from sf_ubs._methods.question import Question
from sf_ubs._model.detectors import Readout, counts_exactly, effect_of, highest_reading
from sf_ubs._model.effects import CLICK, Count
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import detected, read_subsystems
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._numerics.running.workers import with_progress


def log_probabilities(
    experiment: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    resources: Resources,
    methods: Sequence[Method] | None = None,
) -> Array:
    """ln P(pattern | heralds) for each row of `readings`, which has a column for each readout."""
    logs = np.zeros(len(readings))
    for columns, subsystem, own_readouts in read_subsystems(experiment, readouts):
        alive = np.flatnonzero(logs > -np.inf)
        own, where = readings if len(alive) == len(logs) else readings[alive], np.arange(len(alive))
        own = own if len(columns) == len(readouts) else own[:, columns]
        if len(own) > 1:
            own, where = distinct_rows(own)
        if len(own):
            logs[alive] += _conditional(subsystem, own_readouts, own, resources, methods)[where]
    return np.minimum(logs, 0)


def _conditional(
    subsystem: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    resources: Resources,
    methods: Sequence[Method] | None,
) -> Array:
    """ln P(readings | heralds) in one subsystem, whose light has had the detectors' losses."""
    log_herald, logs = log_condition(subsystem, resources), np.full(len(readings), np.nan)
    log_floor = log_herald + LOG_NEGLIGIBLE
    # A reading is a photon number, or else stands for an effect of its own.
    detectors, is_own = [readout.detector for readout in readouts], np.zeros(readings.shape, bool)
    if others := {each for each in set(detectors) if not counts_exactly(each)}:
        is_own = (readings > 0) | [effect_of(each, 0) != Count(0) for each in detectors]
        is_own &= [each in others for each in detectors]
    if others and methods is None:
        rows, left = np.arange(len(readings)), Question(subsystem, ()).photons_left(readings)
        all_click = all(
            highest_reading(each) == 1 and effect_of(each, 1) == CLICK for each in others
        )
        if left is not None and all_click:
            # With as many clicks as there are photons left, each click is one photon.
            logs[left < 0], is_own[left == 0], rows = -np.inf, False, rows[left > 0]
        elif left is not None and all(each._needs_photons for each in others):
            logs[left < 0], rows = -np.inf, rows[left >= 0]
        if len(rows) > 1:
            own = readings if len(rows) == len(readings) else readings[rows]
            logs[rows] = tabulated_logs(subsystem, readouts, own, log_floor, resources)
    # Rows with the same effects are one question.
    pending = np.flatnonzero(np.isnan(logs))
    kinds, kind_of = np.zeros((1, len(readouts)), int), np.zeros(len(pending), int)
    if is_own.any():
        kinds, kind_of = distinct_rows((readings[pending] + 1) * is_own[pending])
    by_kind = np.split(pending[np.argsort(kind_of, kind="stable")], np.cumsum(np.bincount(kind_of)))
    for kind, rows in with_progress(
        zip(kinds, by_kind), lambda _: 1, len(kinds), 1e-3 * len(kinds), resources, "pattern"
    ):
        effects = {
            readouts[column].modes: effect_of(readouts[column].detector, int(kind[column]) - 1)
            for column in np.flatnonzero(kind).tolist()
        }
        counted = np.flatnonzero(readings[rows].any(axis=0) & (kind == 0)).tolist()
        question = Question(subsystem, [readouts[column].modes for column in counted], effects)
        counts = readings[rows][:, counted]
        logs[rows] = log_joint(question, counts, log_floor, resources, methods)
    return logs - log_herald


def all_probabilities(
    experiment: Experiment, readouts: Sequence[Readout], sizes: Sequence[int], resources: Resources
) -> Array:
    """P[k₀, k₁, ...] for all readings below `sizes`."""
    light, moved = detected(experiment, readouts)
    if moved and all(counts_exactly(detector) and len(rows) == 1 for detector, rows in moved):
        return probability_table(light, sizes, resources)
    size = entry_count(sizes)
    resources.require(f"An array of {size:.3g} entries", 1e-8 * size, 24 * size)
    table = np.ones([1] * len(sizes))
    for columns, subsystem, own in read_subsystems(experiment, readouts):
        shape = [length if axis in columns else 1 for axis, length in enumerate(sizes)]
        size = entry_count(shape)
        resources.require(
            f"An array of {size:.3g} entries", 1e-6 * size, size * (48 * len(own) + 200)
        )
        readings = np.indices([sizes[axis] for axis in columns]).reshape(len(own), -1).T.copy()
        logs = np.minimum(_conditional(subsystem, own, readings, resources, None), 0)
        table = table * np.exp(logs).reshape(shape)
    return table
