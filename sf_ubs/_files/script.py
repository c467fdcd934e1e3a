"""What both readers return: a flat list of operations with plain numbers, and their lines."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from sf_ubs._files.messages import Place, ProgramError, note

# A loop or a mistyped number can ask for any amount of memory in a few bytes.
MOST_STATEMENTS = 200_000
MOST_MODES = 10_000
OPTIONS = ("shots", "cutoff_dim")

# Commas in lists, in text and among modes only separate.
_NO_DECIMALS = re.compile(r'\[[^\[\]]*\]|"[^"\n]*"|\|[^;\n\[]*|^ *for .*', re.MULTILINE)
# Not `1,0`, whose first number is the same either way, nor a neighbour with a point of its own.
_DECIMAL_COMMA = re.compile(r"(?<![\w.])(?<![\d.][eE][-+])\d+,(?=0*[1-9])\d+(?![\d.])")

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


def refuse_repeats(kind: str, names: Iterable[tuple[str, Place]]) -> None:
    """Both parsers would keep the last of two in silence."""
    seen: dict[str, Place] = {}
    for name, place in names:
        if name in seen:
            first = "" if seen[name] == place else f", first in {seen[name]}"
            raise ProgramError(place, f"the {kind} {name} is given twice{first}. Keep one.")
        seen[name] = place


def note_decimal_commas(path: Path, code: str) -> None:
    """`Sgate(0,5)` is a valid program, but seldom the one meant. `code` has no comments."""
    lines = _NO_DECIMALS.sub(lambda match: " " + "\n" * match[0].count("\n"), code).split("\n")
    found = [(n, hit[0]) for n, line in enumerate(lines, 1) if (hit := _DECIMAL_COMMA.search(line))]
    if found:
        (line, text), *others = found
        more = ", ".join(str(n) for n, _ in others[:10]) + ", ..." * (len(others) > 10)
        note(
            f"{Place(path, line)}: '{text}' is read as two numbers. Write a decimal point for one, "
            "or a space after the comma for two." + (f" Other such lines: {more}." if more else "")
        )


def missing_values(place: Place, names: Iterable[str]) -> ProgramError:
    names = list(names)
    flags = " ".join(f"--param {name}=VALUE" for name in names)
    return ProgramError(place, f"no value for the parameter {', '.join(names)}. Add {flags}")
