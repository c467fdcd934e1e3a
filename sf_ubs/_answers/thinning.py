"""Compute the photon statistics behind lossy outputs from those without the loss.

A loss just before the detectors removes each photon independently, which is a binomial thinning of
the probabilities. A pure input then needs only its ket, however much light is lost. Squeezing gives
that ket a tail, of which so much is taken that the rest cannot be thinned into the table.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import bdtr, binom

from sf_ubs._checks import Array
from sf_ubs._model import light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.versions import derivation
from sf_ubs._numerics.gaussians.fock_map import LONGEST_AXIS
from sf_ubs._numerics.running.resources import entry_count
from sf_ubs._questions.question import Question

# The losses of two outputs are independent if their overlap is below this.
_INDEPENDENT = 2e-15
# With so few terms, or so few photons and no squeezing, other methods are quick enough.
_FEW_TERMS, _FEW_PHOTONS = 16, 6
_LARGEST_KET = 1e7
# The tail may add at most this to an entry.
_LEFT_OUT = 1e-16
# A table may seem to lack this much of the probability by rounding alone.
_ROUNDING_OF_SUM = 1e-14


def thinned_table(
    question: Question, sizes: list[int], pure_table: Callable[[Experiment, list[int]], Array]
) -> Array | None:
    """Return the probabilities below `sizes`, or None unless a pure state meets loss at the end.

    `pure_table` gives the probabilities of an experiment below some sizes.
    """
    experiment, photons = question.experiment, int(question.experiment.photons.sum())
    is_passive = light.is_passive(experiment)
    is_large = question.fixed.pair_count > _FEW_TERMS or (is_passive and photons > _FEW_PHOTONS)
    if not (is_large and question.has_amplitudes and 1 < experiment.rows == len(experiment.inputs)):
        return None
    if not experiment.noise.size or light.mean_photons(experiment).max() > LONGEST_AXIS:
        return None
    noise, added_pairs = experiment.noise
    overlaps = noise @ noise.conj().T
    lost = overlaps.diagonal().real
    gains = (np.abs(experiment.transfer) ** 2).sum(axis=2)
    kept = np.where(lost < 0.5, 1 - lost, gains[0] - gains[1])
    if experiment.heralds or added_pairs.any() or not (kept > 0.1 * gains[0]).all():
        return None
    if (np.abs(overlaps - np.diag(lost)) > _INDEPENDENT * np.sqrt(np.outer(kept, kept))).any():
        return None
    # Entry [mode, n] is the chance that fewer than the mode's size are kept of n photons.
    counts = np.arange(LONGEST_AXIS)
    needs_tail = [] if is_passive else zip(sizes, kept)
    fitting = [bdtr(np.minimum(size - 1, counts), counts, share) for size, share in needs_tail]
    lossless = _without_loss(experiment)
    # The first attempt counts on a small tail, and the second on nothing.
    for tail in (1e-12, 1.0):
        lengths = [int((tail * row > _LEFT_OUT / len(sizes)).sum()) for row in fitting]
        lengths = lengths or [photons + 1] * len(sizes)
        if max(lengths) >= LONGEST_AXIS or entry_count(lengths) > _LARGEST_KET:
            return None
        table = pure_table(lossless, lengths)
        if is_passive or 1 - table.sum() + _ROUNDING_OF_SUM <= tail:
            break
    for length, size, transmission, loss in zip(lengths, sizes, kept, lost):
        n, k = np.indices((length, size), sparse=True)
        # Each product moves the thinned axis to the end, so that the last restores the order.
        table = table.reshape(length, -1).T @ (
            binom(n, k) * transmission**k * loss ** (n - k).clip(0)
        )
    return table.reshape(sizes)


@derivation
def _without_loss(experiment: Experiment) -> Experiment:
    """Return the experiment before a loss that is the last thing to happen to each output."""
    gains = (np.abs(experiment.transfer) ** 2).sum(axis=2)
    roots = experiment.precision.sqrt(experiment.precision.array(gains[0] - gains[1]))
    transfer, d = experiment.transfer / roots[:, None], experiment.d / roots
    return replace(experiment, transfer=transfer, d=d, noise=experiment.noise[:, :, :0])
