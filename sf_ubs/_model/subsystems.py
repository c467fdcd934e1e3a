"""Split an experiment into subsystems that are statistically independent."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors import Readout
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.pair_sources import HeraldedSources, without_pair_sources
from sf_ubs._numerics.algebra.structure import components

# Sets of open modes that must stay in one subsystem, because one detector sees them.
Groups = tuple[tuple[int, ...], ...]


class Subsystem(NamedTuple):
    """An experiment of its own, and where its open modes stand in the whole."""

    positions: Array
    experiment: Experiment


def reduced(experiment: Experiment) -> tuple[Experiment, list[HeraldedSources]]:
    """The experiment with lossless heralded pair sources as Fock inputs, and those sources."""
    if not experiment.heralds:
        return experiment, []
    return experiment.remember(
        "reduced", lambda: without_pair_sources(_without_dark_rows(experiment), mixtures=False)
    )


def _lit(experiment: Experiment, rows: tuple[int, ...]) -> tuple[int, ...]:
    """The rows of a group that light can reach, or else its first."""
    return (len(rows) > 1 and tuple(row for row in rows if experiment.is_lit[row])) or rows[:1]


def _without_dark_rows(experiment: Experiment) -> Experiment:
    groups = [_lit(experiment, rows) for rows, _ in experiment.herald_rows]
    rows = [*range(experiment.modes), *itertools.chain(*groups)]
    if len(rows) == experiment.rows:
        return experiment
    heralds = (Herald(each.effect, len(own)) for each, own in zip(experiment.heralds, groups))
    return experiment.select(rows, tuple(heralds))


def detected(
    experiment: Experiment, readouts: Sequence[Readout]
) -> tuple[Experiment, list[Readout]]:
    """The light that is left after the detectors' own losses, and the readouts on its rows."""
    whole = reduced(experiment)[0]
    groups = [_lit(whole, readout.modes) for readout in readouts]
    whole, rows = whole.marginal([row for group in groups for row in group]), itertools.count()
    moved = [
        Readout(readout.detector, tuple(itertools.islice(rows, len(group))))
        for readout, group in zip(readouts, groups)
    ]
    losses = {row: each.efficiency for each, own in moved if each.efficiency != 1 for row in own}
    if losses:
        return whole.remember(("losses", *losses.items()), lambda: whole.attenuated(losses)), moved
    return whole, moved


def _independent_rows(experiment: Experiment, groups: Groups) -> list[Array]:
    """Sets of rows that are not correlated with the other sets."""
    found = []
    for rows in experiment.linked_rows:
        # Coherent light stays a product state in any interferometer.
        linked = experiment.restricted(rows) if len(rows) > 1 else None
        if linked is None or linked.occupied.any():
            found.append(rows)
        else:
            pairs = (linked.covariance != 0).reshape(2, len(rows), 2, len(rows)).any(axis=(0, 2))
            found += [rows[members] for members in components(pairs)]
    groups += tuple(rows for rows, _ in experiment.herald_rows if len(rows) > 1)
    if not groups or len(found) == 1:
        return found
    labels = np.empty(experiment.rows, int)
    for label, rows in enumerate(found):
        labels[rows] = label
    for group in groups:
        labels[np.isin(labels, labels[list(group)])] = labels[group[0]]
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def all_subsystems(
    experiment: Experiment, modes: Sequence[int] | None = None, groups: Groups = ()
) -> list[Subsystem]:
    """Those of the marginal on `modes`, including any that hold only heralds."""
    whole = reduced(experiment)[0]
    whole = whole if modes is None else whole.marginal(modes)
    return whole.remember(
        ("subsystems", groups),
        lambda: [
            Subsystem(rows[rows < whole.modes], whole.restricted(rows))
            for rows in _independent_rows(whole, groups)
        ],
    )


def read_subsystems(
    experiment: Experiment, readouts: Sequence[Readout]
) -> Iterator[tuple[list[int], Experiment, list[Readout]]]:
    """Each subsystem of the detected light, between its readouts' indices and those readouts."""
    light, readouts = detected(experiment, readouts)
    groups = tuple(readout.modes for readout in readouts if len(readout.modes) > 1)
    column_of = {readout.modes[0]: column for column, readout in enumerate(readouts)}
    for positions, subsystem in open_subsystems(light, None, groups):
        places = {row: place for place, row in enumerate(positions.tolist())}
        columns = [column_of[row] for row in places if row in column_of]
        own = [readouts[column] for column in columns]
        if len(places) < light.modes:
            own = [
                Readout(detector, tuple(map(places.__getitem__, rows))) for detector, rows in own
            ]
        yield columns, subsystem, own


def open_subsystems(
    experiment: Experiment, modes: Sequence[int] | None = None, groups: Groups = ()
) -> list[Subsystem]:
    """Those that hold an open mode. The others cancel from every conditional answer."""
    return [each for each in all_subsystems(experiment, modes, groups) if len(each.positions)]
