"""pandas leaves some names of a header blank or calls them 0, and this module spells them out.

A blank stands above row numbers, but also above the patterns of a histogram. A 0 stands above mode
0, but also above the counts of `groupby(...).size()` and above a Series of bit strings. The first
rows decide, and the file is refused if they fit two meanings.
"""

import re
from collections.abc import Sequence

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.columns import ends_in_group_sizes, role_of
from sf_ubs._files.layout import Layout
from sf_ubs._files.messages import ProgramError
from sf_ubs._files.shots import first_repeat

# The second form is what `pandas.read_csv` makes of a blank name.
_BLANK = re.compile(r"|Unnamed: \d+")
# A few shots may look like a histogram by chance, but not with such counts or so many columns.
_LEAST_CERTAIN_COUNT = 10
_FEWEST_CERTAIN_COLUMNS = 6
# Fewer rows than these may be sorted, or count up, by chance.
_FEWEST_TELLING_ROWS = 4


def spelled_out(layout: Layout) -> Layout:
    """The layout is returned with the names that its columns would have in a full header."""
    if layout.names is None:
        layout = _with_header_of_numbers(layout)
    if layout.names is None:
        return layout
    rows = [row for row in layout.head.values() if len(row) == len(layout.names)]
    if not rows:
        return layout
    names = _with_bit_strings(layout, layout.names, rows)
    if names == layout.names and len(numbers := layout.numbers()):
        names = _with_histogram(layout, names, numbers)
    return layout._replace(names=names)


def _with_header_of_numbers(layout: Layout) -> Layout:
    """A first row of 0 above bit strings, or of 0,1,2,0 above group sizes, becomes the header."""
    (line, first), *others = layout.head.items()
    rows = [row for _, row in others]
    if not rows or any(len(row) != len(first) for row in rows):
        return layout
    below = layout._replace(start=line + 1, head=dict(others))
    if first == ["0"]:
        return below._replace(names=first) if _may_be_strings([row[0] for row in rows]) else layout
    if first[-1] != "0" or not all(map(str.isdecimal, first)):
        return layout
    numbers = below.numbers()
    ascends = (np.diff(list(map(float, first[:-1]))) > 0).all()
    if not ascends or len(numbers) < 2 or not _fits_group_sizes(numbers):
        return layout
    patterns = numbers[:, :-1]
    counts = numbers[:, -1]
    # pandas sorts the groups.
    if patterns.tolist() != sorted(patterns.tolist()):
        return layout
    are_counts = counts.max() >= _LEAST_CERTAIN_COUNT and _dwarfs(counts, patterns)
    if are_counts or len(first) >= _FEWEST_CERTAIN_COLUMNS:
        return below._replace(names=[*first[:-1], "count"])
    passes_the_readings = len(counts) > 2 and counts.max() > patterns.max()
    if len(counts) < _FEWEST_TELLING_ROWS and not passes_the_readings:
        return layout
    raise ProgramError(
        layout.header,
        f"{show(','.join(first))} may be a shot or pandas' header of group sizes. Write a header "
        "such as q0,q1,q2 above it if it is a shot, and q0,q1,count in its place if not.",
    )


def _with_bit_strings(layout: Layout, names: list[str], rows: list[list[str]]) -> list[str]:
    """The bit strings of a Series, or of its index, get the name `pattern`."""
    if not all(name == "0" or role_of(name) in ("index", "count") for name in names):
        return names
    has_counts = len(names) > 1 and (names[-1] == "0" or role_of(names[-1]) == "count")
    for column in range(max(len(names) - 2, 0), len(names)):
        fields = [row[column] for row in rows]
        is_last = column == len(names) - 1
        if not (names[column] == "0" if is_last else has_counts) or not _may_be_strings(fields):
            continue
        # pandas never writes a number with a leading zero.
        if any(field[0] == "0" for field in fields):
            return [*names[:column], "pattern", *["count"] * (not is_last)]
        # A 0 is no group's size, so the first column then numbers one detector's shots.
        if is_last or names[-1] != "0" or all(row[-1] != "0" for row in rows):
            raise ProgramError(
                layout.header,
                f"{show(fields[0])} may be one number, or a digit for each detector. Name its "
                "column 'pattern' for digits or q0 for readings, and a histogram's counts 'count'.",
            )
    return names


def _may_be_strings(fields: Sequence[str]) -> bool:
    """Digits of one length may be bit strings, unless they are ordinary readings such as 12."""
    length = len(fields[0])
    if length < 2 or not all(field.isdigit() and len(field) == length for field in fields):
        return False
    are_binary = not "".join(fields).strip("01")
    return length > 2 or are_binary or any(field[0] == "0" for field in fields)


def _with_histogram(layout: Layout, names: list[str], numbers: Array) -> list[str]:
    """The counts of a histogram get the name `count`, and its blank detectors get names too."""
    *leading, last = names
    if ends_in_group_sizes(names):
        is_detector = [role_of(name) != "index" for name in leading]
        is_histogram = first_repeat(numbers[:, :-1][:, is_detector]) is None
        return [*leading, "count"] if is_histogram else names
    if not (role_of(last) == "count" or (last == "0" and _fits_group_sizes(numbers))):
        return names
    blanks = [column for column, name in enumerate(leading) if _BLANK.fullmatch(name)]
    if len(blanks) == len(leading) > 1:
        # Tuples as the keys of a Series give no names at all, so these name no modes either.
        return [*(f"level_{column}" for column in blanks), "count"]
    numbered = [name for name in leading if name.isdigit()]
    if len(blanks) != 1 or len(numbered) != len(leading) - 1 or not numbered or "0" in numbered:
        return names
    # pandas 3.1 leaves the name 0 blank where a histogram's patterns are its index.
    (blank,) = blanks
    if blank == 0 and _numbers_the_rows(layout, numbers):
        return names
    return [*leading[:blank], "0", *leading[blank + 1 :], "count"]


def _fits_group_sizes(numbers: Array) -> bool:
    """The last column can hold the sizes of groups if none is 0 and no pattern comes twice."""
    has_sizes = numbers.shape[1] > 1 and bool(numbers[:, -1].all())
    return has_sizes and first_repeat(numbers[:, :-1]) is None


def _dwarfs(column: Array, readings: Array) -> bool:
    """A column is no detector's if it goes far beyond all the readings."""
    return bool(column.max() > 2 * max(readings.max(), 1))


def _follows_from(column: Array, readings: Array) -> bool:
    """A mode takes each value just once if its twin's reading, or a fixed total, decides it."""
    partners = np.column_stack([readings, readings.sum(axis=1)])
    return any((np.ptp(partners.T + sign * column, axis=1) == 0).any() for sign in (1, -1))


def _numbers_the_rows(layout: Layout, numbers: Array) -> bool:
    """This tells whether the blank first column of `,1,2,count` is an index rather than mode 0."""
    first = numbers[:, 0]
    readings = numbers[:, 1:-1]
    is_large = _dwarfs(first, readings)
    if first_repeat(first[:, None]) is not None:
        # The index of frames that were joined starts again at 0.
        restarts = ((np.diff(first) == 1) | (first[1:] == 0)).all()
        if not (is_large and restarts):
            return False
    elif len(first) >= _FEWEST_TELLING_ROWS:
        counts_up = (first == np.arange(len(first))).all()
        if counts_up and _dwarfs(first, numbers[:, 1:]):
            return True
        is_unlike_a_mode = is_large or (counts_up and not _follows_from(first, readings))
        if is_unlike_a_mode and first_repeat(readings) is None:
            return True
    raise ProgramError(
        layout.header,
        f"the first column, {show(first[:7].astype(int))}, has no name and may hold row numbers "
        "or the readings of mode 0. Name it 'index' or 0, and a histogram's counts 'count'. In "
        "pandas, add_prefix('q') names the detectors before they are counted.",
    )
