"""Differentiate results in the gates' parameters, by the chain rule from the last gate back.

The cotangent of an array holds the derivatives of the results in that array's entries. A slot names
one trained parameter, by the place of its event in the record and its index in that event. Going
back through a gate on a few modes takes O(M) steps.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._gradients import parameters
from sf_ubs._gradients.slots import Slot, is_zero_share, owner_of
from sf_ubs._gradients.trainable import events_of, record_of
from sf_ubs._model import record, wavepackets
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.gates import Gate
from sf_ubs._model.gaussian_map import GaussianMap
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.inputs.fock import VACUUM
from sf_ubs._model.operations import Step
from sf_ubs._numerics.running.resources import Resources


class _Wiring(GaussianMap):
    """This map lists its gates and the rows that they act on, and does not multiply them.

    Rows are never reused, so a row's number is the serial number of the input that it starts from.

    Attributes:
        gates: The gates so far, each with its rows.
        prepared: The rows that have received an input other than vacuum.
    """

    def __init__(self, modes: int) -> None:
        super().__init__(modes, is_trainable=True)
        self.gates: list[tuple[Gate, list[int]]] = []
        self.prepared: list[int] = []

    @property
    def size(self) -> int:
        """The number of rows so far, which is also the number of inputs."""
        return self._next_serial

    def rows(self, names: Sequence[Hashable]) -> list[int]:
        return [self._row_of[name] for name in names]

    def apply(self, gate: Gate, modes: Sequence[Hashable]) -> None:
        self.gates.append((gate, self.rows(modes)))
        for mode in modes:
            self._untouched.pop(mode, None)

    def prepare(self, mode: int, state: Input = VACUUM, label: int = 0) -> Hashable:
        name = super().prepare(mode, state, label)
        if state is not VACUUM:
            self.prepared += self.rows([name])
        return name

    def _new_row(self) -> int:
        if self.size >= self._columns.shape[2]:
            self._grow(2, self.size // 2 + 1)
        return self.size

    def _release(self, name: Hashable) -> None:
        del self._row_of[name]
        self._untouched.pop(name, None)


class _Applied(NamedTuple):
    """The backward pass keeps this about each gate that it must go back through.

    Attributes:
        matrix: The matrix by which the gate acts on ξ = (a, a†).
        indices: The entries of ξ that the gate acts on.
        before: Those rows of the map as they were before the gate.
        unit_columns: The extra columns that give the derivative in its noise, if that is trained.
        rules: For each trained slot that the gate depends on, the rule for its derivative.
    """

    matrix: Array
    indices: Array
    before: Array
    unit_columns: slice | None
    rules: dict[Slot, parameters.Rule]


class BackwardPass:
    """This pass runs a circuit forwards once, and then carries derivatives back through its gates.

    It holds the map as ξ = columns · (1, inputs, noise). Unlike the experiment, it keeps every row
    and input that the circuit ever had, and never compresses the columns. Going back through the
    columns, rather than the covariance matrix that is their square, keeps the digits of weak light.

    A gate whose noise is trained adds the columns of an identity matrix, which stand for no light.
    Their cotangents are twice the cotangent of the noise's covariance.

    Attributes:
        whole: The experiment of the whole circuit, with its record.
        slots: Those of the given slots whose derivatives this pass can give.
        input_changes: For a slot of a cat or a GKP state, the derivatives of the input's numbers.
        size, width: The number of rows of this pass, and its number of columns.
        rows, inputs: The number that this pass gives to each row and each input of the experiment.
        reach: For each row and input of this pass, whether gates connect them at any parameters.
        place_of_input: For each input but vacuum, the place in the record of the step that made it.
        place_of_herald: For each herald, its place in the record.
    """

    def __init__(self, whole: Experiment, slots: Collection[Slot], resources: Resources) -> None:
        """Run the record of `whole` forwards."""
        self.whole = whole
        self.slots: set[Slot] = set()
        self.input_changes: dict[Slot, Array] = {}
        for slot in slots:
            owner = owner_of(whole, slot)
            if parameters.is_in_input(owner, slot[1]):
                if (changes := parameters.input_changes(owner, slot[1])) is None:
                    continue
                self.input_changes[slot] = changes
            # The derivative in a transmission, overlap or efficiency η divides by √η, so η = 0 is
            # left to a difference quotient.
            if not is_zero_share(owner, slot[1]):
                self.slots.add(slot)
        indices_at = defaultdict(list)
        for place, index in self.slots:
            indices_at[place].append(index)
        wiring = _Wiring(record_of(whole).modes)
        heralds: record.Heralds = {}
        self.place_of_input: dict[int, int] = {}
        herald_places: dict[Any, int] = {}
        # These two refer to a gate by its position in `wiring.gates`.
        rules: dict[int, dict[Slot, parameters.Rule]] = {}
        with_trained_noise = set()
        for place, event in enumerate(events_of(whole)):
            if not isinstance(event, Step):
                record.fold(event, wiring, heralds)
                herald_places = dict.fromkeys(heralds, place) | herald_places
                continue
            for gate, names, role in wavepackets.gates_of(wiring, event):
                if trained := indices_at.get(place):
                    found = ((k, parameters.rule_for(event, k, gate, role)) for k in trained)
                    rules[len(wiring.gates)] = {(place, k): rule for k, rule in found if rule}
                    if parameters.changes_noise(event, trained):
                        with_trained_noise.add(len(wiring.gates))
                wiring.apply(gate, names)
            while wiring.prepared:
                self.place_of_input[wiring.prepared.pop()] = place
        self.place_of_herald = [herald_places[names] for names in heralds]
        self.rows = np.array(wiring.rows(record_of(whole).rows), int)
        self.inputs = record_of(whole).serials
        self.size = wiring.size
        self.reach = np.eye(self.size, dtype=bool)
        for _, rows in wiring.gates:
            if len(rows) > 1:
                self.reach[rows] = self.reach[rows].any(axis=0)
        self._run(wiring.gates, rules, with_trained_noise, resources)

    def _run(
        self,
        gates: list[tuple[Gate, list[int]]],
        rules: dict[int, dict[Slot, parameters.Rule]],
        with_trained_noise: set[int],
        resources: Resources,
    ) -> None:
        """Apply the gates to the columns, and keep what `slopes` needs to go back through them."""
        size = self.size
        noise_columns = sum(gate.noise.shape[2] for gate, _ in gates if gate.noise is not None)
        extra_columns = sum(2 * len(gates[number][1]) for number in with_trained_noise)
        self.width = 1 + size + noise_columns + extra_columns
        stored_rows = size + sum(len(rows) for _, rows in gates)
        resources.require("The backward pass", 0, 32.0 * stored_rows * self.width)
        self._columns = np.zeros((2 * size, self.width), complex)
        self._columns[:size, 1 : 1 + size] = np.eye(size)
        self._applied: list[_Applied] = []
        is_light = np.ones(self.width)
        end = 1 + size
        for number, (gate, rows) in enumerate(gates):
            indices = np.array([*rows, *(row + size for row in rows)])
            matrix = _doubled(gate)
            before = self._columns.take(indices, axis=0)
            after = matrix @ before
            before = before[:, :end] * is_light[:end]
            if gate.d is not None:
                after[:, 0] += np.concatenate((gate.d, gate.d.conj()))
            if gate.noise is not None:
                after[:, end : end + gate.noise.shape[2]] = gate.noise.reshape(len(indices), -1)
                end += gate.noise.shape[2]
            unit_columns = slice(end, end + len(indices)) if number in with_trained_noise else None
            if unit_columns:
                after[:, unit_columns] = np.eye(len(indices))
                is_light[unit_columns] = 0
                end += len(indices)
            self._columns[indices] = after
            # No derivative is needed before the first trained gate.
            if self._applied or rules.get(number):
                self._applied.append(
                    _Applied(matrix, indices, before, unit_columns, rules.get(number, {}))
                )

    def slopes(self, K: Array, delta: Array, T: Array) -> dict[Slot, Array]:
        """Return the derivatives in the gates' slots, given the cotangents of the final state.

        `K`, `delta` and `T` are the derivatives of the results in the second moments, the means and
        the inputs' weights in ξ, as `cotangents.py` defines them. Their first axis runs over the
        results, and the others over all the rows or inputs of this pass.
        """
        size = self.size
        # As in `light.covariance`, all of K follows from the lower half of <ξ ξ†>.
        square = np.zeros_like(K)
        square[:, size:] = np.roll(K[:, size:], size, axis=2) + K[:, :size].conj()
        square += square.conj().swapaxes(1, 2)
        # The axes are (row, result, column), so that each gate takes a few large products.
        flat = square.swapaxes(0, 1).reshape(-1, 2 * size) @ self._columns.conj()
        columns = flat.reshape(2 * size, len(K), -1)
        of_inputs = T[:, :, :size] + np.roll(T[:, :, size:], size, axis=1).conj()
        columns[:, :, 1 : 1 + size] += of_inputs.swapaxes(0, 1)
        columns[:, :, 0] = delta.T
        slopes: dict[Slot, Any] = defaultdict(int)
        for matrix, indices, before, unit_columns, rules in reversed(self._applied):
            of_gate_rows = columns[indices]
            count = len(indices) // 2
            used = before.shape[1]
            of_used_columns = of_gate_rows[:, :, :used].reshape(-1, used)
            if rules:
                # The gate's matrix holds U and V twice, so each cotangent is a sum of two blocks.
                of_matrix = of_used_columns @ before.T
                of_matrix = of_matrix.reshape(2 * count, -1, 2 * count).swapaxes(0, 1)
                upper = of_matrix[:, :count]
                lower = of_matrix[:, count:].conj()
                U = upper[:, :, :count] + lower[:, :, count:]
                V = upper[:, :, count:] + lower[:, :, :count]
                d = (of_gate_rows[:count, :, 0] + of_gate_rows[count:, :, 0].conj()).T
                noise = unit_columns and of_gate_rows[:, :, unit_columns].swapaxes(0, 1) / 2
                for slot, rule in rules.items():
                    slopes[slot] += rule(Gate(U, V, d, noise))
            carried_back = matrix.T @ of_used_columns.reshape(2 * count, -1)
            columns[indices, :, :used] = carried_back.reshape(2 * count, -1, used)
        return slopes


def _doubled(gate: Gate) -> Array:
    """Return the matrix [[U, V], [V*, U*]] by which a gate acts on ξ."""
    count = len(gate.U)
    G = np.zeros((2 * count, 2 * count), complex)
    G[:count, :count], G[count:, count:] = gate.U, gate.U.conj()
    if gate.V is not None:
        G[:count, count:], G[count:, :count] = gate.V, gate.V.conj()
    return G
