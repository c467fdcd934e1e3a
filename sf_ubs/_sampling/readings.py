"""Draw shots of any detectors: first the photon readings, and then the quadratures given them."""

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

# Up to this many shots of quadratures alone are one batch, which needs no planning.
_FEW_SHOTS = 2**17


def reading_type(readouts: Sequence[Readout]) -> np.dtype:
    """Return the narrowest type that holds the readings of all these detectors."""
    return np.result_type(np.int64, *{readout.detector._reading_type for readout in readouts})


def detector_columns(shots: Array, readouts: Sequence[Readout]) -> list[Array]:
    """Split shots into the readings of each detector, in that detector's own type."""
    dtypes = (readout.detector._reading_type for readout in readouts)
    return [
        (column if dtype is complex else column.real).astype(dtype)
        for dtype, column in zip(dtypes, shots.T)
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
    quadratures = list(itertools.compress(readouts, ~is_counted))
    at_detectors, x_rows = _behind_optics(experiment, quadratures, counting)
    generator = np.random.default_rng(seed.spawn(1)[0])
    if not counting and 0 < shots <= _FEW_SHOTS:
        batches = (batch for batch in [np.zeros((shots, 0), np.int64)])
    else:
        batches = photon_batches(experiment, counting, shots, seed, resources)
    with closing(batches):
        for batch in filter(len, batches):
            x = _positions_given(at_detectors, counting, batch, generator, resources)
            readings = np.empty((len(batch), len(readouts)), reading_type(readouts))
            readings[:, is_counted] = batch
            for column, rows in zip(np.flatnonzero(~is_counted).tolist(), x_rows):
                readings[:, column] = readouts[column].detector._read(x[:, rows], hbar)
            yield readings


def _behind_optics(
    experiment: Experiment, quadratures: list[Readout], counting: list[Readout]
) -> tuple[Experiment, list[list[int]]]:
    """Return the light behind the detectors' optics, and the rows of each quadrature detector.

    The rows whose x is read come first. The rows of `counting` follow, after their losses.
    """
    rows = [group[0] for _, group in quadratures] + [row for _, group in counting for row in group]
    seen = derived.marginal(reduced(experiment), rows)
    x_rows, optics = [], []
    x_count = len(quadratures)
    for row, (detector, _) in enumerate(quadratures):
        x_rows.append([row, *range(x_count, x_count + detector._vacuum_modes)])
        optics += detector._optics(x_rows[-1])
        x_count += detector._vacuum_modes
    if x_count > len(quadratures):
        seen = derived.with_vacuum(seen, len(quadratures), x_count - len(quadratures))
    efficiencies = [detector.efficiency for detector, group in counting for _ in group]
    return derived.attenuated(derived.after(seen, optics), (*[1] * x_count, *efficiencies)), x_rows


def _positions_given(
    seen: Experiment,
    counting: list[Readout],
    readings: Array,
    generator: np.random.Generator,
    resources: Resources,
) -> Array:
    """Draw x on the first rows of `seen` for each shot, given its `readings` on the last rows."""
    sizes = [len(readout.modes) for readout in counting]
    x = np.empty((len(readings), seen.modes - sum(sizes)))
    patterns, where = distinct_rows(readings)
    for index, pattern in enumerate(patterns.tolist()):
        effects = map(effect_of, [readout.detector for readout in counting], pattern)
        heralds = map(Herald, effects, sizes)
        heralded = (
            derived.on_rows(seen, range(seen.rows), (*heralds, *seen.heralds)) if sizes else seen
        )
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
    """Return exact samples of the readings, of shape (shots, readouts)."""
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
