"""Shots of any detectors. Those of photons are drawn first, and the quadratures given them."""

import math
from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.detectors import AnyReadout, Detector, Heterodyne, Homodyne, Readout, effect_of
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._model.subsystems import open_subsystems, reduced
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.quadratures import positions
from sf_ubs._sampling.shots import photon_batches


def reading_type(readouts: Sequence[AnyReadout]) -> type:
    """The narrowest that holds the readings of all these detectors."""
    kinds = {type(readout.detector) for readout in readouts}
    return complex if Heterodyne in kinds else float if Homodyne in kinds else np.int64


def detector_columns(shots: Array, readouts: Sequence[AnyReadout]) -> list[Array]:
    """The readings of each detector, in its own type."""
    kinds = (reading_type([readout]) for readout in readouts)
    return [own if kind is complex else own.real.astype(kind) for kind, own in zip(kinds, shots.T)]


def shot_batches(
    experiment: Experiment,
    readouts: Sequence[AnyReadout],
    shots: int,
    seed: np.random.SeedSequence,
    resources: Resources,
    hbar: float = 2.0,
) -> Generator[Array, None, None]:
    """Yield the rows of `draw_shots` as they are finished."""
    counting = [Readout(each, rows) for each, rows in readouts if isinstance(each, Detector)]
    if len(counting) == len(readouts):
        yield from photon_batches(experiment, counting, shots, seed, resources)
        return
    counts = np.array([isinstance(readout.detector, Detector) for readout in readouts])
    fields = [readout for readout, own in zip(readouts, counts) if not own]
    (own_seed,), light = seed.spawn(1), _as_positions(experiment, fields, counting)
    generator = np.random.default_rng(own_seed)
    with closing(photon_batches(experiment, counting, shots, seed, resources)) as batches:
        for batch in filter(len, batches):
            rows: Array = np.empty((len(batch), len(readouts)), reading_type(readouts))
            x = _given_readings(light, counting, batch, generator, resources)
            rows[:, counts], rows[:, ~counts] = batch, _field_readings(fields, x, hbar)
            yield rows


def _as_positions(
    experiment: Experiment, fields: list[AnyReadout], counting: list[Readout]
) -> Experiment:
    """Rows whose x give the readings of `fields`, and then those of `counting` after their losses.

    A heterodyne detector is a beamsplitter with vacuum, whose other output comes after `fields`.
    """
    whole = reduced(experiment)[0]
    split = [k for k, readout in enumerate(fields) if isinstance(readout.detector, Heterodyne)]
    rows = [readout.modes[0] for readout in fields]
    light = whole.marginal(rows + [row for readout in counting for row in readout.modes])
    light = light.with_vacuum(len(rows), len(split)) if split else light
    steps = [
        OPERATIONS["Rgate"].step([-detector.phi], [k])
        for k, (detector, _) in enumerate(fields)
        if isinstance(detector, Homodyne) and detector.phi
    ]
    for other, k in enumerate(split, len(rows)):
        steps.append(OPERATIONS["BSgate"].step([math.pi / 4, -math.pi / 2], [k, other]))
    efficiencies = [each.efficiency for each, own in counting for _ in own]
    losses = {row: own for row, own in enumerate(efficiencies, len(rows) + len(split)) if own != 1}
    light = light.after(steps)
    return light.attenuated(losses) if losses else light


def _given_readings(
    light: Experiment,
    counting: list[Readout],
    readings: Array,
    generator: np.random.Generator,
    resources: Resources,
) -> Array:
    """The positions of the first rows of `light` in each shot."""
    x = np.empty((len(readings), light.modes - sum(len(rows) for _, rows in counting)))
    patterns, where = distinct_rows(readings)
    for index, pattern in enumerate(patterns.tolist()):
        heralds = (
            Herald(effect_of(each, k), len(rows)) for (each, rows), k in zip(counting, pattern)
        )
        shots = np.flatnonzero(where == index)
        for columns, own in open_subsystems(
            light.select(range(light.rows), (*heralds, *light.heralds))
        ):
            x[np.ix_(shots, columns)] = positions(own, len(shots), generator, resources)
    return x


def _field_readings(fields: list[AnyReadout], x: Array, hbar: float) -> Array:
    is_split = np.array([isinstance(readout.detector, Heterodyne) for readout in fields])
    readings = x[:, : len(fields)] * np.where(is_split, 0.5**0.5, (hbar / 2) ** 0.5)
    if is_split.any():
        readings = readings.astype(complex)
        readings.imag[:, is_split] = x[:, len(fields) :] * 0.5**0.5
    return readings


def draw_shots(
    experiment: Experiment,
    readouts: Sequence[AnyReadout],
    shots: int,
    seed: np.random.SeedSequence,
    resources: Resources,
    hbar: float = 2.0,
) -> Array:
    """Exact samples of the readings, of shape (shots, readouts)."""
    rows: list[Array] = [np.zeros((0, len(readouts)), reading_type(readouts))]
    try:
        resources.started().require(f"An array of {shots} shots", 0, 16.0 * shots * len(readouts))
        rows.extend(shot_batches(experiment, readouts, shots, seed, resources, hbar))
    except ResourceLimitError as refusal:
        drawn = np.concatenate(rows)
        error = ResourceLimitError(
            f"Shot {len(drawn) + 1} of {shots} is too large. {refusal} The {len(drawn)} shots "
            "before it are in this error's `samples`."
        )
        error.samples = drawn
        raise error from None
    return rows[1] if len(rows) == 2 else np.concatenate(rows)
