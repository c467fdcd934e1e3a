"""Match readings that are given as an array, a data frame or a Series to their detectors.

Names mean what they mean in a file's header. pandas is not imported: its objects are recognised by
their attributes.
"""

from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from sf_ubs._checks import Array, show, whole_array
from sf_ubs._errors import InvalidInputError
from sf_ubs._files import columns
from sf_ubs._files.columns import Group, names_modes, role_of
from sf_ubs._files.fields import is_padded
from sf_ubs._files.messages import Place
from sf_ubs._files.shots import Shots, digits_of, refuse_time_tags, without_spatial_axis


def patterns_from(given: Any, groups: Sequence[Group], argument: str) -> Array:
    """Return one pattern, or rows of them, with their entries in the order of `groups`.

    `groups` has the modes that each detector sees, and `argument` is the name that errors give.
    The caller checks the shape of an array that has no names.
    """
    shots = _shots(given, groups, Place(Path(argument)))
    if shots.counts is not None:
        raise shots.header.error(
            f"this is a histogram with the counts {show(shots.counts)}, but each pattern gets one "
            "probability. Leave the counts out, as frame.drop(columns='count') or "
            "series.index.to_frame() does, and weight the results by them."
        )
    return shots.readings


def shots_from(given: Any, groups: Sequence[Group]) -> Array:
    """Return measured shots with a column for each of `groups`, repeating a histogram's rows."""
    shots = _shots(given, groups, Place(Path("samples")))
    if shots.readings.ndim == 2:
        if shots.counts is None and not hasattr(given, "columns"):
            refuse_time_tags(shots.header, shots.readings)
        shots = shots.expanded()
    rows = shots.readings
    if rows.ndim != 2 or rows.shape[1] != len(groups) or not len(rows):
        raise InvalidInputError(
            f"samples must have one or more rows of length {len(groups)}, a column for each "
            f"detector ({len(groups)} here), got shape {rows.shape}. Name the detected modes with "
            "`modes`."
        )
    return rows


def _shots(given: Any, groups: Sequence[Group], place: Place) -> Shots:
    """Read a frame, an array or a Series, which may be a histogram, shots or one pattern."""
    if isinstance(given, list | tuple) and given and any(map(_is_series, (given[0], given[-1]))):
        # These are rows of a frame, which each have their own names.
        rows = [_shots(row, groups, place).readings for row in given]
        return Shots(whole_array([row.tolist() for row in rows], str(place)), place)
    if not _is_series(given):
        if labels := list(getattr(given, "columns", ())):
            return _matched(np.asarray(given), labels, groups, place)
        return Shots(without_spatial_axis(place, whole_array(given, str(place))), place)
    values = np.asarray(given)
    if len(values) and isinstance(values[0], tuple | list | np.ndarray):
        return Shots(whole_array(values.tolist(), str(place)), place)
    # A row of a frame has the names q0, q1, ... as its index, whatever its own name is.
    if not any(map(names_modes, given.index)):
        if _is_histogram(given, place):
            return _matched(*_histogram_table(given, place), groups, place)
        if names_modes(given.name) or (len(groups) > 1 and _are_strings(values)):
            return _matched(values[:, None], [given.name or 0], groups, place)
    pattern = _matched(values[None], list(given.index), groups, place)
    return pattern._replace(readings=pattern.readings[0])


def _is_series(given: Any) -> bool:
    """Tell whether this is a Series of pandas."""
    return hasattr(getattr(given, "index", None), "nlevels") and given.ndim == 1


def _is_histogram(series: Any, place: Place) -> bool:
    """Tell whether a Series has patterns as its index, as that of `value_counts` does."""
    keys = series.index
    if any(isinstance(key, tuple) or (isinstance(key, str) and is_padded(key)) for key in keys):
        return True
    if isinstance(keys.name, str) and role_of(keys.name) in ("mode", "pattern"):
        return True
    # One pattern may be named `counts` too, but `value_counts` gives no 0.
    if role_of(str(series.name)) not in ("count", "share") or 0 in list(series):
        return False
    if all(isinstance(key, str) for key in keys):
        return all(map(str.isdigit, keys))
    if keys.name is None:
        raise place.error(
            f"the Series {show(series.name)} may be a histogram or readings. Name its index after "
            "the mode, as rename_axis('q0') does, or pass series.to_numpy() for readings."
        )
    return True


def _histogram_table(series: Any, place: Place) -> tuple[Array, list[Any]]:
    """Return a table of the patterns in a Series' index and their counts, and its labels."""
    patterns = [key if isinstance(key, tuple) else (key,) for key in series.index]
    if len(lengths := set(map(len, patterns))) != 1:
        raise place.error(
            f"a histogram needs patterns of one length, got {show(patterns)}. Give each a reading "
            "for every detector."
        )
    (length,) = lengths
    labels = list(series.index.names)
    if len(labels) != length or None in labels:
        labels = list(range(length))
    table = np.array([[*pattern, count] for pattern, count in zip(patterns, series)], object)
    # Shares keep their name, by which they are refused.
    return table, [*labels, series.name if role_of(str(series.name)) == "share" else "count"]


def _are_strings(values: Array) -> bool:
    """Tell whether the values are texts of several digits, since single digits are readings."""
    return len(values) > 0 and all(isinstance(text, str) and len(text) > 1 for text in values)


def _matched(table: Array, labels: list[Any], groups: Sequence[Group], place: Place) -> Shots:
    """Return the readings and the counts of a table that has `labels` above its columns."""
    names = columns.with_group_sizes_named([str(label).strip() for label in labels], table)
    counts = None
    kept = []
    for column, role in enumerate(columns.roles_of(place, names)):
        if role == "count":
            counts = whole_array(table[:, column], f"The counts of {place}")
        elif role != "index" or not _numbers_rows(table[:, column]):
            kept.append(column)
    if len(kept) < len(names):
        table = table[:, kept]
    header = None
    if len(kept) == 1 and len(groups) > 1 and _are_strings(table[:, 0]):
        table = digits_of(place, table[:, 0].tolist(), len(groups))
    elif all(isinstance(labels[column], Integral) for column in kept):
        _require_positions([int(labels[column]) for column in kept], groups, place)
    else:
        header = tuple(names[column] for column in kept)
    readings = columns.columns_for(Shots(whole_array(table, str(place)), place, header), groups)
    return Shots(readings, place, counts=counts)


def _numbers_rows(column: Array) -> bool:
    """Tell whether a column named like an index is one, and not a detector named `sample`."""
    has_bit_strings = _are_strings(column) and any(map(is_padded, column))
    return len(set(column.tolist())) == len(column) and not has_bit_strings


def _require_positions(labels: list[int], groups: Sequence[Group], place: Place) -> None:
    """Refuse integer labels, which are positions, if as modes they would give another order."""
    if labels == list(range(len(labels))) or len(labels) != len(groups):
        return
    if (np.argsort(labels) != np.argsort([min(group) for group in groups])).any():
        raise place.error(
            f"the labels {show(labels)} may be modes or mere positions, and the detectors are "
            f"{columns.labels_of(groups)}. Use add_prefix('q') if they are modes, or to_numpy() to "
            "keep the present order."
        )
