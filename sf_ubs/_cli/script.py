"""What both readers return: a flat list of operations with plain numbers, and their lines."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sf_ubs._cli.messages import Place, ProgramError

# A loop or a mistyped number can ask for any amount of memory in a few bytes.
MOST_STATEMENTS = 200_000
MOST_MODES = 10_000

FEED_FORWARD = (
    "a measured value is used as a parameter (feed-forward), which the command line does not "
    'simulate. Run the program shot by shot on sf.Engine("ubs") in Python.'
)
TIME_DOMAIN = (
    "the command line does not simulate time-domain programs. Write the loop out as an ordinary "
    'program, or run it on sf.Engine("ubs") in Python.'
)


class Statement(NamedTuple):
    name: str
    arguments: list[Any]
    keywords: dict[str, Any]
    modes: list[int]
    place: Place
    inverse: bool = False


@dataclass
class Script:
    """A parsed program. `files` are those read, and `parameters` the template names in it."""

    files: list[Path]
    statements: list[Statement] = field(default_factory=list)
    parameters: set[str] = field(default_factory=set)
    target: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def add(self, statement: Statement) -> None:
        if len(self.statements) == MOST_STATEMENTS:
            raise ProgramError(
                statement.place,
                f"the program passes the limit of {MOST_STATEMENTS:,} operations. Build a circuit "
                "of this size in Python.",
            )
        self.statements.append(statement)


def missing_values(place: Place, names: Iterable[str]) -> ProgramError:
    names = list(names)
    flags = " ".join(f"--param {name}=VALUE" for name in names)
    return ProgramError(place, f"no value for the parameter {', '.join(names)}. Add {flags}")
