"""Compute parities, the Wigner function, quadrature densities and overlaps with coherent states."""

import math
from collections.abc import Iterator

import numpy as np

from sf_ubs._answers.finite_matrix import finite_matrix
from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._methods import hermite_series, listing, points, quadrature
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import PARITY
from sf_ubs._model.functionals.position import Position
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._model.readouts import PNR, on_each
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import (
    LOG_ABSOLUTE_ERROR,
    Estimate,
    Trial,
    Version,
    measured,
)
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms, ket_bra
from sf_ubs._questions.entries import NO_INDICES, Entries
from sf_ubs._questions.question import Question, question_about

_LOG_WIGNER_ERROR = math.log(1e-12)
# The disturbed circuit exaggerates the rounding errors by more than this.
_EXAGGERATION = 30
# The Gaussians that are left out of a Wigner function add up to less than this at every point.
_LEFT_OUT = 1e-16
# This takes (Im α, Re α) to the variables (2α*, 2α) of a displaced parity.
_FROM_P_AND_X = np.array([[-2j, 2], [2j, 2]])


def parity(
    experiment: Experiment, resources: Resources, log_floor: float = LOG_ABSOLUTE_ERROR
) -> float:
    """Return <(−1)^n̂> for the total photon number."""
    result = 1.0
    for _, subsystem in open_subsystems(experiment):
        photons = subsystem.definite_photons
        if photons is not None and light.is_unitary(subsystem) and not subsystem.d.any():
            # Squeezing makes photons only in pairs.
            result *= (-1) ** int(photons.sum())
            continue
        question = question_about(subsystem, (), {tuple(range(subsystem.modes)): PARITY})
        log_herald = log_condition(subsystem, resources)
        entries = Entries.listing(NO_INDICES, None, log_herald + log_floor)
        result *= listing.checked_values(question, entries, log_herald, resources)[0].real
    return float(result)


def coherent_overlap(experiment: Experiment, alphas: Array, resources: Resources) -> float:
    """Return <α|ρ|α>, which is the probability of vacuum once the state is displaced by −α."""
    displaced = derived.displaced(experiment, -alphas)
    counters = on_each(PNR, range(len(alphas)))
    vacuum = np.zeros((1, len(alphas)), np.int64)
    return math.exp(log_probabilities(displaced, counters, vacuum, resources)[0])


def displaced_parities(
    experiment: Experiment, real: Array, imaginary: Array, resources: Resources
) -> Array:
    """Return <D(α) (−1)^n̂ D(α)†> of a single mode, which is its Wigner function times π ħ.

    The result has a row for each imaginary part of α, and a column for each real part.
    """
    subsystem = open_subsystems(experiment)[0].experiment
    if (matrix := finite_matrix(subsystem, resources)) is not None:
        return matrix.displaced_parities(real, imaginary, resources)
    light.require_traceable(subsystem)
    # The operator is e^(−2|α|²) e^(2α a†) (−1)^n̂ e^(2α* a).
    question = question_about(subsystem, [0], {(0,): PARITY})
    alphas = (real + 1j * imaginary[:, None]).ravel()
    where = 2 * np.stack((alphas.conj(), alphas), axis=1)
    lines = imaginary[:, None], real[None]
    log_unit = log_condition(subsystem, resources)
    plans = (
        _separable_plan(question, real, imaginary, log_unit, resources),
        quadrature.wigner_plan(subsystem, alphas),
        hermite_series.plan(question, _FROM_P_AND_X, lines, log_unit, _LOG_WIGNER_ERROR, resources),
        points.plan(question, where, log_unit, _LOG_WIGNER_ERROR, "The Wigner function", resources),
    )
    return by_cheapest(plans, resources).reshape(len(imaginary), len(real))


def quadrature_densities(
    experiment: Experiment, phi: float, values: Array, resources: Resources
) -> Array:
    """Return the density of x cos φ + p sin φ of one mode at `values`, at ħ = 2, to 1e-12."""
    subsystem = open_subsystems(experiment)[0].experiment
    if (matrix := finite_matrix(subsystem, resources)) is not None:
        return matrix.densities(phi, values)
    log_unit = log_condition(subsystem, resources)
    turned = derived.after(subsystem, [OPERATIONS["Rgate"].step([-phi], [0])])
    question = question_about(turned, [0], {(0,): Position()})
    no_earlier = np.zeros((1, 0))
    return joint_densities(
        question, no_earlier, values[None], log_unit, _LOG_WIGNER_ERROR, resources
    )


def joint_densities(
    question: Question,
    earlier: Array,
    last: Array,
    log_unit: float,
    log_floors: Array | float,
    resources: Resources,
) -> Array:
    """Return as a flat array the density of the x of all indexed rows, in units of e^`log_unit`.

    Each row of `earlier` has the x of all but the last, and goes with a row of values in `last`.
    """
    variables = np.eye(earlier.shape[1] + 1).repeat(2, axis=0)
    where = np.column_stack((earlier.repeat(last.shape[1], axis=0), last.ravel())) @ variables.T
    plans = (
        points.plan(question, where, log_unit, log_floors, "A quadrature's density", resources),
        hermite_series.plan(question, variables, (earlier, last), log_unit, log_floors, resources),
    )
    return by_cheapest(plans, resources)


def _by_shape(question: Question, start: Gaussians, resources: Resources) -> Iterator[Gaussians]:
    """Yield the Gaussians that the eliminations leave, in batches that share their matrix A."""
    for batch, _ in ket_bra.terms(question, start, DOUBLE, resources):
        if (batch.A[0] == batch.A).all():
            yield batch
            continue
        shapes, shape_of = np.unique(batch.A.reshape(len(batch.A), -1), axis=0, return_inverse=True)
        for shape in range(len(shapes)):
            yield Gaussians(*(array[shape_of.ravel() == shape] for array in batch))


def _separable_plan(
    question: Question, real: Array, imaginary: Array, log_unit: float, resources: Resources
) -> Plan[Array] | None:
    """Offer a plan for a Wigner function of many Gaussians that have few different matrices A.

    Sums of coherent states give those. For one matrix, each Gaussian is f(x) g(p) times the same
    exp(c x p), so their sum over the grid is a product of two matrices.
    """
    count = question.term_count
    shapes = math.prod(float(len(step.functional.powers) or 1) for step in question.eliminated)
    if question.fixed.factors or count < 4 * shapes:
        return None

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        form = forms.form_for(question, trial)
        start = ket_bra.doubled(form, DOUBLE)
        values, sizes = np.zeros((2, len(imaginary), len(real)))
        for A, b, weights, logs in _by_shape(question, start, resources):
            (ket, cross), (_, bra) = A[0]
            xx, pp = (2 * (2 * cross - 1 + sign * (ket + bra)).real for sign in (1, -1))
            xp = (4j * (bra - ket)).real
            of_x, of_p = 2 * b.sum(axis=1), 2j * (b[:, 1] - b[:, 0])
            logs = logs + np.log(weights + 0j) + 2 * form.log_c.real - log_unit
            # Most cross terms of several grid states are negligible even at their own maximum.
            rise = xp * of_x.real * of_p.real - pp * of_x.real**2 - xx * of_p.real**2
            kept = ~(logs.real + rise / (4 * xx * pp - xp**2) < math.log(_LEFT_OUT / count))
            in_x = np.outer(of_x[kept], real) + xx * real**2
            in_p = np.outer(of_p[kept], imaginary) + pp * imaginary**2
            logs = logs[kept]
            # A distant peak has a tiny weight, and exponentials that overflow without it.
            peaks = in_x.real.max(axis=1, keepdims=True, initial=-np.inf)
            along = np.exp(in_x - peaks)
            across = np.exp(in_p + peaks + logs[:, None]).T
            mixed = np.exp(xp * np.outer(imaginary, real))
            values += (across @ along).real * mixed
            sizes += np.abs(across) @ np.abs(along) * mixed
        errors = sizes.ravel()[wanted] * DOUBLE.rounding
        return Estimate(values.ravel()[wanted] + 0j, errors, 0.0, _LOG_WIGNER_ERROR)

    def run() -> Array | None:
        with DOUBLE.working():
            trial = Trial(resources, version=Version.DISTURBED)
            estimate = measured(calculation, trial, np.arange(size))
            if estimate is None or not estimate.is_within(DOUBLE, absolute=_EXAGGERATION).all():
                return None
            return estimate.values.real

    size = len(real) * len(imaginary)
    seconds = 5e-8 * shapes * size + count * (1e-9 * size + 1e-7 * (len(real) + len(imaginary)))
    memory = 100.0 * min(count, 2**16) * (len(real) + len(imaginary))
    return Plan(seconds, run, memory, job="The Wigner function")
