"""The methods of `BaseFockState`, with the Fock backend's shapes and conventions."""

import math
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from strawberryfields.backends import BaseFockState, BaseState

from sf_ubs import _checks
from sf_ubs._answers import expectations, fock_arrays, phase_space, pure_states
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import gates, subsystems
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.observables import factors
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._state import State
from sf_ubs._strawberryfields import equality, fidelities
from sf_ubs._strawberryfields.errors import refuse_unknown


class StockMethods(BaseFockState):
    """The methods of `BaseFockState`, the only class that `ops.Ket` and `ops.DensityMatrix` take.

    The examples use the `state` that the docstring of `UBSState` makes.
    """

    _state: State
    _cutoff: int | None

    @property
    def _resources(self) -> Resources:
        return self._state.resources

    def _one_mode(self, mode: Any) -> Experiment:
        return self._state.marginal([_checks.whole_number(mode, "mode")])

    def _size(self, method: str, cutoff: int | None, unknown: dict[str, object]) -> int:
        """Return the length of each axis of an array, and refuse keywords that do not exist."""
        refuse_unknown(unknown, ("cutoff",), method)
        cutoff = self._cutoff if cutoff is None else cutoff
        if cutoff is None:
            raise InvalidInputError(
                f"{method} returns an array, and needs its size: pass cutoff=10, say, or set the "
                "backend option cutoff_dim. No entry depends on it."
            )
        return _checks.whole_number(cutoff, "cutoff", least=1)

    def __eq__(self, other: object) -> bool:
        """Whether the states are the same, whatever their circuits and `cutoff_dim`.

        Raises:
            UBSError: Rounding, a Fock state's cutoff or the limits on cost leave it open.
        """
        if not isinstance(other, BaseState):
            return NotImplemented
        if self.num_modes != other.num_modes:
            return False
        if self is other:
            return True
        is_truncated = isinstance(other, BaseFockState) and not isinstance(other, StockMethods)
        is_same = (equality.equals_truncated if is_truncated else equality.equal)(self, other)
        ours = (state._state for state in (self, other) if isinstance(state, StockMethods))
        if is_same and any(state.has_wavepackets for state in ours):
            raise equality.undecided("they agree in the reference wavepacket, and there are others")
        return is_same

    # Sets and caches go by identity, and so never pay for `==`.
    __hash__ = object.__hash__

    @property
    def cutoff_dim(self) -> int | None:
        """The default size of returned arrays: the backend option of this name, or None.

        Examples:
            >>> state.cutoff_dim
            2
        """
        return self._cutoff

    @property
    def is_pure(self) -> bool:
        """Whether the state of these modes is pure: whether 1 − tr ρ² is below 1e-24.

        Examples:
            >>> state.is_pure
            True
        """
        return pure_states.is_pure(self._state.reference, self._resources)

    @property
    def data(self) -> Array:
        """What `ket()` returns if the state is pure, and otherwise what `dm()` does.

        Raises:
            InvalidInputError: `cutoff_dim` is not set.

        Examples:
            >>> state.data.shape
            (2, 2)
        """
        ket = self.ket()
        return self.dm() if ket is None else ket

    def ket(self, *, cutoff: int | None = None, **unknown: object) -> Array | None:
        """The amplitudes in the Fock basis, up to a global phase.

        Args:
            cutoff: The length of each axis; `cutoff_dim` by default.

        Returns:
            A complex array with one axis for each mode, or None for a mixed state.

        Raises:
            InvalidInputError: Neither `cutoff` nor `cutoff_dim` is set.

        Examples:
            >>> abs(state.ket(cutoff=2))
            array([[0. , 0.6],
                   [0.8, 0. ]])
        """
        if not self.is_pure:
            return None
        sizes = [self._size("ket", cutoff, unknown)] * self.num_modes
        return fock_arrays.ket(self._state.reference, sizes, self._resources)

    def dm(self, *, cutoff: int | None = None, **unknown: object) -> Array:
        """The density matrix in the Fock basis.

        Args:
            cutoff: The length of each axis; `cutoff_dim` by default.

        Returns:
            A complex array with the axes (ket 0, bra 0, ket 1, bra 1, ...).

        Raises:
            InvalidInputError: Neither `cutoff` nor `cutoff_dim` is set.

        Examples:
            >>> state.dm(cutoff=3).shape
            (3, 3, 3, 3)
        """
        return self.reduced_dm(None, cutoff=self._size("dm", cutoff, unknown))

    def reduced_dm(
        self, modes: ArrayLike | None, *, cutoff: int | None = None, **unknown: object
    ) -> Array:
        """The density matrix of some modes.

        Args:
            modes: One mode, or several in the order wanted.
            cutoff: The length of each axis; `cutoff_dim` by default.

        Returns:
            A complex array with two axes for each of `modes`, as in `dm`.

        Raises:
            InvalidInputError: A mode is repeated or does not exist, or there is no cutoff.

        Examples:
            >>> state.reduced_dm(0).real
            array([[0.36, 0.  ],
                   [0.  , 0.64]])
        """
        marginal = self._state.marginal(modes)
        sizes = [self._size("reduced_dm", cutoff, unknown)] * marginal.modes
        return fock_arrays.density_matrix(marginal, sizes, self._resources)

    def all_fock_probs(self, *, cutoff: int | None = None, **unknown: object) -> Array:
        """The probabilities of all patterns below the cutoff, each to nine digits or to 1e-15.

        Args:
            cutoff: The length of each axis; `cutoff_dim` by default.

        Returns:
            An array with one axis for each mode. It is not renormalised.

        Raises:
            InvalidInputError: Neither `cutoff` nor `cutoff_dim` is set.

        Examples:
            >>> state.all_fock_probs()
            array([[0.  , 0.36],
                   [0.64, 0.  ]])
        """
        return self._state.photon_table(None, self._size("all_fock_probs", cutoff, unknown))

    def trace(self, *, cutoff: int | None = None, **unknown: object) -> float:
        """The trace of the density matrix.

        Args:
            cutoff: Count only the patterns with fewer photons than this in every mode.

        Returns:
            The trace of `dm(cutoff=cutoff)`. Without `cutoff` it is 1, since nothing is truncated.

        Raises:
            InvalidInputError: `cutoff` is not a positive whole number.

        Examples:
            >>> state.trace(), state.trace(cutoff=1)
            (1.0, 0.0)
        """
        refuse_unknown(unknown, ("cutoff",), "trace")
        if cutoff is None:
            return 1.0
        size = self._size("trace", cutoff, {})
        resources = self._resources
        trace = 1.0
        for _, part in subsystems.open_subsystems(self._state.reference):
            trace *= fock_arrays.probability_table(part, [size] * part.modes, resources).sum()
        return float(trace)

    def mean_photon(
        self, mode: int, *, cutoff: int | None = None, **unknown: object
    ) -> tuple[float, float]:
        """The statistics of one mode's photon number.

        Args:
            mode: The mode to ask about.
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            The mean and the variance.

        Raises:
            InvalidInputError: There is no such mode.

        Examples:
            >>> np.array(state.mean_photon(0))
            array([0.64  , 0.2304])
        """
        refuse_unknown(unknown, ("cutoff",), "mean_photon")
        return self.number_expectation([_checks.whole_number(mode, "mode")])

    def number_expectation(self, modes: ArrayLike) -> tuple[float, float]:
        """The statistics of a product of photon numbers.

        Args:
            modes: The modes whose photon numbers are multiplied.

        Returns:
            The mean and the variance.

        Raises:
            InvalidInputError: A mode is repeated or does not exist.

        Examples:
            >>> np.array(state.number_expectation([1]))
            array([0.36  , 0.2304])
        """
        product = factors.photon_product(self._state.groups_of(modes))
        mean, variance = expectations.statistics(self._state.whole, product, self._resources)
        return max(mean, 0.0), variance

    def diagonal_expectation(self, modes: ArrayLike, values: ArrayLike) -> float:
        """The mean of a product of one function of each mode's photon number.

        Args:
            modes: The modes in the product.
            values: The function at 0, 1, 2, ... photons. It is 0 beyond the end of this list.

        Returns:
            The mean of ∏ values[nᵢ].

        Raises:
            InvalidInputError: A mode is repeated or does not exist, or `values` is not a real list.

        Examples:
            >>> round(state.diagonal_expectation([0], [0, 10]), 9)
            6.4
        """
        weights = _checks.real_array(values, "values")
        if weights.ndim != 1 or not len(weights):
            raise InvalidInputError(
                f"values must list a number for 0, 1, 2, ... photons, got shape {weights.shape}."
            )
        table = self._state.photon_table(modes, len(weights))
        return reduce(np.dot, [weights] * table.ndim, table).item()

    def parity_expectation(self, modes: ArrayLike) -> float:
        """The mean parity of some modes.

        Args:
            modes: The modes whose photon numbers add up to n.

        Returns:
            The mean of (−1)ⁿ.

        Raises:
            InvalidInputError: A mode is repeated or does not exist.

        Examples:
            >>> round(state.parity_expectation([0]), 9)
            -0.28
        """
        return phase_space.parity(self._state.all_light(modes), self._resources)

    def quad_expectation(
        self, mode: int, phi: float = 0, *, cutoff: int | None = None, **unknown: object
    ) -> tuple[float, float]:
        """The statistics of the quadrature x cos φ + p sin φ.

        Args:
            mode: The mode to ask about.
            phi: The angle φ.
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            The mean and the variance. Vacuum has the variance ħ/2.

        Raises:
            InvalidInputError: There is no such mode, or `phi` is not a real number.

        Examples:
            >>> round(state.quad_expectation(0)[1], 9)
            2.28
        """
        refuse_unknown(unknown, ("cutoff",), "quad_expectation")
        turn = math.sqrt(self.hbar / 2) * gates.phase(_checks.real_number(phi, "phi"))
        quadrature = factors.quadrature(0, turn)
        return expectations.statistics(self._one_mode(mode), quadrature, self._resources)

    def poly_quad_expectation(
        self,
        A: ArrayLike | None,
        d: ArrayLike | None = None,
        k: float = 0,
        phi: float = 0,
        *,
        cutoff: int | None = None,
        **unknown: object,
    ) -> tuple[float, float]:
        """The statistics of rᵀ A r + rᵀ d + k, for r = (x₀, x₁, ..., p₀, p₁, ...).

        Args:
            A: A real symmetric 2M × 2M matrix for M modes, or None for zero.
            d: A real vector of length 2M, or None for zero.
            k: The constant.
            phi: Rotates the quadratures first, as in `quad_expectation`.
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            The mean and the variance.

        Raises:
            InvalidInputError: A shape is wrong, an entry is not real, or `A` is not symmetric.

        Examples:
            >>> round(state.poly_quad_expectation(np.eye(4))[0], 9)
            8.0
        """
        refuse_unknown(unknown, ("cutoff",), "poly_quad_expectation")
        size = 2 * self.num_modes
        if A is None:
            A = np.zeros((size, size))
        else:
            A = _checks.symmetric_matrix(_checks.real_array(A, "A"), "A", 1e-8)
        d = np.zeros(size) if d is None else _checks.real_array(d, "d")
        if A.shape != (size, size) or d.shape != (size,):
            raise InvalidInputError(
                f"A must be {size} × {size} and d of length {size}, "
                f"got shapes {A.shape} and {d.shape}."
            )
        k, phi = _checks.real_number(k, "k"), _checks.real_number(phi, "phi")
        modes = np.unique(np.flatnonzero(A.any(axis=0) | (d != 0)) % self.num_modes)
        rows = np.concatenate((modes, modes + self.num_modes))
        turn = [[math.cos(phi), math.sin(phi)], [-math.sin(phi), math.cos(phi)]]
        scaled = math.sqrt(self.hbar / 2) * np.kron(turn, np.eye(len(modes)))
        polynomial = factors.quadratic(
            modes.tolist(), scaled.T @ A[np.ix_(rows, rows)] @ scaled, d[rows] @ scaled, k
        )
        return expectations.statistics(self._state.reference, polynomial, self._resources)

    def wigner(self, mode: int, xvec: ArrayLike, pvec: ArrayLike) -> Array:
        """One mode's Wigner function on a grid.

        Args:
            mode: The mode to ask about.
            xvec: The grid's values of x.
            pvec: Its values of p.

        Returns:
            A real array of shape (len(pvec), len(xvec)).

        Raises:
            InvalidInputError: There is no such mode, or the grid is not real.

        Examples:
            >>> state.wigner(0, [0, 1], [0]).round(4)
            array([[-0.0446,  0.0348]])
        """
        grid = _checks.real_array(xvec, "xvec"), _checks.real_array(pvec, "pvec")
        x, p = (values.ravel() / math.sqrt(2 * self.hbar) for values in grid)
        parities = phase_space.displaced_parities(self._one_mode(mode), x, p, self._resources)
        return parities / (math.pi * self.hbar)

    def x_quad_values(self, mode: int, xvec: ArrayLike, pvec: ArrayLike | None = None) -> Array:
        """The probability density of x.

        Args:
            mode: The mode to ask about.
            xvec: The values of x.
            pvec: Has no effect. Other backends integrate the Wigner function over these values.

        Returns:
            An array of shape (len(xvec),).

        Raises:
            InvalidInputError: There is no such mode, or the grid is not real.

        Examples:
            >>> state.x_quad_values(0, [0, 1]).round(4)
            array([0.1436, 0.242 ])
        """
        return self.marginal(mode, xvec)

    def p_quad_values(self, mode: int, xvec: ArrayLike | None, pvec: ArrayLike) -> Array:
        """The probability density of p.

        Args:
            mode: The mode to ask about.
            xvec: Has no effect. Other backends integrate the Wigner function over these values.
            pvec: The values of p.

        Returns:
            An array of shape (len(pvec),).

        Raises:
            InvalidInputError: There is no such mode, or the grid is not real.

        Examples:
            >>> state.p_quad_values(0, None, [0, 1]).round(4)
            array([0.1436, 0.242 ])
        """
        return self.marginal(mode, pvec, math.pi / 2)

    def marginal(self, mode: int, xvec: ArrayLike, phi: float = 0) -> Array:
        """The probability density of the quadrature x cos φ + p sin φ, as on the bosonic backend.

        Args:
            mode: The mode to ask about.
            xvec: The values of the quadrature.
            phi: The angle φ.

        Returns:
            An array of shape (len(xvec),).

        Raises:
            InvalidInputError: There is no such mode, or the grid or the angle is not real.

        Examples:
            >>> state.marginal(0, [0, 1], np.pi / 4).round(4)
            array([0.1436, 0.242 ])
        """
        unit = math.sqrt(self.hbar / 2)
        places = _checks.real_array(xvec, "The grid").ravel() / unit
        angle = _checks.real_number(phi, "phi")
        light = self._one_mode(mode)
        densities = phase_space.quadrature_densities(light, angle, places, self._resources)
        return np.maximum(densities, 0) / unit

    def fidelity(
        self,
        other_state: ArrayLike | BaseState,
        mode: ArrayLike | None = None,
        *,
        cutoff: int | None = None,
        **unknown: object,
    ) -> float:
        """The fidelity of some modes with another state.

        Args:
            other_state: Fock amplitudes with an axis of any length for each mode, a density matrix
                with the axes of `dm`, or a state of the "ubs", "fock" or "gaussian" backend. As on
                the last, it may be a pair of arrays (means, covariance).
            mode: The mode to ask about, or a list of them; all by default.
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            (tr √(√σ ρ √σ))², which is <ψ|ρ|ψ> for a ket. An array is taken as it is, with any norm.

        Raises:
            InvalidInputError: There is no such mode, or `other_state` has other modes. Or both
                states are mixed, neither is an array, and they are not both Gaussian.

        Examples:
            >>> round(state.fidelity([0, 1], 0), 9), round(state.fidelity([[0, 0.6], [0.8, 0]]), 9)
            (0.64, 1.0)
        """
        refuse_unknown(unknown, ("cutoff",), "fidelity")
        other: Any = other_state
        if isinstance(other, StockMethods):
            other = other._state.reference
        return fidelities.fidelity(self._state.marginal(mode), other, self.hbar, self._resources)

    def fidelity_vacuum(self, *, cutoff: int | None = None, **unknown: object) -> float:
        """The fidelity with vacuum.

        Args:
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            The probability that every mode's reference wavepacket is empty.

        Examples:
            >>> state.fidelity_vacuum()
            0.0
        """
        refuse_unknown(unknown, ("cutoff",), "fidelity_vacuum")
        return self.fidelity_coherent(np.zeros(self.num_modes))

    def fidelity_coherent(
        self, alpha_list: ArrayLike, *, cutoff: int | None = None, **unknown: object
    ) -> float:
        """The fidelity with a product of coherent states.

        Args:
            alpha_list: One complex amplitude for each mode.
            cutoff: Accepted as on other backends, and has no effect.

        Returns:
            <α|ρ|α>.

        Raises:
            InvalidInputError: `alpha_list` has the wrong length.

        Examples:
            >>> round(state.fidelity_coherent([1, 0]), 4)
            0.2354
        """
        refuse_unknown(unknown, ("cutoff",), "fidelity_coherent")
        alphas = np.atleast_1d(_checks.finite_array(alpha_list, "alpha_list"))
        if alphas.shape != (self.num_modes,):
            raise InvalidInputError(
                f"alpha_list must have one amplitude for each of {self.num_modes} modes, "
                f"got {_checks.show(alphas)}."
            )
        return phase_space.coherent_overlap(self._state.reference, alphas, self._resources)
