"""Compute the probability of the heralds, and tell whether they can occur at all."""

import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ImpossibleHeraldError, InvalidInputError
from sf_ubs._methods import listing
from sf_ubs._model import versions
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.pair_sources import log_probability_of, only_sources
from sf_ubs._model.remembering import remembered
from sf_ubs._model.subsystems import herald_subsystems, reduced_with_sources
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.entries import NO_INDICES, Entries
from sf_ubs._questions.question import Question, is_possible, question_about

# What rounding leaves of an amplitude that should vanish gives a probability far below this.
_LOG_SUSPICIOUS = math.log(1e-18)
# A double holds a logarithm of this size only to about 1e-10.
_LOG_RAREST = -200_000 * math.log(10)


def log_joint(
    question: Question,
    counts: Array,
    log_floor: float,
    resources: Resources,
    methods: Sequence[listing.Method] | None = None,
) -> Array:
    """Return ln P(a row of `counts`, the question's effects and the heralds) for each row."""
    logs = np.full(len(counts), -np.inf)
    if (possible := is_possible(question, counts)).any():
        entries = Entries.listing(counts[possible], None, log_floor)
        logs[possible] = listing.checked_logs(question, entries, resources, methods).real
    return logs


@remembered
def log_herald_probability(experiment: Experiment, resources: Resources) -> float:
    """Return ln P(heralds), whatever the open modes hold."""
    if not experiment.heralds:
        return 0.0
    if (sources := only_sources(experiment)) is not None:
        return log_probability_of(sources)
    reduced, replaced = reduced_with_sources(experiment)
    if (sources := only_sources(reduced)) is not None:
        return log_probability_of(replaced + sources)
    total = log_probability_of(replaced)
    for part in herald_subsystems(experiment):
        total += log_joint(question_about(part), NO_INDICES, 2 * LOG_NEGLIGIBLE, resources)[0]
    # The density of a homodyne reading may be above 1.
    is_density = not all(herald.effect.is_diagonal for herald in experiment.heralds)
    return float(total) if is_density else min(float(total), 0.0)


def log_condition(subsystem: Experiment, resources: Resources) -> float:
    """Return ln P(heralds) for dividing an answer by it, if the quotient can keep its digits."""
    log = log_herald_probability(subsystem, resources)
    if log < _LOG_RAREST:
        raise InvalidInputError(
            f"The heralds have a probability of about 1e{log / math.log(10):.0f}. Below "
            f"1e{_LOG_RAREST / math.log(10):.0f}, this answer loses its digits in the division by "
            "it. Select a likelier outcome."
        )
    return log


def require_possible_heralds(experiment: Experiment, resources: Resources) -> None:
    """Refuse heralds whose probability is zero, or is only rounding error.

    A rare outcome hardly changes when the circuit is disturbed in its last digits. What is left of
    a perfect cancellation changes entirely.
    """
    if not experiment.heralds or only_sources(experiment) is not None:
        return
    for part in herald_subsystems(experiment):
        if (log := log_herald_probability(part, resources)) > _LOG_SUSPICIOUS:
            continue
        is_zero = log == -np.inf
        if is_zero or abs(log_herald_probability(versions.disturbed(part), resources) - log) > 1:
            outcome = ", ".join(str(herald.effect) for herald in part.heralds)
            raise ImpossibleHeraldError(
                f"The herald [{outcome}] is impossible: it has zero probability in this circuit, "
                "as far as the digits of its parameters tell. Select an "
                "outcome that can occur; probabilities or samples before the detector show them."
            )
