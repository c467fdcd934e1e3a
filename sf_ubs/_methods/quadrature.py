"""Answer questions about a few modes of many photons by quadrature, in polynomial time.

The inputs are a product state, so the characteristic function of R outputs is

    χ(β) = <D(β)> = Gaussian(β) ∏_k L_{n_k}(|ℓ_k(β)|²),     ℓ_k linear in β,

and any <O> = ∫ χ(β) tr[O D(−β)] d²ᴿβ / πᴿ is a Gaussian integral of a polynomial. Gauss-Hermite
quadrature with enough nodes is exact for it, and takes (N + m)^(2R) points for N photons in and m
counted, where a hafnian takes 2^N. The rounding error is absolute, so tiny results are declined.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from scipy.special import roots_hermitenorm

from sf_ubs._checks import Array
from sf_ubs._model import derived, light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.gaussians.hermite import hermite_functions
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan
from sf_ubs._numerics.running.workers import with_progress
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question

# This many points are evaluated at a time.
_BATCH = 2**14
_MOST_ROWS = 3
# Beyond this many photons the Hermite functions at the outer nodes underflow.
_HERMITE_PHOTONS = 150
# The error is bounded here rather than measured, and the bound is large by about this factor.
_MARGIN = 100


def quadrature_seconds(experiment: Experiment, degree: int, entries: float) -> float:
    """Estimate the time for `entries` operators of at most `degree` photons in all."""
    photons = int(experiment.photons.sum())
    log_points = 2 * experiment.rows * math.log(photons + degree + 1)
    return math.exp(min(log_points, 600)) * (6e-9 * photons + 2e-10 * entries + 3e-8 * (degree + 4))


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for a few rows that are each counted or under real powers x^n̂ with |x| ≤ 1."""
    experiment, indexed = question.experiment, question.indexed.tolist()
    eliminated = [row for step in question.eliminated for row in step.variables]
    powers = [x for step in question.eliminated for _, x in step.functional.powers]
    if (
        not 0 < experiment.rows <= _MOST_ROWS
        or entries.layout is Layout.AMPLITUDES
        or trial.precision is not DOUBLE
        or trial.version is Version.EXACT
        or experiment.definite_photons is None
        or not (question.is_plain and question.has_only_powers)
        or any(row in indexed or row >= experiment.rows for row in eliminated)
        or any(x.imag or abs(complex(x)) > 1 for x in powers)
    ):
        return None
    # An indexed row has one axis, or one for its ket and one for its bra.
    sides = 2 if entries.layout is Layout.MATRIX else 1
    shapes = {row: entries.shape[sides * k : sides * (k + 1)] for k, row in enumerate(indexed)}
    fixed = zip(question.variables[len(indexed) :].tolist(), question.fixed.kets[0].tolist())
    counted = {row: photons for row, photons in fixed if row < experiment.rows}
    degree = sum(max(shape) - 1 for shape in shapes.values()) + sum(counted.values())
    seconds = question.term_count * quadrature_seconds(experiment, degree, entries.size)
    most_elements = max(map(math.prod, shapes.values()), default=1)
    memory = 48.0 * _BATCH * most_elements ** max(len(shapes) - 1, 1)

    def run() -> Estimate | None:
        if seconds > trial.resources.max_seconds or memory > trial.resources.max_memory:
            return None
        pairs = {row: np.indices(s).reshape(sides, -1)[[0, -1]] for row, s in shapes.items()}
        for row in sorted(set(range(experiment.rows)) - {*indexed, *eliminated}):
            pairs[row] = np.full((2, 1), counted.get(row, 0))
        values, error = _signed_sum(question, pairs, degree, trial)
        if not entries.is_whole:
            values = np.atleast_1d(values.reshape(entries.shape)[tuple(entries.indices.T)])
        if not (error <= 1e-9 * np.abs(values) + _MARGIN * math.exp(entries.log_floor)).all():
            return None
        return Estimate(values, needs_second_run=False)

    return Plan(seconds, run, memory, SET_UP_SECONDS)


def _signed_sum(
    question: Question, pairs: dict[int, Array], degree: int, trial: Trial
) -> tuple[Array, float]:
    """Return the matrix elements, summed over the powers x^n̂, and a bound on their errors.

    `pairs` has the wanted kets and bras of each counted row. The characteristic function of x^n̂ is
    exp(−width |β|² / 2) / (1 − x), with the width (1 + x)/(1 − x). For x = 1 the row is traced out.
    """
    experiment = versions.as_tried(question.experiment, trial)
    total, error = np.zeros(1, complex), 0.0
    for terms in itertools.product(*(step.functional.powers for step in question.eliminated)):
        weight = complex(question.weight)
        widths = dict.fromkeys(pairs, 1.0)
        for (rows, _, _), (coefficient, base) in zip(question.eliminated, terms):
            weight *= complex(coefficient)
            if (x := float(base.real)) != 1:
                weight /= (1 - x) ** len(rows)
                widths |= dict.fromkeys(rows, (1 + x) / (1 - x))
        values, size = np.ones(1), 1.0
        if widths:
            marginal = derived.on_rows(experiment, list(widths), ())
            values, size = _integral(marginal, widths.values(), pairs.values(), degree, trial)
        total = total + weight * values
        error += 8 * DOUBLE.rounding * abs(weight) * size
    return total, error if np.isfinite(total).all() else math.inf


def _integral(
    marginal: Experiment, widths: Iterable[float], pairs: Iterable[Array], degree: int, trial: Trial
) -> tuple[Array, float]:
    """Integrate χ(β) exp(−Σ width |β|² / 2) times the `_displacement_elements` of the first rows.

    Return the integrals as a flat array, and the summed sizes of the terms, which bound the error.
    """
    whitening, mean, couplings = _quadrature_map(marginal, widths)
    # Moving the points into the complex plane absorbs the oscillating factor exp(i μ y).
    centre = 1j * whitening.T @ whitening @ mean if mean.any() else mean
    scale = np.exp((1j * mean @ centre).real / 2) * abs(np.linalg.det(whitening))
    scale /= np.pi**marginal.rows
    nodes, weights = roots_hermitenorm(int(marginal.photons.sum()) + degree + 1)
    shape = (len(nodes),) * len(mean)
    count = math.prod(shape)
    batches = (np.arange(start, min(start + _BATCH, count)) for start in range(0, count, _BATCH))
    seconds = quadrature_seconds(marginal, degree, 1)
    total, size = np.zeros(1, complex), 0.0
    for batch in with_progress(batches, len, count, seconds, trial.resources):
        trial.resources.stop_if_due()
        indices = np.stack(np.unravel_index(batch, shape), axis=1)
        y = nodes[indices] @ whitening + centre
        terms = scale * weights[indices].prod(axis=1) * _laguerre_product(marginal, y, couplings)
        factors = [_displacement_elements(y[:, k :: marginal.rows], p) for k, p in enumerate(pairs)]
        # The last row's elements enter by a matrix product, which also sums over the points.
        last = factors.pop() if factors else np.ones((1, len(y)))
        terms = terms[None]
        for factor in factors:
            terms = (terms[:, None] * factor).reshape(-1, len(y))
        total = total + (terms @ last.T).ravel()
        size += np.abs(terms).max(axis=0) @ np.abs(last).max(axis=0)
    return total, size


def _quadrature_map(experiment: Experiment, widths: Iterable[float]) -> tuple[Array, Array, Array]:
    """Return w and μ of the Gaussian exp(−|y w⁻¹|² / 2 + i μ y), and the matrix of ℓ_k = (y ℓ)_k.

    Here y = (Re β, Im β), and the Gaussian is that of χ times exp(−width |β|² / 2) on each row. It
    is factored from the map, since the covariance would square the condition number of squeezing.
    """
    inputs = np.flatnonzero(experiment.photons)
    unit = np.eye(experiment.rows)
    from_ladder = np.block([[unit, -unit], [-1j * unit, -1j * unit]])
    rows = from_ladder @ light.purified(experiment, inputs).reshape(2 * experiment.rows, -1)
    root = np.hstack((rows.real, rows.imag, np.diag(np.sqrt([*widths, *widths]))))
    whitening = np.linalg.inv(np.linalg.qr(root.T)[1]).T
    mean = (from_ladder @ np.concatenate((experiment.d, experiment.d.conj())) * 1j).real
    return whitening, mean, rows[:, : len(inputs)]


def _laguerre_product(experiment: Experiment, y: Array, couplings: Array) -> Array:
    """Return ∏_k L_{n_k}(ℓ_k ℓ_k*) at the points `y`, continued analytically to complex ones."""
    squares = (y @ couplings.real) ** 2 + (y @ couplings.imag) ** 2
    photons = experiment.photons[experiment.photons > 0]
    previous, current = np.ones_like(squares), 1 - squares
    for order in range(1, photons.max(initial=0)):
        following = ((2 * order + 1 - squares) * current - order * previous) / (order + 1)
        previous, current = current, np.where(photons > order, following, current)
    return current.prod(axis=1)


def _displacement_elements(y: Array, pairs: Array) -> Array:
    """Return <ket|D(−β)|bra> e^(|β|²/2) at y = (Re β, Im β), for each column of `pairs`.

    Along a diagonal of the matrix these are Laguerre polynomials, which have a stable recurrence.
    """
    beta, beta_bar = y[:, 0] + 1j * y[:, 1], y[:, 0] - 1j * y[:, 1]
    square = beta * beta_bar
    elements = np.empty((pairs.shape[1], len(y)), complex)
    diagonals, lows = pairs[0] - pairs[1], pairs.min(axis=0)
    for diagonal in np.unique(diagonals).tolist():
        offset = abs(diagonal)
        is_on_diagonal = diagonals == diagonal
        base = -beta if diagonal > 0 else beta_bar
        front = math.exp(-math.lgamma(offset + 1) / 2) * base**offset
        previous, current = np.zeros_like(square), np.ones_like(square)
        for low in range(lows[is_on_diagonal].max() + 1):
            elements[is_on_diagonal & (lows == low)] = front * current
            step = (2 * low + 1 + offset - square) * current
            step -= math.sqrt(low * (low + offset)) * previous
            previous, current = current, step / math.sqrt((low + 1) * (low + 1 + offset))
    return elements


def _hermite_functions(points: Array, count: int) -> Array:
    """Return the oscillator's first `count` eigenfunctions at the `points`, one in each row."""
    return np.array(list(hermite_functions(points, count)))


def wigner_plan(experiment: Experiment, alphas: Array) -> Plan[Array] | None:
    """Offer a plan for <D(α) (−1)^n̂ D(α)†> of one row, which is a Fourier transform of χ.

    χ is a finite sum of Hermite functions. They are their own Fourier transforms, so each point
    costs O(N²) and nothing cancels.
    """
    photons = int(experiment.photons.sum())
    if experiment.heralds or experiment.definite_photons is None or photons > _HERMITE_PHOTONS:
        return None
    count = 2 * photons + 1

    def run() -> Array:
        whitening, mean, couplings = _quadrature_map(experiment, [0])
        nodes = roots_hermitenorm(count)[0] / math.sqrt(2)
        basis = _hermite_functions(nodes, count)
        grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
        with np.errstate(all="ignore"):
            polynomial = _laguerre_product(experiment, grid @ whitening, couplings)
            chi = np.exp(-(grid**2).sum(axis=1) / 2) * polynomial
            transform = basis / (basis**2).sum(axis=0) * (1j ** np.arange(count))[:, None]
            coefficients = (transform @ chi.reshape(count, count) @ transform.T).real
        frequencies = (mean - 2 * np.stack((-alphas.imag, alphas.real), axis=1)) @ whitening.T
        first, second = (_hermite_functions(axis, count) for axis in frequencies.T)
        return ((coefficients.T @ first) * second).sum(axis=0) * abs(np.linalg.det(whitening))

    return Plan(1e-9 * count**2 * (len(alphas) + photons), run)
