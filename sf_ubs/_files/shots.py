"""What the readers of samples return, and the limits on it."""

from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._files.messages import Place, ProgramError

# A histogram's count, or the shape in a .npy file, can ask for any amount of memory in a few bytes.
MOST_READINGS = 100_000_000


class Shots(NamedTuple):
    """A file's shots, with its detectors' columns in the file's order.

    `header` is the place of `names`, or without them of the first shot. `lines` has the line of
    each shot. A .npy file has no names and no lines.
    """

    readings: Array
    names: tuple[str, ...] | None
    header: Place
    lines: Array | None

    def place(self, shot: int) -> Place:
        """Where a row of `readings` is written."""
        return Place(self.header.path, None if self.lines is None else int(self.lines[shot]))


def require_room(place: Place, shots: int, detectors: int) -> None:
    if shots * detectors > MOST_READINGS:
        raise ProgramError(
            place,
            f"{shots:,} rows of {detectors:,} pass the limit of {MOST_READINGS:,} readings. Split "
            "the shots among several files.",
        )


def without_spatial_axis(place: Place, values: Array) -> Array:
    """A time-domain result of one spatial mode becomes rows with a detector for each time bin."""
    if values.ndim != 3:
        return values
    if values.shape[1] != 1:
        raise ProgramError(
            place,
            f"the array must have the shape (shots, detectors), got {values.shape}. If it is a "
            "time-domain result of (shots, spatial modes, bins), samples.reshape(len(samples), -1) "
            "keeps each shot in one row, with all the bins of the first spatial mode first.",
        )
    return values[:, 0]


def expanded(shots: Shots, counts: Array) -> Shots:
    """Each row of a histogram is repeated by its count."""
    # Summed as floats, which do not wrap around.
    total = int(counts.sum(dtype=float))
    if total == 0:
        raise ProgramError(shots.header, "every count is 0, so there are no shots.")
    require_room(shots.place(int(counts.argmax())), total, shots.readings.shape[1])
    return shots._replace(
        readings=shots.readings.repeat(counts, axis=0),
        lines=None if shots.lines is None else shots.lines.repeat(counts),
    )


def first_repeat(rows: Array) -> int | None:
    """This finds the first row that equals an earlier one."""
    if (np.diff(rows[:, 0]) > 0).all():
        return None
    seen = set()
    for index, row in enumerate(rows):
        if (key := row.tobytes()) in seen:
            return index
        seen.add(key)
    return None


def are_whole(values: Array) -> Array:
    """Which of `values` can be a reading or a count."""
    valid = (values >= 0) & (values < np.float64(2**53))
    return valid & (values == np.floor(values)) if values.dtype.kind == "f" else valid
