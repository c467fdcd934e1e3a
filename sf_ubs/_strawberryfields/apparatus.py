"""The circuit, detectors and random numbers of an engine, from one reset to the next."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import strawberryfields as sf

from sf_ubs._answers.heralds import require_possible_heralds
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._methods import condensation
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.detectors.base import AnyDetector
from sf_ubs._model.detectors.quadratures import QuadratureDetector
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.readouts import Readout, counts_exactly
from sf_ubs._model.record import Detection
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.readings import detector_columns, draw_shots
from sf_ubs._sampling.shots import Seeds
from sf_ubs._sampling.trajectories import Trajectories
from sf_ubs._state import AsWritten, Past, State
from sf_ubs._strawberryfields.errors import UnsupportedError

# A few modes that are measured this often are followed outcome by outcome.
_MOST_TAPS, _FEW_MODES = 8, 4
# That is not needed as long as a whole trajectory takes less than this.
_FOLLOWED_SECONDS = 0.5


class _Measurement(NamedTuple):
    """A measurement that is not drawn yet. Its light stays in each mode until the mode is used.

    Attributes:
        names: The circuit's name for the light of each measured mode.
        dark_counts: The mean dark counts of `MeasureFock`, on which the state does not collapse.
        readings: The columns of the array already handed to the engine, which are filled in later.
    """

    registers: Sequence[Any]
    names: list[Hashable]
    detector: AnyDetector
    dark_counts: float
    readings: Array


class Apparatus:
    """A circuit whose measurements wait until their values are needed, and are drawn together.

    That keeps separate commands correlated, and costs no more than a single command.
    """

    def __init__(self, modes: int, seeds: Seeds, limits: Resources) -> None:
        self.circuit = Circuit(modes)
        self.seeds = seeds
        self.limits = limits
        self.modes = list(range(modes))
        self.last_readings: dict[int, Array] = {}
        self.past = Past()
        self.ancilla_readings: tuple[tuple[int, float], ...] = ()
        self._next_mode = modes
        self.waiting: list[_Measurement] = []
        self._in_place: dict[int, _Measurement] = {}
        self._sampled_many: set[int] = set()
        self._unchecked_heralds = False
        # Drawn outcomes are condensed only if the circuit goes on, or if its state is asked.
        self.awaits_condensing = False
        self._experiment: Experiment | None = None
        self._before_condensing: AsWritten | None = None

    def copy(self) -> "Apparatus":
        other = object.__new__(Apparatus)
        vars(other).update(vars(self))
        for name in ("circuit", "seeds", "modes", "last_readings", "waiting", "_in_place"):
            setattr(other, name, getattr(self, name).copy())
        return other

    def experiment(self) -> Experiment:
        if self._experiment is None:
            self._experiment = self.circuit.experiment(self.modes)
        return self._experiment

    def _as_written(self) -> AsWritten | None:
        """Return the experiment with the user's own inputs, or None if a mode has several."""
        if self.past.herald_count:
            return self._before_condensing
        entrances = self.circuit.entrances(self.experiment())
        return None if entrances is None else AsWritten(self.experiment(), entrances)

    def state(self, positions: Sequence[int], hbar: float) -> State:
        """Return the state of the modes that have these positions in the register."""
        self.condense_outcomes()
        groups = self.circuit.groups(self.modes)
        chosen = tuple(groups[position] for position in positions)
        whole, register = self.experiment(), tuple(self.modes)
        return State(whole, chosen, register, self.limits, hbar, self.past, self._as_written())

    def condense_outcomes(self) -> None:
        """Condense the outcomes that were drawn last, if that is still to be done."""
        if self.awaits_condensing:
            self._condense(self.limits.started())
            self.awaits_condensing = False

    def _about_to_change(self, modes: Sequence[int]) -> None:
        """Forget the experiment, and take the light of any measured `modes` to its detector."""
        self._experiment = self._before_condensing = None
        for mode in modes:
            if mode in self._in_place:
                names = self._in_place.pop(mode).names
                names[names.index(mode)] = self.circuit.set_aside(mode)

    def run(self, step: Step) -> None:
        self._about_to_change(step.modes)
        self.circuit.run(step)

    def add_modes(self, count: int) -> None:
        for mode in range(self._next_mode, self._next_mode + count):
            self.run(OPERATIONS["Vacuum"].step([], [mode]))
            self.modes.append(mode)
        self._next_mode += count

    def delete(self, modes: Sequence[int]) -> None:
        for mode in modes:
            self.discard(mode)
            self.modes.remove(mode)

    def discard(self, mode: int) -> None:
        """Trace out the light in a mode."""
        self._about_to_change([mode])
        self.circuit.discard(mode)

    def has_wavepackets(self, modes: Sequence[int]) -> bool:
        self._about_to_change(modes)
        return self.circuit.has_wavepackets(modes)

    def herald(self, groups: list[list[Any]], detector: AnyDetector, readings: Array) -> None:
        """Require a reading of one such detector on each group of registers."""
        if self.waiting:
            self.measure()
        for registers, reading in zip(groups, readings.tolist()):
            modes = [register.ind for register in registers]
            self._about_to_change(modes)
            names = tuple(map(self.circuit.set_aside, modes))
            self.circuit.run(Detection(names, [reading], detector, sf.hbar))
            for register in registers:
                register.val = self.last_readings[register.ind] = np.array([reading])
        self._unchecked_heralds = True
        # A chain of heralds can be condensed only while the circuit remembers its steps.
        if self.circuit.is_about_to_forget:
            self._condense(self.limits.started())

    def detect(
        self, groups: list[list[Any]], detector: AnyDetector, rates: list[float], readings: Array
    ) -> None:
        """Put a detector on each group of registers. The next `measure` fills in `readings`."""
        by_detector = readings.reshape(len(groups), -1, readings.shape[1])
        for registers, rate, columns in zip(groups, rates, by_detector):
            modes = [register.ind for register in registers]
            self._about_to_change(modes)
            is_alone = columns.size == 1 and not self.waiting
            if (
                is_alone
                and isinstance(detector, QuadratureDetector)
                and self.circuit.is_gaussian(*modes)
            ):
                self._collapse(registers[0], detector, columns[0])
                continue
            self.waiting.append(_Measurement(registers, modes, detector, rate, columns))
            self._in_place |= dict.fromkeys(modes, self.waiting[-1])
        if self.waiting and self._is_tapped_often():
            self.measure()

    def _collapse(self, register: Any, detector: QuadratureDetector, reading: Array) -> None:
        """Draw one reading of Gaussian light at once, since that leaves no herald behind."""
        normals = self.seeds.normals(1 + detector._vacuum_modes)
        reading[0], log = self.circuit.read_quadratures(register.ind, detector, normals, sf.hbar)
        register.val = self.last_readings[register.ind] = reading
        finished, condensed, log_probability, collapsed = self.past
        self.past = Past(finished, condensed, log_probability + log, collapsed + 1)

    def _is_tapped_often(self) -> bool:
        """Tell whether one shot is better drawn now, so that its outcomes can be condensed."""
        if len(self.modes) > _FEW_MODES or self.waiting[0].readings.shape[1] > 1:
            return False
        # The cost of drawing quadratures together grows fast, so a loop draws each one at once.
        first = self.waiting[0]
        is_loop = not first.detector._counts_photons and not isinstance(first.names[0], int)
        if len(self.waiting) < _MOST_TAPS and not (self.past.condensed or is_loop):
            return False
        detectors = [tap.detector for tap in self.waiting]
        if any(len(tap.names) > 1 for tap in self.waiting) or not all(
            counts_exactly(detector) for detector in detectors if detector._counts_photons
        ):
            return False
        if self.circuit.is_about_to_forget or not all(d._counts_photons for d in detectors):
            return True
        # Trajectories draw a passive chain in one go, if its newest tap shows that it is one.
        newest = Trajectories(self.circuit.events or [], self.waiting[-1].names, [1.0])
        return self.circuit.events is None or newest.seconds > _FOLLOWED_SECONDS

    def _condense(self, resources: Resources) -> None:
        """Replace the circuit and its heralds by the state that they leave, if that saves work."""
        if not condensation.is_worthwhile(self.circuit, self.awaits_condensing):
            return
        if (condensed := condensation.condensed(self.circuit, resources)) is not None:
            self._before_condensing = self._as_written()
            count = self.past.condensed + len(self.circuit.heralds)
            log = self.past.log_probability + condensed.log_probability
            self.past = self.past._replace(condensed=count, log_probability=log)
            self.circuit = condensed.circuit
            self._experiment = None

    def continue_after_shots(self) -> None:
        """Begin a program after one with many shots, which leaves no one state to go on from."""
        self.condense_outcomes()
        if not self._sampled_many:
            return
        if not self._sampled_many.issuperset(self.modes):
            raise UnsupportedError(
                "A program cannot follow a run that measured only some modes with shots > 1: each "
                "shot left another state. Call eng.reset(), or put both parts in one program."
            )
        self.run(OPERATIONS["Vacuum"].step([], self.modes))
        self._sampled_many = set()

    def measure(self) -> None:
        """Check the new heralds, and draw the waiting measurements."""
        if not (self._unchecked_heralds or self.waiting):
            return
        resources = self.limits.started()
        if self._unchecked_heralds:
            self._condense(resources)
            require_possible_heralds(self.experiment(), resources)
            self._unchecked_heralds = False
        if not self.waiting:
            return
        shots = self.waiting[0].readings.shape[1]
        columns = self._draw(shots, resources)
        if shots == 1:
            self._about_to_change(list(self._in_place))
            for (_, names, detector, *_), column in zip(self.waiting, columns):
                self.circuit.run(Detection(tuple(names), column.tolist(), detector, sf.hbar))
            finished = self.past.finished + tuple(self.circuit.take_finished(self.modes))
            self.past = self.past._replace(finished=finished)
            self.awaits_condensing = condensation.is_worthwhile(self.circuit, is_drawn=True)
        else:
            # Many shots collapse nothing, and the light that has left its mode is traced out.
            self._about_to_change([])
            for name in self._measured_names():
                if name not in self._in_place:
                    self.circuit.discard(name)
        self._sampled_many = set(self._in_place)
        self.waiting, self._in_place = [], {}

    def _measured_names(self) -> list[Hashable]:
        return [name for measurement in self.waiting for name in measurement.names]

    def _draw(self, shots: int, resources: Resources) -> list[Array]:
        """Fill in the readings, and return them without the dark counts of `MeasureFock`."""
        names = self._measured_names()
        rows_of = dict(zip(names, self.circuit.groups(names)))
        readouts = [
            Readout(detector, tuple(row for name in group for row in rows_of[name]))
            for _, group, detector, *_ in self.waiting
        ]
        rates = [measurement.dark_counts for measurement in self.waiting]
        light_seed, noise_seed = self.seeds.next().spawn(2)

        def with_dark_counts(drawn: Array) -> list[Array]:
            generator = np.random.default_rng(noise_seed)
            return [
                column + generator.poisson(rate, len(column)) if rate else column
                for rate, column in zip(rates, detector_columns(drawn, readouts))
            ]

        experiment = self.circuit.experiment(names)
        try:
            drawn = draw_shots(experiment, readouts, shots, light_seed, resources, sf.hbar)
        except ResourceLimitError as error:
            owners = [(q.ind, k) for k, (group, *_) in enumerate(self.waiting) for q in group]
            columns = with_dark_counts(error.samples)
            error.samples = np.transpose([columns[k] for _, k in sorted(owners)])
            raise
        for measurement, column in zip(self.waiting, with_dark_counts(drawn)):
            measurement.readings[:] = column
            for register, readings in zip(measurement.registers, measurement.readings):
                register.val = self.last_readings[register.ind] = readings
        return detector_columns(drawn, readouts)
