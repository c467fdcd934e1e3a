"""Shots of any detectors. Those of photons are drawn first, and the quadratures given them."""

import itertools
from collections.abc import Generator, Sequence
from contextlib import closing

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import derived
from sf_ubs._model.detectors.base import effect_of
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.readouts import Readout
from sf_ubs._model.subsystems import open_subsystems, reduced
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.quadratures import positions
from sf_ubs._sampling.shots import photon_batches


def reading_type(readouts: Sequence[Readout]) -> np.dtype:
    """Return the narrowest type that holds the readings of all these detectors."""
    return np.result_type(np.int64, *{readout.detector._reading_type for readout in readouts})


def detector_columns(shots: Array, readouts: Sequence[Readout]) -> list[Array]:
    """Split shots into the readings of each detector, in that detector's own type."""
    kinds = (readout.detector._reading_type for readout in readouts)
    return [
        (column if kind is complex else column.real).astype(kind)
        for kind, column in zip(kinds, shots.T)
    ]


def shot_batches(
    experiment: Experiment,
    readouts: Sequence[Readout],
    shots: int,
    seed: np.random.SeedSequence,
    resources: Resources,
    hbar: float = 2.0,
) -> Generator[Array, None, None]:
    """Yield the rows of `draw_shots` as they are finished."""
    counting = [readout for readout in readouts if readout.detector._counts_photons]
    if len(counting) == len(readouts):
        yield from photon_batches(experiment, counting, shots, seed, resources)
        return
    is_counted = np.array([readout.detector._counts_photons for readout in readouts])
    beating = [readout for readout in readouts if not readout.detector._counts_photons]
    at_detectors, rows_of = _behind_optics(experiment, beating, counting)
    generator = np.random.default_rng(seed.spawn(1)[0])
    with closing(photon_batches(experiment, counting, shots, seed, resources)) as batches:
        for batch in filter(len, batches):
            x = _positions_given(at_detectors, counting, batch, generator, resources)
            readings = np.empty((len(batch), len(readouts)), reading_type(readouts))
            readings[:, is_counted] = batch
            for column, (detector, _), rows in zip(np.flatnonzero(~is_counted), beating, rows_of):
                readings[:, column] = detector._read(x[:, rows], hbar)
            yield readings


def _behind_optics(
    experiment: Experiment, beating: list[Readout], counting: list[Readout]
) -> tuple[Experiment, list[list[int]]]:
    """Return the light behind each detector's own optics, and the rows of each of `beating`.

    The rows whose x is read come first. The rows of `counting` follow, after their losses.
    """
    rows = [readout.modes[0] for readout in beating] + [
        row for _, group in counting for row in group
    ]
    seen = derived.marginal(reduced(experiment), rows)
    added = itertools.count(len(beating))
    rows_of = [
        [k, *itertools.islice(added, kind._vacuum_modes)] for k, (kind, _) in enumerate(beating)
    ]
    if (read := next(added)) > len(beating):
        seen = derived.with_vacuum(seen, len(beating), read - len(beating))
    optics = [step for (kind, _), rows in zip(beating, rows_of) for step in kind._optics(rows)]
    efficiencies = [kind.efficiency for kind, group in counting for _ in group]
    return derived.attenuated(derived.after(seen, optics), (*[1] * read, *efficiencies)), rows_of


def _positions_given(
    seen: Experiment,
    counting: list[Readout],
    readings: Array,
    generator: np.random.Generator,
    resources: Resources,
) -> Array:
    """Draw x on the first rows of `seen` for each shot, given its `readings` on the last rows."""
    x = np.empty((len(readings), seen.modes - sum(len(rows) for _, rows in counting)))
    patterns, where = distinct_rows(readings)
    for index, pattern in enumerate(patterns.tolist()):
        heralds = [
            Herald(effect_of(kind, k), len(rows)) for (kind, rows), k in zip(counting, pattern)
        ]
        heralded = derived.on_rows(seen, range(seen.rows), (*heralds, *seen.heralds))
        shots = np.flatnonzero(where == index)
        for columns, subsystem in open_subsystems(heralded):
            x[np.ix_(shots, columns)] = positions(subsystem, len(shots), generator, resources)
    return x


def draw_shots(
    experiment: Experiment,
    readouts: Sequence[Readout],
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
