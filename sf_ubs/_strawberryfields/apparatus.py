"""The circuit, detectors and random numbers of an engine, from one reset to the next."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import strawberryfields as sf

from sf_ubs._answers.heralds import require_possible_heralds
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._methods import condensation
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.readouts import Readout, counts_exactly
from sf_ubs._model.record import Detection
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.readings import detector_columns, draw_shots
from sf_ubs._sampling.shots import Seeds
from sf_ubs._state import AsWritten, Past
from sf_ubs._strawberryfields.errors import UnsupportedError

# A few modes that are measured this often are followed outcome by outcome.
_MOST_TAPS, _FEW_MODES = 8, 4


@dataclass
class _Measurement:
    """One that has not been drawn yet. The light of each mode stays there until that is used.

    Attributes:
        names: Of each mode's light in the circuit.
        dark_counts: Those of `MeasureFock`, on which the state does not collapse.
        readings: The columns of the array already handed to the engine, which are filled in later.
    """

    registers: Sequence[Any]
    names: list[Hashable]
    detector: AnyDetector
    dark_counts: float
    readings: Array


class Apparatus:
    """Measurements wait until their values are needed, and are then drawn together.

    That keeps separate commands correlated, and costs no more than a single command.
    """

    def __init__(self, modes: int, seeds: Seeds) -> None:
        self.circuit = Circuit(modes)
        self.seeds = seeds
        self.modes = list(range(modes))
        self.last_readings: dict[int, Array] = {}
        self.past = Past()
        self._next_mode = modes
        self._waiting: list[_Measurement] = []
        self._in_place: dict[int, _Measurement] = {}
        self._sampled_many: set[int] = set()
        self._unchecked_heralds = False
        self._experiment: Experiment | None = None
        self._before_condensing: AsWritten | None = None

    def copy(self) -> "Apparatus":
        twin = copy.copy(self)
        for name, value in vars(self).items():
            if hasattr(value, "copy"):
                setattr(twin, name, value.copy())
        return twin

    def experiment(self) -> Experiment:
        if self._experiment is None:
            self._experiment = self.circuit.experiment(self.modes)
        return self._experiment

    def as_written(self) -> AsWritten | None:
        """None unless each mode has one input."""
        if self.past.herald_count:
            return self._before_condensing
        entrances = self.circuit.entrances(self.experiment())
        return None if entrances is None else AsWritten(self.experiment(), entrances)

    def _about_to_change(self, modes: Sequence[int]) -> None:
        self._experiment = self._before_condensing = None
        for mode in modes if self._in_place else ():
            if mode in self._in_place:
                names = self._in_place.pop(mode).names
                names[names.index(mode)] = self.circuit.set_aside(mode)

    def run(self, step: Step) -> None:
        self._about_to_change(step.modes)
        self.circuit.run(step)

    def add_mode(self) -> None:
        self.run(OPERATIONS["Vacuum"].step([], [self._next_mode]))
        self.modes.append(self._next_mode)
        self._next_mode += 1

    def delete(self, mode: int) -> None:
        self._about_to_change([mode])
        self.circuit.discard(mode)
        self.modes.remove(mode)

    def has_wavepackets(self, modes: Sequence[int]) -> bool:
        self._about_to_change(modes)
        return self.circuit.has_wavepackets(modes)

    def herald(self, registers: Sequence[Any], detector: AnyDetector, reading: complex) -> None:
        """Require a reading of one detector on these modes."""
        modes = [register.ind for register in registers]
        self._about_to_change(modes)
        names = tuple(map(self.circuit.set_aside, modes))
        self.circuit.run(Detection(names, [reading], detector, sf.hbar))
        self._unchecked_heralds = True
        for register in registers:
            register.val = self.last_readings[register.ind] = np.array([reading])

    def detect(
        self,
        registers: Sequence[Any],
        detector: AnyDetector,
        dark_counts: float,
        readings: Array,
    ) -> None:
        """Have each row of `readings` filled with one detector's shots by the next `measure`."""
        modes = [register.ind for register in registers]
        self._about_to_change(modes)
        self._waiting.append(_Measurement(registers, list(modes), detector, dark_counts, readings))
        self._in_place |= dict.fromkeys(modes, self._waiting[-1])

    @property
    def is_tapped_often(self) -> bool:
        """Whether one shot is better drawn now, so that its outcomes can be condensed."""
        waiting = self._waiting
        if not waiting or len(self.modes) > _FEW_MODES or waiting[0].readings.shape[1] > 1:
            return False
        return (len(waiting) >= _MOST_TAPS or self.past.condensed > 0) and all(
            len(each.names) == 1
            and (not each.detector._counts_photons or counts_exactly(each.detector))
            for each in waiting
        )

    def shorten_history(self, resources: Resources) -> None:
        """Condense a chain of heralds before the circuit forgets its steps."""
        if self.circuit.is_about_to_forget:
            self._condense(resources)

    def _condense(self, resources: Resources) -> None:
        if not condensation.is_worthwhile(self.circuit):
            return
        if (found := condensation.condensed(self.circuit, resources)) is not None:
            as_written, (finished, count, log) = self.as_written(), self.past
            self.past = Past(
                finished, count + len(self.circuit.heralds), log + found.log_probability
            )
            self.circuit, self._experiment, self._before_condensing = (
                found.circuit,
                None,
                as_written,
            )

    def continue_after_shots(self) -> None:
        """Begin a program after one with many shots, which leaves no one state to go on from."""
        if not self._sampled_many:
            return
        if not self._sampled_many.issuperset(self.modes):
            raise UnsupportedError(
                "A program cannot follow a run that measured only some modes with shots > 1: each "
                "shot left another state. Call eng.reset(), or put both parts in one program."
            )
        self.run(OPERATIONS["Vacuum"].step([], self.modes))
        self._sampled_many = set()

    def measure(self, resources: Resources, *, only_if_waiting: bool = False) -> None:
        """Check the new heralds, and draw the waiting measurements."""
        if only_if_waiting and not self._waiting:
            return
        if self._unchecked_heralds:
            self._condense(resources)
            require_possible_heralds(self.experiment(), resources)
            self._unchecked_heralds = False
        if not self._waiting:
            return
        waiting, shots = self._waiting, self._waiting[0].readings.shape[1]
        drawn = self._draw(waiting, shots, resources)
        self._sampled_many = set(self._in_place) if shots > 1 else set()
        self._about_to_change([] if shots > 1 else list(self._in_place))
        self._waiting, self._in_place = [], {}
        for each, column in zip(waiting, drawn):
            if shots == 1:
                self.circuit.run(
                    Detection(tuple(each.names), column.tolist(), each.detector, sf.hbar)
                )
                continue
            for name in each.names:
                if name not in self._sampled_many:
                    self.circuit.discard(name)
        if shots == 1:
            finished = self.past.finished + tuple(self.circuit.take_finished(self.modes))
            self.past = self.past._replace(finished=finished)
            self._condense(resources)

    def _draw(self, waiting: list[_Measurement], shots: int, resources: Resources) -> list[Array]:
        """Fill in the readings, and return them without the dark counts of `MeasureFock`."""
        names = [name for each in waiting for name in each.names]
        rows_of = dict(zip(names, self.circuit.groups(names)))
        readouts = [
            Readout(each.detector, tuple(row for name in each.names for row in rows_of[name]))
            for each in waiting
        ]
        light, noise = self.seeds.next().spawn(2)

        def with_dark_counts(drawn: Array) -> list[Array]:
            generator = np.random.default_rng(noise)
            return [
                own + generator.poisson(each.dark_counts, len(own)) if each.dark_counts else own
                for each, own in zip(waiting, detector_columns(drawn, readouts))
            ]

        try:
            drawn = draw_shots(
                self.circuit.experiment(names), readouts, shots, light, resources, sf.hbar
            )
        except ResourceLimitError as error:
            owners = [(q.ind, k) for k, each in enumerate(waiting) for q in each.registers]
            columns = with_dark_counts(error.samples)
            error.samples = np.transpose([columns[k] for _, k in sorted(owners)])
            raise
        for each, column in zip(waiting, with_dark_counts(drawn)):
            each.readings[:] = column
            for register, own in zip(each.registers, each.readings):
                register.val = self.last_readings[register.ind] = own
        return detector_columns(drawn, readouts)
