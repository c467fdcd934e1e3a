"""A growing circuit, which folds each event into one Gaussian map and adds it to its record."""

import copy
import itertools
import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model import derived, light, record
from sf_ubs._model.detectors.quadratures import QuadratureDetector
from sf_ubs._model.experiment import Experiment, Group, Herald
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.inputs.fock import Fock
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.record import Collapse, Event, Heralds, Record, Renaming
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

# Towards the length of a record, a matrix counts as one more event for each this many entries.
_ENTRIES_PER_EVENT = 512
# The modes from this one on belong to no register, and serve for a moment inside one operation.
SPARE_MODE = 10**9
# What a detector leaves is vacuum like any other, but it is none of the user's inputs.
_LEFT_BY_A_DETECTOR = Fock(0)


def _left_by_a_detector(_: Precision) -> list[Fock]:
    return [_LEFT_BY_A_DETECTOR]


_EMPTYING = OPERATIONS["Vacuum"]._replace(input=_left_by_a_detector)


class Circuit:
    """The modes 0, 1, 2, ... and all that has happened to them.

    Attributes:
        first_modes: The number of modes with which it began.
        events: Its record so far, or None once that has grown too long and is forgotten.
        heralds: The readings that are required of it.
    """

    def __init__(self, modes: int, precision: Precision = DOUBLE, *, is_trainable: bool = False):
        """A circuit that `is_trainable` never forgets, and keeps what derivatives need."""
        self.first_modes = modes
        self.events: list[Event] | None = []
        self.heralds: Heralds = {}
        self._map = GaussianMap(modes, precision, is_trainable)
        self._length = 0
        self._longest = math.inf if is_trainable else record.MOST_REMEMBERED

    def copy(self) -> Self:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        other.events = copy.copy(self.events)
        other.heralds = self.heralds.copy()
        other._map = self._map.copy()
        return other

    def run(self, *events: Event) -> Self:
        """Add these events to the circuit."""
        for event in events:
            record.fold(event, self._map, self.heralds)
            entries = event.entries if isinstance(event, Step) else 0
            self._length += 1 + entries // _ENTRIES_PER_EVENT
            if self.events is not None and self._length <= self._longest:
                self.events.append(event)
            else:
                self.events = None
        return self

    def discard(self, name: Hashable) -> None:
        """Trace a mode out, and drop any herald on it."""
        self.run(Renaming(name, None))

    def set_aside(self, mode: int) -> Hashable:
        """Take the light in `mode` to a detector, leave vacuum, and return the light's new name."""
        name = ("detector", self._length)
        self.run(Renaming(mode, name), _EMPTYING.step([], [mode]))
        return name

    def is_gaussian(self, mode: int) -> bool:
        """Tell whether the reference wavepacket of a mode has a Gaussian state of its own."""
        return not self.heralds and self._map.position(mode) is not None

    def read_quadratures(
        self, mode: int, detector: QuadratureDetector, normals: Array, hbar: float
    ) -> tuple[Any, float]:
        """Measure a mode that `is_gaussian`, with a normal number for each x, and leave vacuum.

        Returns:
            The reading, and the logarithm of its probability density.
        """
        added = list(range(SPARE_MODE + 1, SPARE_MODE + 1 + detector._vacuum_modes))
        self.run(*(_EMPTYING.step([], [name]) for name in added), *detector._optics([mode, *added]))
        positions, log = [], 0.0
        for name, normal in zip((mode, *added), normals.tolist()):
            position = self._map.position(name)
            assert position is not None
            positions.append(position.mean + position.deviation * normal)
            log -= normal**2 / 2 + math.log(position.deviation * math.sqrt(2 * math.pi))
            self.run(Collapse(name, positions[-1], position.spare))
            self.run(_EMPTYING.step([], [mode]) if name == mode else Renaming(name, None))
        return detector._read(np.array([positions]), hbar)[0], log - detector._log_volume(hbar)

    @property
    def is_about_to_forget(self) -> bool:
        return self.events is not None and self._length > self._longest / 2

    def open_modes(self) -> list[int] | None:
        """List the modes without a herald, or return None if any has several wavepackets."""
        heralded = set(itertools.chain(*self.heralds))
        names: list[Any] = [name for name in self._map.row_names() if name not in heralded]
        return sorted(names) if all(isinstance(name, int) for name in names) else None

    def has_wavepackets(self, names: Sequence[Hashable]) -> bool:
        """Tell whether any of these modes may hold light outside the reference wavepacket."""
        return any(map(self._map.labels, names))

    def _rows(self, names: Iterable[Hashable]) -> list[Hashable]:
        """Name the reference wavepackets of these modes, and then their other wavepackets."""
        return [*names, *((name, label) for name in names for label in self._map.labels(name))]

    def groups(self, names: Sequence[Hashable]) -> tuple[Group, ...]:
        """Return each mode's rows in `experiment(names)`, with the reference wavepacket first."""
        others = itertools.count(len(names))
        return tuple(
            (row, *itertools.islice(others, len(self._map.labels(name))))
            for row, name in enumerate(names)
        )

    def experiment(self, names: Sequence[Hashable]) -> Experiment:
        """Return the experiment so far, with the modes `names` open."""
        heralded = list(map(self._rows, self.heralds))
        rows = [*self._rows(names), *itertools.chain(*heralded)]
        heralds = tuple(map(Herald, self.heralds.values(), map(len, heralded)))
        serials = self._map.input_serials()
        experiment, *disturbed = self._map.versions(rows, heralds, serials)
        if not disturbed:
            return experiment
        events = None if self.events is None else tuple(self.events)
        origin = Record(
            self.first_modes,
            self._map.is_trainable,
            events,
            tuple(names),
            rows,
            serials,
            disturbed[0],
        )
        return replace(experiment, origin=origin)

    def entrances(self, experiment: Experiment) -> Array | None:
        """Return each input's mode, or −1 for what a detector left; None if a mode has several."""
        pairs = zip(experiment.inputs, experiment.ports.tolist())
        ports = [-1 if state is _LEFT_BY_A_DETECTOR else port for state, port in pairs]
        has_repeats = len(set(ports) - {-1}) < len(ports) - ports.count(-1)
        return np.array(ports, int) if self._map.has_all_inputs and not has_repeats else None

    def take_finished(self, names: Sequence[Hashable]) -> list[Experiment]:
        """Remove the heralds that no longer affect the modes `names`, and return them."""
        if not self.heralds:
            return []
        whole = self.experiment(names)
        finished = [rows for rows in light.linked_rows(whole) if rows[0] >= whole.modes]
        finished_rows = {row for rows in finished for row in rows.tolist()}
        for group, (rows, _) in zip(list(self.heralds), whole.herald_rows):
            if rows[0] in finished_rows:
                self.run(*(Renaming(name, None) for name in group))
        return [derived.restricted(whole, rows) for rows in finished]
