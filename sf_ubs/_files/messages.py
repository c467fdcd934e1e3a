"""What goes to standard error, and where in a file an error comes from."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sf_ubs._errors import InvalidInputError, ResourceLimitError

_LONGEST_MESSAGE = 400


class Place(NamedTuple):
    path: Path
    line: int | None = None

    def __str__(self) -> str:
        return str(self.path) if self.line is None else f"{self.path}, line {self.line}"


class ProgramError(InvalidInputError):
    """A fault in a program file."""

    def __init__(self, place: Place, message: str) -> None:
        if len(message) > _LONGEST_MESSAGE:
            message = f"{message[:_LONGEST_MESSAGE]}..."
        super().__init__(f"{place}: {message}")


@contextlib.contextmanager
def located(place: Place, prefix: str = "") -> Iterator[None]:
    """Blame `place` for any error: the parsers and operations raise all kinds on bad input."""
    try:
        yield
    except (ProgramError, ResourceLimitError):
        raise
    except Exception as error:
        raise ProgramError(place, f"{prefix}{error}") from None


def note(message: str) -> None:
    print(f"sf-ubs: {message}", file=sys.stderr)
