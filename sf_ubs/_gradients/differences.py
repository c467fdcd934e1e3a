"""A derivative as a difference quotient in high precision, where the backward pass cannot serve.

With several hundred bits, the step can be so small that the quotient is exact to a double.
"""

import numpy as np

from sf_ubs._answers.expectations import sum_estimate
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.recording import Recording
from sf_ubs._model.observables import Sums
from sf_ubs._model.operations import Parameter
from sf_ubs._numerics.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.precision import EXACT

_STEP, _SMALLER_STEP = 2.0**-110, 2.0**-150


def exact_slopes(recording: Recording, place: int, index: int, sums: Sums, count: int) -> Array:
    """The derivatives of the `count` sums in one real parameter of one step."""
    step = recording.steps[place]
    is_transmission = step.operation.parameters[index] is Parameter.TRANSMISSION
    change = -_STEP if is_transmission and step.values[index] > 0.5 else _STEP
    slopes = _quotients(recording, place, index, change, sums, count)
    if is_transmission and not step.values[index]:
        # An output is smooth in √T, so at 0 its slope in T has a limit or diverges.
        closer = _quotients(recording, place, index, _SMALLER_STEP, sums, count)
        if not np.allclose(slopes, closer, rtol=1e-9, atol=1e-15):
            raise InvalidInputError(
                "The derivative in a transmission has no finite limit at 0: this result depends on "
                "the amplitude √T. Start from a transmission above 0."
            )
        return closer
    return slopes


def _quotients(
    recording: Recording, place: int, index: int, change: float, sums: Sums, count: int
) -> Array:
    def calculation(trial: Trial, wanted: Array) -> Estimate:
        step = recording.steps[place]
        values = step.values_in(trial.precision)
        values[index] += change
        here, there = (
            sum_estimate(recording.refolded(changed, trial.precision), sums, count, trial)
            for changed in ({}, {place: step._replace(values=tuple(values))})
        )
        slopes, errors = (there.values - here.values) / change, here.errors + there.errors
        return Estimate(slopes[wanted], errors[wanted] / abs(change), 0.0, here.log_floor[wanted])

    return checked_values(calculation, count, recording.resources, EXACT).real
