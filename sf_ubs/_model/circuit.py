"""A growing experiment, which remembers its steps so that it can be folded again exactly."""

import itertools
import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._model.detectors import Detector, FieldDetector, Homodyne, effect_of
from sf_ubs._model.effects import POSITION, CountSum, Effect, Position
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.gates import Gate
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.inputs import Fock, Input
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.wavepackets import fold_step
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision
from sf_ubs._numerics.running.resources import Resources

# A longer circuit forgets its steps, so that memory does not grow with the gates.
MOST_REMEMBERED = 4096
# A matrix counts as one more step for each this many entries.
_ENTRIES_PER_STEP = 512


# What a detector leaves is vacuum like any other, but none of the user's inputs.
_LEFTOVER = Fock(0)


def _leftover() -> Input:
    return _LEFTOVER


_EMPTYING = OPERATIONS["Vacuum"]._replace(input=_leftover)


# For the names of the modes that one detector has seen, the effect of its outcome.
Heralds: TypeAlias = dict[tuple[Hashable, ...], Effect | Position]


class _Renaming(NamedTuple):
    """A mode gets a new name, or is traced out if that is None.

    If it keeps its name, only the wavepackets other than its reference are traced out.
    """

    name: Hashable
    new_name: Hashable

    @property
    def modes(self) -> tuple[Hashable, ...]:
        return (self.name,) if self.new_name is None else (self.name, self.new_name)


def fold(gaussian_map: GaussianMap, event: Step | _Renaming, precision: Precision) -> Gate | None:
    """Bring a map of this precision past one event, and return the gate that acted."""
    if isinstance(event, _Renaming):
        if event.new_name is None:
            gaussian_map.discard(event.name)
        elif event.new_name == event.name:
            gaussian_map.discard_others(event.name)
        else:
            gaussian_map.rename(*event)
        return None
    return fold_step(gaussian_map, event, precision)


@dataclass
class History:
    """The `Origin` of an experiment: the events that made it, or None if they are forgotten."""

    modes: int
    events: Sequence[Step | _Renaming] | None
    names: Sequence[Hashable]
    serials: Array
    versions: list[Experiment]
    _exact: Experiment | None = field(default=None, init=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_exact": None}

    def experiment(self) -> Experiment:
        return replace(self.versions[0], origin=self)

    def disturbed(self) -> Experiment:
        return self.versions[1]

    def exact(self, resources: Resources) -> Experiment:
        if self._exact is None and self.events is None:
            warnings.warn(
                f"A circuit of over {MOST_REMEMBERED} operations is kept in double precision only, "
                "and this result is so dark that it may have fewer than nine right digits. Merge "
                "its gates into matrices to have them all.",
                stacklevel=2,
            )
            self._exact = self.versions[0].converted(EXACT)
        if self._exact is None:
            first, gaussian_map = self.versions[0], GaussianMap(self.modes, EXACT)
            require_foldable(first, self.events or (), EXACT, resources)
            for event in self.events or ():
                resources.stop_if_due()
                fold(gaussian_map, event, EXACT)
            (again,) = gaussian_map.versions(self.names, first.heralds, self.serials)
            self._exact = replace(again, inputs=first.inputs)
        return self._exact


def require_foldable(
    result: Experiment, events: Sequence[object], precision: Precision, resources: Resources
) -> None:
    """Refuse to fold the `events` that gave `result` again, if that is too costly."""
    width = 8 * (result.rows + len(result.inputs)) + 40
    sizes = [len(event.modes) for event in events if isinstance(event, Step)]
    resources.require(
        "Folding this delicate circuit in high precision",
        sum(size**2 * (width + 10 * size) for size in sizes) * precision.operation_seconds,
        result.rows * width * precision.number_bytes,
    )


class Circuit:
    """Takes steps and heralds one at a time. The modes are 0, 1, 2, ..."""

    def __init__(self, modes: int, precision: Precision = DOUBLE) -> None:
        self.first_modes, self._map, self._precision = (
            modes,
            GaussianMap(modes, precision),
            precision,
        )
        self._events: list[Step | _Renaming] | None = []
        self._length = 0
        self.heralds: Heralds = {}

    @classmethod
    def of(cls, steps: Sequence[Step], precision: Precision = DOUBLE) -> Self:
        """A circuit whose modes are those that these steps prepare."""
        circuit = cls(0, precision)
        for step in steps:
            circuit.run(step)
        return circuit

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _map=self._map.copy(), heralds=self.heralds.copy())
        twin._events = None if self._events is None else self._events.copy()
        return twin

    def run(self, event: Step | _Renaming) -> Gate | None:
        """Add a step, and return its gate."""
        gate = fold(self._map, event, self._precision)
        self._length += 1 + (event.entries // _ENTRIES_PER_STEP if isinstance(event, Step) else 0)
        if self._events is not None and self._length <= MOST_REMEMBERED:
            self._events.append(event)
        else:
            self._events = None
        return gate

    def discard(self, name: Hashable) -> None:
        """Trace a mode out."""
        self.run(_Renaming(name, None))

    def set_aside(self, mode: int) -> Hashable:
        """Take the light in `mode` to a detector, leave vacuum, and return the light's new name."""
        name = ("detector", self._length)
        self.run(_Renaming(mode, name))
        self.run(_EMPTYING.step([], [mode]))
        return name

    def herald(
        self,
        names: Sequence[Any],
        detector: Detector | FieldDetector,
        reading: Any,
        hbar: float = 2.0,
    ) -> None:
        """Require a reading of one detector on these modes, which nothing may use again."""
        effect: Effect | Position
        if isinstance(detector, Detector):
            efficiency: Any = detector.efficiency
            if self._precision is not DOUBLE:
                efficiency = self._precision.real(self._precision.array([efficiency]))[0]
            for name in names if efficiency != 1 else ():
                self.run(Step(OPERATIONS["LossChannel"], (efficiency,), (name,)))
            self.heralds[tuple(names)] = effect_of(detector, reading)
            return
        # The reading is moved to 0, which leaves one effect for each kind of detector.
        if isinstance(detector, Homodyne):
            moves = {"Rgate": -detector.phi, "Xgate": -reading / math.sqrt(hbar / 2)}
            effect = Position(POSITION.density / math.sqrt(hbar / 2))
        else:
            moves = {"Xgate": -2 * reading.real, "Zgate": -2 * reading.imag}
            effect = CountSum((Fraction(1 / math.pi),))
        self.run(_Renaming(names[0], names[0]))
        for name, value in moves.items():
            self.run(OPERATIONS[name].step([value], names))
        self.heralds[tuple(names)] = effect

    @property
    def is_about_to_forget(self) -> bool:
        return self._events is not None and self._length > MOST_REMEMBERED // 2

    @property
    def inputs(self) -> list[Input]:
        """All that were prepared, if the steps are remembered."""
        steps = (event for event in self._events or () if isinstance(event, Step))
        return [each for step in steps if step.operation.input for each in step.inputs()]

    def replay(self) -> list[tuple[list[Step | _Renaming], Heralds]]:
        """Each herald after the further events that it needs, and then the other events."""
        if self._events is None:
            return []
        last: dict[Hashable, int] = {}
        needs: dict[int, list[int]] = {}
        for index, event in enumerate(self._events):
            needs[index] = [last[name] for name in event.modes if name in last]
            last |= dict.fromkeys(event.modes, index)
        stages = []
        for names, effect in self.heralds.items():
            found, pending = [], [last[name] for name in names if name in last]
            while pending:
                if (index := pending.pop()) in needs:
                    found.append(index)
                    pending += needs.pop(index)
            stages.append(([self._events[index] for index in sorted(found)], {names: effect}))
        return [*stages, ([self._events[index] for index in needs], {})]

    @property
    def width(self) -> int:
        """The most modes that hold light at once during `replay`."""
        lit, most = set[Hashable](), 0
        for events, heralds in self.replay():
            for event in events:
                if isinstance(event, _Renaming):
                    lit = (lit - {event.name}) | ({event.new_name} - {None})
                elif event.operation.name == "Vacuum":
                    lit.difference_update(event.modes)
                else:
                    lit.update(event.modes)
                most = max(most, len(lit))
            lit.difference_update(*heralds)
        return most

    def open_modes(self) -> list[int] | None:
        """The rows that no herald has, if each is the reference wavepacket of a mode."""
        heralded = set(itertools.chain(*self.heralds))
        names: list[Any] = [name for name in self._map.names if name not in heralded]
        return sorted(names) if all(isinstance(name, int) for name in names) else None

    def has_wavepackets(self, names: Sequence[Hashable]) -> bool:
        """Whether any of these modes may hold light outside the reference wavepacket."""
        return any(map(self._map.labels, names))

    def _rows(self, names: Sequence[Hashable]) -> list[Hashable]:
        return [*names, *((name, label) for name in names for label in self._map.labels(name))]

    def groups(self, names: Sequence[Hashable]) -> tuple[tuple[int, ...], ...]:
        """For each of these modes, its rows in `experiment(names)`, with the reference first."""
        others = itertools.count(len(names))
        return tuple(
            (row, *itertools.islice(others, len(self._map.labels(name))))
            for row, name in enumerate(names)
        )

    def experiment(self, names: Sequence[Hashable]) -> Experiment:
        """The experiment so far. Its open rows are `names`, and then their other wavepackets."""
        heralded = list(map(self._rows, self.heralds))
        rows = [*self._rows(names), *itertools.chain(*heralded)]
        heralds = tuple(map(Herald, self.heralds.values(), map(len, heralded)))
        events, serials = self._events and tuple(self._events), self._map.input_serials()
        versions = self._map.versions(rows, heralds, serials)
        if self._precision is not DOUBLE:
            return versions[0]
        return History(self.first_modes, events, rows, serials, versions).experiment()

    def entrances(self, experiment: Experiment) -> Array | None:
        """For each input, its mode, or −1 for what a detector left. None if a mode has several."""
        own = np.array([each is not _LEFTOVER for each in experiment.inputs], bool)
        is_unique = len(np.unique(experiment.ports[own])) == own.sum()
        return (
            np.where(own, experiment.ports, -1) if is_unique and self._map.has_all_inputs else None
        )

    def take_finished(self, names: Sequence[Hashable]) -> list[Experiment]:
        """Remove the heralds that no longer affect the modes `names`, and return them."""
        if not self.heralds:
            return []
        whole = self.experiment(names)
        finished = [rows for rows in whole.linked_rows if rows[0] >= whole.modes]
        done = {row for rows in finished for row in rows.tolist()}
        for group, (rows, _) in zip(list(self.heralds), whole.herald_rows):
            if rows[0] in done:
                del self.heralds[group]
                for name in group:
                    self.discard(name)
        return [whole.restricted(rows) for rows in finished]
