"""Draw heterodyne outcomes of the core, which is the light as it would be before any squeezer.

That state is the polynomial lhaf(S repeated, loops + Eᵀ a†)|0>. Without heralds it is the input's
Fock state. A herald entangles it, and its outcome is then drawn mode by mode from exact marginals,
at a cost that depends on the photons prepared and heralded but not on the herald's probability.
"""

import numpy as np
from scipy.special import gammaln

from sf_ubs._checks import Array
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians
from sf_ubs._numerics.hafnian.tables import walk_tables
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, measured
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import ket_bra
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._sampling.base import weighted_choices

# The norm must be this far inside the range of a double, since the marginals are multiples of it.
_LARGEST_NORM = 1e200


def _on_circles(radii: Array, generator: np.random.Generator) -> Array:
    return radii * np.exp(2j * np.pi * generator.random(radii.shape))


def _fock_outcomes(photons: Array, generator: np.random.Generator) -> Array:
    """Draw heterodyne outcomes of Fock states: |α|² ~ Gamma(n + 1), with a uniform phase."""
    return _on_circles(np.sqrt(generator.standard_gamma(photons + 1.0)), generator)


class Core:
    """The core's state, which is vacuum outside the few modes that the columns of E span."""

    def __init__(self, S: Array, loops: Array, E: Array, heralded: bool) -> None:
        self.S, self.loops, self.E, self._heralded = S, loops, E, heralded
        self._basis, self._couplings = np.linalg.qr(E) if heralded else (E, E)

    def is_accurate(self, disturbed: "Core", repeats: Array, resources: Resources) -> bool:
        """Tell whether the marginals keep their digits, which a nearly dark herald prevents."""

        def norm(trial: Trial, _: Array) -> Estimate:
            core = disturbed if trial.is_second_run else self
            form = BargmannForm(core.S, core.loops, core._couplings.T, 0j)
            A, b = ket_bra.doubled(form, DOUBLE, trial.scale_factors(len(repeats)))[:2]
            values = loop_hafnians(A, b, repeats.repeat(2)[None], DOUBLE, resources)[0]
            return Estimate(values, is_real=True)

        with DOUBLE.working():
            estimate = measured(norm, Trial(resources), np.arange(1))
            assert estimate is not None
            in_range = 1 / _LARGEST_NORM < abs(estimate.values[0]) < _LARGEST_NORM
            return bool(in_range and estimate.is_within(DOUBLE, relative=100)[0])

    def outcomes(
        self, repeats: Array, generator: np.random.Generator, resources: Resources
    ) -> Array:
        """Draw z = α* on every mode, for each row of photon numbers in `repeats`."""
        vacuum = _fock_outcomes(np.zeros((len(repeats), len(self.E))), generator)
        if not self._heralded:
            inside = _fock_outcomes(repeats, generator)
        else:
            inside = np.empty((len(repeats), len(self._couplings)), complex)
            distinct, where = np.unique(repeats, axis=0, return_inverse=True)
            for index, pattern in enumerate(distinct):
                shots = np.flatnonzero(where.ravel() == index)
                inside[shots] = self._from_marginals(pattern, len(shots), generator, resources)
        return vacuum + (inside - vacuum @ self._basis) @ self._basis.conj().T

    def _from_marginals(
        self, repeats: Array, shots: int, generator: np.random.Generator, resources: Resources
    ) -> Array:
        """Draw the outcomes of the core's modes in turn, each given the earlier ones."""
        outcomes = np.empty((shots, len(self._couplings)), complex)
        loops = np.tile(self.loops, (shots, 1))
        for mode, slope in enumerate(self._couplings):
            # Variable 0 is this mode, and the later modes are traced out.
            A = np.block([[np.zeros((1, 1)), slope[None]], [slope[:, None], self.S]])
            Z = np.pad(self._couplings[mode + 1 :].T, ((1, 0), (0, 0)))
            matrix = ket_bra.doubled(BargmannForm(A, A[0], Z, 0j), DOUBLE).A[0]
            outcomes[:, mode] = _draw(matrix, loops, slope, repeats, generator, resources)
            loops += np.outer(outcomes[:, mode], slope)
        return outcomes


def _with_conjugates(loops: Array) -> Array:
    return np.stack((loops, loops.conj()), axis=2).reshape(len(loops), -1)


def _draw(
    matrix: Array,
    loops: Array,
    slope: Array,
    repeats: Array,
    generator: np.random.Generator,
    resources: Resources,
) -> Array:
    """Draw one mode's outcome: a photon number from its diagonal, a radius, and then a phase."""
    shots = len(loops)
    most = int(repeats @ (slope != 0))
    matrices = np.broadcast_to(matrix, (shots, *matrix.shape))
    vectors = _with_conjugates(np.pad(loops, ((0, 0), (1, 0))))
    table = walk_tables(matrices, vectors, np.append(most, repeats), 0, DOUBLE, resources)
    diagonal = np.maximum(table[:, -most - 1 :].real, 0)
    counts = weighted_choices(diagonal, generator.random(shots))
    radii = np.sqrt(generator.standard_gamma(counts + 1.0))
    orders = np.arange(most + 1)
    powers = np.exp(np.log(radii)[:, None] * orders - gammaln(orders + 1) / 2)
    # A density matrix has |ρ_mn|² ≤ ρ_mm ρ_nn, which bounds the density on the circle.
    ceilings = (np.sqrt(diagonal) * powers).sum(axis=1) ** 2
    outcomes = np.empty(shots, complex)
    pending = np.arange(shots)
    while len(pending):
        outcomes[pending] = _on_circles(radii[pending], generator)
        vectors = _with_conjugates(loops[pending] + np.outer(outcomes[pending], slope))
        densities = loop_hafnians(
            matrices[: len(pending), 2:, 2:], vectors, repeats.repeat(2)[None], DOUBLE, resources
        )
        pending = pending[densities[:, 0].real < generator.random(len(pending)) * ceilings[pending]]
    return outcomes
