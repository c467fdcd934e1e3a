"""Compute means and variances of observables, given the heralds, to a checked accuracy.

A whole observable is one calculation, so that a cancellation between its products is seen.
"""

import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._answers import one_mode
from sf_ubs._answers.moments import WORD_LENGTH, product_estimate, word_estimate
from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import cumulants
from sf_ubs._model import derived, light, versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import algebra
from sf_ubs._model.observables.factors import (
    Observable,
    Products,
    Sums,
    as_sums,
    combination,
    moments_of,
)
from sf_ubs._model.subsystems import open_subsystems, reduced
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import (
    LOG_ABSOLUTE_ERROR,
    Estimate,
    Trial,
    certain_sizes,
    checked_values,
    product_errors,
)
from sf_ubs._numerics.running.resources import Resources

# However weak the light is, a product is good enough once its error is below this.
_VANISHING = 1e-30


def product_values(experiment: Experiment, products: Products, resources: Resources) -> Array:
    """Return the complex expectation value of each of `products`."""
    if not products.are_moments.any() and np.array_equal(products.kets, products.bras):
        readings = products.kets + np.array([factor.reading for factor in products.factors], int)
        return np.exp(log_probabilities(experiment, products.readouts, readings, resources))

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        estimate = product_estimate(experiment, products.only(wanted), trial)
        sizes = _natural_sizes(experiment, products.only(wanted), estimate)
        return estimate._replace(log_floor=_log_floor(sizes))

    return _finite(checked_values(calculation, len(products.kets), resources))


def normal_moments(
    experiment: Experiment, create: Array, annihilate: Array, resources: Resources
) -> Array:
    """Return <∏ a†^create ∏ a^annihilate> for each row of the two arrays."""
    modes = np.flatnonzero(create.any(axis=0) | annihilate.any(axis=0))
    products = moments_of(modes, annihilate[:, modes], create[:, modes])
    return product_values(experiment, products, resources)


def means(experiment: Experiment, several: Sequence[Observable], resources: Resources) -> Array:
    """Return the complex expectation value of each observable."""
    mean = one_mode.statistics(experiment, several[0], resources)[0] if len(several) == 1 else None
    if mean is not None:
        return np.array([mean], complex)
    several = [_short_by_rows(observable, resources) for observable in several]
    if len(several) == 1 and len(several[0]) == 1:
        ((products, _, _, weight),) = as_sums(several)
        return weight * product_values(experiment, products, resources)

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        sums = as_sums([several[index] for index in wanted])
        return sum_estimate(experiment, sums, len(wanted), trial)

    return _finite(checked_values(calculation, len(several), resources))


def variance(experiment: Experiment, observable: Observable, resources: Resources) -> float:
    """Return <O²> − <O>² of a Hermitian observable O."""
    # A constant changes nothing, and would only add terms that cancel.
    observable = {product: weight for product, weight in observable.items() if product}
    if not observable:
        return 0.0
    if (value := one_mode.statistics(experiment, observable, resources)[1]) is not None:
        return value
    modes = sorted({row for product in observable for factor in product for row in factor.rows})
    quadratic = algebra.as_quadratic(observable, modes)
    parts = open_subsystems(experiment, modes) if quadratic else []
    if not all(cumulants.applies_to(part) for _, part in parts):
        quadratic = None
    marginal = derived.on_rows(reduced(experiment), modes, ()) if quadratic else experiment

    def calculation(trial: Trial, _: Array) -> Estimate:
        if quadratic is None:
            return variance_estimate(experiment, observable, trial)
        Q, linear = map(trial.precision.array, quadratic)
        value = cumulants.quadratic_variance(versions.as_tried(marginal, trial), Q, linear)
        log_floor = 2 * math.log(1e-13 * max(map(abs, observable.values())))
        return Estimate(np.array([value]), log_floor=log_floor)

    return max(float(_finite(checked_values(calculation, 1, resources))[0].real), 0.0)


def variance_estimate(experiment: Experiment, observable: Observable, trial: Trial) -> Estimate:
    """Make one run of <O²> − <O>², for any Hermitian observable O."""
    precise = dict(zip(observable, trial.precision.array(list(observable.values()))))
    powers = precise, algebra.multiplied(precise, precise, trial.resources)
    sums = as_sums([_short_by_rows(power, trial.resources) for power in powers])
    both = sum_estimate(experiment, sums, 2, trial)
    mean = Estimate(both.values[:1], both.errors[:1])
    square = mean.times(mean)
    errors = both.errors[1:] + square.errors
    return Estimate(both.values[1:] - square.values, errors, log_floor=both.log_floor[1:])


def statistics(
    experiment: Experiment, observable: Observable, resources: Resources
) -> tuple[float, float]:
    """Return the mean and the variance of a Hermitian observable."""
    mean, spread = one_mode.statistics(experiment, observable, resources)
    if mean is None:
        mean = float(means(experiment, [observable], resources)[0].real)
    return mean, variance(experiment, observable, resources) if spread is None else spread


def quadrature_means(experiment: Experiment, resources: Resources) -> Array:
    """Return <x₀>, <x₁>, ..., <p₀>, <p₁>, ... at ħ = 2."""
    modes = experiment.modes
    words = np.column_stack((np.arange(modes), np.full((modes, 3), 2 * modes)))
    # A bright displacement is taken out and added again, so that it costs no digits.
    d = experiment.d[:modes]
    centred = derived.displaced(experiment, -d)

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        estimate = word_estimate(centred, words, trial)
        amplitudes = estimate.values + trial.precision.array(d)
        quadratures = 2 * trial.precision.real(np.append(amplitudes, -1j * amplitudes))
        values = trial.precision.array(quadratures)
        errors = 2 * np.tile(estimate.errors, 2)[wanted]
        return Estimate(values[wanted], errors, log_floor=LOG_ABSOLUTE_ERROR, exaggeration=300)

    return checked_values(calculation, 2 * modes, resources).real


def covariance_matrix(experiment: Experiment, resources: Resources) -> Array:
    """Return the covariance matrix of (x₀, x₁, ..., p₀, p₁, ...) at ħ = 2."""
    modes = experiment.modes
    centred = derived.displaced(experiment, -experiment.d[:modes])
    # The words are ξ_i a_j for every i and j, where the last ξ is 1.
    first, second = np.indices((2 * modes + 1, modes)).reshape(2, -1)
    words = np.column_stack((first, second, np.full((len(first), 2), 2 * modes)))

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        precision = trial.precision
        estimate = word_estimate(centred, words, trial)
        values = estimate.values.reshape(-1, modes)
        errors = estimate.errors.reshape(-1, modes) + 4 * precision.rounding * np.abs(values)
        of_means = product_errors(values[-1, :, None], errors[-1, :, None], values[-1], errors[-1])
        # These are <δa δa> and <δa† δa>.
        pairs = values[:modes] - np.outer(values[-1], values[-1])
        hops = values[modes:-1] - np.outer(precision.conjugate(values[-1]), values[-1])
        blocks = [[hops + pairs, -1j * (pairs + hops)], [-1j * (pairs - hops), hops - pairs]]
        matrix = precision.array(2 * precision.real(np.block(blocks)) + np.eye(2 * modes))
        errors = np.tile(2 * (errors[:modes] + errors[modes:-1] + 2 * of_means), (2, 2))
        widths = np.sqrt(certain_sizes(matrix.diagonal(), errors.diagonal()))
        floors = _log_floor(10 * np.outer(widths, widths).ravel()[wanted])
        return Estimate(matrix.ravel()[wanted], errors.ravel()[wanted], log_floor=floors)

    matrix = checked_values(calculation, 4 * modes**2, resources).real.reshape(2 * modes, 2 * modes)
    return (matrix + matrix.T) / 2


def sum_estimate(experiment: Experiment, sums: Sums, count: int, trial: Trial) -> Estimate:
    """Make one run of the expectation values of `count` weighted sums."""
    precision = trial.precision
    all_words = (_as_words(summands.products, experiment.modes) for summands in sums)
    words = {index: rows for index, rows in enumerate(all_words) if rows is not None}
    known: dict[int, Estimate] = {}
    if words:
        # A quadratic observable has many short products, which are far cheaper together.
        together = word_estimate(experiment, np.vstack(list(words.values())), trial)
        ends = np.cumsum(list(map(len, words.values())))[:-1]
        known = dict(zip(words, map(Estimate, *(np.split(array, ends) for array in together[:2]))))
    values = precision.zeros(count)
    errors = np.abs(values)
    sizes = np.zeros(count)
    for index, (products, outputs, chosen, weights) in enumerate(sums):
        terms = known.get(index) or product_estimate(experiment, products, trial)
        weights = precision.array(weights)
        term_errors = terms.errors + 4 * precision.rounding * np.abs(terms.values)
        term_sizes = _natural_sizes(experiment, products, terms)
        np.add.at(values, outputs, weights * terms.values[chosen])
        np.add.at(errors, outputs, np.abs(weights) * term_errors[chosen])
        np.add.at(sizes, outputs, np.abs(DOUBLE.array(weights)) * term_sizes[chosen])
    return Estimate(values, errors, log_floor=_log_floor(sizes))


def _short_by_rows(observable: Observable, resources: Resources) -> Observable:
    """Write short moments of groups as sums over rows, whose cost does not grow with photons."""
    short = {
        product: weight
        for product, weight in observable.items()
        if any(len(factor.rows) > 1 for factor in product)
        and all(factor.is_moment for factor in product)
        and sum(factor.ket + factor.bra for factor in product) <= WORD_LENGTH
    }
    if not short:
        return observable
    others = {product: weight for product, weight in observable.items() if product not in short}
    return combination([(1, others), (1, algebra.by_rows(short, resources))])


def _as_words(products: Products, modes: int) -> Array | None:
    """Write short moments of single rows as words, and give None for any other products."""
    ends = np.hstack((products.kets, products.bras)).cumsum(axis=1)
    are_simple = all(factor.is_moment and len(factor.rows) == 1 for factor in products.factors)
    if not (are_simple and ends.size) or ends.max() > WORD_LENGTH:
        return None
    operators = np.concatenate((products.modes, products.modes + modes, [2 * modes]))
    return operators[(ends[:, None, :] <= np.arange(WORD_LENGTH)[:, None]).sum(axis=2)]


def _natural_sizes(experiment: Experiment, products: Products, estimate: Estimate) -> Array:
    """Return the size of each product without interference, up to 1, as the unit of its error."""
    sizes = certain_sizes(estimate.values, estimate.errors)
    if products.are_moments.all():
        photons = light.mean_photons(experiment)
        fields = np.sqrt([photons[list(factor.rows)].sum() for factor in products.factors])
        with DOUBLE.working():
            sizes = np.fmax(sizes, (fields ** (products.kets + products.bras)).prod(axis=1))
    return np.fmin(sizes, 1) + _VANISHING / math.exp(LOG_ABSOLUTE_ERROR)


def _log_floor(sizes: Array) -> Array:
    """Return the logarithm of the absolute error that results of these sizes may have."""
    return LOG_ABSOLUTE_ERROR + np.log(sizes + np.finfo(float).tiny)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InvalidInputError(
            "A moment of this order overflows a double. Ask for a lower order, or for less light."
        )
    return values
