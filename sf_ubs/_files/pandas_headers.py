"""pandas leaves some names of a header blank or calls them 0, and this module spells them out.

A blank stands above row numbers, but also above the patterns of a histogram. A 0 stands above mode
0, but also above the counts of `groupby(...).size()` and above a Series of bit strings. The first
rows decide, and the file is refused if they fit two meanings.
"""

import re

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.columns import ends_in_group_sizes, role_of, with_group_sizes_named
from sf_ubs._files.fields import are_binary, is_padded
from sf_ubs._files.layout import Layout
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.shots import first_repeat

# The second form is what `pandas.read_csv` makes of a blank name.
_BLANK = re.compile(r"|Unnamed: \d+")
# A few shots may look like a histogram by chance, but not with such counts or so many columns.
_LEAST_CERTAIN_COUNT = 10
_FEWEST_CERTAIN_COLUMNS = 6
# Fewer rows than these may be sorted, or count up, by chance.
_FEWEST_TELLING_ROWS = 4


def spelled_out(layout: Layout) -> Layout:
    """Return the layout with the names that its columns would have in a full header."""
    if layout.names is None:
        layout = _with_header_of_numbers(layout)
    if layout.names is None or not layout.rows():
        return layout
    names = _with_bit_strings(layout, layout.names)
    if names == layout.names and len(numbers := layout.numbers()):
        names = _with_histogram(layout, names, numbers)
    return layout._replace(names=names)


def unclear_digits(place: Place, field: str) -> ProgramError:
    """Return the error for digits that may be a bit string or a number."""
    return place.error(
        f"{show(field)} may be one number, or a digit for each detector. Name its column 'pattern' "
        "for digits or q0 for numbers without leading zeros, and a histogram's counts 'count'."
    )


def _with_header_of_numbers(layout: Layout) -> Layout:
    """Take a first row of 0 above bit strings, or of 0,1,2,0 above group sizes, as the header."""
    (_, first), *others = layout.head.items()
    if not others or first[-1] != "0" or len(layout.rows()) < len(layout.head):
        return layout
    below = layout._replace(names=first, head=dict(others))
    if first == ["0"]:
        return below if _may_be_strings([row[0] for row in below.rows()]) else layout
    if not all(map(str.isdecimal, first)) or (np.diff(list(map(float, first[:-1]))) <= 0).any():
        return layout
    numbers = below.numbers()
    patterns, counts = numbers[:, :-1], numbers[:, -1]
    # pandas sorts the groups.
    is_sorted = patterns.tolist() == sorted(patterns.tolist())
    if len(numbers) < 2 or not is_sorted or not _fits_group_sizes(numbers):
        return layout
    are_counts = counts.max() >= _LEAST_CERTAIN_COUNT and _dwarfs(counts, patterns)
    if are_counts or len(first) >= _FEWEST_CERTAIN_COLUMNS:
        return below._replace(names=[*first[:-1], "count"])
    if len(counts) >= _FEWEST_TELLING_ROWS or (len(counts) > 2 and counts.max() > patterns.max()):
        raise layout.header.error(
            f"{show(','.join(first))} may be a shot or pandas' header of group sizes. Write a "
            "header such as q0,q1,q2 above it if it is a shot, and q0,q1,count in its place if not."
        )
    return layout


def _with_bit_strings(layout: Layout, names: list[str]) -> list[str]:
    """Give the name `pattern` to the bit strings of a Series, or of its index."""
    if not all(name == "0" or role_of(name) in ("index", "count") for name in names):
        return names
    *leading, last = map(list, zip(*layout.rows()))
    is_default = names[-1] == "0"
    if leading and (is_default or role_of(names[-1]) == "count") and _may_be_strings(leading[-1]):
        # pandas never writes a number with a leading zero.
        if any(map(is_padded, leading[-1])):
            return [*names[:-2], "pattern", "count"]
        # A 0 is no group's size, so the first column then numbers one detector's shots.
        if not (is_default and "0" in last):
            raise unclear_digits(layout.header, leading[-1][0])
    if is_default and _may_be_strings(last):
        if any(map(is_padded, last)):
            return [*names[:-1], "pattern"]
        raise unclear_digits(layout.header, last[0])
    return names


def _may_be_strings(fields: list[str]) -> bool:
    """Tell whether the fields are digits of one length, and not ordinary readings such as 12."""
    length = len(fields[0])
    if length < 2 or not all(field.isdigit() and len(field) == length for field in fields):
        return False
    return length > 2 or are_binary(fields) or any(map(is_padded, fields))


def _with_histogram(layout: Layout, names: list[str], numbers: Array) -> list[str]:
    """Give the name `count` to the counts of a histogram, and names to its blank detectors."""
    *leading, last = names
    if ends_in_group_sizes(names):
        return with_group_sizes_named(names, numbers)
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
    """Tell whether the last column can be sizes of groups: none is 0, and no pattern repeats."""
    has_sizes = numbers.shape[1] > 1 and bool(numbers[:, -1].all())
    return has_sizes and first_repeat(numbers[:, :-1]) is None


def _dwarfs(column: Array, readings: Array) -> bool:
    """Tell whether a column goes so far beyond all the readings that it is no detector's."""
    return bool(column.max() > 2 * max(readings.max(), 1))


def _numbers_the_rows(layout: Layout, numbers: Array) -> bool:
    """Tell whether the blank first column of `,1,2,count` is an index rather than mode 0."""
    first = numbers[:, 0]
    readings = numbers[:, 1:-1]
    is_large = _dwarfs(first, readings)
    if first_repeat(first) is not None:
        # The index of frames that were joined starts again at 0.
        restarts = ((np.diff(first) == 1) | (first[1:] == 0)).all()
        if not (is_large and restarts):
            return False
    elif len(first) >= _FEWEST_TELLING_ROWS:
        counts_up = (first == np.arange(len(first))).all()
        if counts_up and _dwarfs(first, numbers[:, 1:]):
            return True
        # A mode too takes each value just once if another mode, or a fixed total, decides it.
        partners = np.vstack([readings.T, readings.sum(axis=1)])
        is_decided = any((np.ptp(partners + sign * first, axis=1) == 0).any() for sign in (1, -1))
        is_unlike_a_mode = is_large or (counts_up and not is_decided)
        if is_unlike_a_mode and first_repeat(readings) is None:
            return True
    raise layout.header.error(
        f"the first column, {show(first[:7].astype(int))}, has no name and may hold row numbers "
        "or the readings of mode 0. Name it 'index' or 0, and a histogram's counts 'count'. In "
        "pandas, add_prefix('q') names the detectors before they are counted."
    )
