"""Photon detectors. Each kind has a file of its own and a row in `DETECTORS`."""

from sf_ubs import _checks
from sf_ubs._model.detectors.base import Detector, Readout
from sf_ubs._model.detectors.counting import Counting
from sf_ubs._model.detectors.threshold import Threshold

__all__ = ["DETECTORS", "Counting", "Detector", "Readout", "Threshold", "detector_named"]

# By the names under which users ask for them.
DETECTORS: dict[str, Detector] = {each.name: each for each in (Counting(), Threshold())}


def detector_named(name: object) -> Detector:
    return DETECTORS[_checks.one_of(name, "detector", tuple(DETECTORS))]
