"""Parities, the Wigner function, and overlaps with coherent states."""

import math
from dataclasses import replace

import numpy as np

from sf_ubs._answers.probabilities import (
    QUADRATURE_SECONDS,
    log_herald_probability,
    log_probabilities,
)
from sf_ubs._checks import Array
from sf_ubs._methods import hafnians as elements
from sf_ubs._methods import ket_bra as terms
from sf_ubs._methods import quadrature as characteristic
from sf_ubs._methods.question import question, require_traceable
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_parts
from sf_ubs._numerics import error_control as accuracy
from sf_ubs._numerics import precision
from sf_ubs._numerics.error_control import LOG_ARRAY_ERROR, Estimate
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.resources import Resources

# Beyond this many photons the Hermite functions at the outer nodes underflow.
_HERMITE_PHOTONS = 150


def parity(experiment: Experiment, resources: Resources) -> float:
    """<(−1)^n̂> for the total photon number."""
    result = 1.0
    for _, part in open_parts(experiment):
        if part.is_unitary and not part.d.any():
            result *= (-1) ** int(part.photons.sum())
            continue
        asked = question(part, np.arange(0), dict.fromkeys(range(part.modes), -1.0))
        counts = asked.fixed[None]
        seconds = rough_seconds(counts.repeat(2, axis=1)).sum()
        quadrature = characteristic.quadrature_seconds(part, 0, 1)
        if (
            not part.heralds
            and quadrature < min(seconds, resources.max_seconds)
            and seconds > QUADRATURE_SECONDS
        ):
            result *= characteristic.parity(part, resources)
            continue
        log_herald = log_herald_probability(part, resources)
        log_floor = log_herald + LOG_ARRAY_ERROR
        log = elements.log_elements(
            asked.form, counts, counts, asked.removals, log_floor, resources
        )
        result *= np.exp(log[0] - log_herald).real
    return float(result)


def coherent_overlap(experiment: Experiment, alphas: Array, resources: Resources) -> float:
    """<α|ρ|α>: the probability of vacuum once the state is displaced by −α."""
    shifted = replace(experiment, d=experiment.d - np.pad(alphas, (0, len(experiment.heralds))))
    vacuum = np.zeros((1, experiment.modes), np.int64)
    return math.exp(log_probabilities(shifted, vacuum, range(experiment.modes), resources)[0])


def displaced_parities(experiment: Experiment, alphas: Array, resources: Resources) -> Array:
    """<D(α) (−1)^n̂ D(α)†> of a single mode, which is its Wigner function times π ħ.

    That operator is e^(−2|α|²) e^(2α a†) (−1)^n̂ e^(2α* a), so the points only change the loops.
    """
    part = open_parts(experiment)[0].experiment
    require_traceable(part)
    if not part.heralds and part.photons.sum() <= _HERMITE_PHOTONS:
        return characteristic.displaced_parities(part, alphas)
    asked = question(part, np.arange(1), {0: -1.0})
    pattern = asked.fixed.repeat(2)[None]
    each = elements.mixed_seconds(pattern, asked.removals, True)
    resources.require("The Wigner function", 2 * each * len(alphas))

    def attempt(bits: int, wanted: Array) -> Estimate:
        runs = []
        for variant in range(2):
            factors = terms.gauge(len(asked.form.b), variant, bits)
            factors[0] = 1
            points = precision.converted(
                2 * np.stack((alphas.conj(), alphas), axis=1)[wanted], bits
            )
            total = magnitude = np.zeros(())
            for batch in terms.removed(
                terms.doubled(asked.form, bits, factors), asked.removals, resources
            ):
                for A, b, weight in zip(*batch):
                    exponent = ((points @ A[:2, :2]) * points).sum(axis=1) / 2 + points @ b[:2]
                    exponent -= points[:, 0] * points[:, 1] / 2
                    matrices = np.broadcast_to(A[2:, 2:], (len(points), *A[2:, 2:].shape))
                    hafnians = loop_hafnians(
                        matrices, b[2:] + points @ A[:2, 2:], pattern, resources
                    )
                    values = weight * precision.exponential(exponent) * hafnians[:, 0]
                    total, magnitude = total + values, magnitude + np.abs(values)
            runs.append(total)
        return accuracy.estimate(runs, magnitude, False, bits)

    log_scale = 2 * asked.form.log_c.real - log_herald_probability(part, resources)
    return accuracy.settled_values(attempt, len(alphas), log_scale, math.log(1e-11)).real
