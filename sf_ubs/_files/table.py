"""Read samples from text: tell the detectors' columns from an index, a count and bit strings.

Where the header does not say what a column is and its numbers leave a doubt, the file is refused.
"""

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.columns import role_of, roles_of, unclear_names
from sf_ubs._files.fields import are_binary, is_padded
from sf_ubs._files.layout import Layout, layout_of
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.pandas_headers import spelled_out, unclear_digits
from sf_ubs._files.rows import read_rows
from sf_ubs._files.shots import Shots, first_repeat, refuse_time_tags

_NAME_THEM = "Name the detectors' columns q0, q1, ... in a header"


def read_table(file: Place, text: str) -> Shots:
    """Read the shots. A comment that may be a remark is one, if the table can be read so."""
    layout = layout_of(file, text)
    if not layout.may_be_remark:
        return _read(text, layout)
    try:
        shots = _read(text, layout._replace(names=None, header=file.at(layout.start)))
    except ProgramError:
        return _read(text, layout)
    for column, role in enumerate(map(role_of, layout.names or ())):
        if role in ("index", "count") and layout.width > 1:
            values = shots.readings[:, column]
            others = np.delete(shots.readings, column, axis=1)
            is_distinct = first_repeat(values if role == "index" else others) is None
            if is_distinct or _is_large(values, others):
                raise layout.header.error(
                    f"this comment may be a remark, or a header that makes column {column + 1} the "
                    f"{role}. Remove its comment mark if it is a header. If not, put a line that "
                    "names the detectors, such as # q0 q1, below it."
                )
    return shots


def _read(text: str, layout: Layout) -> Shots:
    """Read the rows, drop an index, and repeat the rows of a histogram by their counts."""
    layout = spelled_out(layout)
    names = layout.names
    roles: list[str | None] = [None] * layout.width
    if names is not None:
        roles = roles_of(layout.header, names)
        has_unclear_n = any(name.lower() == "n" and not role for name, role in zip(names, roles))
        if len(names) > 1 and (has_unclear_n or set(roles) <= {"index", "count"}):
            raise unclear_names(layout.header, names)
    strings = _string_column(layout, roles)
    if strings is None and None in roles:
        # This comes before the rows are read, because times need not be whole numbers.
        refuse_time_tags(layout.header, layout.numbers()[:, [role is None for role in roles]])
    values, lines = read_rows(text, layout, strings)
    if strings is not None:
        roles[strings : strings + 1] = ["mode"] * (values.shape[1] - len(roles) + 1)
        names = None
    elif names is None and _is_numbered_header(layout, values):
        return Shots(values[1:], layout.header, tuple(map(str, values[0])), lines[1:])
    kept = [column for column, role in enumerate(roles) if role not in ("index", "count")]
    shots = Shots(
        readings=values if len(kept) == len(roles) else values[:, kept],
        header=layout.header,
        names=None if names is None else tuple(names[column] for column in kept),
        lines=lines,
        counts=values[:, roles.index("count")] if "count" in roles else None,
    )
    for index, role in zip(values.T, roles):
        if role == "index" and (repeat := first_repeat(index)) is not None:
            raise shots.place(repeat).error(
                f"by the header (line {shots.header.line}) a column numbers the rows, but it "
                f"repeats {index[repeat]}. Remove that column, or name it after its mode, as in q0."
            )
    if None in roles:
        _refuse_unnamed_roles(shots)
    return shots.expanded()


def _string_column(layout: Layout, roles: list[str | None]) -> int | None:
    """Return the column of bit strings, if the table has one in place of a column per detector."""
    detectors = [column for column, role in enumerate(roles) if role not in ("index", "count")]
    rows = layout.rows()
    # Bit strings are refused beside numbers that could be counts, an index or more detectors.
    is_numbered = rows[:1] == [list(map(str, range(len(roles))))]
    for name, role, fields in zip(layout.names or [""] * len(roles), roles, zip(*rows)):
        # A first row such as 0,1 may be pandas' header above the strings.
        may_be_name = not layout.names and len(fields) > 2 and len(fields[0]) == 1
        if may_be_name and (is_numbered or any(map(is_padded, fields))):
            fields = fields[1:]
        binary = are_binary(fields) and min(map(len, fields)) > 1
        if len(detectors) > 1:
            is_doubtful = binary and (role in (None, "pattern") or name.isdigit())
        else:
            # The index of a Series holds its patterns, whatever the name of its counts.
            is_doubtful = role == "index" and "pattern" not in roles and (binary or not name)
        if is_doubtful and (layout.names is None or any(map(is_padded, fields))):
            raise layout.header.error(
                f"{show(fields[0])} may be a bit string, and nothing says what the other columns "
                "are. Give the file a header such as pattern,count or index,pattern or q0,q1."
            )
    if len(detectors) > 1 or len(layout.head[layout.start]) != len(roles):
        return None
    (column,) = detectors
    digits = [row[column] for row in rows if row[column].isdigit()]
    if all(len(field) == 1 for field in digits):
        return None
    is_unnamed = roles[column] is None
    padded = any(map(is_padded, digits))
    if roles[column] == "pattern" or (is_unnamed and padded and are_binary(digits)):
        return column
    is_doubtful = padded or (is_unnamed and (are_binary(digits) or len(set(map(len, digits))) == 1))
    # A ragged row is the better thing to report.
    if is_doubtful and len(rows) == len(layout.head):
        field = next(field for field in digits if len(field) > 1)
        line = next(line for line, row in layout.head.items() if row[column] == field)
        raise unclear_digits(layout.header.at(line), field)
    return None


def _is_numbered_header(layout: Layout, values: Array) -> bool:
    """Tell whether a first row such as 0,1,2 numbers the columns, as pandas does by default."""
    first, below = values[0], values[1:]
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
    unlike_a_shot = first.max() > below.max() and (len(first) >= 5 or len(below) >= 100)
    if ascending != unlike_a_shot:
        raise layout.header.error(
            f"{show(first)} may be a shot or the numbers of the columns. {_NAME_THEM}, above this "
            "line if it is a shot and in its place if not."
        )
    return bool(ascending)


def _is_large(column: Array, others: Array) -> bool:
    """Tell whether a column is on average so far above all others that it may be no detector's."""
    return bool(column.mean() > 2 * max(others.max(), 1))


def _refuse_unnamed_roles(shots: Shots) -> None:
    """Refuse a table without names of modes whose numbers suggest other roles for its columns."""
    readings = shots.readings
    if shots.counts is not None and (repeat := first_repeat(readings)) is not None:
        raise shots.place(repeat).error(
            f"{show(readings[repeat])} comes twice, so the column of counts may be a detector. "
            f"{_NAME_THEM}."
        )
    rows, width = readings.shape
    if shots.counts is not None or width == 1 or rows == 1:
        return
    for end, column, others in (
        ("first", readings[:, 0], readings[:, 1:]),
        ("last", readings[:, -1], readings[:, :-1]),
    ):
        steps = np.diff(column)
        is_index = (rows >= 3 and (steps == 1).all()) or (rows >= 8 and (steps > 0).all())
        never_zero = rows >= 10 and column.all() and not others.all(axis=0).any()
        if is_index or ((never_zero or _is_large(column, others)) and first_repeat(others) is None):
            raise shots.header.error(
                f"the {end} column, {show(column[:7])}, may be a detector or "
                f"{'an index' if is_index else 'the counts of a histogram'}. {_NAME_THEM}, and any "
                "other 'index' or 'count'."
            )
