"""The one place where a program's bytes become text."""

import codecs
import re
from pathlib import Path

from sf_ubs._files.messages import Place, ProgramError

LARGEST_FILE_MB = 5

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What pasting from a paper or a web page leaves, and the end-of-file mark of DOS.
_LOOKALIKES = str.maketrans("\u00a0\u2009\u202f\u2212“”", '   -""', "\ufeff\u200b\x1a")


def read_text(path: Path) -> str:
    """The file's text, with "\\n" for every kind of line end."""
    largest = LARGEST_FILE_MB * 10**6
    try:
        with path.open("rb") as file:
            data = file.read(largest + 1)
    except OSError as error:
        raise ProgramError(Place(path), f"cannot be read: {error.strerror}.") from None
    if len(data) > largest:
        raise ProgramError(
            Place(path),
            f"the file is larger than the limit of {LARGEST_FILE_MB} MB. Build a circuit of this "
            "size in Python.",
        )
    text = _decoded(data)
    if text is None or "\0" in text:
        raise ProgramError(Place(path), "this is not a text file. Save the program as UTF-8.")
    text = re.sub(r"\r\r?\n|\r", "\n", text).translate(_LOOKALIKES)
    if not text.strip():
        raise ProgramError(Place(path), "the file is empty.")
    return text


def _decoded(data: bytes) -> str | None:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        # UTF-16 without a mark: the zero byte of each ASCII character shows the order.
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Both languages are ASCII outside comments, so it does not matter which code page it is.
        return None if encoding else data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
