"""The base class of the samplers, and the shots that they return."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.running.resources import Resources


class Drawn(NamedTuple):
    """A row of counts for each shot. The rows end before a shot that met a `refusal`."""

    counts: Array
    refusal: ResourceLimitError | None = None


@dataclass(eq=False)
class Sampler(ABC):
    """One way to draw the photon counts of the open modes of a subsystem.

    Attributes:
        clicks: For each open mode, whether its detector tells only light from none.
        shots: How many shots will be drawn in all.
        set_up_seconds: The time that is added to the cost of all shots, for compiling kernels.
    """

    subsystem: Experiment
    clicks: Array
    shots: int
    set_up_seconds = 0.0

    @abstractmethod
    def cost(self, resources: Resources) -> float:
        """Estimate the seconds for one shot, which are infinite if this sampler cannot serve.

        The estimate must not depend on the limits or the workers, so that a seed fixes the shots.
        """

    def prepare(self, resources: Resources) -> bool:
        """Do the work that all shots share, or return False if another sampler must take over."""
        return True

    @abstractmethod
    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        """Draw one batch of shots."""


def weighted_choices(weights: Array, uniforms: Array) -> Array:
    """Choose an index in each row of `weights`, by inverting its cumulative distribution."""
    cumulative = np.cumsum(weights, axis=1)
    return (cumulative <= uniforms[:, None] * cumulative[:, -1:]).sum(axis=1)
