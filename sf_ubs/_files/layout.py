"""Find a table's header, separator and first row among the first lines of a text."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.columns import are_serial, ends_in_group_sizes, modes_in, role_of
from sf_ubs._files.fields import COMMENT, SEPARATORS, is_skipped, number, split
from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.time_tags import refuse_tag_names

_HEAD_CHARACTERS = 100_000
_MOST_NUMERIC_TITLES = 3
_BRACKETED_NUMBERS = re.compile(r"[(\[] *\d+([, ]+\d+)+ *[)\]]")


class Layout(NamedTuple):
    """`header` is the place of `names`, or without them of the first row.

    The rows begin at the line `start`, and `head` has the fields of the first ones by line.
    """

    names: list[str] | None
    header: Place
    separator: str | None
    start: int
    head: dict[int, list[str]]

    def numbers(self) -> Array:
        """The first rows are returned as floats, without those that are ragged or hold words."""
        width = len(self.names or next(iter(self.head.values())))
        rows = [list(map(number, row)) for row in self.head.values() if len(row) == width]
        return np.array([row for row in rows if None not in row], float).reshape(-1, width)


class _Row(NamedTuple):
    line: int
    separator: str | None
    width: int


def layout_of(path: Path, text: str) -> Layout:
    head = text[: text.find("\n", _HEAD_CHARACTERS) + 1 or None]
    lines = dict(enumerate(head.split("\n"), 1))
    filled = {line: written for line, written in lines.items() if not is_skipped(written)}
    _refuse_bracketed_rows(path, filled)
    _quote_blank_names(lines, filled)
    row = _first_row(path, filled)
    line, names = _header(lines, filled, row)
    start = line if names is None else line + 1
    rows = {line: split(each, row.separator) for line, each in filled.items() if line >= start}
    # R, and pandas with spaces, leave the index out of the header.
    if names and _has_unnamed_index(names, list(rows.values())):
        names = ["", *names]
    _refuse_other_headers(path, text, names, start)
    return Layout(names, Place(path, line), row.separator, start, rows)


def _refuse_bracketed_rows(path: Path, filled: dict[int, str]) -> None:
    """pandas writes a column of tuples or lists with their brackets, down to the last row."""
    if filled and (found := _BRACKETED_NUMBERS.search(filled[max(filled)].partition("#")[0])):
        raise ProgramError(
            Place(path, max(filled)),
            f"{show(found[0])} may be readings or the detectors that clicked. Give each detector "
            "a column without brackets, as pandas.DataFrame(list(patterns)) does for readings.",
        )


def _quote_blank_names(lines: dict[int, str], filled: dict[int, str]) -> None:
    """pandas' blank names get quotes, because between spaces or tabs they look like indentation."""
    if len(filled) < 2:
        return
    first, second, *_ = filled
    names = filled[first].split()
    blanks = len(filled[first]) - len(filled[first].lstrip())
    is_indented = blanks and not filled[second][0].isspace()
    fits = blanks + len(names) == len(filled[second].split())
    if is_indented and fits and (all(map(role_of, names)) or are_serial(names)):
        gap = filled[first][0]
        lines[first] = filled[first] = f'""{gap}' * blanks + filled[first].lstrip()


def _refuse_other_headers(path: Path, text: str, names: list[str] | None, start: int) -> None:
    """Files of `numpy.savetxt` that were joined have each one's header as a comment."""
    names = names or []
    first_modes = list(filter(None, map(modes_in, names)))
    line = 1
    counted = 0
    for comment in re.finditer(r"\n#(.*)", text):
        line += text.count("\n", counted, comment.end())
        counted = comment.end()
        fields = re.split(r"[,;\s]+", comment[1].strip())
        if line > start and len(fields) > 1 and not any(map(str.isdigit, fields)):
            modes = list(map(modes_in, fields))
            is_reordered = fields != names and sorted(fields) == sorted(names)
            if is_reordered or (all(modes) and modes != first_modes):
                raise ProgramError(
                    Place(path, line),
                    f"this comment names the columns {show(fields)}, unlike the top of the file. "
                    "Keep each order of the columns in a file of its own.",
                )


def _numeric_rows(filled: dict[int, str]) -> Iterator[_Row]:
    for line, written in filled.items():
        for separator in SEPARATORS:
            fields = split(written, separator)
            if fields and None not in map(number, fields):
                yield _Row(line, separator, len(fields))
                break


def _first_row(path: Path, filled: dict[int, str]) -> _Row:
    """The first line of numbers that is not a title."""
    rows = list(_numeric_rows(filled))
    if not rows:
        # The channels of time tags may be letters, which leave no row of numbers.
        for line, written in list(filled.items())[: _MOST_NUMERIC_TITLES + 1]:
            refuse_tag_names(Place(path, line), re.split(r"\s*[,;\t]\s*", written.strip()))
        raise _no_shots(path, filled)
    # Numbers are a title only above a header, and only if they could not be one of its rows.
    for skipped, row in enumerate(rows[: _MOST_NUMERIC_TITLES + 1]):
        above = max((line for line in filled if line < row.line), default=None)
        if above and all(title.width != row.width for title in rows[:skipped]):
            names = _names(filled[above], row.separator)
            named = len(names) == row.width and _are_names(names)
            if named and (len(rows) >= 2 * skipped + 1 or "mode" in map(role_of, names)):
                return row
    return rows[0]


def _no_shots(path: Path, filled: dict[int, str]) -> ProgramError:
    for line, written in filled.items():
        for separator in SEPARATORS:
            fields = _names(written, separator)
            words = [field for field in fields if number(field) is None]
            if words and len(fields) >= 2 * len(words):
                return ProgramError(
                    Place(path, line),
                    f"no row holds only numbers, and this one has {show(words[0])}. Remove every "
                    "column that is not a detector's.",
                )
    return ProgramError(
        Place(path, max(filled, default=None)),
        "there are no shots. Write one row of whole numbers for each, separated by commas, "
        "semicolons, tabs or spaces.",
    )


def _header(
    lines: dict[int, str], filled: dict[int, str], row: _Row
) -> tuple[int, list[str] | None]:
    """The header's line and names, or the line of the first shot and None."""
    if declared := list(_declared_headers(lines, row)):
        # A comment is the header only if no other line is. Below a header of words, `,1,0` is a
        # shot that has lost a reading.
        return min(
            declared, key=lambda each: (each[0] not in filled, any(map(str.isdigit, each[1])))
        )
    above = max((line for line in filled if line < row.line), default=0)
    if above and (header := _written_header(filled, above, row)):
        return header
    return next(_informal_headers(lines, above, row), (row.line, None))


def _written_header(
    filled: dict[int, str], above: int, row: _Row
) -> tuple[int, list[str] | None] | None:
    """The line `above` is the header, a faulty shot without names, or a title, which gives None."""
    names = _names(filled[above], row.separator)
    # Neither a header of the wrong width nor a first shot with a fault may pass for a title.
    if row.width == 1 and re.fullmatch(r"\d+\D\d*|\D\d{3,}", filled[above]):
        return above, None
    listed = row.separator and len(names) > 1 and all(map(str.isidentifier, names))
    if (listed or len(names) == row.width) and _are_names(names):
        return above, names
    if len(names) == row.width and _names_a_histogram(names):
        return above, names
    numbers = sum(number(name) is not None for name in names)
    starts_a_row = row.separator and len(names) > 1 and names[0].isdigit() and len(names[0]) < 3
    faulty = numbers and (len(names) == row.width or 2 * numbers > len(names) or starts_a_row)
    return (above, None) if faulty else None


def _informal_headers(
    lines: dict[int, str], above: int, row: _Row
) -> Iterator[tuple[int, list[str]]]:
    """These headers are comments, or have another separator than the rows. The nearest is first.

    The comment just above the rows is read as it would be without its mark. Any other line must
    look like names rather than a sentence.
    """
    candidates = [line for line in range(row.line - 1, 0, -1) if lines[line].strip("#%/ \t,;")]
    for line in candidates:
        for separator in (row.separator, *SEPARATORS):
            names = _names(_without_comment_mark(lines[line]), separator)
            if line < above or len(names) != row.width or not _are_names(names):
                continue
            is_plain = line == candidates[0] and separator == row.separator
            if is_plain or are_serial(names) or names[-1].lower() == "count":
                yield line, names


def _without_comment_mark(written: str) -> str:
    """`numpy.savetxt` writes its header as a comment, which may begin like `# columns: `."""
    comment = COMMENT.match(written)
    return written[comment.end() :].rpartition(": ")[2] if comment else written


def _declared_headers(lines: dict[int, str], row: _Row) -> Iterator[tuple[int, list[str]]]:
    """The lines above the first row that name modes or patterns, from the nearest."""
    for line in range(row.line - 1, 0, -1):
        comment = COMMENT.match(lines[line])
        written = _without_comment_mark(lines[line])
        for separator in (row.separator, *SEPARATORS):
            names = _names(written, separator)
            if _declares(names, row.width, loosely=not comment and separator is not None):
                yield line, names


def _names(written: str, separator: str | None) -> list[str]:
    if separator is None and '"' not in written:
        written = re.sub(r"(?i)\b(mode|det|detector|channel) \d+\b", r'"\g<0>"', written)
    return split(written, separator)


def _are_names(fields: list[str]) -> bool:
    """Plain numbers are names only beside an index or a count, as in pandas' `,0,1,2`."""
    words = [field for field in fields if number(field) is None]
    if len(words) == len(fields):
        return True
    roles = [role_of(field) for field in fields]
    return bool(words) and all(roles) and "" not in fields[1:] and "mode" in roles


def _names_a_histogram(names: list[str]) -> bool:
    """pandas mixes numbers and blanks into such a header: `ch0,ch1,0`, `,,0` or `1,,count`."""
    if role_of(names[-1]) in ("count", "share"):
        return all(name.isdigit() for name in names[:-1] if name)
    return ends_in_group_sizes(names) or (names[-1] == "0" and not any(names[:-1]))


def _declares(names: list[str], width: int, loosely: bool) -> bool:
    """Whether the names are a header wherever they stand. `loosely` allows unknown ones too."""
    roles = [role_of(name) for name in names]
    if not _are_names(names) or not (loosely or all(roles)):
        return False
    modes = sum(role == "mode" and not name.isdigit() for name, role in zip(names, roles))
    if len(names) == width:
        return modes > 0 or (all(roles) and ("pattern" in roles or "mode" in roles))
    known = all(roles) and (modes > 0 or "pattern" in roles)
    return modes > 1 or (known and (loosely or len(names) > 1))


def _has_unnamed_index(names: list[str], rows: list[list[str]]) -> bool:
    if len(rows) < 3 or any(len(row) != len(names) + 1 for row in rows):
        return False
    numbers = [number(row[0]) for row in rows]
    return any(numbers == list(range(first, first + len(rows))) for first in (0, 1))
