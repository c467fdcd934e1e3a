"""Split an experiment into subsystems that are statistically independent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.pair_sources import PairSource, without_pair_sources
from sf_ubs._numerics.structure import components

# Sets of open modes that must stay in one subsystem, because one detector sees them.
Groups = tuple[tuple[int, ...], ...]


class Subsystem(NamedTuple):
    """An experiment of its own, and where its open modes stand in the whole."""

    positions: Array
    experiment: Experiment


def reduced(experiment: Experiment) -> tuple[Experiment, list[PairSource]]:
    """The experiment with lossless heralded pair sources as Fock inputs, and those sources."""
    if not experiment.heralds:
        return experiment, []
    return experiment.remember("reduced", lambda: without_pair_sources(experiment, mixtures=False))


def _independent_rows(experiment: Experiment, groups: Groups) -> list[Array]:
    """Sets of rows that are not correlated with the other sets."""
    found = []
    for rows in experiment.linked_rows:
        # Coherent light stays a product state in any interferometer.
        linked = experiment.restricted(rows) if len(rows) > 1 else None
        if linked is None or linked.photons.any():
            found.append(rows)
        else:
            pairs = (linked.covariance != 0).reshape(2, len(rows), 2, len(rows)).any(axis=(0, 2))
            found += [rows[members] for members in components(pairs)]
    for group in (*groups, *(rows for rows, _ in experiment.herald_rows if len(rows) > 1)):
        touched = [np.isin(rows, group).any() for rows in found]
        joined = np.sort(np.concatenate([rows for rows, own in zip(found, touched) if own]))
        found = [rows for rows, own in zip(found, touched) if not own] + [joined]
    return found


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


def open_subsystems(
    experiment: Experiment, modes: Sequence[int] | None = None, groups: Groups = ()
) -> list[Subsystem]:
    """Those that hold an open mode. The others cancel from every conditional answer."""
    return [each for each in all_subsystems(experiment, modes, groups) if len(each.positions)]
