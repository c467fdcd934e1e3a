"""Compute many patterns of readings from one table, where that is cheaper than one by one.

A detector's readings are all sums of the same few photon numbers and powers x^n̂. The table holds
every combination of those, and a small matrix for each detector turns it into the readings.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import clicks, hafnians
from sf_ubs._model.detectors.base import effect_of
from sf_ubs._model.experiment import Experiment, Group
from sf_ubs._model.functionals.derivatives import all_combinations
from sf_ubs._model.functionals.photon_effects import PhotonEffect
from sf_ubs._model.functionals.powers import Powers, no_click_chance
from sf_ubs._model.readouts import Readout, counts_exactly, highest_readings
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_logs
from sf_ubs._numerics.running.choice import QUESTION_SECONDS, Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions import forms
from sf_ubs._questions.entries import NO_INDICES, Entries
from sf_ubs._questions.plans import ket_and_bra_plan, smallest_safe
from sf_ubs._questions.question import Question, question_about

_LARGEST_TABLE, _LONGEST_LIST = 2.0**40, 2e6
# A product of weights below this may have made a result underflow.
_SMALL_WEIGHT = 1e-100


class Axis(NamedTuple):
    """One detector on some `rows`, with the `effects` of the readings that are asked of it.

    Attributes:
        points: The values x of all the powers x^n̂ in those effects.
        weights: Entry [r, j, k] is the weight of k photons under the power `points[j]` in effect r.
        chosen: The number of the effect in each pattern.
    """

    rows: Group
    effects: list[PhotonEffect]
    points: list[Any]
    weights: Array
    chosen: Array

    @property
    def smallest_weights(self) -> Array:
        """The smallest weight of each effect that is not zero, as a double."""
        return np.array([min(abs(row[row != 0]), default=1) for row in self.weights], float)

    @property
    def is_click(self) -> bool:
        """Whether the effects are those of no click and a click."""
        q = no_click_chance(self.effects[-1].powers)
        return q is not None and self.weights.ravel().tolist() == [q, 0, -q, 1]


def axis_of(readout: Readout, readings: Array) -> Axis:
    """Return the axis of one detector, given its reading in each pattern."""
    occurs = np.bincount(readings) > 0
    effects = [effect_of(readout.detector, reading) for reading in np.flatnonzero(occurs).tolist()]
    # Counting photons is taking derivatives under the power 0^n̂.
    terms = [(r, x, 0, w) for r, effect in enumerate(effects) for w, x in effect.powers]
    terms += [(r, 0, n, w) for r, effect in enumerate(effects) for w, n in effect.counts]
    points = sorted({x for _, x, _, _ in terms} or {0})
    place_of = {x: place for place, x in enumerate(points)}
    length = 1 + max((photons for _, _, photons, _ in terms), default=0)
    weights = np.zeros((len(effects), len(points), length), object)
    for reading, x, photons, weight in terms:
        weights[reading, place_of[x], photons] += weight
    return Axis(readout.modes, effects, points, weights, (occurs.cumsum() - 1)[readings])


def tabulated_logs(
    subsystem: Experiment,
    readouts: Sequence[Readout],
    readings: Array,
    log_floor: float,
    resources: Resources,
) -> Array:
    """Return ln P(readings and heralds) for each row, or NaN for a row that is left out.

    Rows are left out once they are few, or need so many digits that they are cheaper alone.
    """
    is_exact = np.array([counts_exactly(detector) for detector, _ in readouts])

    def calculation(trial: Trial, wanted: Array) -> Estimate | None:
        patterns = readings if len(wanted) == len(readings) else readings[wanted]
        highest = patterns[:, ~is_exact].max(axis=0).astype(float)
        if len(patterns) > highest.max():
            resources.require("A table of so many readings", 1e-5 * (highest**2).sum())
        inexact = [axis_of(readouts[k], patterns[:, k]) for k in np.flatnonzero(~is_exact).tolist()]
        axes = [axis for axis in inexact if len(axis.effects) > 1]
        constant = {axis.rows: axis.effects[0] for axis in inexact if len(axis.effects) == 1}
        counted = np.flatnonzero(is_exact & patterns.any(axis=0))
        counts, cells = distinct_rows(patterns[:, counted])
        groups = [readouts[column].modes for column in counted.tolist()]
        if not axes or (table := _plan(subsystem, axes, constant, groups, counts, trial)) is None:
            return None
        # A pattern that is computed alone takes this share of the table's terms.
        shares = np.full(len(patterns), 1 / len(counts))
        stride = len(counts)
        for axis in reversed(axes):
            shares *= (axis.weights != 0).mean(axis=(1, 2))[axis.chosen]
            cells = cells + stride * axis.chosen
            stride *= len(axis.effects)
        alone = Plan(QUESTION_SECONDS * len(wanted) + table.seconds * shares.sum(), lambda: False)
        if not by_cheapest([Plan(table.seconds, lambda: True, table.memory), alone], resources):
            return None
        estimate = by_cheapest([table], resources)
        values, errors = estimate.values[cells], estimate.errors[cells]
        # Many dark counts, or very few, give weights whose products a double cannot hold.
        sizes = np.abs((estimate.precision or trial.precision).rounded(values))
        if (tiny := np.flatnonzero(sizes < smallest_safe(trial.precision))).size:
            weights = math.prod(axis.smallest_weights[axis.chosen[tiny]] for axis in axes)
            errors[tiny[weights < _SMALL_WEIGHT]] = np.inf
        return estimate._replace(values=values, errors=errors, log_floor=log_floor)

    brightest = readings[readings[:, ~is_exact].sum(axis=1).argmax()]
    is_sum = (brightest > 0) & (highest_readings(readouts) < math.inf)
    sums = [readouts[column].modes for column in np.flatnonzero(is_sum).tolist()]
    sums += [rows for rows, effect in subsystem.herald_rows if effect.is_sum_of_powers]
    precision = forms.precision_for_clicks(subsystem, sums)
    return checked_logs(calculation, len(readings), resources, precision).real


def whole_table_seconds(subsystem: Experiment, readouts: Sequence[Readout]) -> float:
    """Estimate the time for all patterns of detectors that each have a highest reading."""
    axes = [axis_of(readout, np.arange(readout.detector._highest + 1)) for readout in readouts]
    sums = [rows for rows, effect in subsystem.herald_rows if effect.is_sum_of_powers]
    precision = forms.precision_for_clicks(subsystem, sums + [axis.rows for axis in axes])
    with precision.working():
        table = _plan(subsystem, axes, {}, [], NO_INDICES, Trial(Resources(), precision))
    return math.inf if table is None else 2 * table.seconds + 10 * QUESTION_SECONDS


def table_question(
    subsystem: Experiment,
    axes: list[Axis],
    constant: dict[Group, PhotonEffect],
    groups: list[Group],
) -> tuple[Question, Array]:
    """Pose the question for every power of the axes, and list all their photon numbers.

    The question indexes the axes that count photons, and then `groups`.
    """
    powers = {a.rows: Powers(tuple((1, x) for x in a.points)) for a in axes if a.points != [0]}
    counting = [axis for axis in axes if axis.weights.shape[2] > 1]
    indexed = [axis.rows for axis in counting] + groups
    photons = all_combinations([np.arange(axis.weights.shape[2])[:, None] for axis in counting])
    return question_about(subsystem, indexed, {**powers, **constant}), photons


def contracted(table: Array, weights: Array, precision: Precision) -> Array:
    """Return (`weights` · `table`)ᵀ for exact weights, most of which may be zero."""
    sums = [
        precision.weighted_sum(precision.array(row[used]), table[used])
        if len(used)
        else precision.zeros(table.shape[1])
        for row, used in zip(weights, map(np.flatnonzero, weights))
    ]
    return np.stack(sums, axis=1)


def _plan(
    subsystem: Experiment,
    axes: list[Axis],
    constant: dict[Group, PhotonEffect],
    groups: list[Group],
    counts: Array,
    trial: Trial,
) -> Plan[Estimate] | None:
    """Plan the table over every effect of each axis, and then each row of `counts` in `groups`.

    The first axis runs slowest. The `constant` effects are the same in every pattern.
    """
    lengths = [axis.weights.shape[2] for axis in axes]
    points = [len(axis.points) for axis in axes]
    listed = entry_count([*lengths, len(counts)])
    if listed > _LONGEST_LIST or listed * entry_count(points) > _LARGEST_TABLE:
        return None
    if not all(effect.parts.weight for effect in constant.values()):
        return None
    if not groups and all(axis.is_click for axis in axes):
        question = question_about(subsystem, (), {a.rows: a.effects[1] for a in axes} | constant)
        if offer := clicks.plan(question, Entries.listing(counts, None, 0.0), trial, len(axes)):
            return offer
    question, photons = table_question(subsystem, axes, constant, groups)
    entries = Entries.listing(all_combinations([photons, counts]), None, 0.0)
    tabulated = sum(count > 1 for count in points)
    formula = hafnians.doubled_formula(question, entries, trial.resources, tabulated=tabulated)
    of_terms = ket_and_bra_plan(question, entries, trial, formula, tabulated)

    def run() -> Estimate:
        estimate = by_cheapest([of_terms], trial.resources)
        precision = estimate.precision or trial.precision
        values, errors = estimate[:2]
        for done, axis in enumerate(axes):
            # The table's axes are (this detector's powers, later powers, its photons, the rest).
            # Its powers and photons come to the front, and its effects take their place at the end.
            shape = points[done], math.prod(points[done + 1 :]), lengths[done], -1
            weights = axis.weights.reshape(len(axis.effects), -1)
            values, errors = (
                table.reshape(shape).swapaxes(1, 2).reshape(weights.shape[1], -1)
                for table in (values, errors)
            )
            values = contracted(values, weights, precision)
            errors = (np.abs(weights).astype(float) @ errors).T
        values, errors = (array.reshape(len(counts), -1).T.ravel() for array in (values, errors))
        return estimate._replace(values=values, errors=errors)

    return Plan(of_terms.seconds, run, of_terms.memory)
