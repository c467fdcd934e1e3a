"""Two independent experiments side by side, as one."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.running.resources import Resources


class _Both(NamedTuple):
    """The `Origin` of a joint experiment."""

    first: Experiment
    second: Experiment

    def disturbed(self) -> Experiment:
        return _joined(self.first.disturbed(), self.second.disturbed())

    def exact(self, resources: Resources) -> Experiment:
        return _joined(self.first.exact(resources), self.second.exact(resources))


def joined(first: Experiment, second: Experiment) -> Experiment:
    """Its open modes are those of `first`, and then those of `second`."""
    return replace(_joined(first, second), origin=_Both(first, second))


def _joined(first: Experiment, second: Experiment) -> Experiment:
    is_open = np.concatenate([np.arange(each.rows) < each.modes for each in (first, second)])
    order, precision = np.argsort(~is_open, kind="stable"), first.precision

    def diagonal(upper: Array, lower: Array) -> Array:
        both = precision.zeros((2, len(order), upper.shape[2] + lower.shape[2]))
        both[:, : first.rows, : upper.shape[2]], both[:, first.rows :, upper.shape[2] :] = (
            upper,
            lower,
        )
        return both[:, order]

    labels = second.squeezed_with + first.squeezed_with.max(initial=0) + 2
    return Experiment(
        diagonal(first.transfer, second.transfer),
        np.concatenate((first.d, second.d))[order],
        diagonal(first.noise, second.noise),
        (*first.inputs, *(each.copied() for each in second.inputs)),
        np.concatenate((first.squeezed_with, labels)),
        np.concatenate((first.ports, second.ports)),
        first.heralds + second.heralds,
        precision,
    )
