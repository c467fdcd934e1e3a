"""Every reader of samples returns `Shots`, and checks its numbers with these functions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.messages import Place

# A histogram's count, or the shape in a .npy file, can ask for any amount of memory in a few bytes.
MOST_READINGS = 100_000_000
BIN_THE_TAGS = (
    "Time tags must be binned into shots first: write a row for each pulse or coincidence window, "
    "with a column for each detector (q0, q1, ...). If the rows are shots already, "
)
_ROWS_EXAMINED = 1000
# Photon numbers do not climb this far in order, and do not scatter this widely in any order.
_LEAST_CLIMB = 100
_LEAST_SCATTER = 10_000


class Shots(NamedTuple):
    """This is a table of readings, with its detectors' columns in the order that they came in.

    `header` is the place of `names`, or without them of the first shot. `lines` has the line of
    each row in a text file. A histogram has `counts`, which say how often each row occurred.
    """

    readings: Array
    header: Place
    names: tuple[str, ...] | None = None
    lines: Array | None = None
    counts: Array | None = None

    def place(self, shot: int) -> Place:
        """Return the place where a row of `readings` is written."""
        return self.header.at(None if self.lines is None else int(self.lines[shot]))

    def expanded(self) -> "Shots":
        """Return the table with one row for each shot, by repeating the rows of a histogram."""
        if self.counts is None:
            return self
        # The sum is of floats, which do not wrap around.
        total = int(self.counts.sum(dtype=float))
        if total == 0:
            raise self.header.error("every count is 0, so there are no shots.")
        require_room(self.place(int(self.counts.argmax())), total, self.readings.shape[1])
        lines = None if self.lines is None else self.lines.repeat(self.counts)
        return Shots(self.readings.repeat(self.counts, axis=0), self.header, self.names, lines)


def require_room(place: Place, shots: int, detectors: int) -> None:
    if shots * detectors > MOST_READINGS:
        raise place.error(
            f"{shots:,} rows of {detectors:,} pass the limit of {MOST_READINGS:,} readings. Split "
            "the shots among several files."
        )


def without_spatial_axis(place: Place, values: Array) -> Array:
    """Turn a time-domain result of one spatial mode into rows with a detector for each time bin."""
    if values.ndim == 3 and values.shape[1] != 1:
        raise place.error(
            f"the array must have the shape (shots, detectors), got {values.shape}. If it is a "
            "time-domain result of (shots, spatial modes, bins), samples.reshape(len(samples), -1) "
            "keeps each shot in one row, with all the bins of the first spatial mode first."
        )
    return values[:, 0] if values.ndim == 3 else values


def digits_of(place: Place, strings: Sequence[str], detectors: int) -> Array:
    """Turn each bit string into a row with a reading for each of its digits."""
    digits = "".join(strings).encode()
    if not digits.isdigit() or set(map(len, strings)) != {detectors}:
        for string in strings:
            require_bit_string(place, string, detectors)
    return np.frombuffer(digits, np.uint8).reshape(-1, detectors) - ord("0")


def require_bit_string(place: Place, string: str, detectors: int) -> None:
    if len(string) != detectors or not (string.isascii() and string.isdigit()):
        raise place.error(
            f"a bit string must have a digit for each of the {detectors} detectors, got "
            f"{show(string)}. Correct it. A spreadsheet drops leading zeros unless the column is "
            "text."
        )


def first_repeat(rows: Array) -> int | None:
    """Return the position of the first row, or single number, that equals an earlier one."""
    if (np.diff(rows if rows.ndim == 1 else rows[:, 0]) > 0).all():
        return None
    seen = set()
    for position, row in enumerate(rows):
        if (key := row.tobytes()) in seen:
            return position
        seen.add(key)
    return None


def are_whole(values: Array) -> Array:
    """Tell for each of `values` whether it can be a reading or a count."""
    valid = (values >= 0) & (values < np.float64(2**53))
    return valid & (values == np.floor(values)) if values.dtype.kind == "f" else valid


def refuse_time_tags(place: Place, rows: Array) -> None:
    """Refuse a column that runs like a clock while the others repeat, as a tagger's channels do."""
    rows = rows[:_ROWS_EXAMINED].astype(float)
    if len(rows) < 3 or rows.shape[1] < 2 or not np.isfinite(rows).all():
        return
    for column, times in enumerate(rows.T):
        climbs = np.ptp(times) > max(_LEAST_CLIMB, len(rows)) or (times % 1).any()
        is_clock = climbs and (np.diff(times) >= 0).all() and np.median(times) > 0
        if is_clock or np.median(abs(times - np.median(times))) > _LEAST_SCATTER:
            # A histogram has large counts too, but its patterns are small and never repeat.
            others = np.delete(rows, column, axis=1)
            if first_repeat(others) is not None or others.max() > _LEAST_SCATTER:
                first = ", ".join(f"{time:.15g}" for time in times[:3])
                raise place.error(
                    f"column {column + 1} ({first}, ...) looks like time tags. {BIN_THE_TAGS}name "
                    "the columns so, and row numbers 'index'."
                )
