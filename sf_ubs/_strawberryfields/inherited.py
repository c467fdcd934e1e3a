"""The methods of `BaseState`, with the Fock backend's shapes and conventions."""

import math
from typing import Any

import numpy as np
from strawberryfields.backends import BaseState

from sf_ubs import _checks
from sf_ubs._answers import fock_arrays as arrays
from sf_ubs._answers import phase_space as observables
from sf_ubs._answers import variances as statistics
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import subsystems as parts
from sf_ubs._model.experiment import Experiment
from sf_ubs._numerics.resources import Resources
from sf_ubs._strawberryfields.errors import refuse_unknown


class StockMethods(BaseState):
    """`cutoff=` only sizes a returned array, and defaults to the backend option `cutoff_dim`."""

    _experiment: Experiment
    _cutoff: int | None
    _resources: Resources

    def _marginal(self, modes: Any) -> Experiment:
        return parts.reduced(self._experiment)[0].marginal(_checks.mode_list(modes, self.num_modes))

    def _one_mode(self, mode: Any) -> Experiment:
        return self._marginal([_checks.whole_number(mode, "mode")])

    def _size(self, method: str, options: dict[str, Any]) -> int:
        refuse_unknown(options, ("cutoff",), method)
        cutoff = self._cutoff if options.get("cutoff") is None else options["cutoff"]
        if cutoff is None:
            raise InvalidInputError(
                f"{method} returns an array, and needs its size: pass cutoff=10, say, or set the "
                "backend option cutoff_dim. No entry depends on it."
            )
        return _checks.whole_number(cutoff, "cutoff", least=1)

    @property
    def cutoff_dim(self) -> int | None:
        """The default size of returned arrays, or None."""
        return self._cutoff

    @property
    def is_pure(self) -> bool:
        """Whether no light that is correlated with these modes was lost, ignored or clicked."""
        return parts.is_pure(self._experiment)

    @property
    def data(self) -> Array:
        """The ket if the state is pure, and otherwise the density matrix, at `cutoff_dim`."""
        ket = self.ket()
        return self.dm() if ket is None else ket

    def ket(self, **options: Any) -> Array | None:
        """The amplitudes, one axis for each mode, up to a global phase; None for a mixed state."""
        if not self.is_pure:
            return None
        return arrays.ket(
            self._experiment, [self._size("ket", options)] * self.num_modes, self._resources
        )

    def dm(self, **options: Any) -> Array:
        """The density matrix, with axes (ket 0, bra 0, ket 1, bra 1, ...)."""
        return self.reduced_dm(None, cutoff=self._size("dm", options))

    def reduced_dm(self, modes: Any, **options: Any) -> Array:
        """The density matrix of `modes`, in the order given, with axes as in `dm`."""
        marginal = self._marginal(modes)
        sizes = [self._size("reduced_dm", options)] * marginal.modes
        return arrays.density_matrix(marginal, sizes, self._resources)

    def all_fock_probs(self, **options: Any) -> Array:
        """The probabilities of all patterns below the cutoff, one axis for each mode."""
        sizes = [self._size("all_fock_probs", options)] * self.num_modes
        return arrays.probability_table(self._experiment, sizes, self._resources)

    def trace(self, **options: Any) -> float:
        """1, since nothing is truncated; with `cutoff=`, the trace of `dm` at that size."""
        refuse_unknown(options, ("cutoff",), "trace")
        if options.get("cutoff") is None:
            return 1.0
        cutoff = self._size("trace", options)
        return float(
            math.prod(
                arrays.probability_table(part, [cutoff] * part.modes, self._resources).sum()
                for _, part in parts.open_parts(self._experiment)
            )
        )

    def mean_photon(self, mode: int, **options: Any) -> tuple[float, float]:
        """The mean and the variance of one mode's photon number."""
        refuse_unknown(options, ("cutoff",), "mean_photon")
        return statistics.number_statistics(self._one_mode(mode), self._resources)

    def number_expectation(self, modes: Any) -> tuple[float, float]:
        """The mean and the variance of the product of the photon numbers of `modes`."""
        return statistics.number_statistics(self._marginal(modes), self._resources)

    def parity_expectation(self, modes: Any) -> float:
        """The mean of (−1)^n, where n is the total photon number of `modes`."""
        return observables.parity(self._marginal(modes), self._resources)

    def quad_expectation(self, mode: int, phi: float = 0, **options: Any) -> tuple[float, float]:
        """The mean and the variance of x cos φ + p sin φ."""
        refuse_unknown(options, ("cutoff",), "quad_expectation")
        phi = _checks.real_number(phi, "phi")
        linear = math.sqrt(self.hbar / 2) * np.array([math.cos(phi), math.sin(phi)])
        return statistics.quadratic_statistics(
            self._one_mode(mode), np.zeros((2, 2)), linear, self._resources
        )

    def poly_quad_expectation(
        self, A: Any, d: Any = None, k: float = 0, phi: float = 0, **options: Any
    ) -> tuple[float, float]:
        """The mean and the variance of rᵀ A r + rᵀ d + k, for r = (x₀, x₁, ..., p₀, p₁, ...).

        The quadratures are first rotated by `phi`, as in `quad_expectation`.
        """
        refuse_unknown(options, ("cutoff",), "poly_quad_expectation")
        size = 2 * self.num_modes
        A = (
            np.zeros((size, size))
            if A is None
            else _checks.symmetric_matrix(_checks.real_array(A, "A"), "A", 1e-8)
        )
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
        mean, variance = statistics.quadratic_statistics(
            self._marginal(modes),
            scaled.T @ A[np.ix_(rows, rows)] @ scaled,
            d[rows] @ scaled,
            self._resources,
        )
        return mean + k, variance

    def wigner(self, mode: int, xvec: Any, pvec: Any) -> Array:
        """One mode's Wigner function on a grid, of shape (len(pvec), len(xvec))."""
        x, p = np.meshgrid(_checks.real_array(xvec, "xvec"), _checks.real_array(pvec, "pvec"))
        alphas = (x + 1j * p).ravel() / math.sqrt(2 * self.hbar)
        parities = observables.displaced_parities(self._one_mode(mode), alphas, self._resources)
        return parities.reshape(x.shape) / (math.pi * self.hbar)

    def fidelity(self, other_state: Any, mode: int, **options: Any) -> float:
        """<ψ|ρ|ψ> for one mode, where `other_state` lists the Fock amplitudes of ψ."""
        refuse_unknown(options, ("cutoff",), "fidelity")
        ket = _checks.finite_array(other_state, "other_state")
        if ket.ndim != 1 or not len(ket):
            raise InvalidInputError(
                f"other_state must be a list of Fock amplitudes, got shape {ket.shape}."
            )
        matrix = arrays.density_matrix(self._one_mode(mode), [len(ket)], self._resources)
        return max(float((ket.conj() @ matrix @ ket).real), 0.0)

    def fidelity_vacuum(self, **options: Any) -> float:
        """The probability that every mode is empty."""
        return self.fidelity_coherent(np.zeros(self.num_modes), **options)

    def fidelity_coherent(self, alpha_list: Any, **options: Any) -> float:
        """<α|ρ|α> for a product of coherent states, one amplitude for each mode."""
        refuse_unknown(options, ("cutoff",), "fidelity_coherent")
        alphas = np.atleast_1d(_checks.finite_array(alpha_list, "alpha_list"))
        if alphas.shape != (self.num_modes,):
            raise InvalidInputError(
                f"alpha_list must have one amplitude for each of {self.num_modes} modes, "
                f"got {_checks.show(alphas)}."
            )
        return observables.coherent_overlap(self._experiment, alphas, self._resources)
