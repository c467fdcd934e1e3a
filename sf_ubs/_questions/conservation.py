"""A passive circuit creates no photons, which rules some patterns out without a calculation."""

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import light
from sf_ubs._questions.question import Question


def spare_photons(question: Question, counts: Array) -> Array | None:
    """Return how many photons each row of `counts` may leave over; None if there is no bound."""
    if not (light.is_passive(question.experiment) and question.inputs is None):
        return None
    return question.experiment.photons.sum() - question.fewest_photons - counts.sum(axis=1)


def is_possible(question: Question, counts: Array) -> Array:
    """Rule out each row of `counts` that needs more photons than there are, or cannot lose some."""
    spare = spare_photons(question, counts)
    if spare is None or not question.weight:
        return np.full(len(counts), bool(question.weight))
    can_hide_photons = question.eliminated or question.fixed.pair_count > 1
    return spare >= 0 if can_hide_photons or light.is_lossy(question.experiment) else spare == 0
