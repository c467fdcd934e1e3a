"""Compute the probabilities of the detectors' readings, given the heralds."""

from collections.abc import Sequence

import numpy as np

from sf_ubs._answers.fock_arrays import probability_table
from sf_ubs._answers.heralds import log_condition, log_joint
from sf_ubs._answers.reading_tables import tabulated_logs
from sf_ubs._checks import Array
from sf_ubs._methods import few_photons, listing
from sf_ubs._model.detectors.base import effect_of
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import CLICK
from sf_ubs._model.readouts import Readout, counts_exactly
from sf_ubs._model.subsystems import detected, read_subsystems
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._numerics.running.workers import with_progress
from sf_ubs._questions.question import question_about, spare_photons


def log_probabilities(
    experiment: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    resources: Resources,
    methods: Sequence[listing.Method] | None = None,
) -> Array:
    """Return ln P(pattern | heralds) for each row of `readings`, with a column per readout."""
    if len(readings) == 1 and methods is None:
        log = few_photons.log_probability(experiment, readouts, readings[0].tolist())
        if log is not None:
            return np.array([log])
    logs = np.zeros(len(readings))
    for columns, subsystem, local_readouts in read_subsystems(experiment, readouts):
        possible = np.flatnonzero(logs > -np.inf)
        # A laboratory's shots can be many, so they are copied only where that is needed.
        patterns = readings if len(possible) == len(logs) else readings[possible]
        patterns = patterns if len(columns) == len(readouts) else patterns[:, columns]
        if len(patterns):
            patterns, where = distinct_rows(patterns) if len(patterns) > 1 else (patterns, 0)
            distinct_logs = _conditional(subsystem, local_readouts, patterns, resources, methods)
            logs[possible] += distinct_logs[where]
    return np.minimum(logs, 0)


def _conditional(
    subsystem: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    resources: Resources,
    methods: Sequence[listing.Method] | None = None,
) -> Array:
    """Return ln P(readings | heralds) in one subsystem, which includes the detectors' losses."""
    log_herald = log_condition(subsystem, resources)
    log_floor = log_herald + LOG_NEGLIGIBLE
    logs = np.full(len(readings), np.nan)
    # A reading is either a photon number, or it needs an effect of its own.
    needs_effect = np.zeros(readings.shape, bool)
    detectors = [readout.detector for readout in readouts]
    if inexact := {detector for detector in set(detectors) if not counts_exactly(detector)}:
        zero_needs_effect = [effect_of(detector, 0).exact_photons != 0 for detector in detectors]
        needs_effect = (readings > 0) | zero_needs_effect
        needs_effect &= [detector in inexact for detector in detectors]
    if inexact and methods is None:
        is_open = np.ones(len(readings), bool)
        spare = spare_photons(question_about(subsystem), readings)
        all_click = all(d._highest == 1 and effect_of(d, 1) == CLICK for d in inexact)
        if spare is not None and (all_click or all(d._needs_photons for d in inexact)):
            logs[spare < 0] = -np.inf
            # With as many clicks as there are photons, each click is one photon.
            are_counts = all_click & (spare == 0)
            needs_effect[are_counts] = False
            is_open = (spare >= 0) & ~are_counts
        if is_open.sum() > 1:
            patterns = readings if is_open.all() else readings[is_open]
            logs[is_open] = tabulated_logs(subsystem, readouts, patterns, log_floor, resources)
    # Rows with the same effects are one question. A key holds reading + 1 for each effect.
    pending = np.flatnonzero(np.isnan(logs))
    keys, key_of = np.zeros((1, len(readouts)), int), np.zeros(len(pending), int)
    if needs_effect.any():
        keys, key_of = distinct_rows((readings[pending] + 1) * needs_effect[pending])
    by_key = np.split(pending[np.argsort(key_of, kind="stable")], np.cumsum(np.bincount(key_of)))
    seconds = 1e-3 * len(keys)
    shown = with_progress(zip(keys, by_key), lambda _: 1, len(keys), seconds, resources, "pattern")
    for key, rows in shown:
        effects = {
            readouts[column].modes: effect_of(detectors[column], int(key[column]) - 1)
            for column in np.flatnonzero(key).tolist()
        }
        counted = np.flatnonzero(readings[rows].any(axis=0) & (key == 0)).tolist()
        question = question_about(subsystem, [readouts[k].modes for k in counted], effects)
        logs[rows] = log_joint(question, readings[rows][:, counted], log_floor, resources, methods)
    return logs - log_herald


def all_probabilities(
    experiment: Experiment, readouts: Sequence[Readout], sizes: Sequence[int], resources: Resources
) -> Array:
    """Return P[k₀, k₁, ...] for all readings below `sizes`."""
    if readouts and all(counts_exactly(detector) and len(rows) == 1 for detector, rows in readouts):
        return probability_table(detected(experiment, readouts)[0], sizes, resources)
    size = entry_count(sizes)
    resources.require(f"An array of {size:.3g} entries", 1e-8 * size, 24 * size)
    table = np.ones([1] * len(sizes))
    for columns, subsystem, local_readouts in read_subsystems(experiment, readouts):
        shape = [length if axis in columns else 1 for axis, length in enumerate(sizes)]
        size = entry_count(shape)
        memory = size * (48 * len(columns) + 200)
        resources.require(f"An array of {size:.3g} entries", 1e-6 * size, memory)
        readings = np.indices([sizes[axis] for axis in columns]).reshape(len(columns), -1).T
        logs = np.minimum(_conditional(subsystem, local_readouts, readings, resources), 0)
        table = table * np.exp(logs).reshape(shape)
    return table
