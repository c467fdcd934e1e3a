"""Fold gates into one Gaussian map as they arrive, in O(M) for a local gate."""

import copy
from collections.abc import Hashable, Sequence

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.gates import Gate

_ROUNDING = 4 * np.finfo(float).eps
_MOST_UNDONE = 1e6


def _transformed(gate: Gate, rows: Array) -> Array:
    """[[U, V], [V*, U*]] applied to `rows`, of shape (2, modes, anything)."""
    direct = np.array((gate.U, gate.U.conj()))
    sizes = np.abs(rows)
    result, bound = direct @ rows, np.abs(gate.U) @ sizes
    if gate.V is not None:
        result += np.array((gate.V, gate.V.conj())) @ rows[::-1]
        bound += np.abs(gate.V) @ sizes[::-1]
    # A sum that cancels down to its own rounding error has no digits left. Calling it zero keeps
    # the exact structure of a gate followed by its inverse.
    result[np.abs(result) < _ROUNDING * bound] = 0
    return result


def _require_digits(gate: Gate, before: Array, after: Array) -> None:
    gain = np.abs(gate.U).max() * np.abs(before).max(initial=0)
    if gain > _MOST_UNDONE * max(np.abs(after).max(initial=0), 1):
        raise InvalidInputError(
            f"This gate undoes a gain of {gain:.3g}, and above {_MOST_UNDONE:.0e} too few digits "
            "are left in double precision. Leave out both this gate and those that it undoes."
        )


class Circuit:
    """A growing experiment. Each row of the map is known by a name; the modes are 0, 1, 2, ...

    Memory depends on the rows and the photons, not on the number of gates.
    """

    def __init__(self, modes: int) -> None:
        self._transfer = np.zeros((2, modes, modes), complex)
        self._transfer[0] = np.eye(modes)
        self._d = np.zeros(modes, complex)
        self._noise: Array | None = None
        self._photons = np.zeros(modes, np.int64)
        self._groups = np.arange(modes)
        # −1 marks a free column.
        self._ports = np.arange(modes)
        self._next_group = modes
        self._row_of: dict[Hashable, int] = {mode: mode for mode in range(modes)}
        self._free_rows: list[int] = []
        self._untouched: dict[Hashable, int] = {mode: mode for mode in range(modes)}
        self.heralds: dict[Hashable, Herald] = {}

    def copy(self) -> "Circuit":
        twin = copy.copy(self)
        vars(twin).update({name: copy.copy(value) for name, value in vars(self).items()})
        return twin

    def apply(self, gate: Gate, modes: Sequence[int]) -> None:
        rows = [self._row_of[mode] for mode in modes]
        before = self._transfer.take(rows, axis=1)
        after = _transformed(gate, before)
        if gate.V is not None and gate.V.any():
            _require_digits(gate, before, after)
            self._join_groups(np.any(before, axis=(0, 1)))
        self._transfer[:, rows] = after
        for mode in modes:
            self._untouched.pop(mode, None)
        shift = self._d.take(rows)
        if shift.any() or gate.d is not None:
            shift = _transformed(gate, np.array((shift, shift.conj()))[:, :, None])[0, :, 0]
            total = shift if gate.d is None else shift + gate.d
            self._d[rows] = np.where(np.abs(total) < _ROUNDING * np.abs(shift), 0, total)
        if self._noise is not None or gate.noise is not None:
            self._apply_to_noise(gate, rows)

    def _apply_to_noise(self, gate: Gate, rows: list[int]) -> None:
        noise, size, count = self._noise_array(), len(self._d), len(rows)
        flat = noise.reshape(2 * size, 2 * size)
        indices = rows + [row + size for row in rows]
        band = _transformed(gate, flat.take(indices, axis=0).reshape(2, count, -1))
        band = band.reshape(2 * count, -1)
        half_done = band.take(indices, axis=1).conj().T.reshape(2, count, -1)
        corner = _transformed(gate, half_done).reshape(2 * count, -1)
        band[:, indices] = corner if gate.noise is None else corner + gate.noise
        flat[indices], flat[:, indices] = band, band.conj().T

    def _noise_array(self) -> Array:
        if self._noise is None:
            self._noise = np.zeros((2, len(self._d)) * 2, complex)
        return self._noise

    def _join_groups(self, inputs: Array) -> None:
        labels = self._groups[inputs]
        if len(labels) > 1:
            self._groups[np.isin(self._groups, labels)] = labels[0]

    def prepare(self, mode: int, photons: int = 0) -> None:
        """Put a Fock state in `mode`, discarding whatever it held."""
        if mode not in self._untouched:
            if mode in self._row_of:
                self.discard(mode)
            row, column = self._new_row(), self._new_column()
            self._row_of[mode], self._untouched[mode] = row, column
            self._transfer[0, row, column] = 1
            self._ports[column], self._groups[column] = mode, self._next_group
            self._next_group += 1
        self._photons[self._untouched[mode]] = photons

    def discard(self, name: Hashable) -> None:
        """Trace a row out."""
        row = self._row_of.pop(name)
        self._untouched.pop(name, None)
        self.heralds.pop(name, None)
        reached = np.flatnonzero(self._transfer[:, row].any(axis=0))
        self._transfer[:, row], self._d[row] = 0, 0
        if self._noise is not None:
            self._noise[:, row], self._noise[:, :, :, row] = 0, 0
        self._free_rows.append(row)
        self._ports[reached[~self._transfer[:, :, reached].any(axis=(0, 1))]] = -1

    def set_aside(self, mode: int) -> Hashable:
        """Take the light in `mode` to a detector, leave vacuum, and return the light's new name."""
        name = ("detector", self._next_group)
        self._row_of[name] = self._row_of.pop(mode)
        self._untouched.pop(mode, None)
        self.prepare(mode)
        return name

    def herald(self, mode: int, outcome: Herald) -> None:
        """Keep only the runs in which a detector on `mode` gives `outcome`."""
        self.heralds[self.set_aside(mode)] = outcome

    def _new_row(self) -> int:
        if not self._free_rows:
            size = len(self._d)
            extra = (0, size // 2 + 1)
            self._transfer = np.pad(self._transfer, ((0, 0), extra, (0, 0)))
            self._d = np.pad(self._d, extra)
            if self._noise is not None:
                self._noise = np.pad(self._noise, ((0, 0), extra) * 2)
            self._free_rows = list(range(size, len(self._d)))
        return self._free_rows.pop()

    def _new_column(self) -> int:
        if (self._ports >= 0).all():
            self._fold_vacuum_inputs()
        if (self._ports >= 0).all():
            extra = (0, len(self._ports) // 2 + 1)
            self._transfer = np.pad(self._transfer, ((0, 0), (0, 0), extra))
            self._photons, self._groups = np.pad(self._photons, extra), np.pad(self._groups, extra)
            self._ports = np.pad(self._ports, extra, constant_values=-1)
        return int(np.argmin(self._ports))

    def _fold_vacuum_inputs(self) -> None:
        """Turn used vacuum inputs into noise once there are many, so that memory stays bounded."""
        vacuum = self._photons == 0
        vacuum[list(self._untouched.values())] = False
        if vacuum.sum() > 2 * len(self._d) + 16:
            columns = self._transfer[:, :, vacuum].reshape(2 * len(self._d), -1)
            noise = self._noise_array()
            noise += (columns @ columns.conj().T).reshape(noise.shape)
            self._transfer[:, :, vacuum], self._ports[vacuum] = 0, -1

    def experiment(self, names: Sequence[Hashable]) -> Experiment:
        """The experiment so far, with `names` as its open rows."""
        rows = [self._row_of[name] for name in (*names, *self.heralds)]
        whole = Experiment(
            self._transfer, self._d, self._noise, self._photons, self._groups, self._ports
        )
        inputs = np.argsort(self._ports, kind="stable")[np.count_nonzero(self._ports < 0) :]
        return whole.select(rows, tuple(self.heralds.values())).with_inputs(inputs)

    def take_finished(self) -> list[Experiment]:
        """Remove the heralds that no longer affect any other row, and return them."""
        if not self.heralds:
            return []
        names = [name for name in self._row_of if name not in self.heralds]
        whole = self.experiment(names)
        names += self.heralds
        finished = [rows for rows in whole.linked_rows if rows[0] >= whole.modes]
        for rows in finished:
            for row in rows:
                self.discard(names[row])
        return [whole.part(rows) for rows in finished]
