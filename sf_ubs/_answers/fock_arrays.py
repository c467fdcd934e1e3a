"""Whole arrays in the Fock basis: kets, density matrices and tables of probabilities.

A cutoff only sizes the array. Each entry is right to RELATIVE_ERROR, or to LOG_ARRAY_ERROR.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce

import numpy as np

from sf_ubs._answers.probabilities import (
    QUADRATURE_SECONDS,
    keeps_photon_number,
    log_herald_probability,
)
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import hafnians as elements
from sf_ubs._methods import ket_bra as terms
from sf_ubs._methods import quadrature as characteristic
from sf_ubs._methods.question import Question, question
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_parts
from sf_ubs._numerics import error_control as accuracy
from sf_ubs._numerics import precision
from sf_ubs._numerics.error_control import LOG_ARRAY_ERROR, Estimate
from sf_ubs._numerics.hafnian.dispatch import rough_seconds
from sf_ubs._numerics.hafnian.tables import walk_seconds, walk_tables
from sf_ubs._numerics.hermite import hermite_table
from sf_ubs._numerics.resources import Resources, entry_count

_Builder = Callable[[Experiment, Sequence[int], Resources], Array]
# Working copies of an array: two gauges, their difference, logarithms.
_BYTES_PER_ENTRY = 96
_MOST_AXES = 64


def ket(experiment: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    """ψ[k₀, k₁, ...] of a pure state, up to a global phase."""
    return _product(_ket, 1, experiment, sizes, resources)


def density_matrix(experiment: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    """ρ[k₀, j₀, k₁, j₁, ...]."""
    return _product(_density_matrix, 2, experiment, sizes, resources)


def probability_table(experiment: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    """P[k₀, k₁, ...]."""
    return _product(_probability_table, 1, experiment, sizes, resources)


def _product(
    build: _Builder, axes: int, experiment: Experiment, sizes: Sequence[int], resources: Resources
) -> Array:
    """The tensor product over the independent parts, with `axes` axes for each mode."""
    entries = entry_count([*sizes] * axes)
    resources.require(f"An array of {entries:.3g} entries", entries * 1e-8, 32 * entries)
    if axes * len(sizes) > _MOST_AXES:
        raise InvalidInputError(
            f"An array has at most {_MOST_AXES} axes, and this one needs {axes * len(sizes)}. "
            "Ask about fewer modes, or for single patterns."
        )
    parts = open_parts(experiment)
    arrays = [
        build(part, [sizes[mode] for mode in positions], resources) for positions, part in parts
    ]
    order = np.argsort(
        [mode for positions, _ in parts for mode in positions for _ in range(axes)], kind="stable"
    )
    return np.ascontiguousarray(reduce(np.multiply.outer, arrays or [np.ones(())]).transpose(order))


def _settled_array(
    run: Callable[[int, int], tuple[Array, Array | float]],
    shape: Sequence[int],
    log_scale: complex,
    real: bool,
    log_floor: float = LOG_ARRAY_ERROR,
) -> Array:
    """e^`log_scale` times the array that `run(bits, gauge)` gives, with its terms' summed sizes."""

    def attempt(bits: int, wanted: Array) -> Estimate:
        (first, sizes), (second, _) = run(bits, 0), run(bits, 1)
        found = accuracy.estimate([first.ravel(), second.ravel()], np.ravel(sizes), real, bits)
        return Estimate(found.values[wanted], found.errors[wanted])

    return accuracy.settled_values(attempt, math.prod(shape), log_scale, log_floor).reshape(shape)


def _ungauged(array: Array, factors: Array) -> Array:
    """Undo a gauge on a table of coefficients."""
    for axis, factor in enumerate(factors):
        powers = np.cumprod(np.full(array.shape[axis], 1 / factor)) * factor
        array = array * powers.reshape(-1, *[1] * (array.ndim - axis - 1))
    return array


def _hermite_cost(box: Sequence[int] | Array, batch: float, bits: int) -> tuple[float, float]:
    entries, each = entry_count(box), precision.operation_seconds(bits)
    return batch * (
        entries * len(box) * each + 1e-5 * sum(box)
    ), 3 * entries * precision.number_bytes(bits)


def _all_patterns(shape: Sequence[int], resources: Resources) -> Array:
    resources.require(
        "The list of patterns", 0, entry_count(shape) * (24 * len(shape) + _BYTES_PER_ENTRY)
    )
    return np.indices(shape).reshape(len(shape), -1).T


def _listing_seconds(asked: Question, sizes: Sequence[int], copies: int) -> float:
    """The estimated time to compute an array entry by entry."""
    typical = np.array([*((size + 1) // 2 for size in sizes), *asked.fixed]).repeat(copies)
    each = float(rough_seconds(typical, 1, bool(asked.form.b.any()))) * terms.term_count(
        asked.removals
    )
    return each * entry_count([*sizes] * copies)


def _ket(part: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    asked = question(part, np.arange(part.modes), {})
    form, box = asked.form, [*sizes, *(asked.fixed + 1)]
    log_norm = log_herald_probability(part, resources) / 2
    seconds, memory = _hermite_cost(box, 1, precision.DOUBLE_BITS)
    if memory > resources.max_memory or seconds > max(_listing_seconds(asked, sizes, 1), 0.05):
        patterns = asked.completed(_all_patterns(sizes, resources))
        possible = keeps_photon_number(part, patterns[:, : len(sizes)], np.zeros(len(sizes), bool))
        logs = np.full(len(patterns), -np.inf, complex)
        logs[possible] = elements.log_amplitudes(
            form, patterns[possible], log_norm + LOG_ARRAY_ERROR, resources
        )
        return np.exp(logs - log_norm).reshape(sizes)

    def run(bits: int, variant: int) -> tuple[Array, float]:
        resources.require("A ket", *_hermite_cost(box, 2, bits))
        A, b = precision.converted(form.A, bits), precision.converted(form.b, bits)
        if variant:
            factors = terms.gauge(len(box), variant, bits)
            A, b = A * np.outer(factors, factors), b * factors
        # The fixed axes go first, so that the long loops run over contiguous memory.
        order = np.roll(np.arange(len(box)), len(asked.fixed))
        table = hermite_table(A[np.ix_(order, order)], b[order], [box[axis] for axis in order])
        table = table[tuple(asked.fixed)]
        if variant:
            table = _ungauged(table, factors[: len(sizes)])
            table /= factors[len(sizes) :].repeat(asked.fixed).prod()
        return table, 0.0

    return _settled_array(run, sizes, form.log_c - log_norm, real=False)


def _by_quadrature(
    part: Experiment, sizes: Sequence[int], other_seconds: float, resources: Resources
) -> Array | None:
    """The density matrix by quadrature, if that is the cheaper route and accurate enough."""
    if part.rows > 3 or other_seconds < QUADRATURE_SECONDS or any(h.click for h in part.heralds):
        return None
    heralded = [herald.photons for herald in part.heralds]
    box = [*sizes, *(photons + 1 for photons in heralded)]
    seconds = characteristic.quadrature_seconds(part, sum(box) - len(box), entry_count(box) ** 2)
    if 10 * seconds > other_seconds or seconds > resources.max_seconds or max(box) > 64:
        return None
    matrix, error = characteristic.density_matrix(part, box, resources)
    herald = math.exp(log_herald_probability(part, resources))
    return matrix[(..., *np.repeat(heralded, 2))] / herald if error < 1e-13 * herald else None


def _density_matrix(part: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    asked = question(part, np.arange(part.modes), {})
    shape, modes = np.repeat(sizes, 2).tolist(), len(sizes)
    if asked.is_pure:
        amplitudes = _ket(part, sizes, resources)
        interleaved = np.arange(2 * modes).reshape(2, modes).T.ravel()
        return np.multiply.outer(amplitudes, amplitudes.conj()).transpose(interleaved)
    box = [*shape, *(asked.fixed + 1).repeat(2)]
    count = terms.term_count(asked.removals)
    seconds, memory = _hermite_cost(box, count, precision.DOUBLE_BITS)
    listing = _listing_seconds(asked, sizes, 2)
    matrix = _by_quadrature(part, sizes, min(seconds, listing), resources)
    if matrix is not None:
        return matrix
    log_herald = log_herald_probability(part, resources)
    if memory > resources.max_memory or seconds > max(listing, 0.05):
        patterns = _all_patterns(shape, resources)
        kets, bras = asked.completed(patterns[:, ::2]), asked.completed(patterns[:, 1::2])
        log_floor = log_herald + LOG_ARRAY_ERROR
        logs = elements.log_elements(asked.form, kets, bras, asked.removals, log_floor, resources)
        return np.exp(logs - log_herald).reshape(shape)

    def run(bits: int, variant: int) -> tuple[Array, Array]:
        resources.require("A density matrix", *_hermite_cost(box, 2 * count, bits))
        factors = terms.gauge(len(asked.form.b), variant, bits)
        total = magnitude = np.zeros(())
        for batch in terms.removed(
            terms.doubled(asked.form, bits, factors), asked.removals, resources
        ):
            for A, b, weight in zip(*batch):
                table = weight * hermite_table(A, b, box)[(..., *asked.fixed.repeat(2))]
                total, magnitude = total + table, magnitude + np.abs(table)
        both = np.stack((factors, 1 / factors), axis=1).ravel()
        return _ungauged(total, both[: 2 * modes]), magnitude

    return _settled_array(run, shape, 2 * asked.form.log_c.real - log_herald, real=False)


def table_seconds(part: Experiment, sizes: Sequence[int]) -> float:
    """The estimated time of the recurrences behind `probability_table`, for one part."""
    asked = question(part, np.arange(part.modes), {})
    box = [*sizes, *(asked.fixed + 1)]
    if asked.is_pure:
        return _hermite_cost(box, 1, precision.DOUBLE_BITS)[0]
    batch = 2 * terms.term_count(asked.removals)
    walks = walk_seconds(entry_count(box) * batch, len(box), 1, bool(asked.form.b.any()))
    return float(walks) + 5e-8 * entry_count(sizes) * batch


def _probability_table(part: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    asked = question(part, np.arange(part.modes), {})
    if asked.is_pure:
        amplitudes = _ket(part, sizes, resources)
        return amplitudes.real**2 + amplitudes.imag**2
    matrix = _by_quadrature(part, sizes, table_seconds(part, sizes), resources)
    if matrix is not None:
        axes = np.arange(len(sizes))
        return np.maximum(np.einsum(matrix, axes.repeat(2), axes).real, 0)
    counts = np.array([*(size - 1 for size in sizes), *asked.fixed], np.int64)
    table = diagonal_table(part, asked, counts, 0, LOG_ARRAY_ERROR, resources)
    return table.reshape(sizes[::-1]).T


def diagonal_table(
    part: Experiment,
    asked: Question,
    counts: Array,
    head: int,
    log_floor: float,
    resources: Resources,
) -> Array:
    """Probabilities for all counts of the asked variables, the first running fastest.

    The first `head` variables are counted together.
    """
    first = max(head - 1, 0)
    length = math.prod((counts[first : len(counts) - len(asked.fixed)] + 1).tolist())
    count, states = terms.term_count(asked.removals), entry_count(counts[first:] + 1)
    seconds = float(walk_seconds(2 * count * states, len(counts), 1, bool(asked.form.b.any())))
    resources.require("A table of probabilities", seconds, _BYTES_PER_ENTRY * length)

    def run(bits: int, variant: int) -> tuple[Array, Array]:
        factors = terms.gauge(len(asked.form.b), variant, bits)
        total = magnitude = np.zeros(())
        step = int(2**22 // states) + 1
        for batch in terms.removed(
            terms.doubled(asked.form, bits, factors), asked.removals, resources
        ):
            for start in range(0, len(batch.weights), step):
                A, b, weights = (array[start : start + step] for array in batch)
                tables = weights[:, None] * walk_tables(A, b, counts, head, resources)[:, -length:]
                total, magnitude = (
                    total + tables.sum(axis=0),
                    magnitude + np.abs(tables).sum(axis=0),
                )
        return total, magnitude

    log_scale = 2 * asked.form.log_c.real - log_herald_probability(part, resources)
    return np.maximum(_settled_array(run, [length], log_scale, True, log_floor).real, 0)
