"""The immutable description of an experiment: Fock inputs, one Gaussian map, heralds."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.linalg.lapack import zpstrf

from sf_ubs._checks import Array
from sf_ubs._numerics.structure import components

_Value = TypeVar("_Value")
_REMEMBERED = 32


class Herald(NamedTuple):
    """A detector's outcome: exactly `photons`, or any number above zero for a `click`."""

    photons: int
    click: bool = False


@dataclass(frozen=True, eq=False)
class Experiment:
    """Outputs ξ = (a, a†) that equal `transfer` a_in + conjugate terms + (d, d*) + noise.

    The rows are the open modes, followed by one row for each herald.

    Attributes:
        transfer: [U, V*], of shape (2, rows, inputs).
        d: The displacement of each row.
        noise: <ξ ξ†> of the added operators, of shape (2, rows, 2, rows), or None.
        photons: The Fock state of each input.
        groups: A label for each input. Inputs were squeezed together only if it is the same.
        ports: The mode through which each input entered.
        heralds: The outcome required of each row after the open ones.
    """

    transfer: Array
    d: Array
    noise: Array | None
    photons: Array
    groups: Array
    ports: Array
    heralds: tuple[Herald, ...] = ()
    _memory: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def U(self) -> Array:
        return self.transfer[0]

    @property
    def V(self) -> Array:
        return self.transfer[1].conj()

    @property
    def rows(self) -> int:
        return len(self.d)

    @property
    def modes(self) -> int:
        """The number of open modes."""
        return self.rows - len(self.heralds)

    @property
    def is_unitary(self) -> bool:
        """Whether nothing is lost, added, discarded or heralded."""
        return self.noise is None and not self.heralds and len(self.photons) == self.rows

    @cached_property
    def is_passive(self) -> bool:
        """Whether no photon is ever created."""
        noisy = self.noise is not None and self.noise[1].any()
        return not (self.transfer[1].any() or self.d.any() or noisy)

    def remember(self, key: Hashable, compute: Callable[[], _Value]) -> _Value:
        """`compute()`, kept with this experiment for the next question."""
        value = self._memory.get(key, self)
        if value is self:
            value = compute()
            if len(self._memory) >= _REMEMBERED:
                self._memory.clear()
            self._memory[key] = value
        return value

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_memory": {}}

    def select(self, rows: Sequence[int] | Array, heralds: tuple[Herald, ...]) -> "Experiment":
        """Only `rows`, of which the last have `heralds`; the others are traced out."""
        rows = np.asarray(rows, int)
        noise = None if self.noise is None else self.noise[:, rows][:, :, :, rows]
        if noise is not None and not noise.any():
            noise = None
        return replace(
            self, transfer=self.transfer[:, rows], d=self.d[rows], noise=noise, heralds=heralds
        )

    def with_inputs(self, inputs: Array) -> "Experiment":
        """Only these inputs, given as indices or as a mask."""
        return replace(
            self,
            transfer=self.transfer[:, :, inputs],
            photons=self.photons[inputs],
            groups=self.groups[inputs],
            ports=self.ports[inputs],
        )

    def marginal(self, modes: Sequence[int]) -> "Experiment":
        """These open modes, in this order, and every herald."""
        modes = tuple(modes)
        if modes == tuple(range(self.modes)):
            return self
        rows = [*modes, *range(self.modes, self.rows)]
        return self.remember(("marginal", modes), lambda: self.select(rows, self.heralds))

    def part(self, rows: Array) -> "Experiment":
        """The ascending `rows` with their own heralds, and only the inputs that reach them."""
        heralds = tuple(self.heralds[row - self.modes] for row in rows if row >= self.modes)
        chosen = self if len(rows) == self.rows else self.select(rows, heralds)
        reached = np.any(chosen.transfer, axis=(0, 1))
        return chosen if reached.all() else chosen.with_inputs(reached)

    @cached_property
    def linked_rows(self) -> list[Array]:
        """Sets of rows that share no input and no noise with the other sets."""
        support: Array = np.any(self.transfer, axis=0)
        if support.all(axis=0).any() and self.rows:
            return [np.arange(self.rows)]
        weights = support.astype(np.float32)
        linked = weights @ weights.T > 0
        if self.noise is not None:
            linked |= self.noise.any(axis=(0, 2))
        return components(linked)

    @cached_property
    def covariance(self) -> Array:
        """Γ = <:δξ δξ†:>, of shape (2 rows, 2 rows), with vacuum in place of the photons."""
        rows = self.rows
        stacked = self.transfer.reshape(2 * rows, -1)
        lower = self.transfer[1] @ stacked.conj().T
        if self.noise is not None:
            lower = lower + self.noise[1].reshape(rows, 2 * rows)
        # The upper half follows by conjugation; subtracting the commutator would lose weak light.
        return np.vstack((np.roll(lower.conj(), rows, axis=1), lower))

    def purified(self, kept: Array) -> Array:
        """[U, V*] with the inputs `kept` first, then few vacuum inputs for all else."""
        vacuum = np.delete(self.transfer, kept, axis=2).reshape(2 * self.rows, -1)
        if self.noise is not None:
            vacuum = np.hstack((vacuum, _square_root(self.noise.reshape(2 * self.rows, -1))))
        if vacuum.shape[1] > 2 * self.rows + 16:
            vacuum = np.conj(np.linalg.qr(vacuum.conj().T, mode="r")).T
        return np.concatenate((self.transfer[:, :, kept], vacuum.reshape(2, self.rows, -1)), axis=2)


def _square_root(gram: Array) -> Array:
    """A matrix F of few columns with F F† = `gram`, which keeps exact zeros and weak entries."""
    scale = np.sqrt(np.maximum(gram.diagonal().real, 0))
    used = np.flatnonzero(scale)
    if not len(used):
        return np.zeros((len(gram), 0), complex)
    unit = gram[np.ix_(used, used)] / np.outer(scale[used], scale[used])
    factor, pivots, rank, _ = zpstrf(unit, lower=True, tol=4e-16 * len(used))
    root = np.zeros((len(gram), rank), complex)
    root[used[pivots - 1]] = np.tril(factor[:, :rank])
    return scale[:, None] * root
