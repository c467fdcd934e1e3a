"""Compute a Wigner function or a density of quadratures as a finite sum of Hermite functions.

In coordinates u in which its Gaussian is exp(−u²/2), such a function is a polynomial times that
Gaussian. The generating function of the Hermite functions h_k gives, with t = Kᵀ s / √2,

    exp(−u²/2 + s K u) = exp(t²/2) Σ_k π^(d/4) h_k(u) t^k / √k!.

So the coefficients are the Fock amplitudes of one more Gaussian map of the inputs, and each point
then costs one recurrence, in which nothing cancels.
"""

import math
from collections.abc import Iterator

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._methods import fock_space
from sf_ubs._numerics.gaussians.fock_map import FockMap
from sf_ubs._numerics.gaussians.hermite import hermite_functions
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.precision.packed import packed_precision
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources, entry_count
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.question import Question

_MOST_GAUSSIANS = 64


def plan(
    question: Question,
    variables: Array,
    points: tuple[Array, Array],
    log_unit: float,
    log_floors: Array | float,
    resources: Resources,
) -> Plan[Array] | None:
    """Offer a plan for the values that `points.plan` gives, on lines of real points.

    Args:
        variables: The matrix that takes a real point to the values of (y₀, y₀′, y₁, y₁′, ...).
        points: A row for each line with all coordinates but the last, and a row of the last one for
            each line or for all.
    """
    old_shape = fock_space.input_shape(question, 2)
    degree, dimension = sum(old_shape) - len(old_shape), variables.shape[1]
    new_shape = [degree + 1] * dimension
    is_real = all(step.functional.is_integral for step in question.eliminated)
    if not (is_real and degree and fock_space.fits(old_shape, new_shape)):
        return None
    if question.has_groups or question.term_count > _MOST_GAUSSIANS:
        return None
    lines, size = len(points[0]), points[1].shape[1]
    dense = fock_space.dense_matrix(dimension + len(old_shape))
    dense[:dimension, :dimension] = 0
    map_seconds, numbers = FockMap(dense, old_shape, new_shape, DOUBLE).cost()
    sum_seconds = 1e-9 * lines * entry_count(new_shape) + degree * (4e-9 * lines * size + 1e-5)

    def seconds(precision: Precision) -> float:
        return 2 * question.term_count * (map_seconds * precision.slower + sum_seconds + 2e-4)

    def calculation(trial: Trial, wanted: Array) -> Estimate | None:
        if not trial.precision.limbs:
            return None
        resources.require(
            "A series of Hermite functions", seconds(packed_precision(trial.precision))
        )
        values, error = np.zeros((lines, size)), 0.0
        for coefficients, centre, root in _series(question, variables, new_shape, log_unit, trial):
            values += _summed(coefficients, centre, root, *points)
            error += DOUBLE.rounding * float(np.linalg.norm(coefficients))
        floors = np.broadcast_to(log_floors, values.size)[wanted]
        if trial.precision is not DOUBLE and error > math.exp(floors.min()):
            # The series are summed in doubles, so more digits cannot mend a cancellation of them.
            return None
        return Estimate(values.ravel()[wanted] + 0j, error, 0.0, floors)

    def run() -> Array | None:
        values = checked_values(calculation, lines * size, resources).real
        return None if np.isnan(values).any() else values

    memory = 16 * numbers + 16 * lines * (entry_count(new_shape[1:]) + 8 * size)
    return Plan(seconds(DOUBLE), run, memory, job="A series of Hermite functions")


def _series(
    question: Question, variables: Array, shape: list[int], log_unit: float, trial: Trial
) -> Iterator[tuple[Array, Array, Array]]:
    """Yield for each Gaussian the coefficients, and the v₀ and R for which u = R (v − v₀)."""
    precision, packed = trial.precision, packed_precision(trial.precision)
    form, factors = forms.form_for(question, trial), forms.scale_factors(question, trial)
    given, dimension = variables.shape
    M = precision.array(variables) / ket_bra.with_inverses(factors)[:given, None]
    swap = np.eye(given)[np.arange(given) ^ 1]
    inputs = fock_space.input_array(question, ket_bra.fixed_weights(question, trial), 2, packed)
    start = ket_bra.doubled(form, precision, factors)
    for gaussians, _ in ket_bra.terms(question, start, precision, trial.resources):
        for A, b, weight, log in zip(*gaussians):
            curvature, slope = M.T @ (swap / 2 - A[:given, :given]) @ M, M.T @ b[:given]
            rounded = DOUBLE.array(curvature).real
            centre = np.linalg.solve(rounded, DOUBLE.array(slope).real)
            # R is lower triangular, so that only the last entry of u changes along a line.
            inverse_root = np.linalg.cholesky(np.linalg.inv(rounded))
            v, coupling = precision.array(centre), A[given:, :given] @ M
            C = coupling @ precision.array(inverse_root) / precision.sqrt(precision.array([2]))
            kernel = np.block([[precision.zeros((dimension,) * 2), C.T], [C, A[given:, given:]]])
            kernel[dimension:, dimension:] += C @ C.T
            loops = np.append(precision.zeros(dimension), b[given:] + coupling @ v)
            exponent = v @ (slope - curvature @ v / 2) + 2 * form.log_c.real + log - log_unit
            front = weight * precision.exp(precision.array([exponent])) * np.pi ** (dimension / 4)
            fock_map = FockMap(packed.array(kernel), inputs.shape, shape, packed)
            coefficients = packed.rounded(fock_map(inputs, packed.array(loops)))
            yield (coefficients * DOUBLE.array(front)).real, centre, np.linalg.inv(inverse_root)


def _summed(coefficients: Array, centre: Array, root: Array, earlier: Array, last: Array) -> Array:
    """Sum the series on each line, at u = `root` (v − `centre`)."""
    count = len(coefficients)
    u = (earlier - centre[:-1]) @ root[:, :-1].T
    weights = coefficients.reshape(1, -1)
    for axis in range(earlier.shape[1]):
        functions = np.array(list(hermite_functions(u[:, axis], count))).T
        table = weights.reshape(len(weights), count, -1)
        weights = (functions[:, None] @ table)[:, 0] if axis else functions @ table[0]
    along = u[:, -1:] + root[-1, -1] * (last - centre[-1])
    total = np.zeros(along.shape)
    for weight, function in zip(weights.T, hermite_functions(along, count)):
        total += weight[:, None] * function
    return total
