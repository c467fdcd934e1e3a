"""Means and variances of observables, given the heralds, to a checked accuracy.

A whole observable is one calculation, so that a cancellation between its products is seen.
"""

import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._answers.moments import WORD_LENGTH, product_estimate, readouts_for, word_estimate
from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import cumulants
from sf_ubs._model import observables
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import Kind, Observable, Products, Sums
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

# A product that vanishes by symmetry is good enough once it is known to be below this.
_VANISHING = 1e-30


def product_values(experiment: Experiment, products: Products, resources: Resources) -> Array:
    """The complex expectation value of each of `products`."""
    if (products.kinds != Kind.MOMENT).all() and np.array_equal(products.kets, products.bras):
        readings = products.kets + (products.kinds == Kind.CLICK)
        readings += [each.reading[1] if each.reading else 0 for each in products.detailed] or 0
        return np.exp(log_probabilities(experiment, readouts_for(products), readings, resources))

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        found = product_estimate(experiment, products.only(wanted), trial)
        sizes = _natural_sizes(experiment, products.only(wanted), found)
        return found._replace(log_floor=_log_floor(sizes))

    return _finite(checked_values(calculation, len(products.kets), resources))


def normal_moments(
    experiment: Experiment, create: Array, annihilate: Array, resources: Resources
) -> Array:
    """<∏ a†^create ∏ a^annihilate> for each row of the two arrays."""
    modes = np.flatnonzero(create.any(axis=0) | annihilate.any(axis=0))
    kinds = np.full(len(modes), Kind.MOMENT)
    products = Products(modes, kinds, annihilate[:, modes], create[:, modes])
    return product_values(experiment, products, resources)


def means(experiment: Experiment, several: Sequence[Observable], resources: Resources) -> Array:
    """The complex expectation value of each observable."""
    several = [_short_by_rows(observable, resources) for observable in several]
    if len(several) == 1 and len(several[0]) == 1:
        ((products, _, _, weight),) = observables.as_sums(several)
        return weight * product_values(experiment, products, resources)

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        sums = observables.as_sums([several[index] for index in wanted])
        return sum_estimate(experiment, sums, len(wanted), trial)

    return _finite(checked_values(calculation, len(several), resources))


def variance(experiment: Experiment, observable: Observable, resources: Resources) -> float:
    """<O²> − <O>² of a Hermitian observable O."""
    # A constant changes nothing, and would only add terms that cancel.
    observable = {product: weight for product, weight in observable.items() if product}
    if not observable:
        return 0.0
    modes = sorted({row for product in observable for each in product for row in each.rows})
    quadratic = observables.as_quadratic(observable, modes)
    if quadratic is not None and all(
        cumulants.applies_to(subsystem) for _, subsystem in open_subsystems(experiment, modes)
    ):
        marginal = reduced(experiment)[0].select(modes, ())
        log_floor = 2 * math.log(1e-13 * max(map(abs, observable.values())))

        def calculation(trial: Trial, _: Array) -> Estimate:
            Q, linear = map(trial.precision.array, quadratic)
            value = cumulants.quadratic_variance(marginal.as_tried(trial), Q, linear)
            return Estimate(np.array([value]), log_floor=log_floor)

    else:

        def calculation(trial: Trial, _: Array) -> Estimate:
            precise = dict(zip(observable, trial.precision.array(list(observable.values()))))
            both = precise, observables.multiplied(precise, precise, resources)
            sums = observables.as_sums([_short_by_rows(each, resources) for each in both])
            found = sum_estimate(experiment, sums, 2, trial)
            mean, second = found.values[:1], found.values[1:]
            errors = found.errors[1:] + product_errors(
                mean, found.errors[:1], mean, found.errors[:1]
            )
            return Estimate(second - mean * mean, errors, log_floor=found.log_floor[1:])

    return max(float(_finite(checked_values(calculation, 1, resources))[0].real), 0.0)


def quadrature_means(experiment: Experiment, resources: Resources) -> Array:
    """<x₀>, <x₁>, ..., <p₀>, <p₁>, ... at ħ = 2."""
    modes = experiment.modes
    words = np.column_stack((np.arange(modes), np.full((modes, 3), 2 * modes)))

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        return word_estimate(experiment, words[wanted], trial)._replace(
            log_floor=LOG_ABSOLUTE_ERROR
        )

    amplitudes = checked_values(calculation, modes, resources)
    return 2 * np.append(amplitudes.real, amplitudes.imag)


def covariance_matrix(experiment: Experiment, resources: Resources) -> Array:
    """Of (x₀, x₁, ..., p₀, p₁, ...) at ħ = 2."""
    modes, centred = experiment.modes, experiment.displaced(-experiment.d[: experiment.modes])
    # ξ_i a_j for every i and j, where the last ξ is 1.
    first, second = np.indices((2 * modes + 1, modes)).reshape(2, -1)
    words = np.column_stack((first, second, np.full((len(first), 2), 2 * modes)))

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        precision, found = trial.precision, word_estimate(centred, words, trial)
        values, errors = found.values.reshape(-1, modes), found.errors.reshape(-1, modes)
        errors = errors + 4 * precision.rounding * np.abs(values)
        of_means = product_errors(values[-1, :, None], errors[-1, :, None], values[-1], errors[-1])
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


def statistics(
    experiment: Experiment, observable: Observable, resources: Resources
) -> tuple[float, float]:
    """The mean and the variance."""
    mean = means(experiment, [observable], resources)[0].real
    return float(mean), variance(experiment, observable, resources)


def sum_estimate(experiment: Experiment, sums: Sums, count: int, trial: Trial) -> Estimate:
    """One run of the `count` weighted sums."""
    precision = trial.precision
    short = (_words(each.products, experiment.modes) for each in sums)
    words = {index: own for index, own in enumerate(short) if own is not None}
    found = {}
    if words:
        # A quadratic observable has many short products, which are far cheaper together.
        together = word_estimate(experiment, np.vstack(list(words.values())), trial)
        ends = np.cumsum([len(own) for own in words.values()])[:-1]
        found = dict(zip(words, map(Estimate, *(np.split(each, ends) for each in together[:2]))))
    values, errors, sizes = precision.zeros(count), np.abs(precision.zeros(count)), np.zeros(count)
    for index, (products, outputs, chosen, weights) in enumerate(sums):
        own = found[index] if index in found else product_estimate(experiment, products, trial)
        weights, natural = (
            precision.array(weights),
            _natural_sizes(experiment, products, own),
        )
        own_errors = own.errors + 4 * precision.rounding * np.abs(own.values)
        np.add.at(values, outputs, weights * own.values[chosen])
        np.add.at(errors, outputs, np.abs(weights) * own_errors[chosen])
        np.add.at(sizes, outputs, np.abs(DOUBLE.array(weights)) * natural[chosen])
    return Estimate(values, errors, log_floor=_log_floor(sizes))


def _short_by_rows(observable: Observable, resources: Resources) -> Observable:
    """Short moments of groups as sums over their rows, which cost no more for many photons."""
    short = {
        product: weight
        for product, weight in observable.items()
        if any(each.others for each in product)
        and all(each.kind == Kind.MOMENT for each in product)
        and sum(each.ket + each.bra for each in product) <= WORD_LENGTH
    }
    if not short:
        return observable
    rest = {product: weight for product, weight in observable.items() if product not in short}
    return observables.combination([(1, rest), (1, observables.by_rows(short, resources))])


def _words(products: Products, modes: int) -> Array | None:
    """Short moments as four indices each into ξ = (a, a†, 1); None for other products."""
    ends = np.hstack((products.kets, products.bras)).cumsum(axis=1)
    if (
        products.detailed
        or not ends.size
        or (products.kinds != Kind.MOMENT).any()
        or ends.max() > WORD_LENGTH
    ):
        return None
    operators = np.concatenate((products.modes, products.modes + modes, [2 * modes]))
    return operators[(ends[:, None, :] <= np.arange(WORD_LENGTH)[:, None]).sum(axis=2)]


def _natural_sizes(experiment: Experiment, products: Products, found: Estimate) -> Array:
    """How large each product would be without interference, up to 1: the unit of its error."""
    sizes = certain_sizes(found.values, found.errors)
    if (products.kinds == Kind.MOMENT).all():
        fields = np.sqrt([experiment.mean_photons[list(rows)].sum() for rows in products.groups])
        with DOUBLE.working():
            sizes = np.fmax(sizes, (fields ** (products.kets + products.bras)).prod(axis=1))
    return np.fmin(sizes, 1) + _VANISHING / math.exp(LOG_ABSOLUTE_ERROR)


def _log_floor(sizes: Array) -> Array:
    return LOG_ABSOLUTE_ERROR + np.log(sizes + np.finfo(float).tiny)


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InvalidInputError(
            "A moment of this order overflows a double. Ask for a lower order, or for less light."
        )
    return values
