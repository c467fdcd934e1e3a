"""A trainable circuit reuses no row or input, so that each keeps its meaning going backwards."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import Step
from sf_ubs._model.record import Detection, Event, Record
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision


def on_fresh_rows(
    events: Sequence[Step | Detection], modes: int
) -> tuple[int, list[Event], list[int]]:
    """Give a mode a new row whenever it is detected, or is prepared again after use.

    Returns:
        The number of rows, the events on those rows, and the last row of each mode.
    """
    row_of = list(range(modes))
    fresh_rows = itertools.count(modes)
    used: set[int] = set()
    moved: list[Event] = []
    for event in events:
        if isinstance(event, Step) and event.operation.input is not None:
            for mode in event.modes:
                row_of[mode] = next(fresh_rows) if row_of[mode] in used else row_of[mode]
        rows = tuple(row_of[mode] for mode in event.modes)
        moved.append(event._replace(modes=rows))
        if isinstance(event, Detection):
            for mode in event.modes:
                row_of[mode] = next(fresh_rows)
        elif event.operation.gate is not None:
            used.update(rows)
    return next(fresh_rows), moved, row_of


def record_of(whole: Experiment) -> Record:
    """Return the record of an experiment whose input k entered in the circuit's row k."""
    assert isinstance(whole.origin, Record)
    return whole.origin


def events_of(whole: Experiment) -> Sequence[Any]:
    return record_of(whole).events or ()


def rerun(whole: Experiment, events: Sequence[Event], precision: Precision = DOUBLE) -> Experiment:
    """Return the experiment that these events give in place of the recorded ones."""
    record = record_of(whole)
    return Circuit(record.modes, precision, forgets=False).run(*events).experiment(record.outputs)


@remembered
def reach(whole: Experiment) -> Array:
    """Tell for each row and each input whether gates connect them, whatever their parameters."""
    connected = np.eye(record_of(whole).modes, dtype=bool)
    for event in events_of(whole):
        if isinstance(event, Step) and len(event.modes) > 1:
            connected[list(event.modes)] = connected[list(event.modes)].any(axis=0)
    return connected[record_of(whole).rows]
