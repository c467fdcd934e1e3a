"""Questions about a few modes of many photons, in polynomial time.

The inputs are a product state, so the characteristic function of R outputs is

    χ(β) = <D(β)> = Gaussian(β) ∏_k L_{n_k}(|ℓ_k(β)|²),     ℓ_k linear in β,

and any <O> = ∫ χ(β) tr[O D(−β)] d²ᴿβ / πᴿ is a Gaussian integral of a polynomial. Gauss-Hermite
quadrature with enough nodes is exact for it. It takes (N + m)^(2R) points for N photons in and m
counted, where a hafnian takes 2^N. Its rounding error is absolute, so it declines tiny results.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import roots_hermitenorm

from sf_ubs._checks import Array
from sf_ubs._model import derived, light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import SET_UP_SECONDS, Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import with_progress
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question

_POINTS = 2**14
_MOST_ROWS = 3
# Beyond this many photons the Hermite functions at the outer nodes underflow.
_HERMITE_PHOTONS = 150
# The error is bounded here rather than measured, and the bound is large by about this factor.
_MARGIN = 100

# For one row, the pairs (ket, bra) that are wanted of it, as two rows.
_Pairs = Array


def quadrature_seconds(experiment: Experiment, degree: int, entries: float) -> float:
    """The estimated time for `entries` operators of at most `degree` photons in all."""
    photons = int(experiment.photons.sum())
    log_points = 2 * experiment.rows * math.log(photons + degree + 1)
    return math.exp(min(log_points, 600)) * (6e-9 * photons + 2e-10 * entries + 3e-8 * (degree + 4))


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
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
    # For each row, the counts of its ket and of its bra.
    step = 2 if entries.layout is Layout.MATRIX else 1
    shapes = {row: entries.shape[step * k : step * (k + 1)] for k, row in enumerate(indexed)}
    fixed = zip(question.variables[len(indexed) :].tolist(), question.fixed.kets[0].tolist())
    counted = {row: photons for row, photons in fixed if row < experiment.rows}
    degree = sum(max(shape) - 1 for shape in shapes.values()) + sum(counted.values())
    seconds = question.term_count * quadrature_seconds(experiment, degree, entries.size)
    memory = 48.0 * _POINTS * max([1, *map(math.prod, shapes.values())]) ** max(len(shapes) - 1, 1)

    def run() -> Estimate | None:
        if seconds > trial.resources.max_seconds or memory > trial.resources.max_memory:
            return None
        pairs = {row: np.indices(s).reshape(step, -1)[[0, -1]] for row, s in shapes.items()}
        for row in sorted(set(range(experiment.rows)) - {*indexed, *eliminated}):
            pairs[row] = np.full((2, 1), counted.get(row, 0))
        table, error = _signed_sum(question, pairs, degree, trial)
        values = (
            table
            if entries.is_whole
            else np.atleast_1d(table.reshape(entries.shape)[tuple(entries.indices.T)])
        )
        if not (error <= 1e-9 * np.abs(values) + _MARGIN * math.exp(entries.log_floor)).all():
            return None
        return Estimate(values, needs_second_run=False)

    return Plan(seconds, run, memory, SET_UP_SECONDS)


def _signed_sum(
    question: Question, pairs: dict[int, _Pairs], degree: int, trial: Trial
) -> tuple[Array, float]:
    """The elements `pairs` under every term of the removals, and their largest error.

    The characteristic function of x^n̂ is exp(−width |β|² / 2) / (1 − x), with the width
    (1 + x)/(1 − x). For x = 1 the row is traced out.
    """
    experiment, total, error = (
        versions.as_tried(question.experiment, trial),
        np.zeros(1, complex),
        0.0,
    )
    for terms in itertools.product(*(step.functional.powers for step in question.eliminated)):
        weight, widths = complex(question.weight), dict.fromkeys(pairs, 1.0)
        for (rows, _, _), (own_weight, x) in zip(question.eliminated, terms):
            weight, power = weight * complex(own_weight), float(x.real)
            for row in rows if power != 1 else ():
                weight, widths[row] = weight / (1 - power), (1 + power) / (1 - power)
        values, size = np.ones(1), 1.0
        if widths:
            marginal = derived.on_rows(experiment, list(widths), ())
            points = _weighted_points(marginal, list(widths.values()), degree, trial.resources)
            values, size = _integral(points, list(pairs.values()), len(widths))
        total, error = total + weight * values, error + 8 * DOUBLE.rounding * abs(weight) * size
    return total, error if np.isfinite(total).all() else math.inf


def _integral(
    points: Iterator[tuple[Array, Array]], pairs: Sequence[_Pairs], rows: int
) -> tuple[Array, float]:
    """The elements `pairs` of the first rows, flat, and the summed sizes of the terms."""
    total, size = np.zeros(1, complex), 0.0
    for y, weights in points:
        factors = [_displacement_elements(y[:, row::rows], own) for row, own in enumerate(pairs)]
        head, last = weights[None], factors.pop() if factors else np.ones((1, len(y)))
        for factor in factors:
            head = (head[:, None] * factor).reshape(-1, len(y))
        total = total + (head @ last.T).ravel()
        size += np.abs(head).max(axis=0) @ np.abs(last).max(axis=0)
    return total, size


def _quadrature_map(experiment: Experiment, widths: Sequence[float]) -> tuple[Array, Array, Array]:
    """For y = (Re β, Im β): w and μ in exp(−|y w⁻¹|² / 2 + i μ y), and the rows that give ℓ_k.

    That Gaussian is χ's own times exp(−width |β|² / 2) on each row. It is factored from the map,
    since the covariance would square the condition number of strong squeezing.
    """
    unit, inputs = np.eye(experiment.rows), np.flatnonzero(experiment.photons)
    from_ladder = np.block([[unit, -unit], [-1j * unit, -1j * unit]])
    rows = from_ladder @ light.purified(experiment, inputs).reshape(2 * experiment.rows, -1)
    root = np.hstack((rows.real, rows.imag, np.diag(np.sqrt([*widths, *widths]))))
    whitening = np.linalg.inv(np.linalg.qr(root.T)[1]).T
    mean = (from_ladder @ np.concatenate((experiment.d, experiment.d.conj())) * 1j).real
    return whitening, mean, rows[:, : len(inputs)]


def _laguerre_product(experiment: Experiment, y: Array, couplings: Array) -> Array:
    """∏_k L_{n_k}(ℓ_k ℓ_k*) at the points `y`, continued analytically if they are complex."""
    squares = (y @ couplings.real) ** 2 + (y @ couplings.imag) ** 2
    photons = experiment.photons[experiment.photons > 0]
    previous, current = np.ones_like(squares), 1 - squares
    for order in range(1, photons.max(initial=0)):
        following = ((2 * order + 1 - squares) * current - order * previous) / (order + 1)
        previous, current = current, np.where(photons > order, following, current)
    return current.prod(axis=1)


def _displacement_elements(y: Array, pairs: _Pairs) -> Array:
    """<ket|D(−β)|bra> e^(|β|²/2) for each pair, at y = (Re β, Im β), by Laguerre's recurrence."""
    beta, partner = y[:, 0] + 1j * y[:, 1], y[:, 0] - 1j * y[:, 1]
    square, elements = beta * partner, np.empty((pairs.shape[1], len(y)), complex)
    offsets, lows = pairs[0] - pairs[1], pairs.min(axis=0)
    for signed in np.unique(offsets).tolist():
        offset, own = abs(signed), offsets == signed
        front = (
            math.exp(-math.lgamma(offset + 1) / 2) * (-beta if signed > 0 else partner) ** offset
        )
        previous, current = np.zeros_like(square), np.ones_like(square)
        for low in range(lows[own].max() + 1):
            elements[own & (lows == low)] = front * current
            step = (2 * low + 1 + offset - square) * current
            step -= math.sqrt(low * (low + offset)) * previous
            previous, current = current, step / math.sqrt((low + 1) * (low + 1 + offset))
    return elements


def _weighted_points(
    experiment: Experiment, widths: Sequence[float], degree: int, resources: Resources
) -> Iterator[tuple[Array, Array]]:
    """Points y and weights that integrate χ exp(−width |β|² / 2) times a polynomial."""
    whitening, mean, couplings = _quadrature_map(experiment, widths)
    centre = 1j * whitening.T @ whitening @ mean if mean.any() else mean
    scale = (
        np.exp((1j * mean @ centre).real / 2)
        * abs(np.linalg.det(whitening))
        / np.pi**experiment.rows
    )
    nodes, weights = roots_hermitenorm(int(experiment.photons.sum()) + degree + 1)
    shape = (len(nodes),) * len(mean)
    count = math.prod(shape)
    starts = range(0, count, _POINTS)
    seconds = quadrature_seconds(experiment, degree, 1)
    for start in with_progress(
        starts, lambda start: min(_POINTS, count - start), count, seconds, resources
    ):
        resources.stop_if_due()
        flat = np.arange(start, min(start + _POINTS, count))
        indices = np.stack(np.unravel_index(flat, shape), axis=1)
        y = nodes[indices] @ whitening + centre
        yield y, scale * weights[indices].prod(axis=1) * _laguerre_product(experiment, y, couplings)


def _hermite_functions(points: Array, count: int) -> Array:
    values = np.zeros((count + 1, len(points)))
    values[0] = np.pi**-0.25 * np.exp(-(points**2) / 2)
    for order in range(1, count):
        values[order] = math.sqrt(2 / order) * points * values[order - 1]
        values[order] -= math.sqrt((order - 1) / order) * values[order - 2]
    return values[:count]


def wigner_plan(experiment: Experiment, alphas: Array) -> Plan[Array] | None:
    """<D(α) (−1)^n̂ D(α)†> of one row, by expanding χ in Hermite functions.

    They are their own Fourier transforms, so each point costs O(N²) and nothing cancels.
    """
    photons = int(experiment.photons.sum())
    if experiment.heralds or experiment.definite_photons is None or photons > _HERMITE_PHOTONS:
        return None
    seconds = 1e-9 * (2 * photons + 1) ** 2 * (len(alphas) + photons)
    return Plan(seconds, lambda: _displaced_parities(experiment, alphas))


def _displaced_parities(experiment: Experiment, alphas: Array) -> Array:
    whitening, mean, couplings = _quadrature_map(experiment, [0])
    count = 2 * int(experiment.photons.sum()) + 1
    nodes = roots_hermitenorm(count)[0] / math.sqrt(2)
    basis = _hermite_functions(nodes, count)
    grid = np.stack(np.meshgrid(nodes, nodes, indexing="ij"), axis=-1).reshape(-1, 2)
    with np.errstate(all="ignore"):
        chi = np.exp(-(grid**2).sum(axis=1) / 2) * _laguerre_product(
            experiment, grid @ whitening, couplings
        )
        transform = basis / (basis**2).sum(axis=0) * (1j ** np.arange(count))[:, None]
        coefficients = (transform @ chi.reshape(count, count) @ transform.T).real
    frequencies = (mean - 2 * np.stack((-alphas.imag, alphas.real), axis=1)) @ whitening.T
    first, second = (_hermite_functions(axis, count) for axis in frequencies.T)
    return ((coefficients.T @ first) * second).sum(axis=0) * abs(np.linalg.det(whitening))
