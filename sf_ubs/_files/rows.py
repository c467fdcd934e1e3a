"""Turn the rows of a table into whole numbers: with NumPy, or line by line where that fails."""

import re
from collections.abc import Iterator

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.columns import role_of
from sf_ubs._files.fields import is_skipped, number, split
from sf_ubs._files.layout import Layout
from sf_ubs._files.shots import are_whole, digits_of, require_bit_string, require_room

_BLOCK_CHARACTERS = 200_000
_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def read_rows(text: str, layout: Layout, strings: int | None) -> tuple[Array, Array]:
    """Return the numbers and each row's line. The column `strings` gives a number per digit."""
    columns = layout.width
    digits = 1 if strings is None else len(layout.head[layout.start][strings])
    width = columns + digits - 1
    counts = [column for column, name in enumerate(layout.names or ()) if role_of(name) == "count"]

    def at_once(rows: list[str]) -> Array | None:
        """Return NumPy's reading of rows that are plain enough for it, or else None."""
        # Integers are several times faster, but older NumPy would cut a fraction down to one.
        dtype = float if "".join(rows).encode().translate(None, b"0123456789,;\t ") else np.int64
        if (counts and dtype is float) or (strings is not None and columns > 1):
            return None
        try:
            if strings is not None:
                return digits_of(layout.header, rows, digits)
            rows = [row.rstrip(layout.separator) for row in rows]
            values = np.loadtxt(rows, dtype, comments=None, delimiter=layout.separator, ndmin=2)
        except ValueError:
            return None
        return values if values.shape[1] == width and are_whole(values).all() else None

    def one_row(line: int, written: str) -> list[float]:
        """Return the numbers of one row, or refuse it with its fault."""
        place = layout.header.at(line)
        fields = split(written, layout.separator)
        if len(fields) != columns:
            raise place.error(
                f"the row {show(written)} has {len(fields)} column{'s' * (len(fields) != 1)}, and "
                f"the {'header' if layout.names else 'first row'} (line {layout.header.line}) has "
                f"{columns}. Correct one of them, or begin a line that is not a shot with #."
            )
        values: list[float] = []
        for column, field in enumerate(fields):
            # Beside readings written as 1.000, a count of 2.000 is 2.
            may_be_thousands = column in counts and _THOUSANDS.fullmatch(field)
            if may_be_thousands and "".join(fields[:column] + fields[column + 1 :]).isalnum():
                raise place.error(
                    f"the count {show(field)} may have a decimal point or a separator of "
                    "thousands. Write it with digits alone."
                )
            if column == strings:
                require_bit_string(place, field, digits)
                values += map(int, field)
            elif (value := number(field)) is not None and 0 <= value < 2**53 and value % 1 == 0:
                values.append(value)
            else:
                raise place.error(
                    f"column {column + 1} must be whole and non-negative (0, 1, 2, ...), got "
                    f"{show(field)}. Correct it, or begin a line that is not a shot with #."
                )
        return values

    most = text.count("\n") + (text[-1] != "\n") - layout.start + 1
    require_room(layout.header.at(None), most, width)
    values = np.empty((most, width), np.int64)
    lines = np.empty(most, np.int64)
    size = 0
    for block in _blocks(text, layout.start):
        if (numbers := at_once(list(block.values()))) is None:
            # Shots repeat, so each distinct row is read once.
            known: dict[str, list[float]] = {}
            for line, written in block.items():
                if written not in known:
                    known[written] = one_row(line, written)
            numbers = np.array([known[written] for written in block.values()])
        values[size : size + len(block)] = numbers
        lines[size : size + len(block)] = list(block)
        size += len(block)
    return values[:size], lines[:size]


def _blocks(text: str, start: int) -> Iterator[dict[int, str]]:
    """Yield the rows by line, a few thousand at a time so that they take little memory."""
    begin = 0
    first_line = 1
    while begin < len(text):
        end = text.find("\n", begin + _BLOCK_CHARACTERS) + 1 or len(text)
        lines = text[begin:end].split("\n")
        if block := {
            line: written
            for line, written in enumerate(lines, first_line)
            if line >= start and (written[:1].isdigit() or not is_skipped(written))
        }:
            yield block
        begin = end
        first_line += len(lines) - 1
