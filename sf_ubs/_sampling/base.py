"""What the samplers share."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.running.resources import Resources


class Drawn(NamedTuple):
    """A row of counts for each shot. If a shot was refused, the rows before it and the reason."""

    counts: Array
    refusal: ResourceLimitError | None = None


class Sampler(ABC):
    """One way to draw the photon counts of the open modes of a subsystem.

    Attributes:
        clicks: For each open mode, whether its detector tells only light from none.
        shots: How many shots will be drawn in all.
        set_up_seconds: A sampler that needs no compiler is preferred until it takes this much more.
    """

    set_up_seconds = 0.0

    def __init__(self, subsystem: Experiment, clicks: Array, shots: int) -> None:
        self.subsystem = subsystem
        self.clicks = clicks
        self.shots = shots

    @abstractmethod
    def cost(self, resources: Resources) -> float:
        """Estimate the seconds for one shot, which are infinite if this sampler cannot serve.

        The estimate must not depend on the limits or the workers, so that a seed fixes the shots.
        """

    def prepare(self, resources: Resources) -> bool:
        """Do the work that all shots share. False means that another sampler must take over."""
        return True

    @abstractmethod
    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn:
        """Draw one batch of shots."""


def invert(weights: Array, uniforms: Array) -> Array:
    """The first index where each row's cumulative weight passes its number, or else its length."""
    return (np.cumsum(weights, axis=1) <= uniforms[:, None]).sum(axis=1)
