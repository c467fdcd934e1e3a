"""Read a file's bytes, and turn them into text whatever their encoding."""

import codecs
from pathlib import Path

from sf_ubs._files.messages import Place

LARGEST_FILE_MB = 5
LARGEST_SAMPLES_MB = 250

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Pasting from a paper or a web page leaves these characters, and DOS ends a file with the last.
_LOOKALIKES = dict(zip("\u00a0\u2009\u202f\u2212“”\ufeff\u200b\x1a", [*'   -""', "", "", ""]))


def read_text(path: Path) -> str:
    """Return the text of a program file."""
    data = read_bytes(path, LARGEST_FILE_MB, "Build a circuit of this size in Python.")
    return text_of(path, data, "Save the program as UTF-8.")


def read_bytes(path: Path, largest_mb: int, advice: str) -> bytes:
    """Return the file's bytes. `advice` says what to do with a file that is too large."""
    largest = largest_mb * 10**6
    try:
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            if path.stat().st_size <= largest and len(data := file.read(largest + 1)) <= largest:
                return data
    except OSError as error:
        raise Place(path).error(f"cannot be read: {error.strerror}.") from None
    raise Place(path).error(f"the file is larger than the limit of {largest_mb} MB. {advice}")


def text_of(path: Path, data: bytes, advice: str) -> str:
    """Return the text, with "\\n" for every kind of line end. Other data get `advice`."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        # In UTF-16 without a mark, the zero byte of each ASCII character shows the order.
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text: str | None = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Code and numbers are ASCII, so it does not matter which code page it is.
        text = None if encoding else data.removeprefix(codecs.BOM_UTF8).decode("latin-1")
    if text is None or "\0" in text:
        raise Place(path).error(f"this is not a text file. {advice}")
    for end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(end, "\n")
    text = plain(text)
    if not text or text.isspace():
        raise Place(path).error("the file is empty.")
    return text


def plain(text: str) -> str:
    """Return the text with ASCII for typographic spaces, quotes and minus signs."""
    # `translate` takes seconds on a large file with one character outside ASCII.
    for lookalike, meant in _LOOKALIKES.items():
        text = text.replace(lookalike, meant)
    return text
