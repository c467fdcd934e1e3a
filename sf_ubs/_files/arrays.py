"""Readings that are given as an array, a data frame or a Series are matched to their detectors.

Names mean what they mean in a file's header. pandas is not imported: its objects are recognised by
their attributes.
"""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from sf_ubs._checks import Array, show, whole_array
from sf_ubs._files.columns import (
    Group,
    columns_for,
    ends_in_group_sizes,
    labels_of,
    modes_in,
    role_of,
    roles_of,
)
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.shots import Shots, expanded, without_spatial_axis
from sf_ubs._files.time_tags import refuse_tag_numbers


def patterns_from(given: Any, groups: Sequence[Group], argument: str) -> Array:
    """One pattern, or rows of them, are returned with their entries in the order of `groups`.

    `groups` has the modes that each detector sees, and `argument` is the name that errors give.
    The caller checks the shape of an array that has no names.
    """
    place = Place(Path(argument))
    readings, counts = _readings_and_counts(given, groups, place)
    if counts is not None:
        raise ProgramError(
            place,
            f"this is a histogram with the counts {show(counts)}, but each pattern gets one "
            "probability. Leave the counts out, as frame.drop(columns='count') or "
            "series.index.to_frame() does, and weight the results by them.",
        )
    return readings


def shots_from(given: Any, groups: Sequence[Group], argument: str) -> Array:
    """This does the same for measured shots, and repeats a histogram's rows by their counts."""
    place = Place(Path(argument))
    readings, counts = _readings_and_counts(given, groups, place)
    if readings.ndim != 2:
        return readings
    if counts is not None:
        return expanded(Shots(readings, None, place, None), counts).readings
    if not hasattr(given, "columns"):
        refuse_tag_numbers(place, readings)
    return readings


def _readings_and_counts(
    given: Any, groups: Sequence[Group], place: Place
) -> tuple[Array, Array | None]:
    """The counts are None unless `given` is a histogram."""
    if hasattr(getattr(given, "index", None), "nlevels") and given.ndim == 1:
        return _from_series(given, groups, place)
    if labels := list(getattr(given, "columns", ())):
        return _matched(np.asarray(given), labels, groups, place)
    return without_spatial_axis(place, whole_array(given, str(place))), None


def _from_series(series: Any, groups: Sequence[Group], place: Place) -> tuple[Array, Array | None]:
    """A Series may be a histogram, a column with an entry for each shot, or one pattern."""
    values = np.asarray(series)
    if any(isinstance(entry, tuple | list | np.ndarray) for entry in values[:1]):
        return whole_array(values.tolist(), str(place)), None
    # A row of a frame has the names q0, q1, ... as its index, whatever its own name is.
    if not any(map(_names_modes, series.index)):
        if _is_histogram(series, place):
            return _matched(*_histogram_table(series, place), groups, place)
        if _names_modes(series.name) or (len(groups) > 1 and _are_strings(values)):
            return _matched(values[:, None], [series.name or 0], groups, place)
    readings, counts = _matched(values[None], list(series.index), groups, place)
    return readings[0], counts


def _names_modes(label: object) -> bool:
    """A label such as q0 names modes. Digits alone do not, since they may be a bit string."""
    return isinstance(label, str) and not label.isdigit() and modes_in(label) is not None


def _is_histogram(series: Any, place: Place) -> bool:
    """A Series is a histogram if it has patterns as its index, as that of `value_counts` does."""
    keys = series.index
    if any(isinstance(key, tuple) or (isinstance(key, str) and _is_padded(key)) for key in keys):
        return True
    if isinstance(keys.name, str) and role_of(keys.name) in ("mode", "pattern"):
        return True
    # One pattern may be named `counts` too, but `value_counts` gives no 0.
    if role_of(str(series.name)) not in ("count", "share") or 0 in list(series):
        return False
    if all(isinstance(key, str) for key in keys):
        return all(map(str.isdigit, keys))
    if keys.name is None:
        raise ProgramError(
            place,
            f"the Series {show(series.name)} may be a histogram or readings. Name its index after "
            "the mode, as rename_axis('q0') does, or pass series.to_numpy() for readings.",
        )
    return True


def _histogram_table(series: Any, place: Place) -> tuple[Array, list[Any]]:
    """The patterns in a Series' index and their counts become a table, with its labels."""
    patterns = [key if isinstance(key, tuple) else (key,) for key in series.index]
    if len(lengths := set(map(len, patterns))) != 1:
        raise ProgramError(
            place,
            f"a histogram needs patterns of one length, got {show(patterns)}. Give each a reading "
            "for every detector.",
        )
    (length,) = lengths
    labels = list(series.index.names)
    if len(labels) != length or None in labels:
        labels = list(range(length))
    table = np.array([[*pattern, count] for pattern, count in zip(patterns, series)], object)
    # Shares keep their name, by which they are refused.
    return table, [*labels, series.name if role_of(str(series.name)) == "share" else "count"]


def _is_padded(text: str) -> bool:
    """Digits with a leading zero are a bit string, and not the number of a mode."""
    return text.isdigit() and len(text) > 1 and text[0] == "0"


def _are_strings(values: Array) -> bool:
    """Text of several digits may be bit strings, whereas single digits are readings."""
    return len(values) > 0 and all(isinstance(text, str) and len(text) > 1 for text in values)


def _matched(
    table: Array, labels: list[Any], groups: Sequence[Group], place: Place
) -> tuple[Array, Array | None]:
    """The readings of a table with `labels` above its columns are returned with its counts."""
    names = [str(label).strip() for label in labels]
    if ends_in_group_sizes(names) and len(set(map(tuple, table[:, :-1].tolist()))) == len(table):
        names[-1] = "count"
    roles = roles_of(place, names)
    counts = None
    if "count" in roles:
        counts = whole_array(table[:, roles.index("count")], f"The counts of {place}")
    kept = [
        column
        for column, role in enumerate(roles)
        if role != "count" and not (role == "index" and _numbers_rows(table[:, column]))
    ]
    if len(kept) < len(names):
        table = table[:, kept]
    header: tuple[str, ...] | None = tuple(names[column] for column in kept)
    if len(kept) == 1 and len(groups) > 1 and _are_strings(table[:, 0]):
        table = _digits(table[:, 0], len(groups), place)
        header = None
    elif all(isinstance(labels[column], Integral) for column in kept):
        _require_positions([labels[column] for column in kept], groups, place)
        header = None
    shots = Shots(whole_array(table, str(place)), header, place, None)
    return columns_for(shots, groups), counts


def _numbers_rows(column: Array) -> bool:
    """A column named like an index is one if it repeats nothing, unlike a detector's `sample`."""
    return len(set(column.tolist())) == len(column) and not (
        _are_strings(column) and any(map(_is_padded, column))
    )


def _digits(strings: Array, detectors: int, place: Place) -> Array:
    """Each bit string becomes a row with a reading for each of its digits."""
    for text in strings:
        if len(text) != detectors or not (text.isascii() and text.isdigit()):
            raise ProgramError(
                place,
                f"a bit string must have a digit for each of the {detectors} detectors, got "
                f"{show(text)}. Correct it, or give each detector a column of numbers.",
            )
    return np.frombuffer("".join(strings).encode(), np.uint8).reshape(-1, detectors) - ord("0")


def _require_positions(labels: list[int], groups: Sequence[Group], place: Place) -> None:
    """Integer labels are positions, so they are refused if as modes they give another order."""
    if labels == list(range(len(labels))) or len(labels) != len(groups):
        return
    if (np.argsort(labels) != np.argsort([min(group) for group in groups])).any():
        raise ProgramError(
            place,
            f"the labels {show(list(map(int, labels)))} may be modes or mere positions, and the "
            f"detectors are {labels_of(groups)}. Use add_prefix('q') if they are modes, or "
            "to_numpy() to keep the present order.",
        )
