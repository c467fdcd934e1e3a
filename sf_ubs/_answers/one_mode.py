"""Give the mean and variance of one mode's photon number or quadrature from one table of moments.

That is one small calculation, where a general observable takes several. It declines a result that
has lost digits, and leaves that to the general one.
"""

from functools import partial

import numpy as np

from sf_ubs._answers.finite_matrix import finite_matrix
from sf_ubs._answers.moments import partial_estimate
from sf_ubs._checks import Array
from sf_ubs._methods import mode_moments
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import TRACE
from sf_ubs._model.observables.factors import Observable
from sf_ubs._model.remembering import remembered
from sf_ubs._model.subsystems import open_subsystems, reduced
from sf_ubs._model.versions import disturbed
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import RELATIVE_ERROR, Trial, Version
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms
from sf_ubs._questions.question import question_about

# The disturbed circuit exaggerates the rounding errors by more than this.
_EXAGGERATION = 100
_BRAS, _KETS = np.indices((3, 3)).reshape(2, -1, 1)
_ROOT_FACTORIALS = np.sqrt(np.outer([1, 1, 2], [1, 1, 2]))
# A heralded question of more Gaussians than this is too costly for an attempt that may fail.
_MOST_TERMS = 1e4
# Products of larger moments than this could overflow.
_LARGEST = 1e70
# The error of a moment of a finite matrix counts as this many times the rounding of its size.
_ROUNDINGS_OF_A_MATRIX = 10


def statistics(
    experiment: Experiment, observable: Observable, resources: Resources
) -> list[float | None]:
    """Return the mean and the variance of an observable, with None for what is declined."""
    terms = {product[0][:3]: w for product, w in observable.items() if len(product) == 1}
    are_moments = all(factor.is_moment for product in observable for factor in product)
    if not (are_moments and len(terms) == len(observable) > 0) or len(rows := min(terms)[0]) > 1:
        return [None, None]
    is_number = terms == {(rows, 1, 1): 1}
    lowering, raising = (complex(terms.get((rows, *orders), 0)) for orders in ((1, 0), (0, 1)))
    is_quadrature = len(terms) == 2 and lowering == raising.conjugate() != 0
    table = _table(experiment, rows[0], resources) if is_number or is_quadrature else None
    if table is None:
        return [None, None]
    moments, d, exaggeration = table
    if not max(np.abs(moments).max(), abs(d[0])) < _LARGEST:
        return [None, None]
    terms_of = _number_terms if is_number else partial(_quadrature_terms, lowering)
    # The third version holds sizes, so its terms show how much the others' can cancel.
    versions = map(terms_of, moments.tolist(), (*d, abs(d[0])))
    results: list[float | None] = []
    for rounded, moved, sizes in zip(*versions):
        value = sum(rounded).real
        error = abs(sum(moved).real - value) / exaggeration
        error += 8 * DOUBLE.rounding * sum(map(abs, sizes))
        results.append(value if error <= RELATIVE_ERROR * abs(value) else None)
    return results


def _number_terms(m: list[list[complex]], d: complex) -> list[list[complex]]:
    """List the terms of the mean and of the variance of n̂, given m[j][k] = <b†^j b^k> for a − d."""
    b, n = m[0][1], m[1][1]
    power, d_bar = abs(d) ** 2, d.conjugate()
    of_light = [m[2][2], n, -n * n]
    of_beats = [power, 2 * power * n, -2 * power * abs(b) ** 2]
    of_beats += [2 * d_bar**2 * m[0][2], -2 * (d_bar * b) ** 2]
    of_both = [4 * d_bar * m[1][2], 2 * d_bar * b, -4 * d_bar * b * n]
    return [[n, power, 2 * d_bar * b], of_light + of_beats + of_both]


def _quadrature_terms(weight: complex, m: list[list[complex]], d: complex) -> list[list[complex]]:
    """List the terms of the mean and of the variance of the quadrature `weight` a + its adjoint.

    The moments are m[j][k] = <b†^j b^k>, where b = a − d.
    """
    b, n = m[0][1], m[1][1]
    of_width = [abs(weight) ** 2 * term for term in (1, 2 * n, -2 * abs(b) ** 2)]
    of_shape = [2 * weight**2 * term for term in (m[0][2], -b * b)]
    return [[2 * weight * b, 2 * weight * d], of_width + of_shape]


@remembered
def _table(
    experiment: Experiment, row: int, resources: Resources
) -> tuple[Array, list[complex], float] | None:
    """Return one mode's table of moments, its displacement d, and a factor for the errors.

    The moments and d are given for the rounded circuit and for the disturbed one, and a third table
    holds the sizes of the moments' terms. The factor says by how much the difference between the
    two circuits exaggerates the rounding errors.
    """
    experiment = reduced(experiment)
    if experiment.heralds:
        experiment, row = open_subsystems(experiment, [row])[0].experiment, 0
    with DOUBLE.working():
        if not experiment.heralds:
            moments = mode_moments.moments(experiment, row)
            shifts = [complex(both.d[row]) for both in (experiment, disturbed(experiment))]
            return None if moments is None else (moments, shifts, _EXAGGERATION)
        question = question_about(experiment, [0], {(0,): TRACE})
        is_sum = question.term_count > _MOST_TERMS and not question.fixed.factors
        if is_sum and (matrix := finite_matrix(experiment, resources)) is not None:
            moments = matrix.moments()
            sizes = _ROUNDINGS_OF_A_MATRIX * np.sqrt(np.outer(*[np.abs(moments.diagonal())] * 2))
            return np.array([moments, moments, sizes]), [matrix.centre] * 2, 1.0
        if question.term_count > _MOST_TERMS or forms.starting_precision(question) is not DOUBLE:
            return None
        first, second = (
            partial_estimate(
                question, Trial(resources, DOUBLE, Version.DISTURBED, again), _KETS, _BRAS
            )
            for again in (False, True)
        )
        sizes = np.abs(first.values) + first.errors / DOUBLE.rounding
        # The first moment is the heralds' probability, which divides the others and adds its error.
        ratios = [run.values / run.values[0] for run in (first, second)]
        sizes = (sizes + np.abs(ratios[0]) * sizes[0]) / abs(first.values[0])
        return np.reshape([*ratios, sizes], (3, 3, 3)) * _ROOT_FACTORIALS, [0j, 0j], 1.0
