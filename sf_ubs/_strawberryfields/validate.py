"""Test a laboratory's shots against a state."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.arrays import shots_from
from sf_ubs._files.columns import Group, columns_for, label_of
from sf_ubs._files.messages import ProgramError
from sf_ubs._files.samples import read_shots
from sf_ubs._model.detectors import (
    Detectors,
    Modes,
    Readout,
    checked_readings,
    highest_reading,
    readouts_of,
)
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs._validation.predictions import Predictions
from sf_ubs._validation.report import Validation
from sf_ubs._validation.run import validation

_TEST_SECONDS = 60.0


def validate(
    state: UBSState,
    samples: ArrayLike | str | os.PathLike[str],
    *,
    modes: Modes = None,
    detector: Detectors = "pnr",
    rivals: Mapping[str, UBSState] | None = None,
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
    readouts = readouts_of(modes, detector, _state(state, "state").num_modes)
    if not isinstance(rivals := {} if rivals is None else rivals, Mapping):
        raise InvalidInputError(
            f"rivals must be a dictionary from names to states, got {_checks.show(rivals)}."
        )
    for name, rival in rivals.items():
        if _state(rival, f"The rival {name!r}").num_modes != state.num_modes:
            raise InvalidInputError(
                f"The rival {name!r} has {rival.num_modes} modes, and the model has "
                f"{state.num_modes}. Give it the same modes."
            )
    others = {str(name): (rival, readouts) for name, rival in rivals.items()}
    return validated((state, readouts), others, samples, level, max_seconds)


def _state(given: object, name: str) -> UBSState:
    if not isinstance(given, UBSState):
        raise InvalidInputError(
            f'{name} must be a state of the "ubs" backend, as from '
            f'sf.Engine("ubs").run(program).state, got {_checks.show(given)}.'
        )
    return given


def validated(
    model: tuple[UBSState, list[Readout]],
    rivals: Mapping[str, tuple[UBSState, list[Readout]]],
    samples: ArrayLike | str | os.PathLike[str],
    level: float,
    max_seconds: float | None,
) -> Validation:
    """`validate` for states that each have readouts of their own."""
    if not 0 < (level := _checks.real_number(level, "level")) < 1:
        raise InvalidInputError(f"level must be between 0 and 1, such as 0.01, got {level:g}.")
    state, readouts = model
    if not readouts:
        raise InvalidInputError("There is no detector to test. Leave a mode unheralded.")
    groups = state._program_modes(readouts)
    if isinstance(samples, str | os.PathLike):
        readings = _from_file(Path(samples), groups, readouts)
    else:
        readings = checked_readings(shots_in_memory(samples, groups), readouts, "samples")

    def predictions(state: UBSState, readouts: list[Readout]) -> Predictions:
        limits = state._limits
        limits = replace(limits, max_seconds=min(limits.max_seconds, _TEST_SECONDS))
        return Predictions(
            state._whole, state._on_rows(readouts), limits.with_options(max_seconds=max_seconds)
        )

    others = {name: predictions(*rival) for name, rival in rivals.items()}
    return validation(predictions(*model), others, readings, list(map(label_of, groups)), level)


def shots_in_memory(samples: ArrayLike, groups: Sequence[Group]) -> Array:
    """The shots of an array or a data frame are returned with a column for each of `groups`."""
    rows = shots_from(samples, groups, "samples")
    if rows.ndim != 2 or rows.shape[1] != len(groups) or not len(rows):
        raise InvalidInputError(
            f"samples must have one or more rows of length {len(groups)}, a column for each "
            f"detector ({len(groups)} here), got shape {rows.shape}. Name the detected modes with "
            "`modes`."
        )
    return rows


def _from_file(path: Path, groups: Sequence[Group], readouts: list[Readout]) -> Array:
    shots = read_shots(path)
    readings = columns_for(shots, groups)
    beyond = readings > [highest_reading(each.detector) for each in readouts]
    if beyond.any():
        shot, column = divmod(int(beyond.argmax()), len(readouts))
        detector = readouts[column].detector
        raise ProgramError(
            shots.place(shot),
            f"{label_of(groups[column])} reads {readings[shot, column]}"
            f"{f' in shot {shot}' * (shots.lines is None)}, but its detector {detector} gives at "
            f"most {highest_reading(detector)}. Name the detector that took the data.",
        )
    return readings
