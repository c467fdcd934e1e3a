"""Fock matrix elements of a form, to a checked accuracy.

    <m|T|n> = c · lhaf(A repeated by m ⊕ n, loops b) / √(m! n!)

A mixed form, a trace or a click doubles the matrix. Results are complex logarithms, so that they
hold any magnitude.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import ket_bra as terms
from sf_ubs._methods.bargmann import Form
from sf_ubs._methods.ket_bra import Removal
from sf_ubs._numerics import error_control as accuracy
from sf_ubs._numerics import precision
from sf_ubs._numerics.error_control import Estimate
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.resources import Resources, with_progress

# Takes a batch of (A, b) and patterns, as `loop_hafnians` does.
Evaluator = Callable[[Array, Array, Array, Resources], Array]

# Amplitudes with at most this many photons, or without bunching, cancel too little to check.
_FEW_PHOTONS = 12
# Above this cost one run must do; the imaginary part of a probability then shows its error.
_SECOND_RUN_SECONDS = 1e-3
_SMALLEST_SAFE = 1e-280


def log_amplitudes(form: Form, patterns: Array, log_floor: float, resources: Resources) -> Array:
    """ln <pattern|ψ> for a pure form, right to RELATIVE_ERROR or to e^`log_floor`."""

    def attempt(bits: int, wanted: Array) -> Estimate:
        chosen = patterns[wanted]
        A, b = precision.converted(form.A, bits), precision.converted(form.b, bits)
        values = loop_hafnians(A[None], b[None], chosen, resources)[0]
        twins = values.copy()
        check = (chosen.max(axis=1, initial=0) > 1) & (chosen.sum(axis=1) > _FEW_PHOTONS)
        check &= (values != 0) & (np.abs(values) < np.inf)
        if check.any():
            factors = terms.gauge(len(b), 1, bits)
            gauged = (A * np.outer(factors, factors))[None], (b * factors)[None]
            again = loop_hafnians(*gauged, chosen[check], resources)[0]
            twins[check] = again / _powers(factors, chosen[check])
        found = accuracy.estimate([values, twins], 0.0, False, bits)
        return _distrust_underflow(found, form, chosen.sum(axis=1))

    return form.log_c + accuracy.settled(attempt, len(patterns), log_floor - form.log_c.real)


def log_elements(
    form: Form,
    kets: Array,
    bras: Array,
    removals: Sequence[Removal],
    log_floor: float,
    resources: Resources,
    evaluator: Evaluator = loop_hafnians,
) -> Array:
    """ln <ket|ρ|bra> on the form's first variables, with its last ones removed."""
    real = kets is bras and all(x is terms.CLICK or x.imag == 0 for x in removals)
    used = np.flatnonzero(kets.any(axis=0) | bras.any(axis=0))
    form = form.take(np.concatenate((used, np.arange(kets.shape[1], len(form.b)))))
    if form.is_pure and not removals and evaluator is loop_hafnians:
        if real:
            return 2 * log_amplitudes(form, kets[:, used], log_floor / 2, resources).real + 0j
        distinct, where = np.unique(np.vstack((kets, bras))[:, used], axis=0, return_inverse=True)
        logs = log_amplitudes(form, distinct, log_floor, resources)[where.ravel()]
        return logs[: len(kets)] + logs[len(kets) :].conj()
    patterns = np.stack((kets[:, used], bras[:, used]), axis=2).reshape(len(kets), -1)
    attempt = partial(_mixed_attempt, form, patterns, removals, real, resources, evaluator)
    log_scale = 2 * form.log_c.real
    return log_scale + accuracy.settled(attempt, len(patterns), log_floor - log_scale)


def mixed_seconds(
    patterns: Array, removals: Sequence[Removal], has_loops: bool, bits: int = precision.DOUBLE_BITS
) -> float:
    """The estimated time of one run, on patterns over ket and bra."""
    hafnians = rough_seconds(patterns, int(terms.term_count(removals)), has_loops, bits).sum()
    return hafnians + terms.removal_seconds(removals, patterns.shape[1] // 2, bits)


def _mixed_attempt(
    form: Form,
    patterns: Array,
    removals: Sequence[Removal],
    real: bool,
    resources: Resources,
    evaluator: Evaluator,
    bits: int,
    wanted: Array,
) -> Estimate:
    patterns, kept = patterns[wanted], patterns.shape[1] // 2
    seconds = mixed_seconds(patterns, removals, bool(form.b.any()), bits)
    count = terms.term_count(removals)
    if count > 1:
        job = f"A sum over {count:.4g} click terms"
        resources.require(job + " in high precision" * (bits > precision.DOUBLE_BITS), seconds)
    runs = []
    for variant in range(1 if real and seconds > _SECOND_RUN_SECONDS * len(patterns) else 2):
        factors = terms.gauge(len(form.b), variant, bits)
        total = sizes = np.zeros(())
        batches = terms.removed(terms.doubled(form, bits, factors), removals, resources)
        for batch in with_progress(
            batches, lambda b: len(b.weights), count, seconds * (count > 1), resources
        ):
            values = batch.weights[:, None] * evaluator(batch.A, batch.b, patterns, resources)
            total, sizes = total + _column_sums(values), sizes + np.abs(values).sum(axis=0)
        runs.append(total / _powers(factors[:kept], patterns[:, ::2] - patterns[:, 1::2]))
    found = accuracy.estimate(runs, sizes, real, bits)
    return _distrust_underflow(found, form, patterns.sum(axis=1) + 2 * len(removals))


def _column_sums(values: Array) -> Array:
    """Pairwise sums: NumPy adds along any but the last axis one term at a time."""
    return np.ascontiguousarray(values.T).sum(axis=1)


def _powers(factors: Array, exponents: Array) -> Array:
    if not exponents.any():
        return np.ones(1, factors.dtype)
    return (factors ** (exponents.astype(object) if factors.dtype == object else exponents)).prod(
        axis=1
    )


def _distrust_underflow(found: Estimate, form: Form, degrees: Array) -> Estimate:
    """Reject tiny values in double precision, unless no product of entries can be that small."""
    if found.values.dtype != complex or not (tiny := np.abs(found.values) < _SMALLEST_SAFE).any():
        return found
    # Each index takes an entry of its own; these are the largest that the weakest index has.
    reach = np.maximum(np.sqrt(np.abs(form.A).max(axis=1, initial=0)), np.abs(form.b))
    reach = np.maximum(reach, np.abs(form.Z).max(axis=1, initial=0))
    weakest = min(reach[reach > 0].min(initial=1), 1)
    log_products = degrees * (np.log(weakest) - np.log1p(degrees) / 2)
    found.errors[tiny & (log_products < np.log(_SMALLEST_SAFE))] = np.inf
    return found
