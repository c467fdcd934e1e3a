"""Compute overlaps between states, purities and fidelities."""

import math

import gmpy2
import numpy as np

from sf_ubs._answers import fock_arrays, phase_space
from sf_ubs._answers.expectations import covariance_matrix, quadrature_means
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model import derived
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.operations import OPERATIONS, Step
from sf_ubs._model.subsystems import open_subsystems, reduced
from sf_ubs._numerics.precision.arithmetic import EXACT
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.question import is_gaussian

# A state counts as pure if its purity is this close to 1. The fidelity is then off by less than the
# square root of this number.
_PURITY_TOLERANCE = 1e-14
# An overlap may have this absolute error, or else an exact zero would need endless precision.
_SMALLEST_OVERLAP = 1e-30


def differences(first: Experiment, second: Experiment) -> Experiment:
    """Return the light that a swap test of two states ρ and σ measures. Its parity is tr ρσ.

    Each mode of ρ meets the same mode of σ on a balanced beamsplitter, and the port with the
    difference of their amplitudes is kept.
    """
    modes = first.modes
    with EXACT.working():
        # A double's π/4 would leave an overlap of 1e-16 between orthogonal states.
        balanced = (gmpy2.const_pi() / 4, 0.0)
    splitters = [Step(OPERATIONS["BSgate"], balanced, (k, modes + k)) for k in range(modes)]
    both = derived.joined(reduced(first), reduced(second))
    return derived.marginal(derived.after(both, splitters), range(modes))


def overlap(first: Experiment, second: Experiment, resources: Resources) -> float:
    """Return the overlap tr ρσ of the states ρ and σ of two experiments."""
    parity = phase_space.parity(differences(first, second), resources, math.log(_SMALLEST_OVERLAP))
    return min(max(parity, 0.0), 1.0)


def purity(experiment: Experiment, resources: Resources) -> float:
    """Return the purity tr ρ² of the open modes, as a product over their subsystems."""
    return math.prod(
        1.0 if fock_arrays.has_amplitudes(part, resources) else overlap(part, part, resources)
        for _, part in open_subsystems(experiment)
    )


def with_ket(experiment: Experiment, ket: Array, resources: Resources) -> float:
    """Return <ψ|ρ|ψ> for the experiment's state ρ and the Fock amplitudes `ket` of ψ."""
    # Trailing zeros of ψ are cut off, so that fewer entries of ρ are needed.
    ket = ket[tuple(map(slice, np.argwhere(ket).max(axis=0, initial=0) + 1))]
    if fock_arrays.has_amplitudes(experiment, resources):
        return float(abs(np.vdot(ket, fock_arrays.ket(experiment, ket.shape, resources))) ** 2)
    matrix = _as_square_matrix(fock_arrays.density_matrix(experiment, ket.shape, resources))
    return max(float((ket.ravel().conj() @ matrix @ ket.ravel()).real), 0.0)


def with_density_matrix(experiment: Experiment, other: Array, resources: Resources) -> float:
    """Return Uhlmann's fidelity (tr √(√σ ρ √σ))² of the experiment's state ρ and σ = `other`.

    It needs ρ only up to the cutoff of σ.
    """
    rho = fock_arrays.density_matrix(experiment, other.shape[::2], resources)
    roots = [_root(_as_square_matrix(matrix)) for matrix in (rho, other)]
    return float(np.linalg.norm(roots[0].conj().T @ roots[1], "nuc") ** 2)


def fidelity(first: Experiment, second: Experiment, resources: Resources) -> float:
    """Return Uhlmann's fidelity if either state is pure or both are Gaussian, and else refuse."""
    both = first, second
    has_pure = any(fock_arrays.has_amplitudes(state, resources) for state in both)
    if has_pure or any(purity(state, resources) > 1 - _PURITY_TOLERANCE for state in both):
        return overlap(first, second, resources)
    if not all(is_gaussian(part) for state in both for _, part in open_subsystems(state)):
        raise InvalidInputError(
            "The fidelity of two mixed states has no closed form unless both are Gaussian. Pass "
            "other_state.dm(cutoff=...) instead, and raise that cutoff until the result stays."
        )
    from thewalrus.quantum import fidelity as gaussian_fidelity

    moments = [(quadrature_means(s, resources), covariance_matrix(s, resources)) for s in both]
    return float(np.real(gaussian_fidelity(*moments[0], *moments[1])))


def _as_square_matrix(matrix: Array) -> Array:
    """Return the square matrix of an array with the axes (ket 0, bra 0, ket 1, bra 1, ...)."""
    order = np.arange(matrix.ndim).reshape(-1, 2).T.ravel()
    return matrix.transpose(order).reshape(math.prod(matrix.shape[::2]), -1)


def _root(matrix: Array) -> Array:
    """Return F with F F† = `matrix`.

    Eigenvalues as small as rounding errors are dropped, since a square root would magnify them.
    """
    values, vectors = np.linalg.eigh(matrix)
    kept = values > len(values) * 1e-16 * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])
