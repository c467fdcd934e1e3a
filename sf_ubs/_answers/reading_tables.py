"""Many patterns of readings from one table, where that is cheaper than one by one.

A detector's readings are all sums of the same few photon numbers and powers x^n̂. The table holds
every combination of those, and a small matrix for each detector turns it into the readings.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import clicks, hafnians
from sf_ubs._methods.entries import Entries
from sf_ubs._methods.question import Group, Question, precision_for_clicks
from sf_ubs._methods.underflow import smallest_safe
from sf_ubs._model.detectors import Readout, counts_exactly, effect_of, highest_reading
from sf_ubs._model.effects import NEVER, Count, Effect, PowerSum
from sf_ubs._model.expansion import all_combinations
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_logs
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources, entry_count

# Python's share of a pattern that is computed alone.
_PATTERN_SECONDS = 5e-4
_LARGEST_TABLE, _LONGEST_LIST = 2.0**40, 2e6
_SMALL_WEIGHT = 1e-100


class _Axis(NamedTuple):
    """One detector, with the `effects` of the readings that are asked of it.

    Attributes:
        weights: Entry [r, j, k] is that of k photons under the power `points[j]` in effect r.
        chosen: The number of the effect in each pattern.
    """

    rows: Group
    effects: list[Effect]
    points: list[Any]
    weights: Array
    chosen: Array

    @property
    def smallest_weights(self) -> Array:
        """For each effect, its smallest weight that is not zero, as a double."""
        return np.array([min(abs(row[row != 0]), default=1) for row in self.weights], float)

    @property
    def is_click(self) -> bool:
        silence = getattr(self.effects[-1], "silence", None)
        return silence is not None and self.weights.ravel().tolist() == [silence, 0, -silence, 1]


def _summands(effect: Effect) -> list[tuple[Any, Any, int]]:
    """The weight, the power and the photon number of each."""
    if isinstance(effect, PowerSum):
        return [(weight, x, 0) for weight, x in effect.terms]
    if isinstance(effect, Count):
        return [(1, 0, effect.photons)]
    counted = [(chance - effect.beyond, 0, n) for n, chance in enumerate(effect.chances)]
    return counted + [(effect.beyond, 1, 0)] * bool(effect.beyond) or [(0, 0, 0)]


def _axis(readout: Readout, readings: Array) -> _Axis:
    occurs = np.bincount(readings) > 0
    effects = [effect_of(readout.detector, reading) for reading in np.flatnonzero(occurs).tolist()]
    summands = list(map(_summands, effects))
    points = sorted({x for own in summands for _, x, _ in own})
    places = {x: place for place, x in enumerate(points)}
    length = 1 + max(photons for own in summands for *_, photons in own)
    weights = np.zeros((len(effects), len(points), length), object)
    for reading, own in enumerate(summands):
        for weight, x, photons in own:
            weights[reading, places[x], photons] += weight
    return _Axis(readout.modes, effects, points, weights, (occurs.cumsum() - 1)[readings])


def tabulated_logs(
    subsystem: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    log_floor: float,
    resources: Resources,
) -> Array:
    """ln P(readings and heralds) for each row; NaN for a row that is left out.

    Rows are left out once they are few, or need so many digits that they are cheaper alone.
    """
    is_exact = np.array([counts_exactly(detector) for detector, _ in readouts])

    def calculation(trial: Trial, wanted: Array) -> Estimate | None:
        own = readings if len(wanted) == len(readings) else readings[wanted]
        clicked = own[:, ~is_exact].max(axis=0).astype(float)
        resources.require(
            "A table of so many readings", 1e-5 * (clicked**2).sum() * (len(own) > clicked.max())
        )
        every = [
            _axis(readouts[column], own[:, column]) for column in np.flatnonzero(~is_exact).tolist()
        ]
        axes = [axis for axis in every if len(axis.effects) > 1]
        constant = {axis.rows: axis.effects[0] for axis in every if len(axis.effects) == 1}
        counted = np.flatnonzero(is_exact & own.any(axis=0))
        kinds, cells = distinct_rows(own[:, counted])
        columns = [readouts[column].modes for column in counted.tolist()]
        if not axes or (table := _plan(subsystem, axes, constant, columns, kinds, trial)) is None:
            return None
        shares, stride = np.full(len(own), 1 / len(kinds)), len(kinds)
        for axis in reversed(axes):
            shares *= (axis.weights != 0).mean(axis=(1, 2))[axis.chosen]
            cells, stride = cells + stride * axis.chosen, stride * len(axis.effects)
        alone = Plan(_PATTERN_SECONDS * len(wanted) + table.seconds * shares.sum(), lambda: False)
        if not by_cheapest([Plan(table.seconds, lambda: True, table.memory), alone], resources):
            return None
        found = table.run()
        assert found is not None
        values, errors = found.values[cells], found.errors[cells]
        # Many dark counts, or very few, give weights whose products a double cannot hold.
        sizes = np.abs((found.precision or trial.precision).rounded(values))
        if (tiny := np.flatnonzero(sizes < smallest_safe(trial.precision))).size:
            weights = math.prod(axis.smallest_weights[axis.chosen[tiny]] for axis in axes)
            errors[tiny[weights < _SMALL_WEIGHT]] = np.inf
        return found._replace(values=values, errors=errors, log_floor=log_floor)

    most = readings[readings[:, ~is_exact].sum(axis=1).argmax()] * ~is_exact
    sums = [
        rows
        for (each, rows), own in zip(readouts, most)
        if own and highest_reading(each) < math.inf
    ]
    sums += [rows for rows, effect in subsystem.herald_rows if isinstance(effect, PowerSum)]
    first = precision_for_clicks(subsystem, sums)
    return checked_logs(calculation, len(readings), resources, first).real


def _plan(
    subsystem: Experiment,
    axes: list[_Axis],
    constant: dict[Group, Effect],
    columns: list[Group],
    kinds: Array,
    trial: Trial,
) -> Plan[Estimate] | None:
    """For every reading of each axis, the first slowest, and then each row of `kinds`."""
    lengths = [axis.weights.shape[2] for axis in axes]
    listed = entry_count([*lengths, len(kinds)])
    if listed > _LONGEST_LIST or listed * entry_count(len(a.points) for a in axes) > _LARGEST_TABLE:
        return None
    if NEVER in constant.values():
        return None
    if not columns and all(axis.is_click for axis in axes):
        question = Question(subsystem, (), {a.rows: a.effects[1] for a in axes} | constant)
        if offer := clicks.plan(question, Entries.listing(kinds, None, 0.0), trial, len(axes)):
            return offer
    powers = {a.rows: PowerSum(tuple((1, x) for x in a.points)) for a in axes if a.points != [0]}
    indexed = [axis.rows for axis, length in zip(axes, lengths) if length > 1]
    question = Question(subsystem, indexed + columns, powers | constant)
    boxes = [np.arange(length)[:, None] for length in lengths if length > 1]
    entries = Entries.listing(all_combinations([*boxes, kinds]), None, 0.0)
    tabulated = sum(len(axis.points) > 1 for axis in axes)
    raw = hafnians.doubled_plan(question, entries, trial, tabulated=tabulated)

    def run() -> Estimate:
        found = raw.run()
        assert found is not None
        precision, values, errors = found.precision or trial.precision, found.values, found.errors
        points = [len(axis.points) for axis in axes]
        for done, axis in enumerate(axes):
            shape = points[done], math.prod(points[done + 1 :]), lengths[done], -1
            weights = axis.weights.reshape(len(axis.effects), -1)
            values = _contracted(_in_front(values, shape), weights, precision)
            errors = (np.abs(weights).astype(float) @ _in_front(errors, shape)).T
        return found._replace(
            values=values.reshape(len(kinds), -1).T.ravel(),
            errors=errors.reshape(len(kinds), -1).T.ravel(),
        )

    return Plan(raw.seconds, run, raw.memory)


def _in_front(table: Array, shape: tuple[int, ...]) -> Array:
    """A row for each power and photon number of the first detector that is left."""
    return table.reshape(shape).swapaxes(1, 2).reshape(shape[0] * shape[2], -1)


def _contracted(rows: Array, weights: Array, precision: Precision) -> Array:
    """`weights` @ `rows`, with its own axis last."""
    used = [np.flatnonzero(own) for own in weights]
    sums = [
        precision.weighted_sum(precision.array(own[kept]), rows[kept])
        for own, kept in zip(weights, used)
    ]
    return np.stack(sums, axis=1)
