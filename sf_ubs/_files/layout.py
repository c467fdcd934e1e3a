"""Find a table's header, separator and first row among the first lines of a text."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files import columns
from sf_ubs._files.columns import has_series, modes_in, role_of
from sf_ubs._files.fields import COMMENT, SEPARATORS, is_skipped, number, split
from sf_ubs._files.messages import Place, ProgramError

_HEAD_CHARACTERS = 100_000
_MOST_NUMERIC_TITLES = 3
_BRACKETED_NUMBERS = re.compile(r"[(\[] *\d+([, ]+\d+)+ *[)\]]")
# Phrases such as `photon counts` describe the readings, so a comment that holds one is a remark.
_QUALIFIER = r"photon|click|raw|dark|total|coincidence|detector|event|shot|\w{4,}ed"
# A comment of the rows' width that begins or ends with one of these is a header, not a remark.
_FIRST_NAMES, _LAST_NAMES = ("index", "time"), ("count", "probability")
_PHRASE = re.compile(rf"\b({_QUALIFIER}) count|\w data\b", re.I)


class Layout(NamedTuple):
    """A layout says how the rows of a table are written, and what its columns are called.

    `header` is the place of `names`, or without them of the first row. `head` has the fields of
    the first rows by line. `may_be_remark` marks names from a comment that may be mere prose.
    """

    names: list[str] | None
    header: Place
    separator: str | None
    head: dict[int, list[str]]
    may_be_remark: bool = False

    @property
    def start(self) -> int:
        """Return the line of the first row."""
        return next(iter(self.head))

    @property
    def width(self) -> int:
        return len(self.names or self.head[self.start])

    def rows(self) -> list[list[str]]:
        """Return the fields of the first rows, without the rows that are ragged."""
        width = self.width
        return [row for row in self.head.values() if len(row) == width]

    def numbers(self) -> Array:
        """Return the first rows as floats, without those that are ragged or hold words."""
        rows = [list(map(number, row)) for row in self.rows()]
        return np.array([row for row in rows if None not in row], float).reshape(-1, self.width)


class _Row(NamedTuple):
    line: int
    separator: str | None
    width: int


def layout_of(file: Place, text: str) -> Layout:
    head = text[: text.find("\n", _HEAD_CHARACTERS) + 1 or None]
    lines = dict(enumerate(head.split("\n"), 1))
    filled = {line: written for line, written in lines.items() if not is_skipped(written)}
    _quote_blank_names(filled)
    row = _first_row(file, filled)
    line, names, may_be_remark = _header(lines | filled, filled, row)
    start = line if names is None else line + 1
    rows = {at: split(written, row.separator) for at, written in filled.items() if at >= start}
    # R, and pandas with spaces, leave the index out of the header.
    if names and _has_unnamed_index(names, list(rows.values())):
        names = ["", *names]
    _refuse_other_headers(file, text, names or [], start)
    return Layout(names, file.at(line), row.separator, rows, may_be_remark)


def _quote_blank_names(filled: dict[int, str]) -> None:
    """Put quotes for pandas' blank names, which between spaces or tabs look like indentation."""
    if len(filled) < 2:
        return
    (line, header), (_, row), *_ = filled.items()
    names = header.split()
    blanks = len(header) - len(header.lstrip())
    fits = blanks + len(names) == len(row.split()) and not row[0].isspace()
    if fits and (all(map(role_of, names)) or has_series(names)):
        filled[line] = f'""{header[0]}' * blanks + header.lstrip()


def _refuse_other_headers(file: Place, text: str, names: list[str], start: int) -> None:
    """Refuse a later comment with other columns, as joined files of `numpy.savetxt` may have."""
    first_modes = list(filter(None, map(modes_in, names)))
    below = text.split("\n", start - 1)[-1] if "\n#" in text else ""
    for comment in re.finditer(r"\n#(.*)", below):
        fields = re.split(r"[,;\s]+", comment[1].strip())
        if len(fields) > 1 and not any(map(str.isdigit, fields)):
            modes = list(map(modes_in, fields))
            is_reordered = fields != names and sorted(fields) == sorted(names)
            if is_reordered or (all(modes) and modes != first_modes):
                raise file.at(start + below.count("\n", 0, comment.end())).error(
                    f"this comment names the columns {show(fields)}, unlike the top of the file. "
                    "Keep each order of the columns in a file of its own."
                )


def _first_row(file: Place, filled: dict[int, str]) -> _Row:
    """Return the first line of numbers that is not a title."""
    # pandas writes a column of tuples or lists with their brackets, down to the last row.
    if filled and (brackets := _BRACKETED_NUMBERS.search(filled[max(filled)].partition("#")[0])):
        raise file.at(max(filled)).error(
            f"{show(brackets[0])} may be readings or the detectors that clicked. Give each detector"
            " a column without brackets, as pandas.DataFrame(list(patterns)) does for readings."
        )
    rows = []
    for line, written in filled.items():
        for separator in SEPARATORS:
            fields = split(written, separator)
            if fields and None not in map(number, fields):
                rows.append(_Row(line, separator, len(fields)))
                break
    if not rows:
        raise _no_shots(file, filled)
    # Numbers are a title only above a header, and only if they could not be one of its rows.
    for skipped, row in enumerate(rows[: _MOST_NUMERIC_TITLES + 1]):
        above = max((line for line in filled if line < row.line), default=None)
        if above and all(title.width != row.width for title in rows[:skipped]):
            names = _names(filled[above], row.separator)
            named = len(names) == row.width and _are_names(names)
            if named and (len(rows) >= 2 * skipped + 1 or "mode" in map(role_of, names)):
                return row
    return rows[0]


def _no_shots(file: Place, filled: dict[int, str]) -> ProgramError:
    """Return the error that says why no line holds only numbers."""
    # The channels of time tags may be letters.
    for line, written in list(filled.items())[: _MOST_NUMERIC_TITLES + 1]:
        columns.refuse_tag_names(file.at(line), re.split(r"\s*[,;\t]\s*", written.strip()))
    for line, written in filled.items():
        for separator in SEPARATORS:
            fields = _names(written, separator)
            words = [field for field in fields if number(field) is None]
            if words and len(fields) >= 2 * len(words):
                return file.at(line).error(
                    f"no row holds only numbers, and this one has {show(words[0])}. Remove every "
                    "column that is not a detector's."
                )
    return file.at(max(filled, default=None)).error(
        "there are no shots. Write one row of whole numbers for each, separated by commas, "
        "semicolons, tabs or spaces."
    )


def _header(
    lines: dict[int, str], filled: dict[int, str], row: _Row
) -> tuple[int, list[str] | None, bool]:
    """Return the header's line, its names, and whether it may be a remark instead.

    A table without a header gives the line of its first shot, and None for the names.
    """
    candidates = list(_candidates(lines, row))
    # Names of modes are a header wherever they stand, but a comment is one only if no other line
    # is. Below a header of words, `,1,0` is a shot that has lost a reading.
    if declared := [
        (line, names, False)
        for line, separator, names in candidates
        if _declares(names, row.width, loosely=line in filled and separator is not None)
    ]:
        return min(declared, key=lambda at: (at[0] not in filled, any(map(str.isdigit, at[1]))))
    # Neither a header of the wrong width nor a first shot with a fault may pass for a title.
    if above := max((line for line in filled if line < row.line), default=0):
        names = _names(filled[above], row.separator)
        if row.width == 1 and re.fullmatch(r"\d+\D\d*|\D\d{3,}", filled[above]):
            return above, None, False
        fits = len(names) == row.width
        is_list = row.separator and len(names) > 1
        is_wordy = is_list and all(map(str.isidentifier, names))
        if ((fits or is_wordy) and _are_names(names)) or (fits and _names_a_histogram(names)):
            return above, names, False
        numbers = sum(number(name) is not None for name in names)
        starts_a_row = is_list and names[0].isdigit() and len(names[0]) < 3
        if numbers and (fits or 2 * numbers > len(names) or starts_a_row):
            return above, None, False
    # What remains are comments, and lines that have another separator than the rows.
    for line, separator, names in candidates:
        if line >= above and len(names) == row.width and _are_names(names):
            is_phrase = _PHRASE.search(lines[line])
            has_known_end = names[0].lower() in _FIRST_NAMES or names[-1].lower() in _LAST_NAMES
            if has_series(names) or (has_known_end and not is_phrase):
                return line, names, False
            if (line, separator) == candidates[0][:2] and not is_phrase:
                return line, names, _may_be_prose(lines[line], names)
    return row.line, None, False


def _candidates(lines: dict[int, str], row: _Row) -> Iterator[tuple[int, str | None, list[str]]]:
    """Yield each line above the first row, from the nearest, with each separator and its names."""
    for line in range(row.line - 1, 0, -1):
        written = lines[line]
        # `numpy.savetxt` writes its header as a comment, which may begin like `# columns: `.
        if comment := COMMENT.match(written):
            written = written[comment.end() :].rpartition(": ")[2]
        if lines[line].strip("#%/ \t,;"):
            for separator in (row.separator, *SEPARATORS):
                yield line, separator, _names(written, separator)


def _may_be_prose(comment: str, names: list[str]) -> bool:
    """Tell whether a comment may be a remark, as `left,right` and `channel time_ps` hardly are."""
    tags = list(filter(columns.TAG_NAME.fullmatch, names))
    names_tags = len(tags) > 1 or not all(map(str.isalpha, tags))
    return not names_tags and not re.search(r"[,;]\S|\w\t\w", comment)


def _names(written: str, separator: str | None) -> list[str]:
    """Split a line into names, of which `mode 0` is one even where spaces separate."""
    if separator is None and '"' not in written:
        written = re.sub(r"(?i)\b(mode|det|detector|channel) \d+\b", r'"\g<0>"', written)
    return split(written, separator)


def _are_names(fields: list[str]) -> bool:
    """Tell whether the fields are words, or numbers beside an index or a count as in `,0,1,2`."""
    words = [field for field in fields if number(field) is None]
    if len(words) == len(fields):
        return True
    roles = [role_of(field) for field in fields]
    return bool(words) and all(roles) and "" not in fields[1:] and "mode" in roles


def _names_a_histogram(names: list[str]) -> bool:
    """Tell whether the names are pandas' for a histogram: `ch0,ch1,0`, `,,0` or `1,,count`."""
    if role_of(names[-1]) in ("count", "share"):
        return all(name.isdigit() for name in names[:-1] if name)
    return columns.ends_in_group_sizes(names) or (names[-1] == "0" and not any(names[:-1]))


def _declares(names: list[str], width: int, loosely: bool) -> bool:
    """Tell whether the names include modes or patterns. `loosely` allows unknown names too."""
    roles = [role_of(name) for name in names]
    if not _are_names(names) or not (loosely or all(roles)):
        return False
    modes = sum(map(columns.names_modes, names))
    if len(names) == width:
        return modes > 0 or (all(roles) and ("pattern" in roles or "mode" in roles))
    known = all(roles) and (modes > 0 or "pattern" in roles)
    return modes > 1 or (known and (loosely or len(names) > 1))


def _has_unnamed_index(names: list[str], rows: list[list[str]]) -> bool:
    """Tell whether each row has a field more than the header, and that first field counts up."""
    if len(rows) < 3 or any(len(row) != len(names) + 1 for row in rows):
        return False
    numbers = [number(row[0]) for row in rows]
    return any(numbers == list(range(first, first + len(rows))) for first in (0, 1))
