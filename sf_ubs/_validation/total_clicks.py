"""The Walrus's phase-space estimate of the distribution of the number of clicks."""

import numpy as np
from scipy.stats import binom

from sf_ubs._checks import Array
from sf_ubs._methods import click_pairs
from sf_ubs._model.detectors import click_bins
from sf_ubs._model.subsystems import detected
from sf_ubs._numerics.algebra.decompositions import takagi
from sf_ubs._validation.predictions import Predictions

_BATCHES = 50
_LONGEST_SECONDS, _MOST_DRAWS = 10.0, 500_000


def estimates(model: Predictions) -> Array | None:
    """Independent estimates as rows, or None for a model that the method does not cover.

    It takes undisplaced Gaussian light, and on each row a click detector with the same dark counts.
    """
    light, readouts = detected(model.whole, model.readouts)
    modes, dark = len(readouts), {each.detector.dark_counts for each in readouts}
    if not (all(click_bins(each.detector) == 1 for each in readouts) and len(dark) == 1):
        return None
    if not click_pairs.applies_to(light) or light.modes > modes or light.d.any():
        return None
    # Beyond this squeezing a draw has no third moment, and the batches' spread hides the error.
    if np.linalg.eigvalsh(light.covariance)[0] < -1 / 3:
        return None
    from thewalrus.grouped_click_probabilities import grouped_click_probabilities

    # Write <a_j† a_i> = T T† and <a_i a_j> = T diag(coherences) Tᵀ, for independent sources.
    photons, sources = np.linalg.eigh(light.covariance[:modes, :modes])
    lit = photons >= 1e-12 * photons.max()
    roots, sources = np.sqrt(np.maximum(photons[lit], 1e-100)), sources[:, lit]
    inverse = sources.conj().T / roots[:, None]
    coherences, mixing = takagi(inverse @ light.covariance[:modes, modes:] @ inverse.T)
    transfer = np.ascontiguousarray(sources * roots @ mixing)

    seconds = 6e-8 * (modes + 8) ** 2
    affordable = min(model.limits.max_seconds / 2, _LONGEST_SECONDS) / seconds
    draws = int(np.clip(affordable, 20 * _BATCHES, _MOST_DRAWS)) // _BATCHES
    model.resources.require("The phase-space estimate", seconds * draws * _BATCHES)
    found = [
        grouped_click_probabilities(np.ones(len(roots)), coherences, transfer, draws, 1, seed)[0]
        for seed in range(_BATCHES)
    ]
    clicks = np.arange(modes + 1)[:, None]
    return found @ binom.pmf(clicks.T - clicks, modes - clicks, -np.expm1(-dark.pop()))
