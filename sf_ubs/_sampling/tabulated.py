"""Sample a few modes from a table of probabilities that grows until it covers every draw.

Nothing is cut off: a draw that falls beyond the table makes it larger.
"""

import math
import threading
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._answers.fock_arrays import probability_table, table_seconds
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import light
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, Sampler

# A first table of this size leaves room to grow within the default memory limit.
_LARGEST_EXPECTED_ENTRIES = 2e6
# Each table has about this many times the entries of the one before.
_VOLUME_GROWTH = 3.0


class _Layer(NamedTuple):
    """A layer holds the outcomes that a table adds to the smaller table before it.

    Attributes:
        sizes: The length of each axis of the table.
        outcomes: The new patterns of photon numbers, one in each row.
        cumulative: The total probability of all earlier layers, and then that after each outcome.
    """

    sizes: list[int]
    outcomes: Array
    cumulative: Array


class TableSampler(Sampler):
    """This sampler looks up uniform random numbers in the cumulative distribution of patterns."""

    @cached_property
    def _first_sizes(self) -> list[int]:
        """The length of each axis of the first table."""
        subsystem = self.subsystem
        heralded = sum(herald.effect.fewest_photons for herald in subsystem.heralds)
        means = light.mean_photons(subsystem)[: subsystem.modes] + heralded / subsystem.modes
        # Squeezing and photons give a thermal tail, and the displacement gives a Poisson one.
        coherent_photons = np.abs(subsystem.d[: subsystem.modes]) ** 2
        spread = 1 + 2 * (means - coherent_photons)
        # Growing costs several times as much as the first table, so that table is made large enough
        # for the rarest outcome that is likely among all the shots.
        log_rarity = math.log(4 * self.shots * subsystem.modes + 20)
        thermal_tail = 0.5 * log_rarity * spread
        poisson_tail = np.sqrt(2 * log_rarity * coherent_photons * spread)
        sizes = means + thermal_tail + poisson_tail
        if light.is_passive(subsystem):
            sizes = np.minimum(sizes + 2, subsystem.photons.sum())
        return (sizes.astype(int) + 1).tolist()

    def cost(self, resources: Resources) -> float:
        if np.log(self._first_sizes).sum() >= math.log(_LARGEST_EXPECTED_ENTRIES):
            return math.inf
        return 3 * table_seconds(self.subsystem, self._first_sizes) / self.shots + 5e-8

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the lock, which cannot be sent to another process."""
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def prepare(self, resources: Resources) -> bool:
        self._layers: list[_Layer] = []
        self._lock = threading.Lock()
        # Keep room for the table to grow; the other samplers need far less memory.
        try:
            self._layer(0, replace(resources, max_memory=resources.max_memory / _VOLUME_GROWTH))
        except ResourceLimitError:
            return False
        return True

    def _layer(self, depth: int, resources: Resources) -> _Layer:
        """Return the layer number `depth`, and compute it first if no shot has needed it yet."""
        with self._lock:
            if depth == len(self._layers):
                if depth:
                    previous_sizes = self._layers[-1].sizes
                    covered = self._layers[-1].cumulative[-1]
                    axis_growth = _VOLUME_GROWTH ** (1 / len(previous_sizes))
                    sizes = [math.ceil(size * axis_growth) for size in previous_sizes]
                else:
                    previous_sizes = [0] * self.subsystem.modes
                    covered = 0.0
                    sizes = self._first_sizes
                table = probability_table(self.subsystem, sizes, resources)
                table[tuple(map(slice, previous_sizes))] = 0
                cumulative = np.cumsum(np.append(covered, table[table > 0]))
                # The smallest integer type keeps a layer cheap to send to workers.
                outcomes = np.argwhere(table > 0).astype(np.min_scalar_type(max(sizes)))
                self._layers.append(_Layer(sizes, outcomes, cumulative))
            return self._layers[depth]

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        return self._invert(generator.random(shots), 0, resources)

    def _invert(self, uniforms: Array, depth: int, resources: Resources) -> Drawn:
        """Look up the outcome of each uniform number, in the layer `depth` or a later one.

        If a limit refuses a larger table, the shots end before the first one that needed it.
        """
        try:
            _, outcomes, cumulative = self._layer(depth, resources)
        except ResourceLimitError as refusal:
            return Drawn(np.zeros((0, self.subsystem.modes), np.int64), refusal)
        places = np.searchsorted(cumulative, uniforms, side="right") - 1
        beyond = np.flatnonzero(places == len(outcomes))
        if len(beyond) == len(uniforms):
            return self._invert(uniforms, depth + 1, resources)
        counts = outcomes.take(places, axis=0, mode="clip").astype(np.int64)
        if not len(beyond):
            return Drawn(counts)
        later_counts, later_refusal = self._invert(uniforms[beyond], depth + 1, resources)
        counts[beyond[: len(later_counts)]] = later_counts
        if later_refusal is not None:
            counts = counts[: beyond[len(later_counts)]]
        return Drawn(counts, later_refusal)
