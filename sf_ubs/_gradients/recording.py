"""Run a list of steps forwards, then carry cotangents back through it in O(M) for a local gate."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._gradients.families import Family
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.experiment import Herald
from sf_ubs._model.gates import Gate
from sf_ubs._numerics.resources import Resources


class Step(NamedTuple):
    """Put `photons` in each mode, if given; apply `gate`, if given; then require `heralds`.

    `gate` is `family` at `values`.
    """

    modes: Sequence[int]
    photons: int | None = None
    gate: Gate | None = None
    family: Family | None = None
    values: Sequence[Any] = ()
    heralds: Sequence[Herald] = ()


class _Applied(NamedTuple):
    """A gate's rows, and for a trainable one what they held: [transfer | d], and the noise."""

    step: int
    gate: Gate
    rows: list[int]
    columns: Array | None = None
    noise: Array | None = None


def _rows_of(steps: Sequence[Step], modes: int) -> tuple[list[list[int]], list[int], int]:
    """The rows of each step, the last row of each mode, and the number of rows."""
    current, used, count, placed = list(range(modes)), set(), modes, []
    for step in steps:
        if step.photons is not None:
            for mode in step.modes:
                if current[mode] in used:
                    current[mode], count = count, count + 1
        placed.append([current[mode] for mode in step.modes])
        if step.gate is not None:
            used.update(placed[-1])
        for mode, _ in zip(step.modes, step.heralds):
            current[mode], count = count, count + 1
    return placed, current, count


class Recording(Circuit):
    """A circuit that never reuses a row or an input, so that each keeps its meaning backwards.

    Attributes:
        result: The experiment on all the modes.
        result_rows: The row here of each row of `result`.
    """

    def __init__(
        self,
        steps: Sequence[Step],
        modes: int,
        resources: Resources,
        trainable: Collection[int] = (),
    ) -> None:
        placed, current, self.size = _rows_of(steps, modes)
        resources.require(f"A circuit of {self.size} modes", 0, 128.0 * self.size**2)
        super().__init__(self.size)
        self._applied: list[_Applied] = []
        # Before this step there is no noise, and no parameter could add any.
        self._first_noisy = len(steps)
        for index, (step, rows) in enumerate(zip(steps, placed)):
            if step.photons is not None:
                for row in rows:
                    self.prepare(row, step.photons)
            if step.gate is not None:
                applied = _Applied(index, step.gate, rows)
                self._applied.append(self._with_state(applied) if index in trainable else applied)
                self.apply(step.gate, rows)
            if step.family is not None and step.family.noisy:
                self._first_noisy = min(self._first_noisy, index)
            self.heralds.update(zip(rows, step.heralds))
        self.result = self.experiment(current)
        self.result_rows = np.array([*current, *self.heralds], int)

    def _with_state(self, applied: _Applied) -> _Applied:
        rows = applied.rows
        columns = np.empty((2, len(rows), self.size + 1), complex)
        columns[:, :, :-1] = self._transfer.take(rows, axis=1)
        columns[0, :, -1] = self._d.take(rows)
        columns[1, :, -1] = columns[0, :, -1].conj()
        noise = None if self._noise is None else self._noise[:, rows].reshape(2 * len(rows), -1)
        return applied._replace(columns=columns.reshape(2 * len(rows), -1), noise=noise)

    @cached_property
    def reach(self) -> Array:
        """Whether gates lead from each input to each row of `result`, whatever their parameters."""
        reach = np.eye(self.size, dtype=bool)
        for applied in self._applied:
            if len(applied.rows) > 1:
                reach[applied.rows] = reach[applied.rows].any(axis=0)
        return reach[self.result_rows]

    def backwards(self, K: Array, delta: Array, T: Array) -> Iterator[tuple[int, Gate]]:
        """Yield each trainable step with the cotangent of its gate.

        The arguments are cotangents of the final cumulants over all rows and inputs. Going back
        through the transfer matrix, not through its square K, keeps the digits of weak light.
        """
        size = self.size
        # As in `Experiment.covariance`, all of K follows from the lower half of <ξ ξ†>.
        noise = np.zeros_like(K)
        noise[:, size:] = np.roll(K[:, size:], size, axis=2) + K[:, :size].conj()
        noise = (noise + noise.conj().swapaxes(1, 2)) / 2
        transfer = 2 * noise @ self._transfer.reshape(2 * size, size).conj()
        transfer += T[:, :, :size] + np.roll(T[:, :, size:], size, axis=1).conj()
        columns = np.concatenate((transfer, delta[:, :, None]), axis=2)

        for applied in reversed(self._applied):
            count, G = len(applied.rows), _doubled(applied.gate)
            indices = np.array(applied.rows + [row + size for row in applied.rows])
            band = columns.take(indices, axis=1)
            noise_band = noise.take(indices, axis=1) if applied.step >= self._first_noisy else None
            if applied.columns is not None:
                of_G = band @ applied.columns.T
                if applied.noise is not None and noise_band is not None:
                    half_done = applied.noise.copy()
                    half_done[:, indices] = half_done[:, indices] @ G.conj().T
                    of_G += 2 * noise_band @ half_done.T
                lower = of_G[:, count:].conj()
                yield (
                    applied.step,
                    Gate(
                        of_G[:, :count, :count] + lower[:, :, count:],
                        of_G[:, :count, count:] + lower[:, :, :count],
                        band[:, :count, -1] + band[:, count:, -1].conj(),
                        None if noise_band is None else noise_band[:, :, indices],
                    ),
                )
            columns[:, indices] = G.T @ band
            if noise_band is not None:
                noise[:, indices] = G.T @ noise_band
                noise[:, :, indices] = noise[:, :, indices] @ G.conj()


def _doubled(gate: Gate) -> Array:
    """[[U, V], [V*, U*]]."""
    count = len(gate.U)
    G = np.zeros((2 * count, 2 * count), complex)
    G[:count, :count], G[count:, count:] = gate.U, gate.U.conj()
    if gate.V is not None:
        G[:count, count:], G[count:, :count] = gate.V, gate.V.conj()
    return G
