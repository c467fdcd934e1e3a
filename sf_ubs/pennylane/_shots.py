"""Compute results from shots. Measurements share shots if one setting of the detectors serves."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from pennylane.measurements import CountsMP, ExpectationMP, ProbabilityMP, SampleMP

from sf_ubs._checks import Array
from sf_ubs._model.detectors.base import read
from sf_ubs._model.detectors.quadratures import Homodyne
from sf_ubs._model.observables import in_shots
from sf_ubs._model.observables.factors import Observable
from sf_ubs._model.observables.in_shots import Angles, Readings
from sf_ubs._model.readouts import PNR, Readout
from sf_ubs._sampling.readings import draw_shots
from sf_ubs.pennylane._errors import UnsupportedError
from sf_ubs.pennylane._simulation import Simulation
from sf_ubs.pennylane._unpacked import packed


@dataclass
class _Setting:
    """The counted rows, the homodyne angles, and the observables of the measurements by place."""

    counted: set[int]
    angles: Angles
    measured: dict[int, Observable | None]

    def admits(self, other: "_Setting") -> bool:
        shared = self.angles.keys() & other.angles.keys()
        return (
            self.counted.isdisjoint(other.angles)
            and other.counted.isdisjoint(self.angles)
            and all(abs(math.sin(self.angles[row] - other.angles[row])) < 1e-10 for row in shared)
        )


def sampled(simulation: Simulation, tape: Any, seed: np.random.SeedSequence) -> list[list[Any]]:
    """Return the result of each measurement, for each entry of the shot vector."""
    settings: list[_Setting] = []
    for place, measurement in enumerate(tape.measurements):
        needed = _setting(simulation, measurement, place)
        if shared := next((setting for setting in settings if setting.admits(needed)), None):
            shared.counted |= needed.counted
            shared.angles = needed.angles | shared.angles
            shared.measured |= needed.measured
        else:
            settings.append(needed)
    bins = list(tape.shots.bins())
    results: list[list[Any]] = [[None] * len(tape.measurements) for _ in bins]
    for index, setting in enumerate(settings):
        stream = seed.spawn(1)[0] if index else seed
        shots = _shots(simulation, setting, tape.shots.total_shots, stream)
        generator = np.random.default_rng(stream.generate_state(4))
        for row, (start, stop) in zip(results, bins):
            readings = cache(partial(_readings, shots[start:stop], generator))
            result = partial(_result, simulation, setting.angles, shots[start:stop], readings)
            for place, observable in setting.measured.items():
                row[place] = result(tape.measurements[place], observable)
    return results


def _setting(simulation: Simulation, measurement: Any, place: int) -> _Setting:
    """Return the detectors that a measurement needs, or refuse if no detectors measure it."""
    observable = None if measurement.obs is None else simulation.observable(measurement)
    if (angles := in_shots.homodyne_angles(observable or {})) is None:
        raise UnsupportedError(
            f"Shots are photon counts or one quadrature of each wire, which do not measure "
            f"{packed(measurement.obs)}. Measure its terms apart, or use shots=None."
        )
    if angles and isinstance(measurement, CountsMP):
        raise UnsupportedError(
            f"qml.counts cannot tally the continuous values of {packed(measurement.obs)}. Use "
            "qml.sample and a histogram."
        )
    groups = (rows for rows in simulation.groups(measurement) if rows[0] not in angles)
    return _Setting({row for rows in groups for row in rows}, angles, {place: observable})


def _shots(
    simulation: Simulation, setting: _Setting, count: int, seed: np.random.SeedSequence
) -> Array:
    """Draw `count` shots, with a column for each open row of the experiment."""
    rows = sorted([*setting.counted, *setting.angles])
    readouts = [
        Readout(Homodyne(setting.angles[row]) if row in setting.angles else PNR, (row,))
        for row in rows
    ]
    drawn = draw_shots(simulation.experiment, readouts, count, seed, simulation.resources)
    shots = np.zeros((count, simulation.experiment.modes), drawn.dtype)
    shots[:, rows] = drawn
    return shots


def _readings(counts: Array, generator: np.random.Generator, readout: Readout) -> Array:
    """Draw what an imperfect detector reads, given the photon numbers of each shot."""
    detector, rows = readout
    photons = counts[:, rows].sum(axis=1).astype(np.int64)
    return read(detector, generator.binomial(photons, detector.efficiency), generator)


def _result(
    simulation: Simulation,
    angles: Angles,
    counts: Array,
    of_detectors: Readings,
    measurement: Any,
    observable: Observable | None,
) -> Any:
    """Return a measurement's result from the shots `counts`, in PennyLane's format."""
    groups = simulation.groups(measurement)

    def values(shots: Array) -> Array:
        if observable is not None and any(rows[0] in angles for rows in groups):
            return in_shots.measured_values(observable, angles, shots, of_detectors)
        shots = shots.astype(np.int64, copy=False)
        if observable is None:
            return np.column_stack([shots[:, rows].sum(axis=1) for rows in groups])
        if isinstance(measurement, SampleMP | CountsMP):
            return in_shots.exact_eigenvalues(observable, shots, of_detectors)
        return in_shots.eigenvalues(observable, shots, of_detectors)

    readings = values(counts)
    if isinstance(measurement, SampleMP):
        return readings.astype(measurement.numeric_type)
    if isinstance(measurement, ProbabilityMP):
        sizes = simulation.sizes(measurement)
        entries = len(simulation.patterns(measurement))
        inside = readings[(readings < sizes).all(axis=1)]
        return np.bincount(np.ravel_multi_index(inside.T, sizes), minlength=entries) / len(counts)
    if not isinstance(measurement, CountsMP):
        return readings.mean() if isinstance(measurement, ExpectationMP) else readings.var()
    tally = dict(Counter(_keys(readings)))
    if measurement.all_outcomes:
        if not all(factor.is_ideal for product in observable or () for factor in product):
            raise UnsupportedError(
                "qml.counts cannot list all outcomes of a DetectorProjector. Use "
                "all_outcomes=False."
            )
        patterns = simulation.patterns(measurement)
        possible = np.zeros((len(patterns), counts.shape[1]), np.int64)
        possible[:, [rows[0] for rows in groups]] = patterns
        tally = dict.fromkeys(_keys(values(possible)), 0) | tally
    return dict(sorted(tally.items()))


def _keys(readings: Array) -> list[Any]:
    """Return outcomes as numbers or tuples. Strings would confuse (1, 11) with (11, 1)."""
    return readings.tolist() if readings.ndim == 1 else list(map(tuple, readings.tolist()))
