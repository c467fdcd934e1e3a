"""Apply the entanglement test of Shchukin and Vogel, with moments up to fourth order.

Write each monomial in {1, a_i, a_i a_j (i < j)} as f = f_A f_B, by party. The matrix <f† g> is
never negative. Transposing party A turns it into <g_A† f_A f_B† g_B>, which is never negative for a
separable state.
"""

import math
from collections.abc import Sequence

import numpy as np

from sf_ubs._answers.moments import word_estimate
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import open_subsystems
from sf_ubs._numerics.precision.error_control import (
    LOG_ABSOLUTE_ERROR,
    Estimate,
    Trial,
    checked_values,
)
from sf_ubs._numerics.running.resources import Resources

# Rounding may hide at most this share of 2𝒩 + 1 in one eigenvalue.
_RESOLUTION = 1e-6


def moment_matrix(experiment: Experiment, transposed: Sequence[int], resources: Resources) -> Array:
    """Return <f† g> with the modes `transposed`, for f and g in the order 1, a_i, a_i a_j."""
    modes = experiment.modes
    size = 1 + modes * (modes + 1) // 2
    resources.require(f"A {size} × {size} matrix of moments", 1e-9 * size**3, 200.0 * size**2)
    # Each monomial has two factors, of which the label `modes` is the identity.
    singles = np.column_stack((np.roll(np.arange(modes + 1), 1), np.full(modes + 1, modes)))
    factors = np.vstack((singles, np.column_stack(np.triu_indices(modes, 1))))
    # In f† and in g, each factor becomes one of the operators ξ = (a, a†, 1).
    is_swapped = np.isin(np.arange(modes), transposed)
    in_row = np.append(np.arange(modes) + modes * ~is_swapped, 2 * modes)[factors]
    in_column = np.append(np.arange(modes) + modes * is_swapped, 2 * modes)[factors]
    rows, columns = np.triu_indices(size)
    words = np.hstack((in_row[rows], in_column[columns]))

    def calculation(trial: Trial, wanted: Array) -> Estimate:
        # Eigenvalues need each entry only to the rounding of the largest, which heralds can spoil.
        run = word_estimate(experiment, words[wanted], trial)
        return run._replace(log_floor=LOG_ABSOLUTE_ERROR, needs_second_run=bool(experiment.heralds))

    values = checked_values(calculation, len(words), resources)
    matrix = np.empty((size, size), complex)
    matrix[columns, rows], matrix[rows, columns] = values.conj(), values
    np.fill_diagonal(matrix, matrix.diagonal().real)
    return matrix


def log_negativity(experiment: Experiment, party: Sequence[int], resources: Resources) -> float:
    """Return log₂(2𝒩 + 1), where −𝒩 is the sum of the negative eigenvalues of `moment_matrix`."""
    sides = [np.isin(positions, party) for positions, _ in open_subsystems(experiment)]
    if all(side.all() or not side.any() for side in sides):
        return 0.0
    eigenvalues = np.linalg.eigvalsh(moment_matrix(experiment, party, resources))
    # The matrix of a pure state has many exact zeros, and their rounding certifies nothing.
    largest = np.abs(eigenvalues).max()
    rounding = 4 * np.finfo(float).eps * math.sqrt(len(eigenvalues)) * largest
    negativity = np.abs(eigenvalues[eigenvalues < -rounding]).sum()
    if not rounding <= _RESOLUTION * (2 * negativity + 1):
        raise InvalidInputError(
            f"The light is too bright for this test in double precision: moments reach "
            f"{largest:.3g}, so eigenvalues are uncertain by {rounding:.3g}. Remove any "
            "displacement (it does not change the entanglement), or use less squeezing."
        )
    return math.log1p(2 * negativity) / math.log(2)
