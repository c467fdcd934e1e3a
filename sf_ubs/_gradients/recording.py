"""Run a list of steps forwards, then carry cotangents back through it in O(M) for a local gate."""

import itertools
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.parameters import NOISY
from sf_ubs._model.circuit import Circuit, require_foldable
from sf_ubs._model.detectors import PNR, THRESHOLD, Detector, FieldDetector
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.gates import Gate
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.running.resources import Resources


class Selection(NamedTuple):
    """Heralds: a reading for each of `modes`, or one for all together. They are left in vacuum."""

    modes: Sequence[int]
    readings: Sequence[complex]
    detector: Detector | FieldDetector


def _rows_of(
    events: Sequence[Step | Selection], modes: int
) -> tuple[list[list[int]], list[int], int]:
    """The rows of each event, the last row of each mode, and the number of rows."""
    current, used, count, placed = list(range(modes)), set[int](), modes, []
    for event in events:
        if isinstance(event, Step) and event.operation.input is not None:
            for mode in event.modes:
                if current[mode] in used:
                    current[mode], count = count, count + 1
        placed.append([current[mode] for mode in event.modes])
        if isinstance(event, Selection):
            for mode in event.modes:
                current[mode], count = count, count + 1
        elif event.operation.gate is not None:
            used.update(placed[-1])
    return placed, current, count


class Recording:
    """A circuit that never reuses a row or an input, so that each keeps its meaning backwards.

    Attributes:
        steps: By their places among the events, and on rows in place of modes.
        gates: The gates of those steps that have one.
        result: The experiment on all the modes. Its input k entered in row k.
        groups: For each mode, its rows in `result`.
        result_rows: The row here of each row of `result`, if each mode has one.
    """

    def __init__(
        self,
        events: Sequence[Step | Selection],
        modes: int,
        resources: Resources,
        blame: Callable[[int], AbstractContextManager[object]] = nullcontext,
        precision: Precision = DOUBLE,
    ) -> None:
        """`blame(place)` is entered when an event fails, so that its error can say which it was."""
        self.events, self.resources = events, resources
        placed, current, self.size = _rows_of(events, modes)
        resources.require(f"A circuit of {self.size} modes", 0, 128.0 * self.size**2)
        circuit = Circuit(self.size, precision)
        self.steps: dict[int, Step] = {}
        self.gates: dict[int, Gate] = {}
        for place, (event, rows) in enumerate(zip(events, placed)):
            if isinstance(event, Selection):
                groups = np.reshape(rows, (len(event.readings), -1)).tolist()
                for group, reading in zip(groups, event.readings):
                    circuit.herald(group, event.detector, reading)
                continue
            self.steps[place] = event._replace(modes=tuple(rows))
            try:
                gate = circuit.run(self.steps[place])
            except InvalidInputError:
                with blame(place):
                    raise
            if gate is not None:
                self.gates[place] = gate
        self.result, self.groups = circuit.experiment(current), circuit.groups(current)
        self.result_rows = np.array([*current, *itertools.chain(*circuit.heralds)], int)

    def with_events(self, events: Sequence[Step | Selection]) -> "Recording":
        return Recording(events, len(self.groups), self.resources)

    def refolded(self, changed: dict[int, Step | Selection], precision: Precision) -> Experiment:
        """`result` in a high precision, with some of `events` replaced."""
        events = [changed.get(place, event) for place, event in enumerate(self.events)]
        require_foldable(self.result, events, precision, self.resources)
        return Recording(events, len(self.groups), self.resources, precision=precision).result

    @property
    def can_go_backwards(self) -> bool:
        """Whether it has only Fock inputs, one wavepacket, and ideal heralds on single modes."""
        return self.result.has_fock_inputs and all(
            event.detector in (PNR, THRESHOLD) and len(event.readings) == len(event.modes)
            if isinstance(event, Selection)
            else event.wavepacket is None and event.operation is not OPERATIONS["Mismatch"]
            for event in self.events
        )

    @cached_property
    def reach(self) -> Array:
        """Whether gates lead from each input to each row of `result`, whatever their parameters."""
        reach = np.eye(self.size, dtype=bool)
        for step in self.steps.values():
            if len(step.modes) > 1:
                reach[list(step.modes)] = reach[list(step.modes)].any(axis=0)
        return reach[self.result_rows]


class _Applied(NamedTuple):
    """A gate as a matrix on its rows of ξ; and for a trainable one, what those held before it."""

    place: int
    matrix: Array
    indices: Array
    before: Array | None
    probes: slice | None


class BackwardPass:
    """The map ξ = columns · (1, inputs, noise), with no column ever mixed with another.

    Going back through the columns, not through their square, keeps the digits of weak light. A gate
    whose noise is trainable also gets probes: unit columns that belong to no light, and whose
    cotangents are twice that of the noise's covariance.
    """

    def __init__(self, recording: Recording, trainable: Collection[int]) -> None:
        self._size = size = recording.size
        noisy = {
            k for k in trainable if not NOISY.isdisjoint(recording.steps[k].operation.parameters)
        }
        added = sum(
            gate.noise.shape[2] for gate in recording.gates.values() if gate.noise is not None
        )
        self.width = 1 + size + added + sum(2 * len(recording.steps[k].modes) for k in noisy)
        stored = size + sum(len(recording.steps[k].modes) for k in trainable)
        recording.resources.require("The backward pass", 0, 32.0 * stored * self.width)
        self._columns = np.zeros((2 * size, self.width), complex)
        self._columns[:size, 1 : 1 + size] = np.eye(size)
        self._applied, is_light, end = [], np.ones(self.width), 1 + size
        for place, gate in recording.gates.items():
            rows = recording.steps[place].modes
            indices, matrix = np.array([*rows, *(row + size for row in rows)]), _doubled(gate)
            before = self._columns.take(indices, axis=0)
            after, probes = matrix @ before, None
            if gate.d is not None:
                after[:, 0] += np.concatenate((gate.d, gate.d.conj()))
            if gate.noise is not None:
                after[:, end : end + gate.noise.shape[2]] = gate.noise.reshape(len(indices), -1)
                end += gate.noise.shape[2]
            if place in noisy:
                probes, end = slice(end, end + len(indices)), end + len(indices)
                after[:, probes], is_light[probes] = np.eye(len(indices)), 0
            self._columns[indices] = after
            kept = before * is_light if place in trainable else None
            self._applied.append(_Applied(place, matrix, indices, kept, probes))

    def cotangents(self, K: Array, delta: Array, T: Array) -> Iterator[tuple[int, Gate]]:
        """Yield the place of each trainable step, with the cotangent of its gate.

        The arguments are cotangents of the final cumulants over all rows and inputs.
        """
        size = self._size
        # As in `Experiment.covariance`, all of K follows from the lower half of <ξ ξ†>.
        square = np.zeros_like(K)
        square[:, size:] = np.roll(K[:, size:], size, axis=2) + K[:, :size].conj()
        columns = (square + square.conj().swapaxes(1, 2)) @ self._columns.conj()
        columns[:, :, 1 : 1 + size] += T[:, :, :size] + np.roll(T[:, :, size:], size, axis=1).conj()
        columns[:, :, 0] = delta
        for place, matrix, indices, before, probes in reversed(self._applied):
            band, count = columns.take(indices, axis=1), len(indices) // 2
            if before is not None:
                upper, lower = np.split(band @ before.T, 2, axis=1)
                U = upper[:, :, :count] + lower[:, :, count:].conj()
                V = upper[:, :, count:] + lower[:, :, :count].conj()
                d = band[:, :count, 0] + band[:, count:, 0].conj()
                yield place, Gate(U, V, d, None if probes is None else band[:, :, probes] / 2)
            columns[:, indices] = matrix.T @ band


def _doubled(gate: Gate) -> Array:
    """[[U, V], [V*, U*]]."""
    count = len(gate.U)
    G = np.zeros((2 * count, 2 * count), complex)
    G[:count, :count], G[count:, count:] = gate.U, gate.U.conj()
    if gate.V is not None:
        G[:count, count:], G[count:, :count] = gate.V, gate.V.conj()
    return G
