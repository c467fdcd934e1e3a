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
from sf_ubs._model.effects import CLICK, Count, Effect
from sf_ubs._model.experiment import Experiment, derivation
from sf_ubs._model.inputs import Fock

# A source counts as blurred if the disturbed circuit changes its strength by this share.
_BLURRED = 1e-11


class PairSource(NamedTuple):
    """A source on the inputs `signal` and `idler`, whose idler is detected in `row`.

    Attributes:
        effect: The herald: a `Count` or a click.
        detected: The mean number of photons at the detector.
        missed: The mean number of pairs whose idler is lost.
    """

    row: int
    signal: int
    idler: int
    effect: Effect
    detected: float
    missed: float

    @property
    def is_mixture(self) -> bool:
        """Whether the herald leaves the number of pairs open."""
        return bool(self.missed) or self.effect == CLICK

    @property
    def typical_pairs(self) -> int:
        unresolved = self.detected * (self.effect == CLICK)
        return max(self.effect.fewest_photons, self.missed > 0) + round(self.missed + unresolved)

    def log_probability(self) -> float:
        """Of the herald: the detector sees a thermal state."""
        odds = math.log(self.detected) - math.log1p(self.detected)
        if self.effect == CLICK:
            return odds
        return self.effect.fewest_photons * odds - math.log1p(self.detected)

    def draw(self, shots: int, generator: np.random.Generator) -> Array:
        """The number of pairs in each shot, given the herald."""
        seen = np.full(shots, self.effect.fewest_photons)
        if self.effect == CLICK:
            seen = generator.geometric(1 / (1 + self.detected), shots)
        chance = (1 + self.detected) / (1 + self.detected + self.missed)
        return seen + generator.negative_binomial(seen + 1, chance)


def _source(experiment: Experiment, rows: tuple[int, ...], effect: Effect) -> PairSource | None:
    """The pair source whose idler this herald sees, if it is one."""
    row = rows[0]
    if (
        len(rows) > 1
        or not (isinstance(effect, Count) or effect == CLICK)
        or experiment.d[row] != 0
    ):
        return None
    idlers, signals = (np.flatnonzero(half[row] != 0) for half in experiment.transfer)
    if len(idlers) != 1 or len(signals) != 1 or idlers[0] == signals[0]:
        return None
    idler, signal = int(idlers[0]), int(signals[0])
    own_noise = experiment.noise[:, :, (experiment.noise[:, row] != 0).any(axis=0)]
    shares_noise = np.count_nonzero(own_noise != 0) > np.count_nonzero(own_noise[0, row] != 0)
    if experiment.photons[idler] or experiment.photons[signal] or shares_noise:
        return None
    lost = float((np.abs(own_noise[0, row]) ** 2).sum())
    detected = float(abs(experiment.transfer[1, row, signal]) ** 2)
    transmission = 1 - lost if lost < 0.5 else float(abs(experiment.U[row, idler]) ** 2) - detected
    if transmission <= 0 or not detected:
        return None
    return PairSource(row, signal, idler, effect, detected, detected * lost / transmission)


def only_sources(experiment: Experiment) -> list[PairSource] | None:
    """The source of each herald, if all have one of their own that rounding has not blurred."""
    sources, disturbed = [], experiment.disturbed().transfer[1]
    for rows, effect in experiment.herald_rows:
        if (source := _source(experiment, rows, effect)) is None:
            return None
        if abs(abs(disturbed[source.row, source.signal]) ** 2 / source.detected - 1) > _BLURRED:
            return None
        sources.append(source)
    inputs = {index for source in sources for index in (source.signal, source.idler)}
    return sources if len(inputs) == 2 * len(sources) else None


@derivation
def _with_fock_inputs(experiment: Experiment, sources: tuple[PairSource, ...]) -> Experiment:
    precision, transfer = experiment.precision, experiment.transfer.copy()
    inputs = list(experiment.inputs)
    for source in sources:
        detected = np.abs(transfer[1, [source.row], source.signal]) ** 2
        transfer[:, :, source.signal] /= precision.sqrt(1 + detected + source.missed)
        transfer[:, :, source.idler] = precision.zeros(1)
        inputs[source.signal] = Fock(source.typical_pairs)
    return replace(experiment, transfer=transfer, inputs=tuple(inputs))


def without_pair_sources(
    experiment: Experiment, *, mixtures: bool
) -> tuple[Experiment, list[PairSource]]:
    """The experiment with sources as inputs, and those sources.

    A lossless source with a counted idler is a Fock state. The others are mixtures of Fock states,
    and are taken only if `mixtures` is set: the caller must then draw their photon numbers.
    """
    sources: list[PairSource] = []
    rows, heralds, taken = list(range(experiment.modes)), [], set[int]()
    for herald, (own, effect) in zip(experiment.heralds, experiment.herald_rows):
        source = _source(experiment, own, effect)
        usable = source is not None and (mixtures or not source.is_mixture)
        if source is not None and usable and taken.isdisjoint((source.signal, source.idler)):
            sources.append(source)
            taken.update((source.signal, source.idler))
        else:
            rows += own
            heralds.append(herald)
    if not sources:
        return experiment, []
    return _with_fock_inputs(experiment, tuple(sources)).select(rows, tuple(heralds)), sources
