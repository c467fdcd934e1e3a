"""The commands and their flags."""

import argparse
import contextlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from sf_ubs import __version__
from sf_ubs._files.text import LARGEST_FILE_MB, LARGEST_SAMPLES_MB

_FIRST_STEPS = """To start, simulate the paper's experiment:

  sf-ubs example heralded > heralded.xbb
  sf-ubs probs heralded.xbb

Run 'sf-ubs COMMAND --help' for a command's options."""


def parse_arguments(argv: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="sf-ubs",
        description="Exact simulation of Blackbird (.xbb) and XIR (.xir) programs.",
        epilog=_FIRST_STEPS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sf-ubs {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, add_flags in (
        ("probs", "list the likeliest outcomes, or give one probability", _probs),
        ("sample", "draw exact samples", _sample),
        ("validate", "test a file of measured samples against the program", _validate),
        ("compare", "compare the probabilities with the Fock backend's", _compare),
        ("example", "list the example programs, or print one", _example),
        ("paper", "write the paper's figures, with their data as CSV", _paper),
    ):
        description = f"{summary[0].upper()}{summary[1:]}."
        own = commands.add_parser(name, help=summary, description=description, allow_abbrev=False)
        add_flags(own)
        own.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser.parse_args(argv)


def _probs(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--pattern",
        type=_pattern,
        metavar="1,0,1",
        help="print this outcome's probability; one reading for each detector, lowest mode first",
    )
    choice.add_argument(
        "--top", type=_whole(1), default=10, metavar="N", help="outcomes to list (default: 10)"
    )
    _add_detectors(parser)
    _add_json(parser)
    _add_program(parser, plot="the listed outcomes")


def _sample(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--shots", type=_whole(1), metavar="N", help="rows to draw (default: the file's, or 1)"
    )
    parser.add_argument(
        "--seed", type=_whole(0), metavar="S", help="fixes the rows (default: new, and printed)"
    )
    parser.add_argument(
        "--output",
        type=Path,
        metavar="SAMPLES",
        help="write a .csv, .tsv or .npy file (default: CSV on standard output)",
    )
    _add_detectors(parser)
    _add_program(parser, plot="the samples over the likeliest outcomes")


def _validate(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The exit status is 0 for a consistent model, and 3 for a rejected one."
    parser.add_argument(
        "--against",
        type=Path,
        action="append",
        default=[],
        metavar="PROGRAM",
        help="a rival program on the same modes; repeat for each",
    )
    parser.add_argument(
        "--level",
        type=_chance,
        default=0.01,
        metavar="P",
        help="the largest chance of rejecting a true model (default: 0.01)",
    )
    _add_detectors(parser)
    _add_json(parser)
    _add_program(parser, plot="the tests and the running ratios")
    parser.add_argument(
        "samples",
        type=Path,
        metavar="SAMPLES",
        help=f"a table of text or a .npy file, of at most {LARGEST_SAMPLES_MB} MB",
    )


def _compare(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cutoff",
        type=_whole(1),
        metavar="N",
        help="the Fock backend's cutoff (default: the file's cutoff_dim)",
    )
    parser.set_defaults(clicks=False, detector=None, group=[])
    _add_json(parser)
    _add_program(parser, plot="our values against the Fock backend's", limits=("--max-memory",))


def _example(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="the one to print")


def _paper(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", type=Path, required=True, metavar="DIR", help="the folder, made if missing"
    )
    parser.add_argument("--quick", action="store_true", help="tiny sizes, done in seconds")
    parser.add_argument(
        "--seed", type=_whole(0), default=0, metavar="S", help="fixes the draws (default: 0)"
    )


def _add_detectors(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--clicks", action="store_true", help="threshold detectors: 0 or 1 for each reported mode"
    )
    choice.add_argument(
        "--detector",
        action="append",
        metavar="KIND",
        help="in place of the file's: pnr, threshold, homodyne, heterodyne, or one of "
        "sf_ubs.detectors, such as 'Multiplexed(4, efficiency=0.8)'; once for all, or once for "
        "each column",
    )
    parser.add_argument(
        "--group",
        type=_mode_list,
        action="append",
        default=[],
        metavar="0,1",
        help="modes that one detector sees together; repeat for each group",
    )


def _add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, at full precision")


def _add_program(
    parser: argparse.ArgumentParser,
    plot: str,
    limits: tuple[str, ...] = ("--max-seconds", "--max-memory", "--threads"),
) -> None:
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help=f"a Blackbird or XIR program, of at most {LARGEST_FILE_MB} MB",
    )
    parser.add_argument(
        "--param",
        type=_assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a template parameter, such as r=0.5 or theta=pi/4; repeat for each",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="IMAGE", help=f"draw {plot} (.png, .pdf, .svg, ...)"
    )
    flags = {
        "--max-seconds": (_positive, "S", "time limit (default: 600; 60 for a search or a test)"),
        "--max-memory": (_positive, "BYTES", "refuse a larger calculation (default: 2e9)"),
        "--threads": (_whole(1), "N", "threads to use (default: one for each core)"),
    }
    section = parser.add_argument_group("limits")
    for flag in limits:
        kind, metavar, summary = flags[flag]
        section.add_argument(flag, type=kind, metavar=metavar, help=summary)
    parser.set_defaults(max_seconds=None, threads=None)


def _whole(least: int) -> Callable[[str], int]:
    def convert(text: str) -> int:
        match = re.fullmatch(r"([0-9]+)(?:[eE]([0-9]{1,2}))?", text.strip())
        if match is None or (number := int(match[1]) * 10 ** int(match[2] or 0)) < least:
            raise argparse.ArgumentTypeError(
                f"must be a whole number, {least} or more, got {text!r}"
            )
        return number

    return convert


def _number(is_allowed: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        with contextlib.suppress(ValueError):
            if is_allowed(float(text)):
                return float(text)
        raise argparse.ArgumentTypeError(f"must be {wanted}, got {text!r}")

    return convert


_positive = _number(lambda value: value > 0, "a positive number, such as 8e9 or inf")
_chance = _number(lambda value: 0 < value < 1, "between 0 and 1, such as 0.01")


def _pattern(text: str) -> list[int]:
    counts = re.split(r"\s*,\s*|\s+", text.strip("()[] "))
    if not all(re.fullmatch("[0-9]+", count) for count in counts):
        raise argparse.ArgumentTypeError(
            f"must be photon numbers separated by commas, such as 1,0,1, got {text!r}"
        )
    return [int(count) for count in counts]


def _mode_list(text: str) -> list[int]:
    try:
        return _pattern(text)
    except argparse.ArgumentTypeError:
        raise argparse.ArgumentTypeError(
            f"must be modes separated by commas, such as 0,1, got {text!r}"
        ) from None


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = (side.strip() for side in text.partition("="))
    if not name or not value:
        raise argparse.ArgumentTypeError(f"must be NAME=VALUE, such as r=0.5, got {text!r}")
    return name, value


def with_flag_names(message: str) -> str:
    """The library's message, with its limits spelled as they are on the command line."""
    message = message.replace("one pattern,", "one --pattern,")
    return re.sub(r"\bmax_(seconds|memory)(?=[= ]|\.$)", r"--max-\1", message)
