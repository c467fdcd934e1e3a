"""Compute whole arrays in the Fock basis: kets, density matrices and tables of probabilities.

A cutoff only sizes the array. Each entry is right to RELATIVE_ERROR, or to LOG_ABSOLUTE_ERROR.
"""

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.thinning import thinned_table
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import listing
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions import forms
from sf_ubs._questions.bargmann import exact_form
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question, question_about

_MOST_AXES = 64
# Unseen light weaker than this may be only rounding error.
_DOUBTFUL_AMPLITUDE = 1e-11


def has_amplitudes(experiment: Experiment, resources: Resources) -> bool:
    """Tell whether nothing that is correlated with the open modes goes unseen or unresolved."""
    for _, subsystem in open_subsystems(experiment):
        question = question_about(subsystem, range(subsystem.modes))
        if not question.has_amplitudes:
            return False
        unseen = np.abs(forms.rounded_form(question).Z).max(initial=0)
        if unseen > _DOUBTFUL_AMPLITUDE:
            return False
        if unseen and not exact_form(subsystem, None, resources).take(question.variables).is_pure:
            return False
    return True


def ket(experiment: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    """Return ψ[k₀, k₁, ...] of a pure state for k below `sizes`, up to a global phase."""
    return _tensor_product(Layout.AMPLITUDES, experiment, sizes, resources)


def density_matrix(experiment: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    """Return ρ[k₀, j₀, k₁, j₁, ...] for kets k and bras j below `sizes`."""
    return _tensor_product(Layout.MATRIX, experiment, sizes, resources)


def probability_table(experiment: Experiment, sizes: Sequence[int], resources: Resources) -> Array:
    """Return P[k₀, k₁, ...] for photon numbers k below `sizes`."""
    return _tensor_product(Layout.DIAGONAL, experiment, sizes, resources)


def table_seconds(subsystem: Experiment, sizes: Sequence[int]) -> float:
    """Estimate the time of `probability_table` for one subsystem."""
    question = question_about(subsystem, range(subsystem.modes))
    layout = Layout.AMPLITUDES if forms.is_pure(question) else Layout.DIAGONAL
    return listing.seconds(question, Entries(layout, tuple(sizes), LOG_ABSOLUTE_ERROR))


def _tensor_product(
    layout: Layout, experiment: Experiment, sizes: Sequence[int], resources: Resources
) -> Array:
    """Return the array of all open modes, as the tensor product of those of the subsystems."""
    axes = 2 if layout is Layout.MATRIX else 1
    size = entry_count([*sizes] * axes)
    resources.require(f"An array of {size:.3g} entries", size * 1e-8, 32 * size)
    if axes * len(sizes) > _MOST_AXES:
        raise InvalidInputError(
            f"An array has at most {_MOST_AXES} axes, and this one needs {axes * len(sizes)}. "
            "Ask about fewer modes, or for single patterns."
        )
    subsystems = open_subsystems(experiment)
    arrays = [
        _array(layout, subsystem, [sizes[mode] for mode in positions], resources)
        for positions, subsystem in subsystems
    ]
    modes = [mode for positions, _ in subsystems for mode in positions.repeat(axes)]
    product = reduce(np.multiply.outer, arrays or [np.ones(())])
    return np.ascontiguousarray(product.transpose(np.argsort(modes, kind="stable")))


def _ket_from_a_column(question: Question, sizes: list[int], resources: Resources) -> Array:
    """Return ψ[k] = ρ[k, j] / √ρ[j, j] for the likeliest pattern j of a pure state."""
    log_herald = log_condition(question.experiment, resources)
    diagonal = Entries(Layout.DIAGONAL, tuple(sizes), log_herald + 2 * LOG_ABSOLUTE_ERROR)
    chances = listing.checked_values(question, diagonal, log_herald, resources).real
    if (largest := chances.max()) <= math.exp(2 * LOG_ABSOLUTE_ERROR):
        return np.zeros(sizes, complex)
    kets = diagonal.indices
    log_unit = log_herald + math.log(largest) / 2
    bras = np.broadcast_to(kets[chances.argmax()], kets.shape)
    column = Entries.listing(kets, bras, log_unit + LOG_ABSOLUTE_ERROR)
    return listing.checked_values(question, column, log_unit, resources).reshape(sizes)


def _array(layout: Layout, subsystem: Experiment, sizes: list[int], resources: Resources) -> Array:
    """Return the array of one subsystem, by way of its ket if that is pure."""
    question = question_about(subsystem, range(subsystem.modes))
    if layout is Layout.DIAGONAL and subsystem.precision is DOUBLE:
        table = thinned_table(question, sizes, partial(probability_table, resources=resources))
        if table is not None:
            return table
    if layout is not Layout.AMPLITUDES and forms.is_pure(question):
        amplitudes = _array(Layout.AMPLITUDES, subsystem, sizes, resources)
        if layout is Layout.DIAGONAL:
            return amplitudes.real**2 + amplitudes.imag**2
        interleaved = np.arange(2 * len(sizes)).reshape(2, -1).T.ravel()
        return np.multiply.outer(amplitudes, amplitudes.conj()).transpose(interleaved)
    if layout is Layout.AMPLITUDES and not has_amplitudes(subsystem, resources):
        return _ket_from_a_column(question, sizes, resources)
    shape = tuple(np.repeat(sizes, 2 if layout is Layout.MATRIX else 1).tolist())
    log_unit = log_condition(subsystem, resources) / (2 if layout is Layout.AMPLITUDES else 1)
    entries = Entries(layout, shape, log_unit + LOG_ABSOLUTE_ERROR)
    array = listing.checked_values(question, entries, log_unit, resources).reshape(shape)
    return np.maximum(array.real, 0) if layout is Layout.DIAGONAL else array
