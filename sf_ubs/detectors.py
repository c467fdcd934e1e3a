"""Detectors, for the `detector` argument of a state's methods and for `ops.Measure`.

A photon detector registers each photon with the chance `efficiency`. A Poisson number of false
photons joins those, and their total decides the reading. It sees all wavepackets alike. Detectors
cannot be changed, and two with the same values are equal.

Examples:
    The examples of all the members use these names. The laser has one photon on average:

    >>> import strawberryfields as sf
    >>> from sf_ubs.detectors import *
    >>> program = sf.Program(1)
    >>> _ = program.append(sf.ops.Coherent(1.0), [0])
    >>> laser = sf.Engine("ubs").run(program).state
"""

from sf_ubs._model.detectors.counting import Counting
from sf_ubs._model.detectors.multiplexed import Multiplexed
from sf_ubs._model.detectors.quadratures import Heterodyne, Homodyne
from sf_ubs._model.detectors.response import Response
from sf_ubs._model.detectors.threshold import Threshold

__all__ = ["Counting", "Heterodyne", "Homodyne", "Multiplexed", "Response", "Threshold"]
