"""A trainable circuit reuses no row or input, so that each keeps its meaning going backwards."""

import itertools
from collections.abc import Sequence
from typing import Any

from sf_ubs._model.circuit import Circuit
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import Step
from sf_ubs._model.record import Detection, Event, Record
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
        else:
            used.update(rows)
    return next(fresh_rows), moved, row_of


def record_of(whole: Experiment) -> Record:
    """Return the record of an experiment that a trainable circuit gave."""
    assert isinstance(whole.origin, Record)
    return whole.origin


def events_of(whole: Experiment) -> Sequence[Any]:
    """Return the steps and detections that made a trainable experiment."""
    return record_of(whole).events or ()


def rerun(whole: Experiment, events: Sequence[Event], precision: Precision = DOUBLE) -> Experiment:
    """Return the experiment that these events give in place of the recorded ones."""
    record = record_of(whole)
    return (
        Circuit(record.modes, precision, is_trainable=True).run(*events).experiment(record.outputs)
    )
