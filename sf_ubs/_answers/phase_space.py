"""Parities, the Wigner function, quadrature densities, and overlaps with coherent states."""

import math
from collections.abc import Iterator

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._methods import elements, ket_bra, points, quadrature
from sf_ubs._methods.entries import Entries
from sf_ubs._methods.question import Question, require_traceable
from sf_ubs._model.detectors import PNR, on_each
from sf_ubs._model.effects import PARITY, POSITION
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.gaussians.integrals import Gaussians
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import (
    LOG_ABSOLUTE_ERROR,
    Estimate,
    Source,
    Trial,
    measured,
)
from sf_ubs._numerics.running.choice import Plan, by_cheapest
from sf_ubs._numerics.running.resources import Resources

_LOG_WIGNER_ERROR = math.log(1e-12)
# The disturbed circuit exaggerates the rounding errors by more than this.
_DISTURBED_SLACK = 30


def parity(
    experiment: Experiment, resources: Resources, log_floor: float = LOG_ABSOLUTE_ERROR
) -> float:
    """<(−1)^n̂> for the total photon number."""
    result = 1.0
    for _, subsystem in open_subsystems(experiment):
        if subsystem.is_unitary and subsystem.has_fock_inputs and not subsystem.d.any():
            result *= (-1) ** int(subsystem.photons.sum())
            continue
        question = Question(subsystem, (), {tuple(range(subsystem.modes)): PARITY})
        log_herald = log_condition(subsystem, resources)
        entries = Entries.listing(np.zeros((1, 0), np.int64), None, log_herald + log_floor)
        result *= elements.checked_values(question, entries, log_herald, resources)[0].real
    return float(result)


def coherent_overlap(experiment: Experiment, alphas: Array, resources: Resources) -> float:
    """<α|ρ|α>: the probability of vacuum once the state is displaced by −α."""
    readouts, vacuum = on_each(PNR, range(len(alphas))), np.zeros((1, len(alphas)), np.int64)
    return math.exp(
        log_probabilities(experiment.displaced(-alphas), readouts, vacuum, resources)[0]
    )


def displaced_parities(
    experiment: Experiment, real: Array, imaginary: Array, resources: Resources
) -> Array:
    """<D(α) (−1)^n̂ D(α)†> of a single mode, which is its Wigner function times π ħ.

    The result has a row for each imaginary part of α, and a column for each real part.
    """
    subsystem = open_subsystems(experiment)[0].experiment
    require_traceable(subsystem)
    # The operator is e^(−2|α|²) e^(2α a†) (−1)^n̂ e^(2α* a).
    question, alphas = (
        Question(subsystem, [0], {(0,): PARITY}),
        (real + 1j * imaginary[:, None]).ravel(),
    )
    where, floors = (
        2 * np.stack((alphas.conj(), alphas), axis=1),
        np.full(len(alphas), _LOG_WIGNER_ERROR),
    )
    log_unit = log_condition(subsystem, resources)
    plans = (
        _separable_plan(question, real, imaginary, log_unit, resources),
        quadrature.wigner_plan(subsystem, alphas),
        points.plan(question, where, log_unit, floors, "The Wigner function", resources),
    )
    return by_cheapest(plans, resources).reshape(len(imaginary), len(real))


def quadrature_densities(
    experiment: Experiment, phi: float, values: Array, resources: Resources
) -> Array:
    """Of x cos φ + p sin φ of a single mode at ħ = 2, to within 1e-12."""
    subsystem = open_subsystems(experiment)[0].experiment
    log_unit = log_condition(subsystem, resources)
    turned = subsystem.after([OPERATIONS["Rgate"].step([-phi], [0])])
    question, floors = (
        Question(turned, [0], {(0,): POSITION}),
        np.full(len(values), _LOG_WIGNER_ERROR),
    )
    where, job = values[:, None].repeat(2, axis=1), "A quadrature's density"
    return by_cheapest([points.plan(question, where, log_unit, floors, job, resources)], resources)


def _by_shape(question: Question, start: Gaussians, resources: Resources) -> Iterator[Gaussians]:
    """What the removals leave, in batches that share their matrix."""
    for batch, _ in ket_bra.terms(question, start, 0, DOUBLE, resources):
        kinds, kind_of = np.unique(batch.A.reshape(len(batch.A), -1), axis=0, return_inverse=True)
        for kind in range(len(kinds)):
            yield Gaussians(*(array[kind_of.ravel() == kind] for array in batch))


def _separable_plan(
    question: Question, real: Array, imaginary: Array, log_unit: float, resources: Resources
) -> Plan[Array] | None:
    """Sums of coherent states give Gaussians of few shapes, and for each a product of matrices."""
    count = question.term_count
    shapes = math.prod(float(len(effect.terms)) for _, effect in question.power_sums)
    if question.expansions or count < 4 * shapes:
        return None

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        form = question.form(trial)
        start = ket_bra.doubled(form, np.ones(len(form.b)), DOUBLE)
        values, sizes = np.zeros((2, len(imaginary), len(real)))
        for A, b, weights, logs in _by_shape(question, start, resources):
            (ket, cross), (_, bra) = A[0]
            xx, pp = (2 * (2 * cross - 1 + sign * (ket + bra)).real for sign in (1, -1))
            in_x = np.outer(2 * b.sum(axis=1), real) + xx * real**2
            in_p = np.outer(2j * (b[:, 1] - b[:, 0]), imaginary) + pp * imaginary**2
            # A distant peak has a tiny weight, and exponentials that overflow without it.
            logs = logs + np.log(weights + 0j) + 2 * form.log_c.real - log_unit
            peaks = in_x.real.max(axis=1, keepdims=True)
            along = np.exp(in_x - peaks)
            across = np.exp(in_p + peaks + logs[:, None]).T
            mixed = np.exp((4j * (bra - ket)).real * np.outer(imaginary, real))
            values += (across @ along).real * mixed
            sizes += np.abs(across) @ np.abs(along) * mixed
        errors = sizes.ravel()[wanted] * DOUBLE.rounding
        return Estimate(values.ravel()[wanted] + 0j, errors, 0.0, _LOG_WIGNER_ERROR)

    def run() -> Array | None:
        resources.require("The Wigner function", seconds)
        with DOUBLE.working():
            found = measured(
                calculation, Trial(resources, source=Source.DISTURBED), np.arange(size)
            )
            if found is None or not found.is_within(DOUBLE, absolute=_DISTURBED_SLACK).all():
                return None
            return found.values.real

    size = len(real) * len(imaginary)
    seconds = 5e-8 * shapes * size + count * (1e-9 * size + 1e-7 * (len(real) + len(imaginary)))
    return Plan(seconds, run, 100.0 * min(count, 2**16) * (len(real) + len(imaginary)))
