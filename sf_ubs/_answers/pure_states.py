"""Decide whether a state is pure, by the cheapest test that settles it.

The circuit's structure settles most cases at once. But a state can be pure although light was lost
or a detector clicked, as when a click shows where the only photon went.
"""

import numpy as np

from sf_ubs._answers import fock_arrays, overlaps
from sf_ubs._answers.heralds import log_condition
from sf_ubs._answers.moments import given_heralds, partial_estimate
from sf_ubs._checks import Array
from sf_ubs._methods import listing
from sf_ubs._model import derived
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import PARITY
from sf_ubs._model.pair_sources import without_pair_sources
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE, Estimate, Trial, checked_values
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.bargmann import form_of
from sf_ubs._questions.entries import Entries
from sf_ubs._questions.question import question_about

# The last digits of the parameters can leave this much of 1 − tr ρ² in a state that should be pure.
_IMPURITY_OF_ROUNDING = 1e-24
# Light that leaves unseen with a larger amplitude than this makes more impurity than that.
_CLEAR_AMPLITUDE = 1e-10
# A state is mixed if ρ₀₀ ρⱼⱼ exceeds |ρ₀ⱼ|² by more than this share.
_CLEAR_MINOR = 1e-7


def is_pure(experiment: Experiment, resources: Resources) -> bool:
    """Tell whether 1 − tr ρ² is below 1e-24."""
    subsystems = [subsystem for _, subsystem in open_subsystems(experiment)]
    doubtful = [part for part in subsystems if not fock_arrays.has_amplitudes(part, resources)]
    return not (
        any(map(_is_mixed_by_structure, doubtful))
        or any(_has_a_nonzero_minor(subsystem, resources) for subsystem in doubtful)
        or any(_impurity(subsystem, resources) > _IMPURITY_OF_ROUNDING for subsystem in doubtful)
    )


def _is_mixed_by_structure(subsystem: Experiment) -> bool:
    """Tell, in polynomial time, whether something mixes the state that no parameter can undo.

    Squeezing or noise that is shared with unseen light is such a thing, unless a homodyne detector
    erases it. So are photons that may leave unseen, or whose number is uncertain, if no herald
    tells more about them.
    """
    reduced, heralded_sources = without_pair_sources(subsystem, mixtures=True)
    if not all(herald.effect.is_diagonal for herald in reduced.heralds):
        return False
    A, _, Z, _ = form_of(reduced)
    unseen = np.abs(Z).max(axis=1, initial=0)
    if (unseen[: reduced.modes] > _CLEAR_AMPLITUDE).any():
        return True
    if reduced.heralds:
        return False
    is_fock = [reduced.inputs[k].is_number_state for k in np.flatnonzero(reduced.occupied)]
    uncertain = np.zeros(len(reduced.inputs))
    uncertain[reduced.occupied] = unseen[reduced.rows :] * is_fock
    for effect, (source, *others) in heralded_sources:
        unresolved = source.detected if effect.is_sum_of_powers else 0.0
        uncertain[source.signal] += 0.0 if others else np.sqrt(min(source.missed + unresolved, 1))
    seen = np.abs(A[: reduced.modes, reduced.rows :]).max(axis=0, initial=0)
    return bool((seen * uncertain[reduced.occupied] > _CLEAR_AMPLITUDE).any())


def _has_a_nonzero_minor(subsystem: Experiment, resources: Resources) -> bool:
    """Tell whether |ρ₀ⱼ|² < ρ₀₀ ρⱼⱼ for a photon in any mode j, after an arbitrary displacement.

    That holds for no pure state, and for nearly every mixed one. It costs a few probabilities.
    """
    modes = subsystem.modes
    arbitrary = 0.6 * np.exp(2.4j * np.arange(1, modes + 1))
    displaced = derived.displaced(subsystem, arbitrary - subsystem.d[:modes])
    question = question_about(displaced, range(modes))
    photon = np.eye(modes, dtype=np.int64)
    kets = np.vstack((0 * photon[:1], photon, photon))
    bras = np.vstack((0 * photon[:1], photon, 0 * photon))
    entries = Entries.listing(kets, bras, log_condition(subsystem, resources) + LOG_NEGLIGIBLE)
    logs = listing.checked_logs(question, entries, resources).real
    vacuum, diagonal, crossed = np.split(logs, [1, 1 + modes])
    with np.errstate(invalid="ignore"):
        # The logarithms of bright light are large, and have their own rounding.
        allowed = _CLEAR_MINOR + 1e-14 * np.abs(vacuum)
        return bool((vacuum + diagonal - 2 * crossed > allowed).any())


def _impurity(subsystem: Experiment, resources: Resources) -> float:
    """Return 1 − tr ρ², which costs as much as a circuit of twice the photons."""
    parts = [part for _, part in open_subsystems(overlaps.differences(subsystem, subsystem))]

    def calculation(trial: Trial, _: Array) -> Estimate:
        purity = Estimate(trial.precision.array([1]))
        for part in parts:
            question = question_about(part, (), {tuple(range(part.modes)): PARITY})
            purity = purity.times(given_heralds(partial_estimate(question, trial), part, trial))
        purity = purity.in_unit(0.0, trial.precision)
        errors = purity.errors + 4 * trial.precision.rounding
        return Estimate(1 - purity.values, errors, log_floor=np.log(_IMPURITY_OF_ROUNDING / 1e4))

    return float(checked_values(calculation, 1, resources)[0].real)
