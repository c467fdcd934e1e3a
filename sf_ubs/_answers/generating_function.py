"""Evaluate the paper's generating function."""

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import listing
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.photon_effects import power
from sf_ubs._numerics.precision.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.bargmann import form_of
from sf_ubs._questions.entries import Entries
from sf_ubs._questions.question import question_about


def generating_function(
    experiment: Experiment, x: Array, pattern: Array, resources: Resources
) -> complex:
    """Return <pattern| T x^n̂ T† |pattern> / P(heralds), where `x` has an entry per input."""
    inputs = np.flatnonzero(x).tolist()
    form = form_of(experiment, tuple(inputs))
    A, Z = form.A[experiment.rows :, experiment.rows :], form.Z[experiment.rows :]
    cross = Z @ Z.conj().T
    # The sum over the inputs' photons converges like the geometric series of this matrix.
    step = np.tile(x[inputs], 2)[:, None] * np.block([[cross.T, A.conj()], [A, cross]])
    radius = np.abs(np.linalg.eigvals(step)).max(initial=0)
    if radius >= 1:
        raise InvalidInputError(
            f"The generating function diverges at this x (largest entry {np.abs(x).max():g}). "
            f"Divide x by more than {radius:.6g}."
        )
    counted = np.flatnonzero(pattern)
    powers = {k: power(x[k].item()) for k in inputs}
    question = question_about(experiment, counted, input_effects=powers)
    log_herald = log_condition(experiment, resources)
    entries = Entries.listing(pattern[None, counted], None, log_herald + LOG_NEGLIGIBLE)
    return complex(np.exp(listing.checked_logs(question, entries, resources)[0] - log_herald))
