"""Read samples from text: tell the detectors' columns from an index, a count and bit strings.

Where the header does not say what a column is and its numbers leave a doubt, the file is refused.
"""

from pathlib import Path

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.columns import roles_of, unclear_names
from sf_ubs._files.layout import Layout, layout_of
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.pandas_headers import spelled_out
from sf_ubs._files.rows import read_rows
from sf_ubs._files.shots import Shots, expanded, first_repeat
from sf_ubs._files.time_tags import refuse_tag_numbers

_NAME_THEM = "Name the detectors' columns q0, q1, ... in a header"


def read_table(path: Path, text: str) -> Shots:
    layout = spelled_out(layout_of(path, text))
    roles = _roles(layout)
    strings = _string_column(layout, roles)
    if strings is None and None in roles:
        # This comes before the rows are read, because times need not be whole numbers.
        unnamed = [role is None for role in roles]
        refuse_tag_numbers(layout.header, layout.numbers()[:, unnamed])
    values, lines = read_rows(text, layout, strings)
    names = layout.names
    if strings is not None:
        digits = values.shape[1] - len(roles) + 1
        roles[strings : strings + 1] = ["mode"] * digits
        names = None
    elif names is None and _is_numbered_header(layout, values):
        names, roles = [str(mode) for mode in values[0]], ["mode"] * len(roles)
        values, lines = values[1:], lines[1:]
    kept = [column for column, role in enumerate(roles) if role not in ("index", "count")]
    shots = Shots(
        values if len(kept) == len(roles) else values[:, kept],
        None if names is None else tuple(names[column] for column in kept),
        layout.header,
        lines,
    )
    for column, role in enumerate(roles):
        if role == "index":
            _require_distinct(shots, values[:, column])
    if None in roles:
        _refuse_unnamed_roles(shots, "count" in roles)
    return expanded(shots, values[:, roles.index("count")]) if "count" in roles else shots


def _roles(layout: Layout) -> list[str | None]:
    """What the header says of each column."""
    names = layout.names
    if names is None:
        return [None] * len(next(iter(layout.head.values())))
    roles = roles_of(layout.header, names)
    has_unclear_n = any(name.lower() == "n" and role is None for name, role in zip(names, roles))
    if len(names) > 1 and (has_unclear_n or set(roles) <= {"index", "count"}):
        raise unclear_names(layout.header, names)
    return roles


def _string_column(layout: Layout, roles: list[str | None]) -> int | None:
    """The column of bit strings, if the table has one in place of a column for each detector."""
    columns = [column for column, role in enumerate(roles) if role not in ("index", "count")]
    rows = {line: row for line, row in layout.head.items() if len(row) == len(roles)}
    if len(roles) > 1:
        _refuse_unnamed_strings(layout, rows, roles, has_several_detectors=len(columns) > 1)
    if len(columns) > 1 or next(iter(layout.head)) not in rows:
        return None
    (column,) = columns
    fields = {line: row[column] for line, row in rows.items() if row[column].isdigit()}
    long = {line: field for line, field in fields.items() if len(field) > 1}
    if roles[column] == "pattern" or not long:
        return column if long else None
    binary = set("".join(fields.values())) <= {"0", "1"}
    padded = any(field[0] == "0" for field in long.values())
    if roles[column] is None and binary and padded:
        return column
    alike = len(set(map(len, fields.values()))) == 1
    doubtful = padded or (roles[column] is None and (binary or alike))
    # A ragged row is the better thing to report.
    if doubtful and len(rows) == len(layout.head):
        line, field = next(iter(long.items()))
        raise ProgramError(
            Place(layout.header.path, line),
            f"{show(field)} may be one reading, or a digit for each detector. Name the column "
            "'pattern' for digits, or q0 for numbers without leading zeros.",
        )
    return None


def _refuse_unnamed_strings(
    layout: Layout, rows: dict[int, list[str]], roles: list[str | None], has_several_detectors: bool
) -> None:
    """Bit strings are refused beside numbers that could be counts, an index or more detectors."""
    names = layout.names or [""] * len(roles)
    for name, role, fields in zip(names, roles, zip(*rows.values())):
        # A first row such as 0,1 may be pandas' header.
        if layout.names is None and len(fields) > 2 and len(fields[0]) == 1:
            fields = fields[1:]
        binary = all(len(field) > 1 and not field.strip("01") for field in fields)
        padded = any(len(field) > 1 and field[0] == "0" for field in fields)
        if has_several_detectors:
            is_doubtful = binary and (role in (None, "pattern") or name.isdigit())
        else:
            # The index of a Series holds its patterns, whatever the name of its counts.
            is_doubtful = role == "index" and "pattern" not in roles and (binary or not name)
        if is_doubtful and (padded or layout.names is None):
            raise ProgramError(
                layout.header,
                f"{show(fields[0])} may be a bit string, and nothing says what the other columns "
                "are. Give the file a header such as pattern,count or index,pattern or q0,q1.",
            )


def _is_numbered_header(layout: Layout, values: Array) -> bool:
    """Whether a first row such as 0,1,2 numbers the columns, as pandas does by default."""
    first, rest = values[0], values[1:]
    fields, *others = layout.head.values()
    numbering = first.min() <= 1 and (np.diff(np.sort(first)) == 1).all()
    if not numbering or not others or not "".join(fields).isdigit():
        return False
    ascending = (np.diff(first) == 1).all()
    if ascending and not any(field.isdigit() for row in others for field in row):
        return True
    # 0 and 0,1 are among the commonest shots.
    if len(first) < 3:
        return False
    unlike_a_shot = first.max() > rest.max() and (len(first) >= 5 or len(rest) >= 100)
    if ascending != unlike_a_shot:
        raise ProgramError(
            layout.header,
            f"{show(first)} may be a shot or the numbers of the columns. {_NAME_THEM}, above this "
            "line if it is a shot and in its place if not.",
        )
    return bool(ascending)


def _require_distinct(shots: Shots, index: Array) -> None:
    if (repeat := first_repeat(index[:, None])) is not None:
        raise ProgramError(
            shots.place(repeat),
            f"by the header (line {shots.header.line}) a column numbers the rows, but it repeats "
            f"{index[repeat]}. Remove that column, or name it after its mode, as in q0.",
        )


def _refuse_unnamed_roles(shots: Shots, counted: bool) -> None:
    """Without the names of modes, only the numbers can show that a column is no detector."""
    readings = shots.readings
    rows, width = readings.shape
    if counted:
        if (repeat := first_repeat(readings)) is not None:
            raise ProgramError(
                shots.place(repeat),
                f"{show(readings[repeat])} comes twice, so the column of counts may be a detector. "
                f"{_NAME_THEM}.",
            )
        return
    if width == 1:
        return
    for end, column, others in (
        ("first", readings[:, 0], readings[:, 1:]),
        ("last", readings[:, -1], readings[:, :-1]),
    ):
        steps = np.diff(column)
        index = (rows >= 3 and (steps == 1).all()) or (rows >= 8 and (steps > 0).all())
        large = column.mean() > 2 * max(others.max(), 1)
        never_zero = rows >= 10 and column.all() and not others.all(axis=0).any()
        if index or (rows > 1 and (large or never_zero) and first_repeat(others) is None):
            raise ProgramError(
                shots.header,
                f"the {end} column, {show(column[:7])}, may be a detector or "
                f"{'an index' if index else 'the counts of a histogram'}. {_NAME_THEM}, and any "
                "other 'index' or 'count'.",
            )
