"""Give errors their place in a file, and print notes on standard error."""

import contextlib
import sys
import traceback
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sf_ubs._errors import InvalidInputError, ResourceLimitError, UBSError

_LONGEST_MESSAGE = 400
# These packages are handed a file's text or values, and refuse them with errors of all kinds.
_HOSTS = ("antlr4", "blackbird", "lark", "strawberryfields", "xir")


class Place(NamedTuple):
    """A place is a file and perhaps a line in it, or the name of an argument."""

    path: Path
    line: int | None = None

    def __str__(self) -> str:
        return str(self.path) if self.line is None else f"{self.path}, line {self.line}"

    def at(self, line: int | None) -> "Place":
        return Place(self.path, line)

    def error(self, message: str) -> "ProgramError":
        return ProgramError(self, message)


class ProgramError(InvalidInputError):
    """This error reports a fault in a program or in samples, with its place."""

    def __init__(self, place: Place, message: str) -> None:
        if len(message) > _LONGEST_MESSAGE:
            message = f"{message[:_LONGEST_MESSAGE]}..."
        super().__init__(f"{place}: {message}")


def is_bad_input(error: Exception) -> bool:
    """Tell whether an error met in reading is the input's fault, rather than a bug or a limit."""
    if isinstance(error, ResourceLimitError | MemoryError):
        return False
    # The readers' arithmetic is on the file's numbers, and their recursion follows its brackets.
    if isinstance(error, UBSError | ArithmeticError | RecursionError):
        return True
    # The parsers call back into our code, so the innermost of the two decides.
    for frame, _ in reversed(list(traceback.walk_tb(error.__traceback__))):
        module = frame.f_globals.get("__name__", "")
        if module.partition(".")[0] in _HOSTS:
            return True
        if module.startswith("sf_ubs."):
            # Past the readers, the code that builds an operation refuses a value as NumPy does.
            return isinstance(error, ValueError) and not module.startswith("sf_ubs._files.")
    return False


@contextlib.contextmanager
def located(place: Place, prefix: str = "") -> Iterator[None]:
    """Give `place` to an error that bad input causes, and let any other through."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ProgramError) or not is_bad_input(error):
            raise
        raise place.error(f"{prefix}{error}") from error


def note(message: str) -> None:
    print(f"sf-ubs: {message}", file=sys.stderr)
