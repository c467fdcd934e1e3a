"""Recognise heralded pair sources, and replace them by the Fock inputs that they prepare.

A herald's row u a_i + v a_s†, on two vacuum inputs and with nothing but loss on the way, is the
idler of a two-mode squeezer. All other rows commute with it, so they see those inputs only through
the signal u a_s + v a_i†, which holds as many photons as the idler did.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment, Herald


class PairSource(NamedTuple):
    """A source that feeds input `column`; its idler reaches the detector with `detected` mean."""

    column: int
    herald: Herald
    detected: float
    # The mean number of pairs whose idler is lost.
    missed: float

    def log_probability(self) -> float:
        """Of the herald: the detector sees a thermal state."""
        odds = math.log(self.detected) - math.log1p(self.detected)
        return odds if self.herald.click else self.herald.photons * odds - math.log1p(self.detected)

    def draw(self, shots: int, generator: np.random.Generator) -> Array:
        """The number of pairs in each shot, given the herald."""
        seen = np.full(shots, self.herald.photons)
        if self.herald.click:
            seen = generator.geometric(1 / (1 + self.detected), shots)
        chance = (1 + self.detected) / (1 + self.detected + self.missed)
        return seen + generator.negative_binomial(seen + 1, chance)


def _source(experiment: Experiment, row: int) -> tuple[PairSource, int] | None:
    """The pair source whose idler is `row`, and the idler's input."""
    idlers, signals = (np.flatnonzero(half[row]) for half in experiment.transfer)
    if len(idlers) != 1 or len(signals) != 1 or idlers[0] == signals[0] or experiment.d[row]:
        return None
    idler, signal = int(idlers[0]), int(signals[0])
    if experiment.photons[idler] or experiment.photons[signal]:
        return None
    lost = 0.0
    if experiment.noise is not None:
        lost = experiment.noise[0, row, 0, row].real
        if np.count_nonzero(experiment.noise[:, row]) > (lost != 0):
            return None
    detected = abs(experiment.transfer[1, row, signal]) ** 2
    transmission = 1 - lost if lost < 0.5 else abs(experiment.U[row, idler]) ** 2 - detected
    if transmission <= 0 or not detected:
        return None
    herald = experiment.heralds[row - experiment.modes]
    return PairSource(signal, herald, detected, detected * lost / transmission), idler


def without_pair_sources(
    experiment: Experiment, *, mixtures: bool
) -> tuple[Experiment, list[PairSource]]:
    """The experiment with sources as inputs, and those sources.

    A lossless source with a counted idler is a Fock state. The others are mixtures of Fock states,
    and are taken only if `mixtures` is set: the caller must then draw their photon numbers.
    """
    if not experiment.heralds:
        return experiment, []
    work = replace(
        experiment, transfer=experiment.transfer.copy(), photons=experiment.photons.copy()
    )
    rows, sources = list(range(work.rows)), []
    for row in range(work.modes, work.rows):
        found = _source(work, row)
        if found is None or not (mixtures or not (found[0].missed or found[0].herald.click)):
            continue
        source, idler = found
        gain = math.sqrt(1 + source.detected + source.missed)
        work.transfer[:, :, source.column] /= gain
        work.transfer[:, :, idler], work.transfer[:, row] = 0, 0
        # A mixture is marked as occupied, so that it is not taken for vacuum.
        work.photons[source.column] = max(source.herald.photons, source.missed > 0)
        rows.remove(row)
        sources.append(source)
    if not sources:
        return experiment, []
    heralds = tuple(work.heralds[row - work.modes] for row in rows[work.modes :])
    return work.select(rows, heralds), sources
