"""A growing experiment, which remembers its steps so that it can be folded again exactly."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.effects import Effect
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.gates import Gate
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.inputs import Fock, Input
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._numerics.precision import DOUBLE, EXACT, Precision
from sf_ubs._numerics.resources import Resources

# A longer circuit forgets its steps, so that memory does not grow with the gates.
MOST_REMEMBERED = 4096
# A matrix counts as one more step for each this many entries.
_ENTRIES_PER_STEP = 512


# What a detector leaves is vacuum like any other, but none of the user's inputs.
_LEFTOVER = Fock(0)


def _leftover() -> Input:
    return _LEFTOVER


_EMPTYING = OPERATIONS["Vacuum"]._replace(input=_leftover)


class _Renaming(NamedTuple):
    """A row gets a new name, or is traced out if that is None."""

    name: Hashable
    new_name: Hashable


def fold(gaussian_map: GaussianMap, event: Step | _Renaming, precision: Precision) -> Gate | None:
    """Bring a map of this precision past one event, and return the gate that acted."""
    if isinstance(event, _Renaming):
        if event.new_name is None:
            gaussian_map.discard(event.name)
        else:
            gaussian_map.rename(*event)
        return None
    gate = event.gate(precision)
    if gate is not None and len(gate.U) != len(event.modes):
        raise InvalidInputError(
            f"The matrix is for {len(gate.U)} modes, but it has {len(event.modes)} wires. "
            "Give one wire for each mode."
        )
    if event.operation.input is not None:
        for mode in event.modes:
            gaussian_map.prepare(mode, event.operation.input(*event.values))
    if gate is not None:
        gaussian_map.apply(gate, event.modes)
    return gate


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
            self._exact = self.folded(self.events or (), EXACT, resources)
        return self._exact

    def folded(
        self, events: Sequence[Step | _Renaming], precision: Precision, resources: Resources
    ) -> Experiment:
        """The experiment that `events`, in place of its own, give in a high precision."""
        first = self.versions[0]
        width = 8 * (first.rows + len(first.inputs)) + 40
        sizes = [len(event.modes) for event in events if isinstance(event, Step)]
        operations = sum(size**2 * (width + 10 * size) for size in sizes)
        resources.require(
            "Folding this delicate circuit in high precision",
            operations * precision.operation_seconds,
            first.rows * width * precision.number_bytes,
        )
        gaussian_map = GaussianMap(self.modes, precision)
        for event in events:
            resources.stop_if_due()
            fold(gaussian_map, event, precision)
        (again,) = gaussian_map.versions(self.names, first.heralds, self.serials)
        return replace(again, inputs=first.inputs)


class Circuit:
    """Takes steps and heralds one at a time. The modes are 0, 1, 2, ..."""

    def __init__(self, modes: int) -> None:
        self._modes, self._map = modes, GaussianMap(modes)
        self._events: list[Step | _Renaming] | None = []
        self._length = 0
        # For the names of the rows that one detector has seen, the effect of its outcome.
        self.heralds: dict[tuple[Hashable, ...], Effect] = {}

    def copy(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _map=self._map.copy(), heralds=self.heralds.copy())
        twin._events = None if self._events is None else self._events.copy()
        return twin

    def run(self, event: Step | _Renaming) -> Gate | None:
        """Add a step, and return its gate."""
        gate = fold(self._map, event, DOUBLE)
        self._length += 1 + (event.entries // _ENTRIES_PER_STEP if isinstance(event, Step) else 0)
        if self._events is not None and self._length <= MOST_REMEMBERED:
            self._events.append(event)
        else:
            self._events = None
        return gate

    def discard(self, name: Hashable) -> None:
        """Trace a row out."""
        self.run(_Renaming(name, None))

    def set_aside(self, mode: int) -> Hashable:
        """Take the light in `mode` to a detector, leave vacuum, and return the light's new name."""
        name = ("detector", self._length)
        self.run(_Renaming(mode, name))
        self.run(_EMPTYING.step([], [mode]))
        return name

    def experiment(self, names: Sequence[Hashable]) -> Experiment:
        """The experiment so far, with `names` as its open rows."""
        names = [*names, *(name for group in self.heralds for name in group)]
        heralds = tuple(Herald(effect, len(group)) for group, effect in self.heralds.items())
        events, serials = self._events and tuple(self._events), self._map.input_serials()
        versions = self._map.versions(names, heralds, serials)
        return History(self._modes, events, names, serials, versions).experiment()

    def entrances(self, experiment: Experiment) -> Array | None:
        """For each input, its mode, or −1 for what a detector left. None if a mode has several."""
        own = np.array([each is not _LEFTOVER for each in experiment.inputs], bool)
        is_unique = len(np.unique(experiment.ports[own])) == own.sum()
        return (
            np.where(own, experiment.ports, -1) if is_unique and self._map.has_all_inputs else None
        )

    def take_finished(self, names: Sequence[Hashable]) -> list[Experiment]:
        """Remove the heralds that no longer affect the rows `names`, and return them."""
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
