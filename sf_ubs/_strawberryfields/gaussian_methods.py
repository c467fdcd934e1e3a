"""The methods of the Gaussian backend's state, which read first and second moments."""

import math

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._answers import expectations
from sf_ubs._checks import Array
from sf_ubs._strawberryfields.inherited import StockMethods


class GaussianMethods(StockMethods):
    """These take any state. One that is not Gaussian has more to it than they tell."""

    def reduced_gaussian(self, modes: ArrayLike) -> tuple[Array, Array]:
        """The means and the covariance matrix of some modes.

        Args:
            modes: A mode, or a list of them.

        Returns:
            What `means` and `cov` give for these modes, in the order (x₀, x₁, ..., p₀, p₁, ...).

        Raises:
            InvalidInputError: There is no such mode.

        Examples:
            >>> state.reduced_gaussian(0)[1].diagonal().round(4)
            array([2.28, 2.28])
        """
        light, resources = self._state.marginal(modes), self._resources
        means = expectations.quadrature_means(light, resources) * math.sqrt(self.hbar / 2)
        return means, expectations.covariance_matrix(light, resources) * (self.hbar / 2)

    def displacement(self, modes: ArrayLike | None = None) -> Array:
        """The mean amplitude <a> of each mode.

        Args:
            modes: A mode, or a list of them; all by default.

        Returns:
            A complex array with an entry for each mode.

        Raises:
            InvalidInputError: There is no such mode.

        Examples:
            >>> abs(state.displacement())
            array([0., 0.])
        """
        means = expectations.quadrature_means(self._state.marginal(modes), self._resources)
        x, p = np.split(means, 2)
        return (x + 1j * p) / 2

    def _excess(self, mode: int) -> Array:
        """Return one mode's covariance matrix in units of vacuum's, less that of vacuum."""
        return expectations.covariance_matrix(self._one_mode(mode), self._resources) - np.eye(2)

    def is_coherent(self, mode: int, tol: float = 1e-10) -> bool:
        """Whether a mode is in a coherent state, which alone has the covariance matrix of vacuum.

        Args:
            mode: The mode to ask about.
            tol: The largest difference of an entry, in units of ħ/2.

        Returns:
            True for vacuum too.

        Raises:
            InvalidInputError: There is no such mode.

        Examples:
            >>> state.is_coherent(0)
            False
        """
        return bool(np.abs(self._excess(mode)).max() <= _checks.real_number(tol, "tol"))

    def is_squeezed(self, mode: int, tol: float = 1e-6) -> bool:
        """Whether a mode's covariance matrix differs from vacuum's, as on the Gaussian backend.

        Args:
            mode: The mode to ask about.
            tol: The largest difference of an entry, in units of ħ/2.

        Returns:
            True for thermal light too. Squeezing below vacuum shows in `quad_expectation`.

        Raises:
            InvalidInputError: There is no such mode.

        Examples:
            >>> state.is_squeezed(0)
            True
        """
        return not self.is_coherent(mode, tol)

    def squeezing(self, modes: ArrayLike | None = None) -> list[tuple[float, float]]:
        """The r and φ of each mode, if it is a pure squeezed state.

        Args:
            modes: A mode, or a list of them; all by default.

        Returns:
            A pair (r, φ) for each mode, from the Gaussian backend's formulas. So the noise of any
            other state counts towards r. Unlike there, φ is also right beyond ±π/2.

        Raises:
            InvalidInputError: There is no such mode.

        Examples:
            >>> np.round(state.squeezing(0), 4)
            array([[0.7327, 0.    ]])
        """
        pairs = []
        for mode in _checks.mode_list(modes, self.num_modes):
            (xx, xp), (_, pp) = self._excess(mode).tolist()
            # For a pure state cosh 2r − 1 is half this trace, and sinh 2r is also the eccentricity.
            noise = max(xx + pp, 0) / 2
            sinh = max(math.sqrt(noise * (noise + 2)), math.hypot(xp, (pp - xx) / 2))
            cosine = math.sqrt(max(sinh**2 - xp**2, 0))
            is_turned = xx - pp > 1e-12 * (1 + noise)
            pairs.append(
                (math.asinh(sinh) / 2, math.atan2(0 - xp, -cosine if is_turned else cosine))
            )
        return pairs
