"""Compute the amplitudes of one mode's state when they take long, or need more digits."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians
from sf_ubs._numerics.hafnian.polynomial import fill_polynomial, polynomial_cost
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import raised
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import run_tasks
from sf_ubs._sampling.heterodyne.shot_kernel import AMPLITUDE_SECONDS, POLYNOMIAL_SECONDS, ModeState
from sf_ubs._sampling.heterodyne.single_mode import fock_amplitudes

# One kernel call cannot be stopped, so a longer polynomial is found from its values.
_LONGEST_CALL_SECONDS = 5.0
_UNCOMPILED_AMPLITUDE_SECONDS = 3e-6


def amplitudes(state: ModeState, resources: Resources) -> Array:
    """Return all the Fock amplitudes of `state`, in the first precision that keeps their digits."""
    precision = DOUBLE
    while True:
        packed = packed_precision(precision)
        term_seconds = _UNCOMPILED_AMPLITUDE_SECONDS
        if packed.is_compiled:
            term_seconds = AMPLITUDE_SECONDS * packed.slower
        seconds = term_seconds * (state.degree + 4) * (state.length + state.degree)
        resources.require("A count this large", seconds, 48.0 * state.length)
        result = np.empty(int(state.length), complex)
        with precision.working(), DOUBLE.working():
            p, noise = _polynomial(state, precision, resources)
            function = fock_amplitudes if packed.is_compiled else fock_amplitudes.py_func
            arguments = packed.array(state.gaussian), state.radius, noise, 2 * precision.rounding
            if function(p, *arguments, math.inf, result):
                return result
            precision = raised(precision, out_of_range=not noise < math.inf)


def _polynomial(state: ModeState, precision: Precision, resources: Resources) -> tuple[Array, Any]:
    """Return the coefficients of the state's polynomial, packed if possible, and their error."""
    packed = packed_precision(precision)
    operations, cells = polynomial_cost(state.counts, state.degree)
    seconds = operations * POLYNOMIAL_SECONDS * packed.slower
    memory = 0.6 * packed.number_bytes * cells
    if packed.is_compiled and memory < resources.max_memory and seconds < _LONGEST_CALL_SECONDS:
        resources.require(f"A loop hafnian of size {2 * state.counts.sum()}", seconds)
        task = state, packed, int(cells)
        return next(run_tasks(_from_walks, [task], replace(resources, executor=None), seconds))
    # With one point more than the degree needs, the spare coefficient shows the error.
    circle = precision.roots_of_unity(state.degree + 2)
    matrix = precision.array(state.matrix)
    loops = matrix[0] + np.outer(circle, matrix[1])
    repeats = state.counts.repeat(2)[None]
    values = loop_hafnians(matrix[None], loops, repeats, precision, resources)[:, 0]
    resources.require("A count this large", len(circle) ** 2 * precision.operation_seconds)
    orders = np.arange(len(circle))
    p = np.array([circle[-power * orders % len(circle)] @ values for power in orders])
    return packed.array(p[:-1]), float(abs(p[-1])) if packed.is_compiled else abs(p[-1])


def _from_walks(state: ModeState, packed: Precision, cells: int, _: Resources) -> tuple[Array, Any]:
    """Return what `_polynomial` does, from one call of the compiled kernel."""
    p = packed.zeros(state.degree + 1)
    scratch = np.empty(packed.limbs * cells)
    return p, fill_polynomial(packed.array(state.matrix), state.counts, p, scratch)
