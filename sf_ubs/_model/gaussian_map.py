"""Gates fold into one Gaussian map as they arrive, in O(M) for a local gate.

Loss is a beamsplitter to an extra mode, so noise is held as further columns of the map. The noise's
covariance would square the condition number, and lose weak light beside strong.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.experiment import Experiment, Herald
from sf_ubs._model.gates import Gate
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.inputs.fock import VACUUM
from sf_ubs._numerics.algebra.matrices import compressed, product
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision
from sf_ubs._numerics.precision.error_control import disturbances

_ROUNDING = 4 * np.finfo(float).eps
_LARGEST_UNDONE_GAIN = 1e6
_CONTAINERS = (np.ndarray, list, dict)
# A column that holds no input has one of these marks in place of an input's port.
_FREE, _NOISE, _DISPLACEMENT = -1, -2, -3


class NormalPosition(NamedTuple):
    """The normal distribution of a row's x at ħ = 2.

    `spare` is the serial number of an input that its measurement uses up, if no noise reaches it.
    """

    mean: float
    deviation: float
    spare: int | None


def _transformed(gate: Gate, rows: Array, precision: Precision) -> Array:
    """Apply the gate to `rows` of the map, of shape (versions, 2, modes, columns)."""
    result = product(np.array((gate.U, precision.conjugate(gate.U))), rows)
    if gate.V is not None:
        result += product(np.array((gate.V, precision.conjugate(gate.V))), rows[:, ::-1])
    if gate.d is not None:
        result[..., 0] += np.array((gate.d, precision.conjugate(gate.d)))
    return result


def _drop_rounding(gate: Gate, before: Array, after: Array) -> None:
    """Zero the sums that cancel down to their own rounding error, and so have no digits left.

    That keeps the exact structure of a gate followed by its inverse.
    """
    sizes, sizes_after = np.abs(before[0]), np.abs(after[0])
    bound = product(np.abs(gate.U), sizes)
    if gate.V is not None:
        bound += np.abs(gate.V) @ sizes[::-1]
        gain = np.abs(gate.U).max() * sizes[..., 1:].max(initial=0)
        if gain > _LARGEST_UNDONE_GAIN * max(sizes_after[..., 1:].max(initial=0), 1):
            raise InvalidInputError(
                f"This gate undoes a gain of {gain:.3g}, and above {_LARGEST_UNDONE_GAIN:.0e} too "
                "few digits are left in double precision. Leave out both this gate and those that "
                "it undoes."
            )
    after *= sizes_after >= _ROUNDING * bound


class GaussianMap:
    """The outputs (a, a†) as rows, with a column for the displacement, each input and each noise.

    Rows have names. The reference wavepacket of a mode has the mode's name, which is 0, 1, 2, ...
    at first, and any other wavepacket is named (name, label).

    In double precision a second version is kept, which is disturbed at every gate. Memory depends
    on the rows and the photons, not on the number of gates.

    A map that `is_trainable` also keeps the inputs and the wavepackets that hold no light for its
    rows, since a small change of a parameter may bring some.
    """

    def __init__(self, modes: int, precision: Precision = DOUBLE, is_trainable: bool = False):
        self.precision, self.is_trainable = precision, is_trainable
        self._columns = precision.zeros((2 if precision is DOUBLE else 1, 2, modes, 1 + modes))
        self._columns.reshape(len(self._columns), 2, -1)[:, 0, 1 :: 2 + modes] += 1
        self._ports = np.array([_DISPLACEMENT, *range(modes)])
        self._inputs = np.array([VACUUM]).repeat(1 + modes)
        # Each preparation has a serial number, which unlike its column is never used again.
        self._serials = np.arange(-1, modes)
        self._next_serial = modes
        self._squeezed_with = self._serials.copy()
        self._row_of: dict[Hashable, int] = {mode: mode for mode in range(modes)}
        self._free_rows: list[int] = []
        # A row on which no gate has acted yet is mapped to the column of its input.
        self._untouched: dict[Hashable, int] = {mode: 1 + mode for mode in range(modes)}
        self._wavepackets: dict[Hashable, tuple[int, ...]] = {}
        self._disturbance_count = 0
        # This turns false once vacuum inputs have become noise.
        self.has_all_inputs = True

    def copy(self) -> Self:
        duplicate = object.__new__(type(self))
        for name, value in vars(self).items():
            setattr(duplicate, name, value.copy() if isinstance(value, _CONTAINERS) else value)
        return duplicate

    def apply(self, gate: Gate, modes: Sequence[Hashable]) -> None:
        noise_columns: Any = [] if gate.noise is None else self._new_columns(gate.noise.shape[2])
        rows = [self._row_of[mode] for mode in modes]
        before = self._columns.take(rows, axis=2)
        after = _transformed(gate, before, self.precision)
        # A gate on rows that each hold one input adds no two terms, so nothing can cancel.
        is_first = all(map(self._untouched.__contains__, modes))
        adds_terms = len(rows) > 1 or gate.V is not None or gate.d is not None
        if self.precision is DOUBLE and adds_terms and not is_first:
            _drop_rounding(gate, before, after)
        if len(noise_columns):
            after[..., noise_columns] = gate.noise
            self._ports[noise_columns] = _NOISE
        self._store(rows, after)
        is_one_input = is_first and len(modes) == 1
        if gate.V is not None and not is_one_input and np.count_nonzero(gate.V != 0):
            self._squeeze_together(before[0])
        for mode in modes:
            self._untouched.pop(mode, None)

    def _store(self, rows: Any, after: Array) -> None:
        """Replace these rows in all versions, and disturb those of the second version."""
        if self.precision is DOUBLE:
            numbers = after[1].reshape(-1).view(float)
            numbers += numbers * disturbances(len(numbers), self._disturbance_count)
            self._disturbance_count += len(numbers)
        self._columns[:, :, rows] = after

    def _squeeze_together(self, rows: Array) -> None:
        """Give one label to all the inputs that reach `rows`, which have the shape of a version."""
        is_reached = (rows != 0).any(axis=(0, 1)) & (self._ports >= 0)
        first, *others = set(self._squeezed_with[is_reached].tolist()) or [0]
        for label in others:
            self._squeezed_with[self._squeezed_with == label] = first

    def position(self, name: Hashable) -> NormalPosition | None:
        """Describe x = a + a† of one row, or return None if more than vacuum inputs reach it."""
        halves = self._columns[0, :, self._row_of[name]]
        reached = np.flatnonzero(halves.any(axis=0))
        ports = self._ports[reached].tolist()
        for port, state in zip(ports, self._inputs[reached].tolist()):
            if port >= 0 and (state.photons or not state.is_finite):
                return None
        weights = halves[0] + halves[1]
        sizes = np.abs(weights[1:])
        spare = None if _NOISE in ports else int(self._serials[1 + sizes.argmax()])
        return NormalPosition(weights[0].real.item(), math.sqrt(sizes @ sizes), spare)

    def collapse(self, name: Hashable, x: float, spare: int | None) -> None:
        """Condition all rows on the outcome `x` of one, which `position` has described.

        Subtracting the best linear estimate from each row leaves it independent of that outcome. It
        is the feed-forward that would undo the outcome's effect, followed by that effect itself.
        """
        precision = self.precision
        row = self._row_of[name]
        self._untouched.pop(name, None)
        weights = self._columns[:, 0, row] + self._columns[:, 1, row]
        conjugates = precision.conjugate(weights[:, 1:, None])
        variances = weights[:, None, 1:] @ conjugates
        # The half V* has no term of size 1 that would cancel, so weak light keeps its digits.
        slopes = (self._columns[:, 1, :, 1:] @ conjugates / variances)[..., 0]
        is_changed = slopes[0] != 0
        if spare is not None:
            column = ((self._serials == spare) & (self._ports >= 0)).argmax()
            is_changed |= (self._columns[0, :, :, column] != 0).any(axis=0)
        rows = is_changed.nonzero()[0]
        after, slopes = self._columns.take(rows, axis=2), slopes.take(rows, axis=1)[..., None]
        self._squeeze_together(np.concatenate((after[0], self._columns[0, :, row, None]), axis=1))
        weights[:, 0] -= x
        after[:, 0] -= precision.conjugate(slopes) * weights[:, None]
        after[:, 1] -= slopes * weights[:, None]
        if spare is not None:
            # No row holds the measured combination of the inputs any more. A reflection makes that
            # the spare input, which is then dropped, so that a pure state stays visibly pure.
            unit = weights / precision.sqrt(variances[:, 0])
            pivot = unit[:, column, None]
            normal = unit * (precision.conjugate(pivot) / (np.abs(pivot) * (1 + np.abs(pivot))))
            after[..., 1:] -= after[..., column, None] * normal[:, None, None, 1:]
        self._store(rows, after)
        if spare is not None:
            self._free(np.array([column]))
        self.has_all_inputs = False

    def prepare(self, mode: int, state: Input = VACUUM, label: int = 0) -> Hashable:
        """Replace the light in one wavepacket of `mode` by an input, and return the row's name."""
        name = (mode, label) if label else mode
        if label and name not in self._row_of:
            self._wavepackets[mode] = (*self.labels(mode), label)
        if name not in self._untouched:
            if name in self._row_of:
                self._release(name)
            row = self._row_of[name] = self._new_row()
            column = self._untouched[name] = self._new_columns(1)[0]
            self._columns[:, 0, row, column] += 1
            self._ports[column] = mode
            self._inputs[column] = state
            self._serials[column] = self._squeezed_with[column] = self._next_serial
            self._next_serial += 1
        elif self._inputs[self._untouched[name]] != state:
            self._inputs[self._untouched[name]] = state
        return name

    def row_names(self) -> list[Hashable]:
        return list(self._row_of)

    def labels(self, name: Hashable) -> tuple[int, ...]:
        """Return the labels of a mode's wavepackets that have a row, except the reference."""
        return self._wavepackets.get(name, ())

    def new_label(self) -> int:
        """Return an unused wavepacket label. It is negative, since users' labels are 0, 1, ..."""
        return -1 - self._next_serial

    def row_name(self, mode: Any, label: int) -> Hashable:
        """Return the name of one wavepacket of `mode`, adding a row of vacuum if it has none."""
        name = (mode, label) if label else mode
        return name if name in self._row_of else self.prepare(mode, VACUUM, label)

    def discard_others(self, name: Hashable) -> None:
        """Trace out every wavepacket of a mode but the reference."""
        for label in self._wavepackets.pop(name, ()):
            self._release((name, label))

    def discard(self, name: Hashable) -> None:
        """Trace a mode out."""
        self.discard_others(name)
        self._release(name)

    def rename(self, name: Hashable, new_name: Hashable) -> None:
        if labels := self._wavepackets.pop(name, ()):
            self._wavepackets[new_name] = labels
        for old, new in (name, new_name), *(((name, k), (new_name, k)) for k in labels):
            self._row_of[new] = self._row_of.pop(old)
            self._untouched.pop(old, None)

    def _release(self, name: Hashable) -> None:
        """Free a row for reuse, and with it the columns that reached no other row."""
        row = self._row_of.pop(name)
        self._untouched.pop(name, None)
        reached = 1 + np.flatnonzero((self._columns[0, :, row, 1:] != 0).any(axis=0))
        self._columns[:, :, row] = self.precision.zeros(1)
        self._free_rows.append(row)
        if not self.is_trainable:
            self._free(reached[~(self._columns[0][:, :, reached] != 0).any(axis=(0, 1))])

    def _free(self, columns: Array) -> None:
        self._columns[..., columns] = self.precision.zeros(1)
        self._ports[columns] = _FREE

    def _grow(self, axis: int, extra: int) -> None:
        shape = list(self._columns.shape)
        shape[axis] = extra
        self._columns = np.concatenate((self._columns, self.precision.zeros(shape)), axis=axis)

    def _new_row(self) -> int:
        if not self._free_rows:
            size = self._columns.shape[2]
            self._grow(2, size // 2 + 1)
            self._free_rows = list(range(size, self._columns.shape[2]))
        return self._free_rows.pop()

    def _new_columns(self, count: int) -> Array:
        if len(free := (self._ports == _FREE).nonzero()[0]) >= count:
            return free[:count]
        self._compress_noise()
        if np.count_nonzero(self._ports == _FREE) < count:
            extra = len(self._ports) // 2 + count
            self._grow(3, extra)
            self._ports = np.append(self._ports, np.full(extra, _FREE))
            self._inputs = np.append(self._inputs, np.full(extra, VACUUM))
            self._serials = np.append(self._serials, np.full(extra, -1))
            self._squeezed_with = np.append(self._squeezed_with, np.full(extra, -1))
        return np.flatnonzero(self._ports == _FREE)[:count]

    def _compress_noise(self) -> None:
        """Bound the memory: count used vacuum inputs as noise, and merge the noise's columns."""
        rows = self._columns.shape[2]
        vacuum = (self._ports >= 0) & (self._inputs == VACUUM)
        vacuum[list(self._untouched.values())] = False
        # A map that is folded again must still have every input that the first one kept.
        if vacuum.sum() > 2 * rows + 16 and self.precision is DOUBLE:
            self._ports[vacuum] = _NOISE
            self.has_all_inputs = False
        noise = np.flatnonzero(self._ports == _NOISE)
        if len(noise) > 3 * rows + 16:
            versions = self._columns[..., noise].reshape(-1, 2 * rows, len(noise))
            self._free(noise)
            for version, factor in zip(self._columns, versions):
                fewer = compressed(factor, self.precision).reshape(2, rows, -1)
                version[..., noise[: fewer.shape[2]]] = fewer
                self._ports[noise[: fewer.shape[2]]] = _NOISE

    def input_serials(self) -> Array:
        """Return the serial numbers of the inputs, by ascending port."""
        inputs = (self._ports >= 0).nonzero()[0]
        return self._serials[inputs[np.lexsort((self._serials[inputs], self._ports[inputs]))]]

    def versions(
        self, names: Sequence[Hashable], heralds: tuple[Herald, ...], serials: Array
    ) -> list[Experiment]:
        """Return each version as an experiment with the rows `names` and the inputs `serials`."""
        present = (self._ports >= 0).nonzero()[0]
        column_of = dict(zip(self._serials[present].tolist(), present.tolist()))
        inputs = np.array([column_of.get(serial, 0) for serial in serials.tolist()], int)
        others = self._ports != _FREE
        others[inputs] = others[0] = False
        columns = self._columns.take([self._row_of[name] for name in names], axis=2)
        transfer, noise = columns.take(inputs, axis=3), columns.compress(others, axis=3)
        if np.count_nonzero(inputs) < len(inputs):
            # An input that reaches no row any more has no column.
            transfer[..., inputs == 0] = self.precision.zeros(1)
        if noise.shape[3]:
            noise = noise.compress((noise != 0).any(axis=(0, 1, 2)), axis=3)
        labels = tuple(self._inputs[inputs]), self._squeezed_with[inputs], self._ports[inputs]
        return [
            Experiment(*arrays, *labels, heralds, self.precision)
            for arrays in zip(transfer, columns[:, 0, :, 0].copy(), noise)
        ]
