"""The circuit, detectors and random numbers of an engine, from one reset to the next."""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sf_ubs._answers.probabilities import require_possible_heralds
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.gates import Gate
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.shots import Seeds, draw_shots
from sf_ubs._strawberryfields.errors import UnsupportedError


@dataclass
class _Detector:
    """A measurement that has not been drawn yet. Its light stays in its mode until that is used."""

    mode: int
    row: Hashable
    click: bool
    dark_counts: float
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
        self._waiting: list[_Detector] = []
        self._in_place: dict[int, _Detector] = {}
        self._sampled_many: set[int] = set()
        self._unchecked_heralds = False
        self._experiment: Experiment | None = None
        # For `inputs_known`: the modes that a gate has acted on since they were prepared, and for
        # each mode that a detector left in vacuum, how many modes had been made by then.
        self._used: set[int] = set()
        self._emptied: dict[int, int] = {}
        self._vacuum_inputs = 0
        self._prepared_again = False

    def copy(self) -> "Apparatus":
        twin = copy.copy(self)
        for name in (
            "circuit",
            "seeds",
            "modes",
            "last_readings",
            "finished",
            "_waiting",
            "_in_place",
            "_used",
            "_emptied",
        ):
            setattr(twin, name, getattr(self, name).copy())
        return twin

    def experiment(self) -> Experiment:
        if self._experiment is None:
            self._experiment = self.circuit.experiment(self.modes)
        return self._experiment

    def inputs_known(self) -> bool:
        """Whether each mode's first input is its only one, but for vacuum left by detectors.

        Inputs stay in the order of their making only until one is dropped and its place reused.
        """
        ports = self.experiment().ports
        if not self._emptied:
            return len(np.unique(ports)) == len(ports)
        return not self._prepared_again and len(ports) == self._next_mode + self._vacuum_inputs

    def _note_emptied(self, mode: int) -> None:
        self._used.discard(mode)
        self._emptied[mode] = self._next_mode
        self._vacuum_inputs += 1

    def _about_to_change(self, modes: Sequence[int]) -> None:
        self._experiment = None
        for mode in modes if self._in_place else ():
            if mode in self._in_place:
                self._in_place.pop(mode).row = self.circuit.set_aside(mode)
                self._note_emptied(mode)

    def prepare(self, mode: int, photons: int = 0) -> None:
        self._about_to_change([mode])
        self.circuit.prepare(mode, photons)
        self._prepared_again |= mode in self._used or (photons > 0 and mode in self._emptied)

    def apply(self, gate: Gate, modes: Sequence[int]) -> None:
        self._about_to_change(modes)
        self.circuit.apply(gate, modes)
        self._used.update(modes)

    def add_mode(self) -> None:
        self.prepare(self._next_mode)
        self.modes.append(self._next_mode)
        self._next_mode += 1

    def delete(self, mode: int) -> None:
        self._about_to_change([mode])
        self.circuit.discard(mode)
        self.modes.remove(mode)
        # Dropping a detector's vacuum disturbs no order, unless a newer mode stands behind it.
        self._vacuum_inputs -= mode not in self._used and self._emptied.get(mode) == self._next_mode

    def herald(self, register: Any, outcome: int, click: bool) -> None:
        self._about_to_change([register.ind])
        self.circuit.herald(register.ind, Herald(outcome, click and outcome > 0))
        self._note_emptied(register.ind)
        self._unchecked_heralds = True
        register.val = self.last_readings[register.ind] = np.array([outcome])

    def detect(self, register: Any, click: bool, dark_counts: float, readings: Array) -> None:
        """Have `readings` filled with a shot each by the next `settle`."""
        self._about_to_change([register.ind])
        detector = _Detector(register.ind, register.ind, click, dark_counts, readings, register)
        self._waiting.append(detector)
        self._in_place[register.ind] = detector

    def continue_after_shots(self) -> None:
        """Begin a program after one with many shots, which leaves no one state to go on from."""
        if not self._sampled_many:
            return
        if not self._sampled_many.issuperset(self.modes):
            raise UnsupportedError(
                "A program cannot follow a run that measured only some modes with shots > 1: each "
                "shot left another state. Call eng.reset(), or put both parts in one program."
            )
        for mode in self.modes:
            self.prepare(mode)
        self._sampled_many = set()

    def settle(self, resources: Resources, *, only_if_waiting: bool = False) -> None:
        """Check the new heralds, and draw the waiting measurements."""
        if only_if_waiting and not self._waiting:
            return
        if self._unchecked_heralds:
            require_possible_heralds(self.experiment(), resources)
            self._unchecked_heralds = False
        if not self._waiting:
            return
        detectors, shots = self._waiting, len(self._waiting[0].readings)
        counts = self._draw(detectors, shots, resources)
        self._sampled_many = set(self._in_place) if shots > 1 else set()
        self._about_to_change([] if shots > 1 else list(self._in_place))
        self._waiting, self._in_place = [], {}
        for detector, count in zip(detectors, counts[0].tolist()):
            if shots == 1:
                self.circuit.heralds[detector.row] = Herald(count, detector.click and count > 0)
            elif detector.row != detector.mode:
                self.circuit.discard(detector.row)
        if shots == 1:
            self.finished += self.circuit.take_finished()

    def _draw(self, detectors: list[_Detector], shots: int, resources: Resources) -> Array:
        """Fill in the readings, and return the counts without dark counts."""
        experiment = self.circuit.experiment([detector.row for detector in detectors])
        clicks = np.array([detector.click for detector in detectors])
        light, dark = self.seeds.next().spawn(2)
        rates = np.array([detector.dark_counts for detector in detectors])
        try:
            counts = draw_shots(experiment, range(len(detectors)), clicks, shots, light, resources)
        except ResourceLimitError as error:
            order = np.argsort([detector.mode for detector in detectors], kind="stable")
            error.samples = _with_dark_counts(error.samples, rates, dark)[:, order]
            raise
        for detector, column in zip(detectors, _with_dark_counts(counts, rates, dark).T):
            detector.readings[:] = column
            detector.register.val = self.last_readings[detector.mode] = detector.readings
        return counts


def _with_dark_counts(counts: Array, rates: Array, seed: np.random.SeedSequence) -> Array:
    return (
        counts + np.random.default_rng(seed).poisson(rates, counts.shape) if rates.any() else counts
    )
