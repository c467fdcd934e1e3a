"""Both readers of programs return a `Script`: a flat list of operations with plain numbers."""

import re
from collections.abc import Collection, Iterable, Sequence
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
# This skips `1,0`, which begins with the same number either way, and neighbours with a point.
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
    """A statement is one operation as a file writes it, with its arguments evaluated."""

    name: str
    arguments: list[Any]
    keywords: dict[str, Any]
    modes: list[int]
    place: Place
    inverse: bool = False

    def moved(self, body: list["Statement"], wires: Sequence[int]) -> list["Statement"]:
        """Return the body of the gate that this statement calls, moved from `wires` to `modes`."""
        if not len(wires) == len(self.modes) == len(set(self.modes)):
            raise self.place.error(
                f"{self.name} acts on {len(wires)} different modes, got {self.modes}."
            )
        mode_of = dict(zip(wires, self.modes))
        if stray := modes_used(body) - mode_of.keys():
            raise self.place.error(
                f"{self.name} uses the wire {stray.pop()}, which it does not declare."
            )
        if self.inverse:
            body = [step._replace(inverse=not step.inverse) for step in reversed(body)]
        return [step._replace(modes=[mode_of[wire] for wire in step.modes]) for step in body]


@dataclass
class Script:
    """A script is a parsed program, with the files read and the template names found in them."""

    files: list[Path]
    statements: list[Statement] = field(default_factory=list)
    parameters: set[str] = field(default_factory=set)
    target: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def add(self, statements: list[Statement]) -> None:
        self.statements += statements
        if len(self.statements) > MOST_STATEMENTS:
            raise self.statements[MOST_STATEMENTS].place.error(
                f"the program passes the limit of {MOST_STATEMENTS:,} operations. Build a circuit "
                "of this size in Python."
            )


def modes_used(statements: list[Statement]) -> set[int]:
    return {mode for statement in statements for mode in statement.modes}


def refuse_repeats(noun: str, names: Iterable[tuple[str, Place]]) -> None:
    """Refuse a name that is given twice, of which both parsers would keep the last in silence."""
    seen: dict[str, Place] = {}
    for name, place in names:
        if name in seen:
            first = "" if seen[name] == place else f", first in {seen[name]}"
            raise place.error(f"the {noun} {name} is given twice{first}. Keep one.")
        seen[name] = place


def note_decimal_commas(path: Path, code: str) -> None:
    """Print a note on `Sgate(0,5)`, which is valid but seldom meant. `code` has no comments."""
    lines = _NO_DECIMALS.sub(lambda match: " " + "\n" * match[0].count("\n"), code).split("\n")
    hits = {n: hit[0] for n, line in enumerate(lines, 1) if (hit := _DECIMAL_COMMA.search(line))}
    if hits:
        first, *others = hits
        listed = ", ".join(map(str, others if len(others) <= 10 else [*others[:10], "..."]))
        note(
            f"{Place(path, first)}: '{hits[first]}' is read as two numbers. Write a decimal point "
            "for one, or a space after the comma for two."
            + (f" Other such lines: {listed}." if others else "")
        )


def missing_values(place: Place, names: Collection[str]) -> ProgramError:
    flags = " ".join(f"--param {name}=VALUE" for name in names)
    return place.error(f"no value for the parameter {', '.join(names)}. Add {flags}")
