"""Declare the commands and their flags, and convert the flags' values."""

import argparse
import contextlib
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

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
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence, allow_abbrev=False)
        add_flags(command)
        command.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser.parse_args(argv)


def _probs(parser: argparse.ArgumentParser) -> None:
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--pattern",
        type=_wholes("photon numbers", "1,0,1"),
        metavar="1,0,1",
        help="print this outcome's probability; one reading for each detector, lowest mode first",
    )
    choice.add_argument(
        "--top", type=_whole(1), default=10, metavar="N", help="outcomes to list (default: 10)"
    )
    _add_detectors(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, at full precision")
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
    _add_repeated(parser, "--against", Path, "PROGRAM", "a rival program on the same modes")
    parser.add_argument(
        "--level",
        type=_chance,
        default=0.01,
        metavar="P",
        help="the largest chance of rejecting a true model (default: 0.01)",
    )
    _add_detectors(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, at full precision")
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
    parser.add_argument("--json", action="store_true", help="print JSON, at full precision")
    _add_program(parser, plot="our values against the Fock backend's", only_memory=True)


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
    modes = _wholes("modes", "0,1")
    _add_repeated(parser, "--group", modes, "0,1", "modes that one detector sees together")


def _add_repeated(
    parser: argparse.ArgumentParser, flag: str, convert: Any, metavar: str, meaning: str
) -> None:
    """Add a flag that may be given many times, and whose values make a list."""
    text = f"{meaning}; repeat for each"
    parser.add_argument(flag, type=convert, action="append", default=[], metavar=metavar, help=text)


def _add_program(parser: argparse.ArgumentParser, plot: str, only_memory: bool = False) -> None:
    """Add the program file, its parameters, a plot of what `plot` names, and the limits."""
    parser.add_argument(
        "file",
        type=Path,
        metavar="FILE",
        help=f"a Blackbird or XIR program, of at most {LARGEST_FILE_MB} MB",
    )
    meaning = "a template parameter, such as r=0.5 or theta=pi/4"
    _add_repeated(parser, "--param", _assignment, "NAME=VALUE", meaning)
    parser.add_argument(
        "--plot", type=Path, metavar="IMAGE", help=f"draw {plot} (.png, .pdf, .svg, ...)"
    )
    limits = parser.add_argument_group("limits")
    for flag, convert, metavar, meaning in (
        ("--max-seconds", _positive, "S", "time limit (default: 600; 60 for a search or a test)"),
        ("--max-memory", _positive, "BYTES", "refuse a larger calculation (default: 2e9)"),
        ("--threads", _whole(1), "N", "threads to use (default: one for each core)"),
    ):
        if flag == "--max-memory" or not only_memory:
            limits.add_argument(flag, type=convert, metavar=metavar, help=meaning)
    parser.set_defaults(max_seconds=None, threads=None)


def _refusal(wanted: str, text: str) -> argparse.ArgumentTypeError:
    return argparse.ArgumentTypeError(f"must be {wanted}, got {text!r}")


def _whole(least: int) -> Callable[[str], int]:
    """Return a converter for whole numbers from `least` on, which may be written like 1e6."""

    def convert(text: str) -> int:
        match = re.fullmatch(r"([0-9]+)(?:[eE]([0-9]{1,2}))?", text.strip())
        if match is None or (number := int(match[1]) * 10 ** int(match[2] or 0)) < least:
            raise _refusal(f"a whole number, {least} or more", text)
        return number

    return convert


def _number(is_allowed: Callable[[float], bool], wanted: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        with contextlib.suppress(ValueError):
            if is_allowed(float(text)):
                return float(text)
        raise _refusal(wanted, text)

    return convert


_positive = _number(lambda value: value > 0, "a positive number, such as 8e9 or inf")
_chance = _number(lambda value: 0 < value < 1, "between 0 and 1, such as 0.01")


def _wholes(noun: str, example: str) -> Callable[[str], list[int]]:
    def convert(text: str) -> list[int]:
        fields = re.split(r"\s*,\s*|\s+", text.strip("()[] "))
        if not all(re.fullmatch("[0-9]+", field) for field in fields):
            raise _refusal(f"{noun} separated by commas, such as {example}", text)
        return list(map(int, fields))

    return convert


def _assignment(text: str) -> tuple[str, str]:
    name, _, value = (side.strip() for side in text.partition("="))
    if not name or not value:
        raise _refusal("NAME=VALUE, such as r=0.5", text)
    return name, value


def with_flag_names(message: str) -> str:
    """Return the library's message, with its limits spelled as they are on the command line."""
    message = message.replace("one pattern,", "one --pattern,")
    return re.sub(r"\bmax_(seconds|memory)(?=[= ]|\.$)", r"--max-\1", message)
