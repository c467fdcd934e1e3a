"""Notice results that may have left the range of a double, so that they get a wider one."""

import math

import numpy as np

from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import Estimate
from sf_ubs._questions import forms
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question


def smallest_safe(precision: Precision) -> float:
    """Return the size below which the last double of a number may have underflowed."""
    return 1e-280 * 2.0 ** (precision.bits - DOUBLE.bits) if precision.limbs else 0.0


def marked(
    estimate: Estimate, question: Question, entries: Entries, precision: Precision
) -> Estimate:
    """Give an infinite error to each tiny result that is needed, unless it can only be a zero.

    It can only be a zero if none of its terms is tiny. A term is a weight of the fixed columns times
    an entry of the form for each photon.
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
        log_terms += np.log(np.abs(DOUBLE.array(factor.weights)).min()) * (1 + factor.is_pure)
    errors = np.zeros(len(estimate.values))
    errors[tiny[log_terms < math.log(smallest)]] = np.inf
    return estimate._replace(errors=estimate.errors + errors)
