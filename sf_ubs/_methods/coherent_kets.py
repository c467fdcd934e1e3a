"""Compute Fock entries of cats and grid states from kets that include the unseen light.

The unseen photons have no highest number, so their sum is cut off where a bound allows. If z is one
variable of a ket, replacing it by r z gives another Gaussian, whose norm N(r) has a closed form.
The part with K or more photons in z then has a norm of at most N(r) / r^K, for any r above 1. Kets
whose own norms add up to too little are left out too. Both bounds count towards the error of the
result.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions import forms, unseen
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question

# Other methods are as quick if the terms |ket><bra| times the entries are fewer than this.
_LEAST_WORK = 3000
_MOST_TERMS = 1e12
# What is left out of the ket has at most this share of the largest term's norm. Unseen light is
# traced, so only the square of its tail is an error.
_LOG_LEFT_OUT, _LOG_UNSEEN_TAIL = math.log(1e-17), math.log(1e-9)
_RADII = 1 + 0.01 * 1.6 ** np.arange(16)
# A recurrence starts from the amplitude of vacuum, which may be too small for a double. Such a ket
# is scaled up to about this negligible size, and the scaling is undone as its amplitudes grow.
_LOG_HELD = -300.0
_VALUES_AT_ONCE = 2**15


class _Bounds(NamedTuple):
    """What can be left out of a sum of kets.

    Attributes:
        kept: The indices of the kets that matter.
        sizes: For each variable, the photon number from which on it is negligible.
        log_unit: The logarithm of the largest ket's norm.
    """

    kept: Array
    sizes: list[int]
    log_unit: float


def _log_norms(A: Array, loops: Array, scales: Array) -> Array:
    """Return ln ‖exp(z A z / 2 + b z)‖ for each row of `scales` of the z, and for each b."""
    A, b = A * scales[:, :, None] * scales[:, None], loops * scales[:, None]
    gap = np.eye(A.shape[1]) - A @ A.conj()
    is_finite = np.linalg.eigvalsh(gap).min(axis=1, initial=1) > 1e-6
    gap[~is_finite] = np.eye(A.shape[1])
    solved = b @ np.linalg.inv(gap).swapaxes(1, 2)
    exponents = ((b.conj() + b @ A.conj()) * solved).real.sum(axis=2)
    logs = exponents / 2 - np.linalg.slogdet(gap)[1][:, None] / 4
    return np.where(is_finite[:, None], logs, np.inf)


@remembered
def _bounds(question: Question) -> _Bounds | None:
    """Return the bounds for a question, or None if its light is too bright or too squeezed."""
    A, loops, logs = unseen.purified_kets(question, forms.rounded_form(question))
    log_norms = logs.real + _log_norms(A, loops, np.ones((1, len(A))))[0]
    if not np.isfinite(log_unit := log_norms.max()):
        return None
    kept = np.flatnonzero(log_norms > log_unit + _LOG_LEFT_OUT - math.log(len(logs)))
    weights = logs.real[kept] - log_unit
    sizes = []
    for variable in range(len(A)):
        scales = np.ones((len(_RADII), len(A)))
        scales[:, variable] = _RADII
        log_sums = (weights + _log_norms(A, loops[kept], scales)).max(axis=1) + math.log(len(kept))
        allowed = _LOG_LEFT_OUT if variable < len(question.indexed) else _LOG_UNSEEN_TAIL
        sizes.append(((log_sums - allowed) / np.log(_RADII)).min())
    if math.inf in sizes:
        return None
    return _Bounds(kept, list(map(math.ceil, sizes)), float(log_unit))


def _bounds_if_offered(question: Question) -> _Bounds | None:
    """Return the bounds if the question is about a sum of Gaussian kets, and None otherwise."""
    is_sum = 1 < question.term_count <= _MOST_TERMS
    return _bounds(question) if is_sum and unseen.applies_to(question) else None


def centre(question: Question) -> Array:
    """Return the displacement of the indexed rows that the kets surround, or 0 without kets."""
    if (bounds := _bounds_if_offered(question)) is None:
        return np.zeros(len(question.indexed))
    A, loops, _ = unseen.purified_kets(question, forms.rounded_form(question))
    b = loops[bounds.kept]
    means = ((b + b.conj() @ A) @ np.linalg.inv(np.eye(len(A)) - A @ A.conj()).T)[
        :, : len(question.indexed)
    ]
    return means.mean(axis=0)


def negligible_from(question: Question) -> list[int] | None:
    """Return for each indexed row a photon number from which on the state is below rounding."""
    bounds = _bounds_if_offered(question)
    return None if bounds is None else bounds.sizes[: len(question.indexed)]


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for any entries of a sum of many Gaussian kets."""
    if trial.precision is not DOUBLE or trial.version is Version.EXACT:
        return None
    if question.term_count * (entries.count + 10) < _LEAST_WORK:
        return None
    if (bounds := _bounds_if_offered(question)) is None:
        return None
    if not len(question.indexed):
        return Plan(2e-4 + 6e-8 * len(bounds.kept) ** 2, partial(_norm, question, bounds, trial))
    indexed, shape = len(question.indexed), unseen.ket_shape(question, entries)
    is_ket = entries.layout is Layout.AMPLITUDES
    sizes = shape + [1 if is_ket else size for size in bounds.sizes[indexed:]]
    size = entry_count(sizes)
    batches = 1 + len(bounds.kept) * entry_count(sizes[1:]) / _VALUES_AT_ONCE
    seconds = 4e-9 * size * len(bounds.kept) * (1 + len(sizes)) + 1e-5 * sum(sizes) * batches
    seconds += 1e-9 * entries.count * entry_count(sizes[indexed:])

    def run() -> Estimate | None:
        form = forms.form_for(question, trial)
        A, loops, logs = unseen.purified_kets(question, form)
        # The disturbed form may have more unseen light, which is then taken to hold one photon.
        padded = [*sizes, *[1 if is_ket else 2] * len(A)][: len(A)]
        logs = logs[bounds.kept] - bounds.log_unit
        table, spread = _summed(A, loops[bounds.kept], logs, padded, trial.resources)
        ket = table.reshape(math.prod(shape), -1)
        error = (
            DOUBLE.rounding * spread.reshape(len(ket), -1) + math.exp(_LOG_LEFT_OUT) / ket.shape[1]
        )
        values, errors, *_ = unseen.traced(ket, np.linalg.norm(error, axis=1), shape, entries)
        if not is_ket:
            errors = errors + (len(A) - indexed) * math.exp(2 * _LOG_UNSEEN_TAIL)
        return Estimate(values, errors, bounds.log_unit * (1 if is_ket else 2))

    return Plan(seconds, run, 100 * size + 50 * entries.count, job="A sum of kets")


def _norm(question: Question, bounds: _Bounds, trial: Trial) -> Estimate:
    """Return the squared norm of the sum of kets, from the overlap of each pair of them."""
    trial.resources.require("A sum of kets", 6e-8 * len(bounds.kept) ** 2)
    A, loops, logs = unseen.purified_kets(question, forms.form_for(question, trial))
    gap = np.eye(len(A)) - A @ A.conj()
    b = loops[bounds.kept]
    solved = b @ np.linalg.inv(gap).T
    # This is the part of an overlap's logarithm that depends on one of its two kets alone.
    exponents = logs[bounds.kept] - bounds.log_unit + (b @ A.conj() * solved).sum(axis=1) / 2
    exponents -= np.linalg.slogdet(gap)[1] / 4
    total, error = 0j, 2 * math.exp(_LOG_LEFT_OUT) * len(b)
    step = _VALUES_AT_ONCE // len(b) + 1
    for start in range(0, len(b), step):
        trial.resources.stop_if_due()
        bras = slice(start, start + step)
        overlaps = np.exp(exponents[bras, None].conj() + exponents + b[bras].conj() @ solved.T)
        total += overlaps.sum()
        error += DOUBLE.rounding * np.abs(overlaps).sum(axis=0) @ (1 + np.abs(exponents))
    return Estimate(np.array([total]), error, 2 * bounds.log_unit)


def _summed(
    A: Array, loops: Array, logs: Array, sizes: list[int], resources: Resources
) -> tuple[Array, Array]:
    """Return the Fock amplitudes of the sum of kets, and the root of their summed squares."""
    table, squares = DOUBLE.zeros(sizes), np.zeros(sizes)
    step = _VALUES_AT_ONCE // math.prod(sizes[1:]) + 1
    for start in range(0, len(logs), step):
        resources.stop_if_due()
        chosen = slice(start, start + step)
        owed = np.maximum(_LOG_HELD - logs[chosen].real, 0)
        layers = _layers(A, loops[chosen].T, np.exp(logs[chosen] + owed), sizes, owed)
        for count, layer in enumerate(layers):
            table[count] += layer.sum(axis=-1)
            parts = layer.view(float)
            squares[count] += np.einsum("...k,...k->...", parts, parts)
    return table, np.sqrt(squares)


def _layers(
    A: Array, loops: Array, weights: Array, sizes: list[int], owed: Any = 0
) -> Iterator[Array]:
    """Yield the amplitudes for 0, 1, 2, ... photons in the first variable, with the kets last.

    This is the recurrence of `hermite_table`, for many kets at once and with two layers in memory.
    `owed` is the logarithm of the factor by which each ket's weight was scaled up.
    """
    first = (
        np.array(list(_layers(A[1:, 1:], loops[1:], weights, sizes[1:]))) if sizes[1:] else weights
    )
    earlier, last = 0 * first, first
    couplings = [
        (
            axis,
            A[0, 1 + axis]
            * np.sqrt(np.arange(1, size)).reshape(-1, *[1] * (first.ndim - 1 - axis)),
        )
        for axis, size in enumerate(sizes[1:])
        if size > 1 and A[0, 1 + axis]
    ]
    for count in range(1, sizes[0] + 1):
        if count % 16 == 1 and np.any(owed):
            largest = np.abs(last).reshape(-1, len(owed)).max(axis=0)
            paid = np.clip(np.log(largest) - _LOG_HELD, 0, owed)
            earlier, last, owed = earlier * np.exp(-paid), last * np.exp(-paid), owed - paid
        yield last
        layer = loops[0] * last
        layer += A[0, 0] * math.sqrt(count - 1) * earlier
        for axis, factors in couplings:
            whole = (slice(None),) * axis
            layer[(*whole, slice(1, None))] += factors * last[(*whole, slice(-1))]
        layer *= 1 / math.sqrt(count)
        earlier, last = last, layer
