"""Take a difference quotient in high precision, as the last resort for a derivative.

With several hundred bits, the step can be so small that the quotient is exact to a double. The
second run takes a larger step, which shows whether it is. If not, more bits give a smaller step.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.slots import Slot, kind_of, moved, owner_of, share_in, value_of
from sf_ubs._gradients.trainable import events_of, record_of, rerun
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import Parameter
from sf_ubs._numerics.precision.arithmetic import EXACT
from sf_ubs._numerics.precision.error_control import Estimate, Trial, checked_values
from sf_ubs._numerics.running.resources import Resources

# The step uses this share of the bits, and the second run's step is larger by a factor.
_SHARE_OF_BITS, _SECOND_RUN_FACTOR = 0.45, 32
# The weights of dark counts have too few digits for a smaller step.
_SMALLEST_STEP = 2.0**-400
_MOST_BITS = 2500
# This estimates some results of an experiment in one trial. The dictionary maps each final readout
# that has changed to its replacement.
Results: TypeAlias = Callable[[Experiment, dict[Any, Any], Trial], Estimate]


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

    def slopes(self, slot: Slot) -> Array:
        """Return the derivatives in one slot, laid out as `jacobian` gives them."""
        owner, index = owner_of(self._whole, slot), slot[1]

        def slopes_along(direction: Any) -> Array:
            def changed(change: float, trial: Trial) -> Estimate:
                new_owner = moved(owner, index, change * direction, trial.precision)
                return self._run({slot[0]: new_owner}, trial)

            share = share_in(owner, index)
            return self._slopes(changed, None if share is None else float(share))

        if not np.ndim(value := value_of(owner, index)):
            return slopes_along(1)
        if kind_of(owner, index) is Parameter.COVARIANCE:
            raise InvalidInputError(
                "The derivative in this covariance matrix is the difference of far larger numbers, "
                "and has lost its digits. Make the state from squeezers and loss."
            )
        units = (1, 1j) if np.iscomplexobj(value) else (1,)
        slopes = [
            sum(slopes_along(unit * direction) / unit for unit in units)
            for direction in np.eye(value.size).reshape(-1, *value.shape)
        ]
        return np.array(slopes).T.reshape(self._count, *value.shape)

    def _run(self, changed: dict[Any, Any], trial: Trial) -> Estimate:
        """Estimate the results in the trial's precision, with some events or readouts replaced."""
        record_of(self._whole).require_foldable(trial.precision, self._resources)
        events = [changed.get(place, event) for place, event in enumerate(events_of(self._whole))]
        return self._results(rerun(self._whole, events, trial.precision), changed, trial)

    def _slopes(self, changed: Callable[[float, Trial], Estimate], share: float | None) -> Array:
        """Return the derivatives of `changed` at 0, stepping so that a `share` stays in [0, 1]."""

        def calculation(trial: Trial, wanted: Array) -> Estimate | None:
            if trial.precision.bits > _MOST_BITS:
                return None
            step = max(2.0 ** -round(_SHARE_OF_BITS * trial.precision.bits), _SMALLEST_STEP)
            step *= _SECOND_RUN_FACTOR if trial.is_second_run else 1
            change = -step if share and share > 0.5 else step
            if trial[1:] not in self._unchanged:
                self._unchanged[trial[1:]] = self._run({}, trial)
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
