"""Ket and bra together: integrate the removed variables out of a form, and sum what is left.

An effect Σ weight · x^n̂ leaves one Gaussian for each of its terms, so c clicks leave a signed sum
of 2^c Gaussians.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods.bargmann import BargmannForm
from sf_ubs._methods.question import Question, Removal
from sf_ubs._model.effects import Position, PowerSum, Values
from sf_ubs._numerics.algebra.matrices import adjoint
from sf_ubs._numerics.gaussians.integrals import Gaussians, at_origin, between_coherent, integrated
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.precision.packed import worth_packing
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import with_progress

_BATCH_BYTES = 2**21
# Each of its first powers has a large imaginary part, so an error of any low order shows.
_COMPLEX_STEP = np.exp(1.2j)
# Above this cost for each result, one run must do where its imaginary part shows the error.
TWIN_SECONDS = 1.5e-4


def doubled(form: BargmannForm, factors: Array, precision: Precision) -> Gaussians:
    """The form, less |c|², with each ket variable times its factor and its bra divided by it."""
    A, b, Z, _ = form
    size = len(b)
    matrix, loops = precision.zeros((2 * size, 2 * size)), precision.zeros(2 * size)
    matrix[::2, ::2], matrix[1::2, 1::2] = A, precision.conjugate(A)
    if Z.size:
        matrix[::2, 1::2] = Z @ adjoint(Z, precision)
        matrix[1::2, ::2] = matrix[::2, 1::2].T
    loops[::2], loops[1::2] = b, precision.conjugate(b)
    scale = with_inverses(factors)
    matrix *= np.outer(scale, scale)
    return Gaussians(matrix[None], (loops * scale)[None], precision.array([1]), np.zeros(1))


def _converted(gaussians: Gaussians, precision: Precision) -> Gaussians:
    A, b, weights = map(precision.array, gaussians[:3])
    return Gaussians(A, b, weights, gaussians.logs)


def with_inverses(factors: Array) -> Array:
    """The gauge's factor for each ket variable and each bra variable."""
    return np.stack((factors, 1 / factors), axis=1).ravel()


def cheapest_precision(precision: Precision, seconds: Callable[[Precision], float]) -> Precision:
    """`precision`, packed if the job whose time `seconds` estimates is worth it."""
    return precision if precision is DOUBLE else worth_packing(precision, seconds(precision))


def removal_seconds(question: Question, precision: Precision) -> float:
    """The estimated time to remove the question's variables."""
    size, count, operations = len(question.variables), 1.0, 0.0
    for removal in reversed(question.removals):
        count = min(count * removal.term_count, 1e120)
        operations += 2 * count * len(removal.variables) * (size + 1) ** 2
        size -= len(removal.variables)
    return operations * precision.operation_seconds


def _removed(
    gaussians: Gaussians,
    cells: Array,
    question: Question,
    count: int,
    tabulated: int,
    precision: Precision,
    resources: Resources,
) -> Iterator[tuple[Gaussians, Array]]:
    """Batches of what the first `count` removals leave, with their cells in the table."""
    for index in reversed(range(count)):
        resources.stop_if_due()
        removal, branches = question.removals[index], []
        if isinstance(removal.effect, PowerSum):
            gaussians = _converted(gaussians, precision)
        stride = cell_count(question.removals[index + 1 : tabulated]) * (index < tabulated)
        for term, branch in enumerate(
            _branches(gaussians, removal, bool(stride), question, precision)
        ):
            branches.append((*branch, np.resize(cells + term * stride, len(branch.A))))
        if len(branches) > 1 and gaussians.A.size * precision.number_bytes > _BATCH_BYTES:
            for *arrays, own_cells in branches:
                rest = Gaussians(*arrays), own_cells, question, index, tabulated
                yield from _removed(*rest, precision, resources)
            return
        *arrays, cells = (np.concatenate(arrays) for arrays in zip(*branches))
        gaussians = Gaussians(*arrays)
    yield _converted(gaussians, precision), cells


def _branches(
    gaussians: Gaussians,
    removal: Removal,
    is_tabulated: bool,
    question: Question,
    precision: Precision,
) -> Iterator[Gaussians]:
    """What the terms of one removal leave. Only a sum of powers takes packed numbers."""
    (variables, effect, column), unpacked = removal, precision.unpacked_precision
    if isinstance(effect, Position):
        found = at_origin(gaussians, unpacked)
        yield found._replace(weights=found.weights * unpacked.array([effect.density]))
    elif isinstance(effect, Values):
        alphas, amplitudes = map(unpacked.array, effect)
        for alpha, amplitude in zip(alphas, amplitudes):
            pairs = np.stack(np.broadcast_arrays(alpha, unpacked.conjugate(alphas)), axis=1)
            yield between_coherent(
                gaussians, pairs, amplitude * unpacked.conjugate(amplitudes), unpacked
            )
    else:
        for term, (weight, x) in enumerate(effect.terms):
            branch = gaussians
            if weight != 1 and not is_tabulated:
                weights = precision.product(branch.weights, precision.array([weight]))
                branch = branch._replace(weights=weights)
            for _ in variables:
                branch = integrated(branch, x, precision)
            if term and column is not None:
                branch = _emptied(
                    branch, np.flatnonzero(question.owners.repeat(2) == column), precision
                )
            yield branch


def terms(
    question: Question, start: Gaussians, tabulated: int, precision: Precision, resources: Resources
) -> Iterator[tuple[Gaussians, Array]]:
    """Batches of what all the removals leave of `start`, with their cells in the table."""
    count, nowhere = len(question.removals), np.zeros(1, int)
    return _removed(start, nowhere, question, count, tabulated, precision, resources)


def cell_count(removals: Sequence[Removal]) -> int:
    """The number of ways to choose a term of each."""
    return math.prod(removal.term_count for removal in removals)


def _emptied(gaussians: Gaussians, indices: Array, precision: Precision) -> Gaussians:
    A, b, zero = gaussians.A.copy(), gaussians.b.copy(), precision.zeros(1)
    A[:, indices], A[:, :, indices], b[:, indices] = zero, zero, zero
    return gaussians._replace(A=A, b=b)


def _exponentials(logs: Array, trial: Trial, precision: Precision) -> Array:
    """Return e^`logs` in `precision`, computing each distinct one once."""
    distinct, where = np.unique(logs, return_inverse=True)
    return precision.array(trial.precision.exp(trial.precision.array(distinct)))[where]


def summed(
    question: Question,
    trial: Trial,
    factors: Array,
    evaluate: Callable[..., Array],
    precision: Precision,
    *,
    seconds: float = 0.0,
    batch: int = 2**30,
    alone: bool = False,
    tabulated: int = 0,
    takes_logs: bool = False,
) -> Estimate:
    """Σ weight · `evaluate`(A, b) over the Gaussians that the question's removals leave.

    Args:
        factors: The gauge, which the caller must undo on the variables that remain.
        evaluate: Gives a row of results for each of at most `batch` Gaussians.
        precision: That of the arrays that `evaluate` takes and gives: the trial's, or it packed.
        seconds: The estimated time, which decides whether progress is shown.
        alone: For real results too costly for a twin. Their imaginary part then shows the error,
            and the twin's form enters as a complex step.
        tabulated: The terms of this many of the first removals are neither weighted nor summed.
            Their results follow each other, with the first removal running slowest.
        takes_logs: `evaluate`(A, b, logs) includes the factors e^logs, which can be vast.
    """
    form, resources, count = question.form(trial), trial.resources, question.term_count
    if count > 1:
        job = f"A sum over {count:.4g} {'click ' * question.experiment.has_fock_inputs}terms"
        resources.require(job + " in high precision" * (precision is not DOUBLE), seconds)
    # Only a sum of powers is the same in every gauge.
    factors = factors.copy()
    factors[len(question.owners) + sum(len(rows) for rows, _ in question.power_sums) :] = (
        trial.precision.array([1])
    )
    start, log_scale = doubled(form, factors, trial.precision), 2 * form.log_c.real
    if alone and question.doubts_circuit(trial):
        other = question.form(trial._replace(is_twin=True))
        end = doubled(other, factors, trial.precision)
        end.weights[:] += 2 * other.log_c.real - log_scale
        A, b, weights = (x + _COMPLEX_STEP * (y - x) for x, y in zip(start[:3], end))
        start = Gaussians(A, b, weights, start.logs)
    batches = terms(question, start, tabulated, precision, resources)
    totals = sizes = None
    log_unit, underflow = 0.0 if takes_logs else -math.inf, precision.smallest / precision.rounding
    for whole, cells in with_progress(
        batches, lambda each: len(each[1]), count, seconds * (count > 1), resources
    ):
        for first in range(0, len(cells), batch):
            resources.stop_if_due()
            A, b, weights, logs, own = (array[first : first + batch] for array in (*whole, cells))
            values = evaluate(A, b, logs) if takes_logs else evaluate(A, b)
            if not takes_logs and logs.max() > log_unit:
                # Bright light has weights beyond any range, so the largest becomes the unit.
                if totals is not None and sizes is not None:
                    factor = _exponentials(np.array([log_unit - logs.max()]), trial, precision)
                    totals = precision.product(totals, factor)
                    sizes = sizes * (np.abs(precision.rounded(factor)) + underflow)
                log_unit = logs.max()
            if is_scaled := not takes_logs and (logs != log_unit).any():
                factors = _exponentials(logs - log_unit, trial, precision)
                weights = precision.product(weights, factors)
            magnitudes = [np.abs(precision.rounded(array)) for array in (weights, values)]
            if is_scaled:
                # A weight may have underflowed, and its value be large enough to matter.
                magnitudes[0] = magnitudes[0] + (logs < log_unit) * underflow
            if totals is None or sizes is None:
                totals = precision.zeros(
                    (cell_count(question.removals[:tabulated]), values.shape[1])
                )
                sizes = np.zeros(totals.shape, magnitudes[1].dtype)
            precision.add_rows(totals, own, weights, values)
            DOUBLE.add_rows(sizes, own, *magnitudes)
    assert totals is not None and sizes is not None
    return Estimate(
        totals.ravel(),
        sizes.ravel() * precision.rounding,
        log_scale + log_unit,
        needs_twin=not alone,
        doubts_circuit=question.doubts_circuit(trial),
        precision=precision,
    )
