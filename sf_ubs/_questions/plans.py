"""Make a plan of a method's formula and cost, and do here what every method would need to do.

A plan chooses packed numbers, keeps the limits, eliminates variables and sums over the terms. It
also scales the variables of the second run and undoes that, and notices underflow.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, product_errors
from sf_ubs._numerics.precision.packed import worth_packing
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._questions import forms, ket_bra, kets
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question

# Above this cost for each result, one run must do wherever its imaginary part shows the error.
_SECOND_RUN_SECONDS = 1.5e-4


class Formula(NamedTuple):
    """A way to the Fock coefficients of Gaussians exp(y A y / 2 + b y), with its cost.

    Attributes:
        values: Takes a batch of A and b, the weights of the terms of the fixed columns, the entries
            and the arrays' precision. It gives an array of shape (Gaussians, entries).
        cost: Gives the estimated seconds and bytes for all the Gaussians, in a precision.
        batch: Gives the number of Gaussians that `values` can take at once.
        job, set_up_seconds: As in `Plan`.
        can_pack: Whether `values` takes packed numbers.
        is_stable: Tells which rows of indices have amplitudes that cancel too little to check.
    """

    values: Callable[[Array, Array, Array, Entries, Precision], Array]
    cost: Callable[[Precision], tuple[float, float]]
    batch: Callable[[], int] = lambda: 1
    job: str = ""
    set_up_seconds: float = 0.0
    can_pack: bool = True
    is_stable: Callable[[Array], Array] | None = None


def cheapest_precision(precision: Precision, seconds: Callable[[Precision], float]) -> Precision:
    """Return `precision`, packed if the job whose time `seconds` estimates is worth that."""
    return precision if precision is DOUBLE else worth_packing(precision, seconds(precision))


def _priced(
    formula: Formula, trial: Trial, run: Callable[[Precision, float], Estimate]
) -> Plan[Estimate]:
    """Make the plan that calls `run` with the cheapest precision and the estimated seconds."""
    precision = trial.precision
    if formula.can_pack:
        precision = cheapest_precision(precision, lambda precision: formula.cost(precision)[0])
    seconds, memory = formula.cost(precision)

    def within_memory() -> Estimate:
        trial.resources.require("The list of patterns", 0, memory)
        return run(precision, seconds)

    return Plan(seconds, within_memory, memory, formula.set_up_seconds, formula.job)


def ket_plan(
    question: Question, entries: Entries, trial: Trial, formula: Formula
) -> Plan[Estimate]:
    """Answer a question about a pure state by a formula for the amplitudes of its ket."""

    def amplitudes(wanted: Entries, precision: Precision) -> Estimate:
        def evaluate(A: Array, loops: Array, weights: Array) -> Array:
            return formula.values(A, loops, weights, wanted, precision)

        estimate = kets.summed(question, trial, precision, evaluate, formula.batch())
        if trial.is_second_run:
            estimate = _unscaled(estimate, forms.scale_factors(question, trial), wanted, trial)
        is_one_term = not question.eliminated and question.fixed.pair_count == 1
        is_doubted = estimate.is_disturbed or question.experiment.heralds
        if formula.is_stable and is_one_term and not is_doubted:
            may_cancel = ~formula.is_stable(wanted.indices) & precision.is_nonzero(estimate.values)
            estimate = estimate._replace(needs_second_run=may_cancel)
        return _with_underflow(estimate, question, wanted, precision)

    def run(precision: Precision, _: float) -> Estimate:
        if entries.layout is Layout.AMPLITUDES:
            return amplitudes(entries, precision)
        patterns = entries.indices
        ket = bra = np.arange(len(patterns))
        if entries.layout is Layout.MATRIX:
            patterns, where = distinct_rows(np.vstack((patterns[:, ::2], patterns[:, 1::2])))
            ket, bra = np.split(where, 2)
        wanted = replace(entries, layout=Layout.AMPLITUDES, listed=patterns, wanted=None)
        return _products(amplitudes(wanted, precision).unpacked(), ket, bra, trial.precision)

    return _priced(formula, trial, run)


def _products(amplitudes: Estimate, ket: Array, bra: Array, precision: Precision) -> Estimate:
    """Return <ket|ψ> <ψ|bra>, where `ket` and `bra` are indices into the amplitudes."""
    # In units of the largest amplitude, a product is in range whenever the amplitudes are.
    sizes = np.abs(amplitudes.values)
    unit = precision.array([sizes[sizes < np.inf].max(initial=0) or 1])
    scaled = amplitudes.values / unit
    errors = (amplitudes.errors + 0 * sizes) / np.abs(unit)
    values = scaled[ket] * precision.conjugate(scaled[bra])
    errors = product_errors(scaled[ket], errors[ket], scaled[bra], errors[bra])
    is_tiny = np.abs(values) < smallest_safe(precision)
    errors[is_tiny & (sizes[ket] > 0) & (sizes[bra] > 0)] = np.inf
    repeated = amplitudes.needs_second_run
    return amplitudes._replace(
        values=values,
        errors=errors,
        log_scale=2 * (amplitudes.log_scale + precision.log(unit)[0]).real,
        needs_second_run=repeated is True or repeated[ket] | repeated[bra],
    )


def ket_and_bra_plan(
    question: Question, entries: Entries, trial: Trial, formula: Formula, tabulated: int = 0
) -> Plan[Estimate]:
    """Answer any question by a formula for Gaussians over (y₀, y₀′, y₁, y₁′, ...).

    `tabulated` is as in `ket_bra.summed`.
    """

    def run(precision: Precision, seconds: float) -> Estimate:
        if (count := question.term_count) > 1:
            job = f"A sum over {count:.4g} {'click terms' if question.has_only_powers else 'terms'}"
            trial.resources.require(precision.job_name(job), seconds)
        weights = ket_bra.fixed_weights(question, trial)

        def evaluate(terms: Gaussians) -> tuple[Array, Array]:
            return formula.values(terms.A, terms.b, weights, entries, precision), terms.logs

        powers = (pair for step in question.eliminated for pair in step.functional.powers)
        is_real = entries.layout is Layout.DIAGONAL and not any(w.imag or x.imag for w, x in powers)
        is_single_run = is_real and entries.are_final and question.has_only_powers
        # The terms of a superposition can cancel to a last digit whose imaginary part is 0.
        is_single_run = is_single_run and question.fixed.pair_count == 1
        if is_single_run:
            in_doubles = seconds if precision is DOUBLE else formula.cost(DOUBLE)[0]
            is_single_run = in_doubles > _SECOND_RUN_SECONDS * entries.count
        estimate = ket_bra.summed(
            question, trial, precision, evaluate, formula.batch(), seconds, tabulated, is_single_run
        )
        if entries.layout is Layout.MATRIX:
            factors = ket_bra.with_inverses(forms.scale_factors(question, trial))
            estimate = _unscaled(estimate, factors, entries, trial)
        return _with_underflow(estimate, question, entries, precision)._replace(is_real=is_real)

    return _priced(formula, trial, run)


def _unscaled(estimate: Estimate, factors: Array, entries: Entries, trial: Trial) -> Estimate:
    """Divide each entry by ∏ factor^index, which undoes the scaling of its variables."""
    precision = estimate.precision or trial.precision
    values, errors = estimate.values, np.broadcast_to(estimate.errors, entries.count)
    if not entries.is_whole:
        divisors = [forms.monomials(1 / factors, entries.indices)]
    else:
        # A whole array goes axis by axis, which takes few numbers that are not packed.
        values, errors = values.reshape(entries.shape), errors.reshape(entries.shape)
        divisors = [
            (np.cumprod(np.full(indices.size, 1 / factor)) * factor).reshape(indices.shape)
            for factor, indices in zip(factors, np.indices(entries.shape, sparse=True))
        ]
    for inverse in divisors:
        values = precision.product(values, inverse)
        errors = errors * np.abs(trial.range.array(inverse))
    return estimate._replace(values=values.ravel(), errors=errors.ravel())


def probability_run(
    question: Question, trial: Trial, formula: Callable[[BargmannForm], Estimate | None]
) -> Callable[[], Estimate | None]:
    """Return the run of a plan whose formula takes the whole form, and gives probabilities / |c|².

    No phase of a variable changes those, so the second run is given a form with other phases.
    """

    def run() -> Estimate | None:
        form = forms.form_for(question, trial)
        rotated = form.scaled(trial.phases(len(form.b))) if trial.is_second_run else form
        if (estimate := formula(rotated)) is None:
            return None
        is_disturbed = forms.is_disturbed(question, trial)
        return estimate._replace(
            log_scale=estimate.log_scale + 2 * form.log_c.real,
            needs_second_run=estimate.needs_second_run or is_disturbed,
            is_disturbed=is_disturbed,
        )

    return run


def smallest_safe(precision: Precision) -> float:
    """Return the size below which the last double of a number may have underflowed."""
    return 1e-280 * 2.0 ** (precision.bits - DOUBLE.bits) if precision.limbs else 0.0


def _with_underflow(
    estimate: Estimate, question: Question, entries: Entries, precision: Precision
) -> Estimate:
    """Give an infinite error to each tiny result that is needed, unless it can only be a zero.

    It can only be a zero if none of its terms is tiny. A term is a weight of the fixed columns
    times an entry of the form for each photon.
    """
    smallest = smallest_safe(precision)
    log_needed = entries.log_floor - complex(estimate.log_scale).real
    if not smallest or (entries.listed is None and log_needed >= math.log(smallest)):
        return estimate
    tiny = np.flatnonzero(np.abs(precision.rounded(estimate.values)) < smallest)
    if not len(tiny):
        return estimate
    sides = 1 if entries.layout is Layout.AMPLITUDES else 2
    clicks = sum(step.functional.fewest_photons for step in question.eliminated)
    photons = entries.indices[tiny % entries.count].sum(axis=1)
    photons = photons * (2 if entries.layout is Layout.DIAGONAL else 1)
    photons += sides * (question.fixed.most_photons.sum() + clicks)
    # Each variable has some largest entry, and the least of those bounds a photon's factor.
    A, b, Z = (np.abs(DOUBLE.array(array)) for array in forms.rounded_form(question)[:3])
    largest = np.column_stack((np.sqrt(A), b, Z)).max(axis=1, initial=0)
    log_terms = photons * (np.log(largest[largest > 0].min(initial=1)) - np.log1p(photons) / 2)
    for factor in question.fixed.factors:
        log_weight = np.log(np.abs(DOUBLE.array(factor.weights)).min())
        log_terms += 2 * log_weight if factor.is_pure else log_weight
    errors = np.zeros(len(estimate.values))
    errors[tiny[log_terms < math.log(smallest)]] = np.inf
    return estimate._replace(errors=estimate.errors + errors)
