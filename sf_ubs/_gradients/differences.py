"""A derivative as a difference quotient in high precision, where the backward pass cannot serve.

With several hundred bits, the step can be so small that the quotient is exact to a double. The
twin takes a larger step, which shows whether it is. If not, the step shrinks as the bits grow.
"""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from sf_ubs._answers.expectations import sum_estimate
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.recording import Recording, Selection
from sf_ubs._model.observables import Sums
from sf_ubs._model.operations import Parameter, Step
from sf_ubs._numerics.precision.arithmetic import EXACT
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values

# The step uses this share of the bits, and the twin's step is larger by a factor.
_SHARE_OF_BITS, _TWIN_FACTOR = 0.45, 32
# The weights of dark counts have too few digits for a smaller step.
_SMALLEST_STEP = 2.0**-400
_MOST_BITS = 2500
# The values of a `Selection` by their index. Its readings come first, and have no derivative.
DETECTOR_VALUES = (None, "efficiency", "dark_counts")


class Quotients:
    """The derivatives of `count` sums, each from one more run of the circuit."""

    def __init__(self, recording: Recording, sums: Sums, count: int) -> None:
        self._recording, self._sums, self._count = recording, sums, count
        self._unchanged: dict[tuple[Any, ...], Estimate] = {}

    def in_event(self, place: int, index: int) -> Array:
        """In one value of one event, laid out as `jacobian` gives them."""
        event = self._recording.events[place]
        if isinstance(event, Selection):
            name = DETECTOR_VALUES[index] or ""
            value = getattr(event.detector, name)

            def selected(change: float, trial: Trial) -> Estimate:
                moved: Any = Fraction(value) + Fraction(change)
                detector = replace(event.detector, **{name: moved})
                return self._run({place: event._replace(detector=detector)}, self._sums, trial)

            return self._slopes(selected, value if name == "efficiency" else None)
        kind, value = event.operation.parameters[index], event.values[index]
        if kind is Parameter.COVARIANCE:
            raise InvalidInputError(
                "A covariance matrix has a derivative only in circuits of Fock and Gaussian "
                "inputs, one wavepacket and ideal detectors. Make the state from squeezers and "
                "loss."
            )
        if not np.ndim(value):
            is_share = kind in (Parameter.TRANSMISSION, Parameter.OVERLAP)
            return self._slopes(self._along(event, place, index, 1), value if is_share else None)
        directions = np.eye(value.size).reshape(-1, *value.shape)
        slopes = [
            sum(
                self._slopes(self._along(event, place, index, unit * direction), None) / unit
                for unit in ((1, 1j) if np.iscomplexobj(value) else (1,))
            )
            for direction in directions
        ]
        return np.array(slopes).T.reshape(self._count, *value.shape)

    def in_observable(self, sums_at: Callable[[float], Sums], share: float | None) -> Array:
        """In a parameter of the sums themselves, given its value if that is from 0 to 1."""
        return self._slopes(lambda change, trial: self._run({}, sums_at(change), trial), share)

    def _along(
        self, step: Step, place: int, index: int, direction: Any
    ) -> Callable[[float, Trial], Estimate]:
        def changed(change: float, trial: Trial) -> Estimate:
            values = step.values_in(trial.precision)
            if np.ndim(values[index]):
                values[index] = trial.precision.array(values[index])
            values[index] = values[index] + change * direction
            return self._run({place: step._replace(values=tuple(values))}, self._sums, trial)

        return changed

    def _run(self, changed: dict[int, Step | Selection], sums: Sums, trial: Trial) -> Estimate:
        experiment = self._recording.refolded(changed, trial.precision)
        return sum_estimate(experiment, sums, self._count, trial)

    def _slopes(self, changed: Callable[[float, Trial], Estimate], share: float | None) -> Array:
        def calculation(trial: Trial, wanted: Array) -> Estimate | None:
            if trial.precision.bits > _MOST_BITS:
                return None
            step = max(2.0 ** -round(_SHARE_OF_BITS * trial.precision.bits), _SMALLEST_STEP)
            step *= _TWIN_FACTOR if trial.is_twin else 1
            change = -step if share and share > 0.5 else step
            if trial[1:] not in self._unchanged:
                self._unchanged[trial[1:]] = self._run({}, self._sums, trial)
            here, there = self._unchanged[trial[1:]], changed(change, trial)
            slopes, errors = (there.values - here.values) / change, here.errors + there.errors
            floors = here.log_floor[wanted]
            return Estimate(
                slopes[wanted], errors[wanted] / step, 0.0, floors, doubts_circuit=False
            )

        slopes = checked_values(calculation, self._count, self._recording.resources, EXACT).real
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
