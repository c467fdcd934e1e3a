"""Check the detectors of heralds and projectors."""

from dataclasses import replace
from typing import Any

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.readouts import any_detector_of, detector_of


def detector_options(detector: object, together: object) -> dict[str, Any]:
    """Return the hyperparameters of an operator with trainable efficiency and dark counts."""
    if (given := detector_of(detector)).efficiency != 1 or given.dark_counts:
        raise InvalidInputError(
            f"The efficiency and the dark counts are parameters of this operator, but {given} "
            "has its own. Give them to the operator alone."
        )
    return {"detector": detector, "together": _checks.flag(together, "together")}


def detector_and_readings(op: Any) -> tuple[Any, list[Any]]:
    """Return an operator's detector, and a reading for each wire or one for all together."""
    detector = any_detector_of(op.hyperparameters["detector"])
    readings, *flaws = op.data
    if flaws:
        detector = replace(detector_of(detector), efficiency=flaws[0], dark_counts=flaws[1])
    count = 1 if op.hyperparameters.get("together") else len(op.wires)
    return detector, detector._checked_readings(readings, count, "pattern").tolist()
