"""Split an experiment into subsystems that are statistically independent."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment, Group, Herald
from sf_ubs._model.pair_sources import HeraldedSources, without_pair_sources
from sf_ubs._model.readouts import Readout
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.algebra.structure import components


class Subsystem(NamedTuple):
    """An independent part of an experiment, and the positions of its open modes in the whole."""

    positions: Array
    experiment: Experiment


def reduced(experiment: Experiment) -> Experiment:
    """Replace each lossless pair source whose idler is counted by the Fock state that it gives."""
    return reduced_with_sources(experiment)[0] if experiment.heralds else experiment


@remembered
def reduced_with_sources(experiment: Experiment) -> tuple[Experiment, list[HeraldedSources]]:
    """Return the `reduced` experiment, and the pair sources that were replaced in it."""
    groups = [_rows_with_light(experiment, rows) for rows, _ in experiment.herald_rows]
    rows = [*range(experiment.modes), *itertools.chain(*groups)]
    if len(rows) < experiment.rows:
        pairs = zip(experiment.heralds, groups)
        heralds = [Herald(herald.effect, len(group)) for herald, group in pairs]
        experiment = derived.on_rows(experiment, rows, heralds)
    return without_pair_sources(experiment, mixtures=False)


def _rows_with_light(experiment: Experiment, rows: Group) -> Group:
    """Return the rows of a group that light can reach, or its first row if there are none."""
    if len(rows) == 1:
        return rows
    return tuple(row for row in rows if light.has_light(experiment)[row]) or rows[:1]


def detected(
    experiment: Experiment, readouts: Sequence[Readout]
) -> tuple[Experiment, list[Readout]]:
    """Return the light that is left after the detectors' losses, and the readouts on its rows."""
    whole = reduced(experiment)
    groups = [_rows_with_light(whole, readout.modes) for readout in readouts]
    seen = derived.marginal(whole, [row for group in groups for row in group])
    new_rows = itertools.count()
    moved = [
        Readout(readout.detector, tuple(itertools.islice(new_rows, len(group))))
        for readout, group in zip(readouts, groups)
    ]
    efficiencies = tuple(detector.efficiency for detector, rows in moved for _ in rows)
    return derived.attenuated(seen, efficiencies), moved


def _independent_rows(experiment: Experiment, groups: tuple[Group, ...]) -> list[Array]:
    """List sets of rows that are not correlated with each other, and split none of `groups`."""
    sets = []
    for rows in light.linked_rows(experiment):
        linked = derived.restricted(experiment, rows) if len(rows) > 1 else None
        if linked is None or linked.occupied.any():
            sets.append(rows)
            continue
        # Coherent light stays a product state in any interferometer.
        is_correlated = light.covariance(linked).reshape(2, len(rows), 2, len(rows)) != 0
        sets += [rows[members] for members in components(is_correlated.any(axis=(0, 2)))]
    groups += tuple(rows for rows, _ in experiment.herald_rows if len(rows) > 1)
    if not groups or len(sets) == 1:
        return sets
    labels = np.empty(experiment.rows, int)
    for label, rows in enumerate(sets):
        labels[rows] = label
    for group in groups:
        labels[np.isin(labels, labels[list(group)])] = labels[group[0]]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


@remembered
def _subsystems(whole: Experiment, groups: tuple[Group, ...]) -> list[Subsystem]:
    return [
        Subsystem(rows[rows < whole.modes], derived.restricted(whole, rows))
        for rows in _independent_rows(whole, groups)
    ]


def herald_subsystems(experiment: Experiment) -> list[Experiment]:
    """List the independent parts of the heralds' light, with every open mode traced out."""
    return [part for _, part in _subsystems(derived.marginal(reduced(experiment), ()), ())]


def open_subsystems(
    experiment: Experiment, modes: Sequence[int] | None = None, groups: tuple[Group, ...] = ()
) -> list[Subsystem]:
    """List the subsystems that hold any of `modes`. The others cancel from conditional answers."""
    whole = reduced(experiment)
    whole = whole if modes is None else derived.marginal(whole, modes)
    return [subsystem for subsystem in _subsystems(whole, groups) if len(subsystem.positions)]


def read_subsystems(
    experiment: Experiment, readouts: Sequence[Readout]
) -> Iterator[tuple[list[int], Experiment, list[Readout]]]:
    """Split the detected light into subsystems.

    Yields:
        The indices of a subsystem's readouts, the subsystem, and those readouts on its own rows.
    """
    seen, readouts = detected(experiment, readouts)
    groups = tuple(readout.modes for readout in readouts if len(readout.modes) > 1)
    column_of = {readout.modes[0]: column for column, readout in enumerate(readouts)}
    for positions, subsystem in open_subsystems(seen, None, groups):
        place_of = {row: place for place, row in enumerate(positions.tolist())}
        columns = [column_of[row] for row in place_of if row in column_of]
        local = [readouts[column] for column in columns]
        if len(place_of) < seen.modes:
            local = [Readout(old.detector, tuple(place_of[k] for k in old.modes)) for old in local]
        yield columns, subsystem, local
