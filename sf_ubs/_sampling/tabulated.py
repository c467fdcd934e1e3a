"""Sample a few modes from a table of probabilities that grows until it covers every draw.

Nothing is cut off: a draw that falls beyond the table makes it larger.
"""

import math
import threading
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from sf_ubs._answers.fock_arrays import probability_table, table_seconds
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model import light
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn, Sampler

# A first table of this size leaves room to grow within the default memory limit.
_LARGEST_EXPECTED_ENTRIES = 2e6
_VOLUME_GROWTH = 3.0


class TableSampler(Sampler):
    @cached_property
    def _first_sizes(self) -> list[int]:
        """The length of each axis of the first table."""
        subsystem = self.subsystem
        heralded = sum(herald.effect.fewest_photons for herald in subsystem.heralds)
        means = light.mean_photons(subsystem)[: subsystem.modes] + heralded / subsystem.modes
        # Squeezing and photons give a thermal tail, and the displacement gives a Poisson one.
        coherent = np.abs(subsystem.d[: subsystem.modes]) ** 2
        spread = 1 + 2 * (means - coherent)
        # Growing costs several times the first table, so it reaches past the rarest likely draw.
        reach = math.log(4 * self.shots * subsystem.modes + 20)
        sizes = means + 0.5 * reach * spread + np.sqrt(2 * reach * coherent * spread)
        if light.is_passive(subsystem):
            sizes = np.minimum(sizes + 2, subsystem.photons.sum())
        return (sizes.astype(int) + 1).tolist()

    def cost(self, resources: Resources) -> float:
        if np.log(self._first_sizes).sum() >= math.log(_LARGEST_EXPECTED_ENTRIES):
            return math.inf
        return 3 * table_seconds(self.subsystem, self._first_sizes) / self.shots + 5e-8

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())

    def prepare(self, resources: Resources) -> bool:
        self._layers: list[tuple[list[int], Array, Array]] = []
        self._lock = threading.Lock()
        # Keep room for the table to grow; the other samplers need far less memory.
        try:
            self._layer(0, replace(resources, max_memory=resources.max_memory / _VOLUME_GROWTH))
        except ResourceLimitError:
            return False
        return True

    def _layer(self, depth: int, resources: Resources) -> tuple[list[int], Array, Array]:
        """Return a table's sizes, the outcomes that it adds, and their cumulative probabilities."""
        with self._lock:
            if depth == len(self._layers):
                sizes, inner, covered = self._first_sizes, [0] * self.subsystem.modes, 0.0
                if depth:
                    inner, _, cumulative = self._layers[-1]
                    sizes = [math.ceil(size * _VOLUME_GROWTH ** (1 / len(inner))) for size in inner]
                    covered = cumulative[-1]
                table = probability_table(self.subsystem, sizes, resources)
                table[tuple(map(slice, inner))] = 0
                cumulative = np.cumsum(np.append(covered, table[table > 0]))
                # The table may be sent to workers, and its outcomes are most of it.
                outcomes = np.argwhere(table > 0).astype(np.min_scalar_type(max(sizes)))
                self._layers.append((sizes, outcomes, cumulative))
            return self._layers[depth]

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        return self._invert(generator.random(shots), 0, resources)

    def _invert(self, uniforms: Array, depth: int, resources: Resources) -> Drawn:
        """Look up the outcome of each uniform number, in table `depth` or a larger one."""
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
        further, error = self._invert(uniforms[beyond], depth + 1, resources)
        counts[beyond[: len(further)]] = further
        return Drawn(counts if error is None else counts[: beyond[len(further)]], error)
