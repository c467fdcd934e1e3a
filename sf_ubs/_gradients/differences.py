"""Take a difference quotient in high precision, where the backward pass cannot serve.

With several hundred bits, the step can be so small that the quotient is exact to a double. The
second run takes a larger step, which shows whether it is. If not, more bits give a smaller step.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.trainable import events_of, record_of, rerun
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import Parameter, Step
from sf_ubs._model.record import Detection, Event
from sf_ubs._numerics.precision.arithmetic import EXACT, Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.running.resources import Resources

# The step uses this share of the bits, and the second run's step is larger by a factor.
_SHARE_OF_BITS, _SECOND_RUN_FACTOR = 0.45, 32
# The weights of dark counts have too few digits for a smaller step.
_SMALLEST_STEP = 2.0**-400
_MOST_BITS = 2500
# These name the values of a `Detection` by index. The readings come first, with no derivative.
DETECTOR_VALUES = ("", "efficiency", "dark_counts")
# This estimates some results of an experiment in one trial.
Results: TypeAlias = Callable[[Experiment, Trial], Estimate]


def _moved(event: Step | Detection, index: int, change: Any, precision: Precision) -> Event:
    """Add `change` to one value of an event, without rounding the sum to a double."""
    if isinstance(event, Detection):
        name = DETECTOR_VALUES[index]
        detector: Any = event.detector
        value = Fraction(getattr(detector, name)) + Fraction(change)
        return event._replace(detector=replace(detector, **{name: value}))
    values = event.values_in(precision)
    start = precision.array(values[index]) if np.ndim(values[index]) else values[index]
    values[index] = start + change
    return event._replace(values=tuple(values))


def share_in(event: Step | Detection, index: int) -> float | None:
    """Return a value of an event if it is a transmission, overlap or efficiency, else None."""
    if isinstance(event, Detection):
        return getattr(event.detector, "efficiency", None) if index == 1 else None
    is_share = event.operation.parameters[index] in (Parameter.TRANSMISSION, Parameter.OVERLAP)
    return event.values[index] if is_share else None


class Quotients:
    """The derivatives of `count` results, each from one more run of the circuit."""

    def __init__(
        self, whole: Experiment, results: Results, count: int, resources: Resources
    ) -> None:
        self._whole = whole
        self._results = results
        self._count = count
        self._resources = resources
        self._unchanged: dict[tuple[Any, ...], Estimate] = {}

    def in_event(self, place: int, index: int) -> Array:
        """Return the derivatives in one value of one event, laid out as `jacobian` gives them."""
        event = events_of(self._whole)[place]

        def slopes_along(direction: Any) -> Array:
            def changed(change: float, trial: Trial) -> Estimate:
                moved = _moved(event, index, change * direction, trial.precision)
                return self._results(self._refolded({place: moved}, trial), trial)

            return self._slopes(changed, share_in(event, index))

        if isinstance(event, Detection) or not np.ndim(value := event.values[index]):
            return slopes_along(1)
        if event.operation.parameters[index] is Parameter.COVARIANCE:
            raise InvalidInputError(
                "A covariance matrix has a derivative only in circuits of Fock and Gaussian "
                "inputs, one wavepacket and ideal detectors. Make the state from squeezers and "
                "loss."
            )
        units = (1, 1j) if np.iscomplexobj(value) else (1,)
        slopes = [
            sum(slopes_along(unit * direction) / unit for unit in units)
            for direction in np.eye(value.size).reshape(-1, *value.shape)
        ]
        return np.array(slopes).T.reshape(self._count, *value.shape)

    def in_results(self, results_at: Callable[[float], Results], share: float | None) -> Array:
        """Return the derivatives of `results_at(change)`. `share` is as `share_in` gives it."""
        return self._slopes(
            lambda change, trial: results_at(change)(self._refolded({}, trial), trial), share
        )

    def _refolded(self, changed: dict[int, Event], trial: Trial) -> Experiment:
        """Fold the record in the trial's precision, with the events at some places changed."""
        record_of(self._whole).require_foldable(trial.precision, self._resources)
        events = [changed.get(place, event) for place, event in enumerate(events_of(self._whole))]
        return rerun(self._whole, events, trial.precision)

    def _slopes(self, changed: Callable[[float, Trial], Estimate], share: float | None) -> Array:
        """Return the derivatives of `changed` at 0, stepping so that a `share` stays in [0, 1]."""

        def calculation(trial: Trial, wanted: Array) -> Estimate | None:
            if trial.precision.bits > _MOST_BITS:
                return None
            step = max(2.0 ** -round(_SHARE_OF_BITS * trial.precision.bits), _SMALLEST_STEP)
            step *= _SECOND_RUN_FACTOR if trial.is_second_run else 1
            change = -step if share and share > 0.5 else step
            if trial[1:] not in self._unchanged:
                self._unchanged[trial[1:]] = self._results(self._refolded({}, trial), trial)
            here, there = self._unchanged[trial[1:]], changed(change, trial)
            slopes = (there.values - here.values)[wanted] / change
            errors = (here.errors + there.errors)[wanted] / step
            return Estimate(slopes, errors, 0.0, here.log_floor[wanted], is_disturbed=False)

        slopes = checked_values(calculation, self._count, self._resources, EXACT).real
        if not np.isnan(slopes).any():
            return slopes
        if share == 0:
            # An output is smooth in √T, so at 0 its slope in T has a limit or diverges.
            raise InvalidInputError(
                "The derivative in a transmission or an overlap has no finite limit at 0: this "
                "result depends on the amplitude √T. Start from a value above 0."
            )
        raise InvalidInputError(
            "This result has no derivative at these parameters: its slope changes however small "
            "the step is. Start from other values."
        )
