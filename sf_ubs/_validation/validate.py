"""Test a laboratory's shots against a state."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.arrays import shots_from
from sf_ubs._files.columns import Group, columns_for, label_of
from sf_ubs._files.messages import ProgramError
from sf_ubs._files.samples import read_shots
from sf_ubs._model.readouts import (
    Detectors,
    Modes,
    Readout,
    checked_readings,
    highest_readings,
    readouts_of,
)
from sf_ubs._state import State, state_of
from sf_ubs._validation.predictions import Predictions
from sf_ubs._validation.report import Validation
from sf_ubs._validation.run import validation

if TYPE_CHECKING:
    from sf_ubs import UBSState

_TEST_SECONDS = 60.0


def validate(
    state: "UBSState",
    samples: ArrayLike | str | os.PathLike[str],
    *,
    modes: Modes = None,
    detector: Detectors = "pnr",
    rivals: Mapping[str, "UBSState"] | None = None,
    level: float = 0.01,
    max_seconds: float | None = None,
) -> Validation:
    """Test whether independent shots could have come from a state.

    The tests are on each detector's mean, each pair's covariance, the distribution of the total,
    binned counts and the likelihood. One that is too costly is named as left out.

    Args:
        state: The model, without its final detectors.
        samples: Readings of shape (shots, detectors), a data frame, or the name of a file that
            `read_samples` reads. Named columns are matched to the program's modes.
        modes: The modes that were detected, as in `UBSState.probabilities`.
        detector: The detectors, as in `UBSState.probabilities`.
        rivals: Other states by name, which the same detectors see. The model is also rejected if
            one of them explains the shots far better.
        level: The largest chance that a true model is rejected, over all the tests together.
        max_seconds: The time for each test and each rival: 60 by default, or the state's own limit
            if that is less.

    Returns:
        The report.

    Raises:
        InvalidInputError: An argument is not as described, or a detector cannot give a reading.
        ResourceLimitError: Every test is too costly.

    Examples:
        >>> import strawberryfields as sf
        >>> import sf_ubs
        >>> program = sf_ubs.ubs_program(1, 3.0, [[0.6, 0.8], [-0.8, 0.6]])
        >>> state = sf.Engine("ubs").run(program).state
        >>> sf_ubs.validate(state, state.sample(1000, seed=0)).consistent
        True
    """
    model = state_of(state)
    readouts = readouts_of(modes, detector, len(model.groups))
    if not isinstance(rivals, Mapping | None):
        raise InvalidInputError(
            f"rivals must be a dictionary from names to states, got {_checks.show(rivals)}."
        )
    others = {}
    for name, given in (rivals or {}).items():
        rival = state_of(given, f"The rival {name!r}")
        if len(rival.groups) != len(model.groups):
            raise InvalidInputError(
                f"The rival {name!r} has {len(rival.groups)} modes, and the model has "
                f"{len(model.groups)}. Give it the same modes."
            )
        others[str(name)] = rival, readouts
    return validated((model, readouts), others, samples, level, max_seconds)


def validated(
    model: tuple[State, list[Readout]],
    rivals: Mapping[str, tuple[State, list[Readout]]],
    samples: ArrayLike | str | os.PathLike[str],
    level: float,
    max_seconds: float | None,
) -> Validation:
    """Do what `validate` does, for states that each have readouts of their own."""
    if not 0 < (level := _checks.real_number(level, "level")) < 1:
        raise InvalidInputError(f"level must be between 0 and 1, such as 0.01, got {level:g}.")
    state, readouts = model
    if not readouts:
        raise InvalidInputError("There is no detector to test. Leave a mode unheralded.")
    groups = state.program_modes(readouts)
    if isinstance(samples, str | os.PathLike):
        readings = _from_file(Path(samples), groups, readouts)
    else:
        readings = checked_readings(shots_from(samples, groups), readouts, "samples")

    def predictions(state: State, readouts: list[Readout]) -> Predictions:
        default = min(state.limits.max_seconds, _TEST_SECONDS)
        seconds = default if max_seconds is None else max_seconds
        limits = state.limits.with_options(max_seconds=seconds)
        return Predictions(state.whole, state.on_rows(readouts), limits)

    others = {name: predictions(*rival) for name, rival in rivals.items()}
    return validation(predictions(*model), others, readings, list(map(label_of, groups)), level)


def _from_file(path: Path, groups: Sequence[Group], readouts: list[Readout]) -> Array:
    """Read the columns of `groups` from a file, and refuse a reading that cannot occur."""
    shots = read_shots(path)
    readings = columns_for(shots, groups)
    beyond = readings > highest_readings(readouts)
    if beyond.any():
        shot, column = divmod(int(beyond.argmax()), len(readouts))
        detector = readouts[column].detector
        in_shot = f" in shot {shot}" if shots.lines is None else ""
        raise ProgramError(
            shots.place(shot),
            f"{label_of(groups[column])} reads {readings[shot, column]}{in_shot}, but its detector "
            f"{detector} gives at most {detector._highest}. Name the detector that took the data.",
        )
    return readings
