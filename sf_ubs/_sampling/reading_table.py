"""Sample detectors that each have a highest reading from the table of all their patterns."""

import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._answers.probabilities import all_probabilities
from sf_ubs._answers.reading_tables import whole_table_seconds
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.readouts import Readout, highest_readings
from sf_ubs._model.subsystems import read_subsystems
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.base import Drawn

_LARGEST_TABLE = 2**20
# Fewer shots than this do not repay even the estimate of the table's cost.
_FEWEST_SHOTS = 200


class ReadingTable:
    """A sampler of final readings, which include the detectors' losses and dark counts."""

    def __init__(self, experiment: Experiment, readouts: Sequence[Readout]) -> None:
        self._experiment, self._readouts = experiment, readouts
        self._sizes = highest_readings(readouts) + 1

    def cost(self, shots: int) -> float:
        """Estimate the seconds for one shot, which are infinite if the table is too large."""
        if shots < _FEWEST_SHOTS or np.log2(self._sizes).sum() > math.log2(_LARGEST_TABLE):
            return math.inf
        parts = read_subsystems(self._experiment, self._readouts)
        seconds = sum(whole_table_seconds(subsystem, local) for _, subsystem, local in parts)
        return (seconds + 1e-6 * self._sizes.prod()) / shots + 2e-7

    def prepare(self, resources: Resources) -> bool:
        """Compute the table, or return False if the limits refuse it."""
        sizes = self._sizes.astype(int).tolist()
        try:
            table = all_probabilities(self._experiment, self._readouts, sizes, resources)
        except ResourceLimitError:
            return False
        self._shape, self._cumulative = table.shape, table.cumsum()
        # Workers need only the table.
        del self._experiment
        return True

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        uniforms = generator.random(shots) * self._cumulative[-1]
        places = np.searchsorted(self._cumulative, uniforms, side="right")
        return Drawn(np.transpose(np.unravel_index(places, self._shape)))
