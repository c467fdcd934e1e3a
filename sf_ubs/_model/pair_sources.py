"""Recognise heralded pair sources, and replace them by the Fock inputs that they prepare.

A herald's row u a_i + v a_s†, on two vacuum inputs and with nothing but loss on the way, is the
idler of a two-mode squeezer. All other rows commute with it, so they see those inputs only through
the signal u a_s + v a_i†, which holds as many photons as the idler did.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import derived, versions
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.functionals.photon_effects import CLICK, PhotonEffect
from sf_ubs._model.inputs.fock import Fock
from sf_ubs._model.remembering import remembered

# A source counts as blurred if the disturbed circuit changes its strength by this share.
_BLURRED = 1e-11
# A table of photon numbers ends where thermal light has fallen by e to this power, which leaves far
# less than the last digit of a double.
_LOG_TAIL = 80
_MOST_MEAN_PHOTONS_IN_TABLE = 30


class PairSource(NamedTuple):
    """A source on the inputs `signal` and `idler`, whose idler is detected in `row`.

    Attributes:
        detected: The mean number of photons at the detector.
        missed: The mean number of pairs whose idler is lost.
    """

    row: int
    signal: int
    idler: int
    detected: float
    missed: float


class HeraldedSources(NamedTuple):
    """The sources whose idlers one herald sees, such as the Schmidt modes of one crystal."""

    effect: PhotonEffect
    sources: tuple[PairSource, ...]

    @property
    def _is_one_counted_source(self) -> bool:
        return len(self.sources) == 1 and self.effect.exact_photons is not None

    @property
    def is_fock_state(self) -> bool:
        """Whether the herald fixes the number of pairs."""
        return self._is_one_counted_source and not self.sources[0].missed

    def typical_pairs(self, source: PairSource) -> int:
        """Return a likely number of pairs: at least 1, unless the source is sure to be empty."""
        unresolved = source.detected if self.effect.exact_photons is None else 0
        is_empty = self.effect.exact_photons == 0 and not source.missed
        return max(self.effect.fewest_photons, not is_empty) + round(source.missed + unresolved)

    def _tables(self) -> list[Array]:
        """List the distributions of detected photons from the first source, the first two, ..."""
        means = np.array([source.detected for source in self.sources])
        listed = max((photons + 1 for _, photons in self.effect.counts), default=0)
        tail = (_LOG_TAIL + 3 * len(means)) / math.log1p(1 / means.max())
        counts = np.arange(2 * self.effect.fewest_photons + listed + math.ceil(tail) + 1)
        # The idler of each source is thermal light.
        thermal = ((mean / (1 + mean)) ** counts / (1 + mean) for mean in means)
        return list(accumulate(thermal, lambda a, b: np.convolve(a, b)[: len(counts)]))

    def _jointly_with_reading(self, table: Array) -> Array:
        return table * np.exp(self.effect.log_likelihood(np.arange(len(table))))

    def log_probability(self) -> float | None:
        """Return ln P(herald), or None if its table would be too long or would underflow."""
        means = np.array([source.detected for source in self.sources])
        if self.effect == CLICK:
            return math.log(-math.expm1(-np.log1p(means).sum()))
        if self._is_one_counted_source:
            odds = math.log(means[0]) - math.log1p(means[0])
            return self.effect.fewest_photons * odds - math.log1p(means[0])
        is_dim = means.max() < _MOST_MEAN_PHOTONS_IN_TABLE
        total = self._jointly_with_reading(self._tables()[-1]).sum() if is_dim else 0
        return math.log(total) if total > 1e-250 else None

    def draw(self, shots: int, generator: np.random.Generator) -> Array:
        """Draw the number of pairs of each source in each shot, given the herald."""
        means = np.array([source.detected for source in self.sources])
        seen = np.full((len(means), shots), self.effect.fewest_photons)
        if len(means) == 1 and self.effect == CLICK:
            seen[0] = generator.geometric(1 / (1 + means[0]), shots)
        elif not self._is_one_counted_source:
            tables = self._tables()
            weights = self._jointly_with_reading(tables[-1])
            seen[0] = generator.choice(len(weights), shots, p=weights / weights.sum())
            for last in range(len(means) - 1, 0, -1):
                counts = np.arange(seen[0].max(initial=0) + 1)
                others = seen[0, :, None] - counts
                weights = (means[last] / (1 + means[last])) ** counts * (others >= 0)
                sums = np.cumsum(weights * tables[last - 1][np.maximum(others, 0)], axis=1)
                seen[last] = (sums <= generator.random((shots, 1)) * sums[:, -1:]).sum(axis=1)
                seen[0] -= seen[last]
        chances = (1 + means) / (1 + means + [source.missed for source in self.sources])
        return seen + generator.negative_binomial(seen + 1, chances[:, None])


def _source(experiment: Experiment, row: int) -> PairSource | None:
    """Return the pair source whose idler is in this row, or None if the row is no idler."""
    idlers, signals = (np.flatnonzero(half[row] != 0) for half in experiment.transfer)
    if len(idlers) != 1 or len(signals) != 1 or idlers[0] == signals[0] or experiment.d[row] != 0:
        return None
    idler, signal = int(idlers[0]), int(signals[0])
    row_noise = experiment.noise[:, :, (experiment.noise[:, row] != 0).any(axis=0)]
    shares_noise = np.count_nonzero(row_noise != 0) > np.count_nonzero(row_noise[0, row] != 0)
    if experiment.occupied[[idler, signal]].any() or shares_noise:
        return None
    lost = float((np.abs(row_noise[0, row]) ** 2).sum())
    detected = float(abs(experiment.transfer[1, row, signal]) ** 2)
    transmission = 1 - lost if lost < 0.5 else float(abs(experiment.U[row, idler]) ** 2) - detected
    if transmission <= 0 or not detected:
        return None
    return PairSource(row, signal, idler, detected, detected * lost / transmission)


@remembered
def _sources_of_heralds(experiment: Experiment) -> list[HeraldedSources | None]:
    """List each herald's sources, or None if it sees other light or an earlier herald's source."""
    taken: set[int] = set()
    heralds: list[HeraldedSources | None] = []
    for rows, effect in experiment.herald_rows:
        if not effect.is_diagonal:
            heralds.append(None)
            continue
        sources = tuple(filter(None, (_source(experiment, row) for row in rows)))
        inputs = {index for source in sources for index in (source.signal, source.idler)}
        herald = HeraldedSources(effect, sources)
        sees_only_them = len(inputs) == 2 * len(rows) and taken.isdisjoint(inputs)
        is_usable = sees_only_them and herald.log_probability() is not None
        heralds.append(herald if is_usable else None)
        if is_usable:
            taken |= inputs
    return heralds


def log_probability_of(heralds: Iterable[HeraldedSources]) -> float:
    return sum(herald.log_probability() or 0.0 for herald in heralds)


def only_sources(experiment: Experiment) -> list[HeraldedSources] | None:
    """Return each herald's sources, or None if any sees other light or is blurred by rounding."""
    heralds = list(filter(None, _sources_of_heralds(experiment)))
    if len(heralds) < len(experiment.heralds):
        return None
    disturbed = versions.disturbed(experiment).transfer[1]
    is_blurred = any(
        abs(abs(disturbed[source.row, source.signal]) ** 2 / source.detected - 1) > _BLURRED
        for herald in heralds
        for source in herald.sources
    )
    return None if is_blurred else heralds


@versions.derivation
def _with_fock_inputs(experiment: Experiment, heralds: tuple[HeraldedSources, ...]) -> Experiment:
    precision = experiment.precision
    transfer = experiment.transfer.copy()
    inputs = list(experiment.inputs)
    for herald in heralds:
        for source in herald.sources:
            detected = np.abs(transfer[1, [source.row], source.signal]) ** 2
            transfer[:, :, source.signal] /= precision.sqrt(1 + detected + source.missed)
            transfer[:, :, source.idler] = precision.zeros(1)
            inputs[source.signal] = Fock(herald.typical_pairs(source))
    return replace(experiment, transfer=transfer, inputs=tuple(inputs))


def without_pair_sources(
    experiment: Experiment, *, mixtures: bool
) -> tuple[Experiment, list[HeraldedSources]]:
    """Return the experiment with Fock inputs in place of its pair sources, and those sources.

    A lossless source with a counted idler is a Fock state. The others are mixtures of Fock states,
    and are taken only if `mixtures` is set: the caller must then draw their photon numbers.
    """
    taken, heralds = [], []
    rows = list(range(experiment.modes))
    for sources, (group, effect) in zip(_sources_of_heralds(experiment), experiment.herald_rows):
        if sources is not None and (mixtures or sources.is_fock_state):
            taken.append(sources)
        else:
            rows += group
            heralds.append(Herald(effect, len(group)))
    if not taken:
        return experiment, []
    return derived.on_rows(_with_fock_inputs(experiment, tuple(taken)), rows, heralds), taken
