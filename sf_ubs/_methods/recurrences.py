"""Compute whole arrays by the Hermite recurrence, or probabilities by the hafnian's walks."""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.gaussians.hermite import hermite_table
from sf_ubs._numerics.hafnian.tables import state_count, table_seconds, walk_tables
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.plans import Formula, ket_and_bra_plan, ket_plan
from sf_ubs._questions.question import Question

# An array has several working copies: two runs, their difference, and logarithms.
_BYTES_PER_ENTRY = 96


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for a whole array, or for a list of entries that each have many terms."""
    is_listed, is_diagonal = entries.listed is not None, entries.layout is Layout.DIAGONAL
    if question.has_groups or (is_listed and question.is_plain):
        return None
    is_pure_list = is_diagonal and is_listed and forms.is_pure(question)
    if entries.layout is Layout.AMPLITUDES or is_pure_list:
        return ket_plan(question, entries, trial, _hermite_formula(question, entries, sides=1))
    if is_diagonal and question.is_plain:
        formula = _walk_formula(question, entries, trial.resources)
    else:
        formula = _hermite_formula(question, entries, sides=2)
    return ket_and_bra_plan(question, entries, trial, formula)


def _hermite_formula(question: Question, entries: Entries, sides: int) -> Formula:
    """Return the formula that tabulates every coefficient of a ket, or of a ket and a bra."""
    repeats = sides if entries.layout is Layout.DIAGONAL else 1
    shape = [length for length in entries.shape for _ in range(repeats)]
    fixed_shape = (question.fixed.most_photons.repeat(sides) + 1).tolist()
    box = fixed_shape + shape
    gaussians = question.term_count ** (sides / 2)

    def cost(precision: Precision) -> tuple[float, float]:
        seconds = entry_count(box) * len(box) * precision.operation_seconds + 1e-5 * sum(box)
        return gaussians * seconds, 3 * entry_count(box) * precision.number_bytes

    def values(A: Array, b: Array, weights: Array, wanted: Entries, precision: Precision) -> Array:
        # The fixed axes go first, so that the long loops run over contiguous memory.
        order = np.roll(np.arange(len(box)), len(fixed_shape))
        table = hermite_table(A[0][np.ix_(order, order)], b[0, order], box, precision)
        terms = question.fixed.kets if sides == 1 else question.fixed.pairs
        rows = table.reshape(math.prod(fixed_shape), -1)[_flat(terms, fixed_shape)]
        table = precision.weighted_sum(weights, rows)
        if repeats == 1 and wanted.is_whole:
            return table[None]
        return table[None, _flat(wanted.indices.repeat(repeats, axis=1), shape)]

    return Formula(values, cost, job="A ket" if sides == 1 else "A density matrix")


def _flat(indices: Array, shape: list[int]) -> Array:
    """Return the place of each row of `indices` in a flattened array of this shape."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    return indices @ np.array(strides, np.int64)


def _walk_formula(question: Question, entries: Entries, resources: Resources) -> Formula:
    """Return the formula that reads all probabilities from the table of one hafnian's walks."""
    gaussians = question.term_count
    counts = np.append(np.array(entries.shape, np.int64) - 1, question.fixed.kets[0])

    def cost(precision: Precision) -> tuple[float, float]:
        seconds = table_seconds(counts, 0, gaussians, forms.has_loops(question), precision)
        seconds += ket_bra.elimination_seconds(question, precision)
        seconds += 5e-8 * entries.size * gaussians
        # A table is nearly always run twice.
        return 2 * seconds, _BYTES_PER_ENTRY * entries.size

    def values(A: Array, b: Array, weights: Array, wanted: Entries, precision: Precision) -> Array:
        tables = walk_tables(A, b, counts, 0, precision, resources)
        # In the walks the first variable runs fastest.
        tables = tables[:, -math.prod(entries.shape) :].reshape(-1, *entries.shape[::-1])
        flat = tables.transpose(0, *range(tables.ndim - 1, 0, -1)).reshape(len(A), -1)
        return flat if wanted.is_whole else flat[:, wanted.wanted]

    job = "A table of probabilities"
    return Formula(values, cost, lambda: int(2**22 // state_count(counts)) + 1, job)
