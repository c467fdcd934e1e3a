"""The circuit, detectors and random numbers of an engine, from one reset to the next."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sf_ubs._answers.heralds import require_possible_heralds
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.detectors import Detector, Readout
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.shots import Seeds, draw_shots
from sf_ubs._strawberryfields.errors import UnsupportedError


@dataclass
class _Measurement:
    """One that has not been drawn yet. Its light stays in its mode until that is used."""

    mode: int
    row: Hashable
    detector: Detector
    # The column of the array already handed to the engine, which is filled in later.
    readings: Array
    register: Any


class Apparatus:
    """Measurements wait until their values are needed, and are then drawn together.

    That keeps separate commands correlated, and costs no more than a single command.
    """

    def __init__(self, modes: int, seeds: Seeds) -> None:
        self.circuit = Circuit(modes)
        self.seeds = seeds
        self.modes = list(range(modes))
        self.last_readings: dict[int, Array] = {}
        # Heralds that no longer affect the register; they still count towards `herald_prob`.
        self.finished: list[Experiment] = []
        self._next_mode = modes
        self._waiting: list[_Measurement] = []
        self._in_place: dict[int, _Measurement] = {}
        self._sampled_many: set[int] = set()
        self._unchecked_heralds = False
        self._experiment: Experiment | None = None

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

    def _about_to_change(self, modes: Sequence[int]) -> None:
        self._experiment = None
        for mode in modes if self._in_place else ():
            if mode in self._in_place:
                self._in_place.pop(mode).row = self.circuit.set_aside(mode)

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

    def herald(self, register: Any, detector: Detector, reading: int) -> None:
        self._about_to_change([register.ind])
        self.circuit.heralds[self.circuit.set_aside(register.ind),] = detector.effect(reading)
        self._unchecked_heralds = True
        register.val = self.last_readings[register.ind] = np.array([reading])

    def detect(self, register: Any, detector: Detector, readings: Array) -> None:
        """Have `readings` filled with a shot each by the next `measure`."""
        self._about_to_change([register.ind])
        measurement = _Measurement(register.ind, register.ind, detector, readings, register)
        self._waiting.append(measurement)
        self._in_place[register.ind] = measurement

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
            require_possible_heralds(self.experiment(), resources)
            self._unchecked_heralds = False
        if not self._waiting:
            return
        waiting, shots = self._waiting, len(self._waiting[0].readings)
        ideal = self._draw(waiting, shots, resources)
        self._sampled_many = set(self._in_place) if shots > 1 else set()
        self._about_to_change([] if shots > 1 else list(self._in_place))
        self._waiting, self._in_place = [], {}
        for each, reading in zip(waiting, ideal[0].tolist()):
            if shots == 1:
                self.circuit.heralds[each.row,] = each.detector.ideal.effect(reading)
            elif each.row != each.mode:
                self.circuit.discard(each.row)
        if shots == 1:
            self.finished += self.circuit.take_finished(self.modes)

    def _draw(self, waiting: list[_Measurement], shots: int, resources: Resources) -> Array:
        """Fill in the readings. The state collapses on those of ideal detectors, returned."""
        experiment = self.circuit.experiment([each.row for each in waiting])
        readouts = [Readout(each.detector.ideal, (k,)) for k, each in enumerate(waiting)]
        light, noise = self.seeds.next().spawn(2)

        def read(ideal: Array) -> list[Array]:
            generator = np.random.default_rng(noise)
            return [each.detector.read(own, generator) for each, own in zip(waiting, ideal.T)]

        try:
            ideal = draw_shots(experiment, readouts, shots, light, resources)
        except ResourceLimitError as error:
            order = np.argsort([each.mode for each in waiting], kind="stable")
            error.samples = np.transpose(read(error.samples))[:, order]
            raise
        for each, column in zip(waiting, read(ideal)):
            each.readings[:] = column
            each.register.val = self.last_readings[each.mode] = each.readings
        return ideal
