"""Photon detectors. Each kind has a file of its own and a row in `DETECTORS`."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import Detector, Readout
from sf_ubs._model.detectors.counting import Counting
from sf_ubs._model.detectors.threshold import Threshold

__all__ = [
    "DETECTORS",
    "Counting",
    "Detector",
    "Modes",
    "Readout",
    "Threshold",
    "checked_readings",
    "detector_named",
    "readouts_of",
]

# For each detector, a mode or a list of them.
Modes: TypeAlias = ArrayLike | Sequence[int | Sequence[int]] | None

# By the names under which users ask for them.
DETECTORS: dict[str, Detector] = {each.name: each for each in (Counting(), Threshold())}


def detector_named(name: object) -> Detector:
    return DETECTORS[_checks.one_of(name, "detector", tuple(DETECTORS))]


def readouts_of(modes: Modes, detector: object, count: int) -> list[Readout]:
    """The user's detectors on the user's modes, of which there are `count`."""
    entries: Any = (
        modes if isinstance(modes, list | tuple) or getattr(modes, "ndim", 0) == 2 else None
    )
    groups = (
        [(mode,) for mode in _checks.mode_list(modes, count)]
        if entries is None
        else [_checks.mode_list([] if entry is None else entry, count) for entry in entries]
    )
    _checks.mode_list([mode for group in groups for mode in group], count)
    if not all(groups):
        raise InvalidInputError(f"Each detector must see a mode, got modes={_checks.show(modes)}.")
    names = list(detector) if isinstance(detector, list | tuple | np.ndarray) else None
    if names is None:
        return list(map(partial(Readout, detector_named(detector)), groups))
    if len(names) != len(groups):
        raise InvalidInputError(
            f"detector must be one name, or a list of {len(groups)}: one for each entry of modes. "
            f"Got {_checks.show(detector)}."
        )
    return list(map(Readout, map(detector_named, names), groups))


def checked_readings(readings: ArrayLike, readouts: Sequence[Readout]) -> Array:
    """One pattern of readings or rows of them, if these detectors can give them."""
    rows = np.atleast_1d(_checks.whole_array(readings, "readings"))
    rows = rows.reshape(0, len(readouts)) if rows.shape == (0,) and readouts else rows
    if rows.ndim > 2 or rows.shape[-1] != len(readouts):
        raise InvalidInputError(
            f"readings must be a pattern of length {len(readouts)}, one entry for each detector, "
            f"or rows of them, got shape {rows.shape}."
        )
    beyond = np.atleast_2d(rows > [readout.detector.highest_reading for readout in readouts])
    for row, column in np.argwhere(beyond)[:1].tolist() if beyond.any() else ():
        name = f"readings[{row}, {column}]" if rows.ndim == 2 else f"readings[{column}]"
        readouts[column].detector.checked(np.atleast_2d(rows)[row, column], 1, name)
    return rows
