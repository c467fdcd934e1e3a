"""Probabilities and samples at the final detectors, of either kind, with their dark counts."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import poisson

from sf_ubs._checks import Array
from sf_ubs._strawberryfields.state import UBSState


@dataclass(frozen=True, kw_only=True)
class Detectors:
    """`modes` are the file's numbers, and `positions` the state's, which skip deleted modes."""

    state: UBSState
    modes: list[int]
    positions: tuple[int, ...]
    clicks: Array
    dark_counts: Array

    def log_probabilities(self, readings: Array) -> Array:
        """ln P for each row. Short rows ask about the first detectors alone."""
        count = readings.shape[1]
        light, owners, log_weights = self._explanations(readings)
        distinct, inverse = np.unique(light, axis=0, return_inverse=True)
        clicks: Any = self.clicks[:count]
        logs = self.state._log_probabilities(distinct, self.positions[:count], None, click=clicks)
        total = np.full(len(readings), -np.inf)
        np.logaddexp.at(total, owners, logs[inverse.ravel()] + log_weights)
        return total

    def _explanations(self, readings: Array) -> tuple[Array, Array, Array]:
        """Each light that dark counts can turn into a reading, that reading's row, and ln P."""
        light, owners, logs = readings, np.arange(len(readings)), np.zeros(len(readings))
        for column in np.flatnonzero(self.dark_counts[: readings.shape[1]]):
            rate, ways = self.dark_counts[column], light[:, column] + 1
            self.state._resources.require(
                "The sum over dark counts", 0, 32.0 * ways.sum() * readings.shape[1]
            )
            rows = np.arange(len(light)).repeat(ways)
            dark = np.arange(len(rows)) - (ways.cumsum() - ways)[rows]
            light, owners, logs = light[rows], owners[rows], logs[rows]
            light[:, column] -= dark
            if self.clicks[column]:
                # Light clicks whatever the dark counts do.
                without_light = np.where(dark, poisson.logsf(0, rate), -rate)
                logs += np.where(light[:, column], 0, without_light)
            else:
                logs += poisson.logpmf(dark, rate)
        return light, owners, logs

    def sample_batches(self, shots: int, seed: int) -> Generator[Array, None, None]:
        """Rows as they are finished; without dark counts, those of `state.sample` for this seed."""
        detector = "threshold" if self.clicks.all() else "pnr"
        darkness = np.random.default_rng([seed, 1])
        with closing(self.state._sample_batches(shots, self.positions, detector, seed)) as batches:
            for light in batches:
                counts = light + darkness.poisson(self.dark_counts, light.shape)
                yield np.where(self.clicks, counts > 0, counts)
