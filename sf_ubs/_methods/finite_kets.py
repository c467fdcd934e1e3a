"""Answer questions about a ket in a passive circuit from the ket of all its outputs.

Such a circuit makes no photons, so that ket is finite, even with the unseen light as further modes.
Traces, parities and clicks are then weighted sums over it. That spares the array over ket and bra,
which has the square of the input's entries.
"""

from functools import reduce

import numpy as np

from sf_ubs._methods import fock_space
from sf_ubs._model import light, versions
from sf_ubs._numerics.gaussians.fock_map import FockMap
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._questions import forms, unseen
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import Question

# Other methods are as quick if the input has fewer terms |ket><bra| than this.
_FEWEST_TERMS = 100
# No step lengthens a vector, so its error is about this many roundings of its length.
_ROUNDINGS = 3


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for pure inputs in a passive circuit.

    Each output must be asked for by its photon number, be traced out, or be weighted by a sum of
    powers xⁿ of its photon number n, as it is for a click or a parity.
    """
    experiment, fixed = question.experiment, question.fixed
    if fixed.pair_count < _FEWEST_TERMS or not fixed.is_pure or question.has_groups:
        return None
    if trial.precision is not DOUBLE or trial.version is Version.EXACT or question.weight != 1:
        return None
    are_simple = all(len(rows) == 1 and column is None for rows, _, column in question.eliminated)
    if not (are_simple and question.has_only_powers and light.is_passive(experiment)):
        return None
    if (
        experiment.precision is not DOUBLE
        or question.inputs is not None
        or entries.layout is Layout.AMPLITUDES
    ):
        return None
    shape, old_shape = unseen.ket_shape(question, entries), fock_space.input_shape(question, 1)
    numbers = np.arange(experiment.photons.sum() + 1)
    terms = [
        np.array([complex(weight) * complex(x) ** numbers for weight, x in step.functional.powers])
        for step in question.eliminated
    ]
    # Sums of powers that cancel, as those of a multiplexed detector do, need more digits.
    if any(np.abs(powers).sum(axis=0).max() > 2 for powers in terms):
        return None

    # The variables become the indexed ones, the ζ, the eliminated ones, and the fixed ones.
    order = np.roll(np.arange(len(shape), len(question.variables)), len(terms))
    # Without heralds nothing magnifies the circuit's rounding, which the errors below then cover.
    is_steady = not experiment.heralds and versions.has_kept_digits(experiment)
    form = forms.rounded_form(question) if is_steady else forms.form_for(question, trial)
    form = form.take(np.append(np.arange(len(shape)), order))
    A, b, *_ = unseen.purified(form, len(shape))
    new_shape = shape + [len(numbers)] * (len(A) - len(shape) - len(old_shape))
    if not fock_space.fits(old_shape, new_shape):
        return None
    circuit = FockMap(A, old_shape, new_shape, DOUBLE)

    def run() -> Estimate:
        amplitudes = fock_space.input_array(question, fixed.amplitudes(DOUBLE), 1, DOUBLE)
        ket = circuit(amplitudes, b)
        of_rows = reduce(np.multiply.outer, (powers.sum(axis=0) for powers in terms), np.ones(()))
        weights = np.broadcast_to(of_rows, ket.shape[len(shape) :]).ravel()
        ket = ket.reshape(-1, len(weights))
        errors = _ROUNDINGS * DOUBLE.rounding * np.fmax(np.linalg.norm(ket, axis=1), 1)
        estimate = unseen.traced(ket, errors, shape, entries, weights)
        return estimate._replace(
            needs_second_run=not fock_space.keeps_absolute_digits(question, entries)
        )

    seconds, size = circuit.cost()
    return Plan(seconds + 1e-8 * size, run, 32 * size + 50 * entries.count, job="A ket")
