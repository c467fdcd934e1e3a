"""Kets and density matrices of one or several modes are held by their nonzero entries."""

import math
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.functionals.base import Parts
from sf_ubs._model.functionals.derivatives import Derivatives
from sf_ubs._model.inputs.base import Input
from sf_ubs._model.inputs.fock import Fock
from sf_ubs._model.matrices import TOLERANCE
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.arithmetic import DOUBLE, EXACT, Precision

_ROUNDING = 1e-14
# Two orders of a matrix's axes that differ by less than this are the same but for rounding.
_NEGLIGIBLE_ENTRY = 2e-16


class FockSum:
    """A state whose trace is 1 in every precision, though its entries are only doubles.

    A ket also keeps the array that it was `given` as, since derivatives are taken in its entries.
    """

    def __init__(self, terms: Derivatives, given: Array | None = None) -> None:
        self.terms, self.given = terms, given
        self._reduced: dict[tuple[int, ...], Derivatives] = {}

    @classmethod
    def of_ket(cls, array: Array) -> "FockSum":
        """Return the state with these amplitudes, whose length may differ from 1."""
        places = np.argwhere(array != 0)
        return cls(Derivatives(places, array[tuple(places.T)] + 0j), array)

    def reduced(self, indices: tuple[int, ...]) -> Derivatives:
        """Return the state of these modes, with the others traced out."""
        if indices not in self._reduced:
            part = _PartialTrace(self.terms, list(indices))
            weights = part.weights(DOUBLE)
            self._reduced[indices] = Derivatives(part.kets, weights, part.bras, part.weights)
        return self._reduced[indices]


def shares(_: Precision, state: FockSum) -> list[Input]:
    """Prepare an input for each mode. A mode whose photon number is certain gets a Fock state."""
    use = object()
    return [
        Fock(int(photons[0])) if (photons == photons[0]).all() else Share(state, index, use)
        for index, photons in enumerate(state.terms.kets.T)
    ]


@dataclass(frozen=True)
class Share(Input):
    """The mode `index` of a joint `state`. Each preparation of that state has another `use`."""

    state: FockSum
    index: int
    use: Hashable

    @cached_property
    def photons(self) -> int:  # type: ignore[override]
        return int(self.state.terms.kets[:, self.index].max())

    @cached_property
    def mean_photons(self) -> float:
        kets, weights, bras, _ = self.state.terms
        weights = DOUBLE.array(weights)
        chances = abs(weights) ** 2 if bras is None else weights.real * (kets == bras).all(axis=1)
        return float(np.clip(chances @ kets[:, self.index], 0, self.photons))

    @property
    def joint_state(self) -> Hashable:
        return self.use

    def parts(self, together: Sequence[Any]) -> Parts:
        return Parts(self.state.reduced(tuple(share.index for share in together)))

    def copied(self) -> Input:
        return replace(self, use=(self.use, "copy"))


class _PartialTrace:
    """The state of the modes `kept`, whose weights are summed and normalised in any precision."""

    def __init__(self, state: Derivatives, kept: list[int]) -> None:
        self._state = state
        self._known: dict[Precision, Array] = {}
        kets, _, bras, _ = state
        traced = np.delete(kets, kept, axis=1)
        # If the other modes hold the same photons in every term, no terms need to be summed.
        self._needs_sums = bool((traced != traced[0]).any())
        if not self._needs_sums:
            self.kets = kets[:, kept]
            self.bras = None if bras is None else bras[:, kept]
            return
        if bras is None:
            # The ket is a matrix between the states of the kept modes and those of the others.
            states, rows = distinct_rows(kets[:, kept])
            self._places = rows, distinct_rows(traced)[1]
            support = np.zeros((len(states), self._places[1].max() + 1), np.float32)
            support[self._places] = 1
            self._shape, self._is_entry = support.shape, support @ support.T > 0
            pairs = np.hstack([states[side] for side in self._is_entry.nonzero()])
        else:
            is_diagonal = (traced == np.delete(bras, kept, axis=1)).all(axis=1)
            self._terms = np.flatnonzero(is_diagonal)
            both = np.hstack((kets[self._terms][:, kept], bras[self._terms][:, kept]))
            pairs, self._targets = distinct_rows(both)
        self._nonzero = self._sums(DOUBLE) != 0
        if not self._nonzero.all():
            with EXACT.working():
                self._nonzero = self._sums(EXACT) != 0
        self.kets, self.bras = np.hsplit(pairs[self._nonzero], 2)

    def _sums(self, precision: Precision) -> Array:
        """Sum the terms that agree on the modes that are traced out."""
        weights = precision.array(self._state.weights)
        if self._state.bras is None:
            matrix = precision.zeros(self._shape)
            matrix[self._places] = weights
            return (matrix @ precision.conjugate(matrix).T)[self._is_entry]
        sums = precision.zeros(self._targets.max() + 1)
        np.add.at(sums, self._targets, weights[self._terms])
        return sums

    def weights(self, precision: Precision) -> Array:
        """Return the weights, whose probabilities sum to 1 to the last digit of `precision`."""
        if precision not in self._known:
            with precision.working():
                if self._needs_sums:
                    weights = self._sums(precision)[self._nonzero]
                else:
                    weights = precision.array(self._state.weights)
                if self.bras is None:
                    norm = precision.sqrt(np.array([(np.abs(weights) ** 2).sum()]))
                else:
                    norm = weights[(self.kets == self.bras).all(axis=1)].sum().real
                self._known[precision] = weights / norm
        return self._known[precision]


def _with_axes(array: Array, axes: int) -> Array:
    """Reshape `array` to that many axes of one length, or return it as it is if none fits."""
    length = round(array.size ** (1 / axes))
    return array.reshape([length] * axes) if length**axes == array.size else array


def _check_trace(trace: float, name: str, power: float) -> None:
    """Refuse a trace that is far from 1. Dividing by trace^`power` would normalise the state."""
    if not abs(trace - 1) <= _checks.TYPED:
        fault = f"The {name} must be normalised, but its probabilities sum to {trace:.6g}."
        if trace <= 0:
            raise InvalidInputError(f"{fault} For vacuum, set its first entry to 1.")
        raise InvalidInputError(
            f"{fault} Divide it by {trace**power:.9g}; or if it was cut off from another state, "
            "raise that cutoff."
        )
    if abs(trace - 1) > TOLERANCE:
        warnings.warn(
            f"The {name}'s probabilities sum to {trace:.9g}. It is normalised.", stacklevel=2
        )


def ket(value: Any, modes: int) -> FockSum:
    """Check the user's ket, which is flat or has an axis for each mode, and return its state."""
    given = _checks.finite_array(value, "The ket")
    array = _with_axes(given, modes) if given.ndim == 1 else given
    if array.ndim != modes:
        raise InvalidInputError(
            f"The ket must have an axis for each mode ({modes} here), or be flat with one cutoff "
            f"for all modes, got shape {given.shape}."
        )
    _check_trace(float((np.abs(array) ** 2).sum()), "ket", 0.5)
    return FockSum.of_ket(array.copy())


def density_array(value: Any, modes: int) -> Array:
    """Return the user's density matrix with the axes (ket 0, bra 0, ket 1, bra 1, ...).

    A square matrix of several modes has two meanings. Its rows may be the kets, as usual, or it may
    be the array with those axes reshaped, as the Fock backend assumes. One meaning is taken only if
    the other is no state, or if the first is exact and the other is off as typed numbers are.
    """
    given = _checks.finite_array(value, "The density matrix")
    is_matrix = given.ndim == 2 and len(given) == given.shape[1]
    array = _with_axes(given, 2 * modes) if is_matrix and modes > 1 else given
    if array.ndim != 2 * modes or array.shape[::2] != array.shape[1::2]:
        raise InvalidInputError(
            f"The density matrix must have two axes of one length for each mode ({modes} here), "
            f"or be square, got shape {given.shape}."
        )
    if array is given:
        return array
    axes = tuple(np.arange(2 * modes).reshape(2, -1).T.ravel().tolist())
    usual = array.transpose(axes)
    if np.abs(usual - array).max() <= _NEGLIGIBLE_ENTRY:
        return usual
    usual_defect, reshaped_defect = _defect(usual), _defect(array)
    best, worst = sorted((usual_defect, reshaped_defect))
    if worst <= _checks.TYPED and not best <= _ROUNDING < worst / 100:
        raise InvalidInputError(
            f"The density matrix of shape {given.shape} is a state in two ways: with its rows as "
            "the kets, and as the Fock backend reshapes it. Give it the axes (ket 0, bra 0, ket 1, "
            f"bra 1, ...): matrix.reshape{array.shape} for the Fock backend's order, followed by "
            f".transpose{axes} if its rows are the kets."
        )
    return array if reshaped_defect < min(usual_defect, 2 * _checks.TYPED) else usual


def _on_its_states(array: Array) -> tuple[Array, Array]:
    """Return the Fock states that have an entry in `array`, and its matrix between them."""
    places = np.argwhere(array)
    states, where = distinct_rows(np.vstack((places[:, ::2], places[:, 1::2])))
    matrix = np.zeros((len(states), len(states)), complex)
    matrix[tuple(np.split(where, 2))] = array[tuple(places.T)]
    return states, matrix


def _defect(array: Array) -> float:
    """Measure how far `array` is from a positive matrix of trace 1; inf if it is not Hermitian."""
    matrix = _on_its_states(array)[1]
    if (skew := np.abs(matrix - matrix.conj().T).max()) > TOLERANCE:
        return math.inf
    return max(skew, abs(matrix.trace() - 1), -np.linalg.eigvalsh(matrix)[0])


def density_matrix(value: Any, modes: int) -> FockSum:
    """Check the user's density matrix, and return its state, as a ket if it is pure."""
    states, matrix = _on_its_states(density_array(value, modes))
    if (skew := np.abs(matrix - matrix.conj().T).max(initial=0)) > TOLERANCE:
        raise InvalidInputError(
            f"The density matrix must be Hermitian, but it differs from its adjoint by {skew:.3g}. "
            "Its axes are (ket 0, bra 0, ket 1, bra 1, ...)."
        )
    _check_trace(matrix.trace().real, "density matrix", 1)
    matrix = (matrix + matrix.conj().T) / (2 * matrix.trace().real)
    if (lowest := np.linalg.eigvalsh(matrix)[0]) < -_checks.TYPED:
        raise InvalidInputError(
            f"The density matrix must be positive, but it has the eigenvalue {lowest:.3g}. Set its "
            "negative eigenvalues to 0."
        )
    if lowest < -TOLERANCE:
        warnings.warn(
            f"The density matrix has the eigenvalue {lowest:.3g}. It is set to 0.", stacklevel=2
        )
        values, vectors = np.linalg.eigh(matrix)
        matrix = matrix - vectors * np.minimum(values, 0) @ vectors.conj().T
        matrix = (matrix + matrix.conj().T) / (2 * matrix.trace().real)
    largest = matrix.diagonal().real.argmax()
    column = matrix[:, largest] / matrix[largest, largest] ** 0.5
    if (np.abs(np.outer(column, column.conj()) - matrix) <= _ROUNDING * np.abs(matrix)).all():
        return FockSum(Derivatives(states, column))
    kets, bras = np.nonzero(matrix)
    return FockSum(Derivatives(states[kets], matrix[kets, bras], states[bras]))
