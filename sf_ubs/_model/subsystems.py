"""Split an experiment into parts that are statistically independent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.bargmann import form_of
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.pair_sources import PairSource, without_pair_sources
from sf_ubs._numerics.structure import components


class Part(NamedTuple):
    """An experiment of its own, and where its open modes stand in the whole."""

    positions: Array
    experiment: Experiment


def reduced(experiment: Experiment) -> tuple[Experiment, list[PairSource]]:
    """The experiment with lossless heralded pair sources as Fock inputs, and those sources."""
    if not experiment.heralds:
        return experiment, []
    return experiment.remember("reduced", lambda: without_pair_sources(experiment, mixtures=False))


def independent_rows(experiment: Experiment) -> list[Array]:
    """Sets of rows that are not correlated with the other sets."""
    found = []
    for rows in experiment.linked_rows:
        # Coherent light stays a product state in any interferometer.
        part = experiment.part(rows) if len(rows) > 1 else None
        if part is None or part.photons.any():
            found.append(rows)
        else:
            linked = (part.covariance != 0).reshape(2, len(rows), 2, len(rows)).any(axis=(0, 2))
            found += [rows[members] for members in components(linked)]
    return found


def all_parts(experiment: Experiment, modes: Sequence[int] | None = None) -> list[Part]:
    """The parts of the marginal on `modes`, including those that hold only heralds."""
    whole = reduced(experiment)[0]
    whole = whole if modes is None else whole.marginal(modes)
    return whole.remember(
        "parts",
        lambda: [
            Part(rows[rows < whole.modes], whole.part(rows)) for rows in independent_rows(whole)
        ],
    )


def open_parts(experiment: Experiment, modes: Sequence[int] | None = None) -> list[Part]:
    """The parts that hold an open mode. The others cancel from every conditional answer."""
    return [part for part in all_parts(experiment, modes) if len(part.positions)]


def is_pure(experiment: Experiment) -> bool:
    """Whether nothing that is correlated with the open modes goes unseen or unresolved."""
    for _, part in open_parts(experiment):
        seen = np.ones(part.rows + np.count_nonzero(part.photons), bool)
        seen[part.modes : part.rows] = [herald.photons > 0 for herald in part.heralds]
        if any(herald.click for herald in part.heralds) or form_of(part).Z[seen].any():
            return False
    return True
