"""Choose the final detectors from a program file and the flags, and ask what they read."""

import argparse
import ast
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any

from sf_ubs import _checks, detectors
from sf_ubs._answers.likeliest import Likeliest, likeliest
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.columns import label_of
from sf_ubs._files.text import plain
from sf_ubs._files.xir import evaluated
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.detectors.threshold import Threshold
from sf_ubs._model.readouts import NAMED_DETECTORS, Readout, readout_of
from sf_ubs._sampling.readings import shot_batches
from sf_ubs._sampling.shots import Seeds
from sf_ubs._state import State


@dataclass(frozen=True, kw_only=True)
class Detectors:
    """These are the detectors to report, with the state that reaches them.

    `groups` have the file's mode numbers. The readouts have the state's, which skip deleted modes.
    """

    state: State
    groups: list[tuple[int, ...]]
    readouts: list[Readout]

    @property
    def photon_readouts(self) -> list[Readout]:
        """Return the readouts for a question that only detectors of photons answer."""
        for label, (detector, _) in zip(self.labels(), self.readouts):
            if not detector._counts_photons:
                raise InvalidInputError(
                    f"mode {label} has a {detector._name} detector, whose readings are continuous. "
                    "Use 'sf-ubs sample', give the measurement select=..., or count photons with "
                    "--detector pnr."
                )
        return self.readouts

    @property
    def modes(self) -> list[Any]:
        """Return each detector's mode, or the list of its modes."""
        return [list(group) if len(group) > 1 else group[0] for group in self.groups]

    def labels(self, prefix: str = "") -> list[str]:
        return [label_of(group, prefix) for group in self.groups]

    def likeliest(self, top: int, max_seconds: float | None) -> Likeliest:
        readouts = self.state.on_rows(self.photon_readouts)
        return likeliest(self.state.whole, readouts, top, max_seconds, self.state.limits)

    def sample_batches(self, shots: int, seed: int) -> Generator[Array, None, None]:
        """Yield the rows that `state.sample` gives for this seed, as they are finished."""
        state, readouts = self.state, self.state.on_rows(self.readouts)
        return shot_batches(
            state.whole, readouts, shots, Seeds(seed).next(), state.limits, state.hbar
        )


def chosen_readouts(
    of_file: dict[int, AnyDetector], arguments: argparse.Namespace
) -> list[Readout]:
    """Return the file's detectors as `--group`, `--clicks` and `--detector` change them."""
    grouped = [mode for group in arguments.group for mode in group]
    if unknown := sorted(set(grouped) - set(of_file)):
        raise InvalidInputError(
            f"--group names mode {unknown[0]}, but the reported modes are "
            f"{_checks.show(sorted(of_file))}."
        )
    if len(set(grouped)) < len(grouped):
        raise InvalidInputError(
            f"the groups overlap: mode {max(grouped, key=grouped.count)} is named twice in "
            "--group. Light reaches one detector only."
        )
    singles = [[mode] for mode in of_file if mode not in grouped]
    groups = sorted(tuple(sorted(group)) for group in arguments.group + singles)
    if arguments.clicks:
        of_file = {
            mode: Threshold(dark_counts=getattr(detector, "dark_counts", 0))
            for mode, detector in of_file.items()
        }
    if not arguments.detector:
        if mixed := [group for group in groups if len({of_file[mode] for mode in group}) > 1]:
            raise InvalidInputError(
                f"the modes {list(mixed[0])} have different detectors in the file, so they cannot "
                "be one group. Name the group's with --detector."
            )
        return [readout_of(of_file[group[0]], group) for group in groups]
    given = list(map(_detector, arguments.detector))
    if len(given) not in (1, len(groups)):
        raise InvalidInputError(
            f"--detector is given {len(given)} times for {len(groups)} detectors. Give it once for "
            "all, or once for each in ascending order of mode."
        )
    return list(map(readout_of, given * (len(groups) // len(given)), groups))


def _argument(node: ast.expr) -> Any:
    """Evaluate a literal, or else a formula as `--param` takes it."""
    try:
        return ast.literal_eval(node)
    except ValueError:
        return evaluated(plain(ast.unparse(node)), {})


def _detector(text: str) -> AnyDetector:
    """Build a detector from its name, or a class of `sf_ubs.detectors` with its arguments."""
    classes = {name: type(detector) for name, detector in NAMED_DETECTORS.items()}
    classes |= {name.lower(): getattr(detectors, name) for name in detectors.__all__}
    try:
        call: Any = ast.parse(text.strip() + ("" if "(" in text else "()"), mode="eval").body
        values = [_argument(value) for value in call.args]
        keywords = {keyword.arg: _argument(keyword.value) for keyword in call.keywords}
        return classes[call.func.id.lower()](*values, **keywords)
    except InvalidInputError as error:
        raise InvalidInputError(f"--detector {text}: {error}") from None
    except (SyntaxError, ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise InvalidInputError(
            "--detector must be pnr, threshold, heterodyne, 'Homodyne(ANGLE)', "
            "'Counting(saturation=N)', 'Threshold()', 'Multiplexed(BINS)' or 'Response([[...], "
            "...])', of which the last four take efficiency=X and dark_counts=X, got "
            f"{_checks.show(text)}."
        ) from None
