"""Say which answers to a question are wanted: a list of them, or all below a cutoff."""

import math
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.running.resources import entry_count

# A question without indexed rows has one entry, which is this row of no indices.
NO_INDICES = np.zeros((1, 0), np.int64)


class Layout(Enum):
    """Whether an entry is <ket|ψ>, <ket|ρ|ket>, or <ket|ρ|bra> indexed by (ket 0, bra 0, ...)."""

    AMPLITUDES = 1
    DIAGONAL = 2
    MATRIX = 3


@dataclass(frozen=True, eq=False)
class Entries:
    """Some entries of an array of this `shape`, which may each be off by e^`log_floor`.

    Attributes:
        listed: The indices of each entry as a row, or None for the whole array.
        wanted: The flat indices that are still wanted of a whole array, or None for all.
        are_final: False if they go into a larger calculation, which then makes the second run.
    """

    layout: Layout
    shape: tuple[int, ...]
    log_floor: float
    listed: Array | None = None
    wanted: Array | None = None
    are_final: bool = True

    @classmethod
    def listing(cls, kets: Array, bras: Array | None, log_floor: float) -> "Entries":
        """List <ket|ρ|bra> for each row of `kets` and `bras`, or the diagonal if `bras` is None."""
        layout, listed = Layout.DIAGONAL, kets
        if bras is not None:
            layout, listed = Layout.MATRIX, np.stack((kets, bras), axis=2).reshape(len(kets), -1)
        return cls(layout, tuple((listed.max(axis=0, initial=0) + 1).tolist()), log_floor, listed)

    @property
    def count(self) -> int:
        chosen = self.wanted if self.listed is None else self.listed
        return math.prod(self.shape) if chosen is None else len(chosen)

    @property
    def size(self) -> float:
        """The number of entries of the whole array, capped so that estimates stay finite."""
        return entry_count(self.shape)

    def only(self, wanted: Array) -> "Entries":
        """Keep the entries at the ascending positions `wanted`."""
        if len(wanted) == self.count:
            return self
        if self.listed is None:
            return replace(self, wanted=wanted)
        return replace(self, listed=self.listed[wanted])

    @cached_property
    def indices(self) -> Array:
        """The indices of each wanted entry, as a row."""
        if self.listed is not None:
            return self.listed
        flat = np.arange(self.count) if self.wanted is None else self.wanted
        return np.stack(np.unravel_index(flat, self.shape), axis=1)

    @property
    def is_whole(self) -> bool:
        """Whether every entry of the array is wanted, in its order."""
        return self.listed is None and self.wanted is None
