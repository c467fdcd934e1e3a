"""The state of some modes, free of any host. Both hosts, the commands and the studies ask it."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sf_ubs import _checks
from sf_ubs._answers import heralds, probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods import power_series
from sf_ubs._model import derived, light
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.experiment import Experiment, Group
from sf_ubs._model.readouts import PNR, Readout, on_each
from sf_ubs._model.subsystems import reduced
from sf_ubs._numerics.running.resources import Resources


class Past(NamedTuple):
    """The heralds that a circuit no longer holds, which still count towards their probability.

    Attributes:
        finished: The experiments of the heralds that do not affect the open modes.
        condensed: The number of heralds that were condensed into an input.
        log_probability: The logarithm of the probability of the condensed and collapsed heralds.
        collapsed: The number of readings of Gaussian light that were folded into the map.
    """

    finished: tuple[Experiment, ...] = ()
    condensed: int = 0
    log_probability: float = 0.0
    collapsed: int = 0

    @property
    def herald_count(self) -> int:
        return self.condensed + self.collapsed + sum(len(part.heralds) for part in self.finished)


class AsWritten(NamedTuple):
    """An experiment with the user's own inputs, and the mode by which each enters, or −1."""

    experiment: Experiment
    entrances: Array


@dataclass(frozen=True)
class State:
    """Some modes of an experiment. Readouts and mode numbers here count these modes from 0.

    Attributes:
        whole: All the light. Its first rows are the reference wavepackets of the register.
        groups: For each mode, the rows of its wavepackets in `whole`, with the reference first.
        register: The program's number for each mode of the register, which skips deleted modes.
        limits: The time, memory and workers that one call may use.
        as_written: The experiment before any condensing, or None if a mode has several inputs.
    """

    whole: Experiment
    groups: tuple[Group, ...]
    register: tuple[int, ...]
    limits: Resources
    hbar: float
    past: Past = field(default_factory=Past)
    as_written: AsWritten | None = None

    @property
    def resources(self) -> Resources:
        """The limits for one call, whose time runs from now unless it is running already."""
        return self.limits if self.limits.clock else self.limits.started()

    @cached_property
    def reference(self) -> Experiment:
        """The reference wavepackets of the modes."""
        return derived.marginal(self.whole, [rows[0] for rows in self.groups])

    @property
    def has_wavepackets(self) -> bool:
        """Whether any light is outside the reference wavepacket."""
        return any(light.has_light(self.whole)[row] for rows in self.groups for row in rows[1:])

    def groups_of(self, modes: Any) -> list[Group]:
        """Return the rows of each of the modes that the user named."""
        return [self.groups[mode] for mode in _checks.mode_list(modes, len(self.groups))]

    def marginal(self, modes: Any) -> Experiment:
        """Return the reference wavepackets of the modes that the user named."""
        return derived.marginal(reduced(self.reference), _checks.mode_list(modes, len(self.groups)))

    def all_light(self, modes: Any) -> Experiment:
        """Return every wavepacket of the modes that the user named."""
        return derived.marginal(reduced(self.whole), sum(self.groups_of(modes), ()))

    def on_each(self, detector: Detector, modes: Any) -> list[Readout]:
        """Put one such detector on each of the modes that the user named."""
        return on_each(detector, _checks.mode_list(modes, len(self.groups)))

    def on_rows(self, readouts: Sequence[Readout]) -> list[Readout]:
        """Move readouts from the modes to the rows of all their wavepackets in `whole`."""
        return [
            Readout(detector, tuple(row for mode in modes for row in self.groups[mode]))
            for detector, modes in readouts
        ]

    def program_modes(self, readouts: Sequence[Readout]) -> list[Group]:
        """Return the modes of each readout under the numbers that they have in the program."""
        return [
            tuple(self.register[self.groups[mode][0]] for mode in modes) for _, modes in readouts
        ]

    def log_probabilities(
        self,
        readouts: Sequence[Readout],
        patterns: Array,
        executor: Any = None,
        method: str = "auto",
    ) -> Array:
        """Return the logarithm of the probability of each row of `patterns`."""
        is_auto = _checks.one_of(method, "method", ("auto", "generating")) == "auto"
        methods = None if is_auto else [power_series.plan]
        resources = self.resources.with_options(executor=executor)
        rows = self.on_rows(readouts)
        return probabilities.log_probabilities(self.whole, rows, patterns, resources, methods)

    def all_probabilities(
        self, readouts: Sequence[Readout], sizes: Sequence[int], executor: Any = None
    ) -> Array:
        """Return the array of the probabilities of all readings below `sizes`."""
        resources = self.resources.with_options(executor=executor)
        return probabilities.all_probabilities(self.whole, self.on_rows(readouts), sizes, resources)

    def photon_table(self, modes: Any, size: int) -> Array:
        """Return the probabilities of all photon numbers below `size` in the modes named."""
        readouts = self.on_each(PNR, modes)
        return self.all_probabilities(readouts, [size] * len(readouts))

    def log_herald_probability(self) -> Array:
        """Return the logarithm of the probability of all heralds, as an array of one entry."""
        resources = self.resources
        parts = self.whole, *self.past.finished
        logs = [heralds.log_herald_probability(part, resources) for part in parts]
        return np.array([self.past.log_probability + sum(logs)])


def state_of(given: Any, name: str = "state") -> State:
    """Return the state that a host's state wraps, and refuse a state of another backend."""
    if not isinstance(state := getattr(given, "_state", None), State):
        raise InvalidInputError(
            f"{name} must come from the 'ubs' backend, as sf.Engine('ubs').run(program).state "
            f"does, got a {type(given).__name__}."
        )
    return state


def from_logs(logs: Array) -> Array:
    """Return probabilities, and warn the caller's caller if a double cannot hold one of them."""
    lost = logs[(logs > -np.inf) & (logs < math.log(np.finfo(float).tiny))]
    if len(lost):
        subject = "The" if len(logs) == 1 else f"For {len(lost)} of the patterns, the"
        size = f"1e{lost.max() / math.log(10):.0f}{' or less' if len(lost) > 1 else ''}"
        warnings.warn(
            f"{subject} probability is about {size}, below the range of a double.", stacklevel=3
        )
    return np.exp(logs)
