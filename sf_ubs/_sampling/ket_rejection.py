"""Sample the positions of a sum of Gaussian kets ψ_t, all modes at once, by rejection.

With the norms n_t of the kets, Cauchy's inequality gives |Σ ψ_t|² ≤ (Σ n_t) Σ |ψ_t|² / n_t. The
right side is a mixture of normal distributions, from which the tries are drawn. Unseen light is
given a heterodyne outcome too, which is then forgotten.
"""

import math

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms, unseen
from sf_ubs._questions.question import question_about

# The exponents grow with the photons, and keep nine digits up to this many.
_BRIGHTEST = 1e5
_MOST_KETS = 1e6
# Kets whose norms add up to less than this share of the largest are left out.
_NEGLIGIBLE = 1e-14
# Kets that cancel take more tries than their norms foretell. Beyond this factor, they are given up.
_MOST_SURPRISE = 300
_VALUES_AT_ONCE = 2**17


def plan(
    subsystem: Experiment, shots: int, generator: np.random.Generator, resources: Resources
) -> Plan[Array] | None:
    """Offer a plan that draws x at ħ = 2 on each open mode, with the shape (shots, modes)."""
    question = question_about(subsystem, range(subsystem.modes))
    if not unseen.applies_to(question) or question.term_count > _MOST_KETS**2:
        return None
    if light.mean_photons(subsystem).max() > _BRIGHTEST:
        return None
    kets = unseen.purified_kets(question, forms.rounded_form(question))
    quadratic, linear, constants = _at_outcomes(*kets, subsystem.modes)
    covariance = np.linalg.inv(-2 * quadratic.real)
    means = 2 * linear.real @ covariance
    log_norms = constants.real + (linear.real * means).sum(axis=1) / 2
    norms = np.exp(log_norms - log_norms.max())
    kept = norms > _NEGLIGIBLE / len(norms)
    linear, constants, means, norms = linear[kept], constants[kept], means[kept], norms[kept]
    # Kets that hardly overlap take this many tries for each shot.
    tries = norms.sum() ** 2 / (norms @ norms)

    def run() -> Array | None:
        root, thresholds = np.linalg.cholesky(covariance), np.cumsum(norms)
        drawn, count, tried = [], 0, 0
        while count < shots:
            resources.stop_if_due()
            if tried > _MOST_SURPRISE * tries * (count + 1):
                return None
            size = min(math.ceil(2 * tries * (shots - count)), _VALUES_AT_ONCE // len(norms) + 1)
            chosen = np.searchsorted(thresholds, generator.random(size) * thresholds[-1])
            outcomes = means[chosen] + generator.standard_normal((size, len(root))) @ root.T
            # The quadratic part is common to all kets, and cancels from the ratio.
            exponents = outcomes @ linear.T + constants
            values = np.exp(exponents - exponents.real.max(axis=1, keepdims=True))
            bounds = (values.real**2 + values.imag**2) @ (thresholds[-1] / norms)
            drawn.append(
                outcomes[generator.random(size) * bounds < np.abs(values.sum(axis=1)) ** 2]
            )
            count, tried = count + len(drawn[-1]), tried + size
        return np.concatenate(drawn)[:shots, : subsystem.modes]

    return Plan(2e-4 + shots * tries * (5e-8 * len(norms) + 2e-7), run)


def _at_outcomes(A: Array, loops: Array, logs: Array, modes: int) -> tuple[Array, Array, Array]:
    """Write each ket as exp(v Q v / 2 + linear v + constant), in v = (x, Re ζ, Im ζ)."""
    count = len(A) - modes
    # These take v to x and to ζ.
    x, zeta = np.eye(modes, len(A) + count), np.zeros((count, len(A) + count), complex)
    zeta[:, modes : len(A)], zeta[:, len(A) :] = np.eye(count), 1j * np.eye(count)
    # The wavefunction of exp(y A y / 2 + L y) is exp(x²/4 − (L − x) (1 + A)⁻¹ (L − x) / 2).
    inverse = np.linalg.inv(np.eye(modes) + A[:modes, :modes])
    shift = A[:modes, modes:] @ zeta - x
    Q = x.T @ x / 2 - shift.T @ inverse @ shift
    Q += zeta.T @ A[modes:, modes:] @ zeta - (zeta.conj().T @ zeta).real
    pulled = loops[:, :modes] @ inverse
    linear = loops[:, modes:] @ zeta - pulled @ shift
    return Q, linear, logs - (pulled * loops[:, :modes]).sum(axis=1) / 2
