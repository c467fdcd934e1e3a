"""What the samplers share."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.detectors import THRESHOLD, Detector
from sf_ubs._numerics.running.resources import Resources


class Drawn(NamedTuple):
    """A row of counts for each shot. If a shot was refused, the rows before it and the reason."""

    counts: Array
    refusal: ResourceLimitError | None = None


class Sampler(Protocol):
    """Draws the counts of the open modes of one experiment."""

    # The estimated time for one shot.
    seconds: float

    def prepare(self, resources: Resources) -> bool:
        """Do the work that all shots share. False means that another sampler must take over."""

    def draw(self, shots: int, generator: np.random.Generator, resources: Resources) -> Drawn: ...


def asks_for_clicks(detectors: Sequence[Detector]) -> Array:
    """For each ideal detector, whether it tells only light from none."""
    return np.array([detector == THRESHOLD for detector in detectors], bool)


def invert(weights: Array, uniforms: Array) -> Array:
    """The first index where each row's cumulative weight passes its number, or else its length."""
    return (np.cumsum(weights, axis=1) <= uniforms[:, None]).sum(axis=1)
