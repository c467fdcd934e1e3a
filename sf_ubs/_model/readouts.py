"""Make readouts from users' arguments. A readout is a detector with the modes that it sees."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import AnyDetector, Detector
from sf_ubs._model.detectors.counting import Counting
from sf_ubs._model.detectors.quadratures import Heterodyne, Homodyne
from sf_ubs._model.detectors.threshold import Threshold

# Users give a mode, or a list of modes, for each detector.
Modes: TypeAlias = ArrayLike | Sequence[int | Sequence[int]] | None
# Users give one detector for all modes, or one for each entry of the modes.
Detectors: TypeAlias = str | AnyDetector | Sequence[str | AnyDetector]

PNR, THRESHOLD = Counting(), Threshold()
# Users can ask for these detectors by name.
NAMED_DETECTORS = {named._name: named for named in (PNR, THRESHOLD, Homodyne(), Heterodyne())}


class Readout(NamedTuple):
    """A detector, and the modes or the rows that it sees together.

    Shots and heralds take any detector. Everything else takes only photon detectors.
    """

    detector: Any
    modes: tuple[int, ...]


def any_detector_of(given: object) -> AnyDetector:
    """Return the detector that the user gave or named."""
    detector = NAMED_DETECTORS.get(given) if isinstance(given, str) else given
    if isinstance(detector, AnyDetector):
        return detector
    is_class = isinstance(given, type) and issubclass(given, AnyDetector)
    raise InvalidInputError(
        "detector must be 'pnr' or 'threshold', or an object from sf_ubs.detectors, got "
        f"{_checks.show(given)}.{' Call the class, as in Threshold().' if is_class else ''}"
    )


def detector_of(given: object) -> Detector:
    """Return the photon detector that the user gave or named, and refuse any other kind."""
    if isinstance(detector := any_detector_of(given), Detector):
        return detector
    raise InvalidInputError(
        f"detector={given!r} has continuous readings, which have no probabilities. Draw "
        "samples, ask for x_quad_values, or select a reading and take herald_prob as its density."
    )


def is_counter(detector: AnyDetector) -> bool:
    """Tell whether a reading is the number of photons that were registered, true or false."""
    return isinstance(detector, Counting) and not detector.saturation


def counts_exactly(detector: Any) -> bool:
    """Tell whether a reading is the number of photons that are left after the detector's loss."""
    return is_counter(detector) and not detector.dark_counts


def on_each(detector: Detector, modes: Iterable[int]) -> list[Readout]:
    """Put one such detector on each of `modes`."""
    return [Readout(detector, (mode,)) for mode in modes]


def readout_of(detector: AnyDetector, modes: tuple[int, ...]) -> Readout:
    """Put one detector on these modes, or refuse if it cannot see so many."""
    if len(modes) > 1 and not detector._counts_photons:
        raise InvalidInputError(
            f"{detector} reads one mode, got the group {list(modes)}. Mix them with a beamsplitter."
        )
    return Readout(detector, modes)


def readouts_of(
    modes: Modes, detector: object, count: int, *, any_kind: bool = False
) -> list[Readout]:
    """Put the user's photon detectors, or those of `any_kind`, on some of `count` modes."""
    groups = _groups_of(modes, count)
    is_list = isinstance(detector, list | tuple | np.ndarray)
    given: Any = detector if is_list else [detector] * len(groups)
    if len(given) != len(groups):
        raise InvalidInputError(
            f"detector must be one name or object, or a list of {len(groups)}: one for each entry "
            f"of modes. Got {_checks.show(detector)}."
        )
    return list(map(readout_of, map(any_detector_of if any_kind else detector_of, given), groups))


def _groups_of(modes: Any, count: int) -> list[tuple[int, ...]]:
    """Return the modes that each detector sees, and refuse detectors that share a mode."""
    if not (isinstance(modes, list | tuple) or getattr(modes, "ndim", 0) == 2):
        return [(mode,) for mode in _checks.mode_list(modes, count)]
    groups = [_checks.mode_list([] if entry is None else entry, count) for entry in modes]
    seen = [mode for group in groups for mode in group]
    if len(seen) > max(len(set(seen)), len(groups)):
        raise InvalidInputError(
            f"The groups overlap: mode {max(seen, key=seen.count)} is repeated in "
            f"{_checks.show(modes)}. Light reaches one detector only; split it with a beamsplitter."
        )
    _checks.mode_list(seen, count)
    if not all(groups):
        raise InvalidInputError(f"Each detector must see a mode, got modes={_checks.show(modes)}.")
    return groups


def highest_readings(readouts: Sequence[Readout]) -> Array:
    """Return the largest reading of each detector, which is infinite for most counters."""
    return np.array([readout.detector._highest for readout in readouts], float)


def checked_readings(
    readings: ArrayLike, readouts: Sequence[Readout], name: str = "readings"
) -> Array:
    """Return one pattern of readings or rows of them, and refuse any that cannot be given."""
    rows = np.atleast_1d(_checks.whole_array(readings, "readings"))
    if rows.shape == (0,) and readouts:
        rows = rows.reshape(0, len(readouts))
    if rows.ndim > 2 or rows.shape[-1] != len(readouts):
        raise InvalidInputError(
            f"readings must be a pattern of length {len(readouts)}, one entry for each detector, "
            f"or rows of them, got shape {rows.shape}."
        )
    if (is_too_high := rows > highest_readings(readouts)).any():
        place = np.argwhere(is_too_high)[0].tolist()
        readouts[place[-1]].detector._checked_readings(rows[tuple(place)], 1, f"{name}{place}")
    return rows
