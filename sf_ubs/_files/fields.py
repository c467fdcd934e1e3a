"""Split one line of a table into its fields, and tell what each field holds."""

import csv
import re
from collections.abc import Iterable
from functools import lru_cache

# None stands for any run of white space. The comma is first, so that a lone 1,0 is two readings.
SEPARATORS = (",", ";", "\t", None)
# A spreadsheet's #N/A or #VALUE! is no comment, but stands for a lost reading.
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|[A-Z/0]+[!?])|%|//)')
# A remark may end a line, but the # of the names `Shot #` and `Mode #1` begins none.
_REMARK = re.compile(r"\s#(?= +\w|[a-z]).*")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*|,\d+)?|\.\d+)(e[-+]?\d+)?|[-+]?(nan|inf)", re.I | re.A)
_CLICKS = {"false": 0.0, "true": 1.0}


def is_skipped(line: str) -> bool:
    """Tell whether a line is a comment or an empty row."""
    return not line.strip(' \t\f,;"') or COMMENT.match(line) is not None


def split(line: str, separator: str | None) -> list[str]:
    """Return the fields, without quotes, padding or empty ones at the end."""
    if "#" in line:
        line = _REMARK.sub("", line)
    # The csv module refuses a very long field, which is no number anyway.
    if '"' in line and len(line) < csv.field_size_limit():
        line = line if separator else " ".join(line.split())
        fields = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    else:
        fields = line.split(separator)
    fields = [field.strip().strip("'") for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


@lru_cache(maxsize=1024)
def number(field: str) -> float | None:
    """Return the field's value, or None for a word. A comma in it is a decimal point."""
    if _NUMBER.fullmatch(field):
        return float(field.replace(",", "."))
    return _CLICKS.get(field.lower())


def is_padded(field: str) -> bool:
    """Tell whether digits have a leading zero, which marks a bit string rather than a number."""
    return len(field) > 1 and field[0] == "0" and field.isdigit()


def are_binary(fields: Iterable[str]) -> bool:
    return not "".join(fields).strip("01")
