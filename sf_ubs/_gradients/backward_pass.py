"""Carry cotangents back through a circuit's record, in O(M) for a local gate."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._gradients.parameters import NOISY
from sf_ubs._gradients.trainable import events_of, record_of
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.gates import Gate
from sf_ubs._model.operations import Step
from sf_ubs._numerics.running.resources import Resources


class _Applied(NamedTuple):
    """A gate as a `matrix` on some `indices` of ξ.

    Attributes:
        before: What those rows of the map held before it, if the gate is trainable.
        unit_columns: The columns that follow its noise, if that is trainable.
    """

    place: int
    matrix: Array
    indices: Array
    before: Array | None
    unit_columns: slice | None


class BackwardPass:
    """The map ξ = columns · (1, inputs, noise), with no column ever mixed with another.

    Going back through the columns, not through their square, keeps the digits of weak light. A gate
    whose noise is trainable also gets unit columns that belong to no light. Their cotangents are
    twice the cotangent of the noise's covariance.
    """

    def __init__(self, whole: Experiment, trainable: Collection[int], resources: Resources) -> None:
        """Run the circuit forwards. `trainable` holds places among the recorded events."""
        self._size = size = record_of(whole).modes
        steps = {k: step for k, step in enumerate(events_of(whole)) if isinstance(step, Step)}
        gates = {k: step.gate() for k, step in steps.items() if step.operation.gate is not None}
        noisy = {k for k in trainable if not NOISY.isdisjoint(steps[k].operation.parameters)}
        noises = sum(gate.noise.shape[2] for gate in gates.values() if gate.noise is not None)
        self.width = 1 + size + noises + sum(2 * len(steps[k].modes) for k in noisy)
        stored = size + sum(len(steps[k].modes) for k in trainable)
        resources.require("The backward pass", 0, 32.0 * stored * self.width)
        self._columns = np.zeros((2 * size, self.width), complex)
        self._columns[:size, 1 : 1 + size] = np.eye(size)
        self._applied = []
        is_light = np.ones(self.width)
        end = 1 + size
        for place, gate in gates.items():
            indices = np.array([*steps[place].modes, *(row + size for row in steps[place].modes)])
            matrix = _doubled(gate)
            before = self._columns.take(indices, axis=0)
            after = matrix @ before
            if gate.d is not None:
                after[:, 0] += np.concatenate((gate.d, gate.d.conj()))
            if gate.noise is not None:
                after[:, end : end + gate.noise.shape[2]] = gate.noise.reshape(len(indices), -1)
                end += gate.noise.shape[2]
            unit_columns = slice(end, end + len(indices)) if place in noisy else None
            if unit_columns:
                after[:, unit_columns] = np.eye(len(indices))
                is_light[unit_columns] = 0
                end += len(indices)
            self._columns[indices] = after
            kept = before * is_light if place in trainable else None
            self._applied.append(_Applied(place, matrix, indices, kept, unit_columns))

    def cotangents(self, K: Array, delta: Array, T: Array) -> Iterator[tuple[int, Gate]]:
        """Yield the place of each trainable step, with the cotangent of its gate.

        The arguments are cotangents of the final cumulants over all rows and inputs.
        """
        size = self._size
        # As in `light.covariance`, all of K follows from the lower half of <ξ ξ†>.
        square = np.zeros_like(K)
        square[:, size:] = np.roll(K[:, size:], size, axis=2) + K[:, :size].conj()
        columns = (square + square.conj().swapaxes(1, 2)) @ self._columns.conj()
        columns[:, :, 1 : 1 + size] += T[:, :, :size] + np.roll(T[:, :, size:], size, axis=1).conj()
        columns[:, :, 0] = delta
        for place, matrix, indices, before, unit_columns in reversed(self._applied):
            band = columns.take(indices, axis=1)
            count = len(indices) // 2
            if before is not None:
                upper, lower = np.split(band @ before.T, 2, axis=1)
                U = upper[:, :, :count] + lower[:, :, count:].conj()
                V = upper[:, :, count:] + lower[:, :, :count].conj()
                d = band[:, :count, 0] + band[:, count:, 0].conj()
                noise = None if unit_columns is None else band[:, :, unit_columns] / 2
                yield place, Gate(U, V, d, noise)
            columns[:, indices] = matrix.T @ band


def _doubled(gate: Gate) -> Array:
    """Return the matrix [[U, V], [V*, U*]] by which a gate acts on ξ."""
    count = len(gate.U)
    G = np.zeros((2 * count, 2 * count), complex)
    G[:count, :count], G[count:, count:] = gate.U, gate.U.conj()
    if gate.V is not None:
        G[:count, count:], G[count:, :count] = gate.V, gate.V.conj()
    return G
