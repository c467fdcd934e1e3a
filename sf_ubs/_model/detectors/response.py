"""The detector that is known only by a measured response."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.detectors.base import Detector
from sf_ubs._model.functionals.photon_effects import PhotonEffect, listed


@dataclass(frozen=True, repr=False)
class Response(Detector):
    """Gives each reading with the chance that a matrix lists, such as one from tomography.

    Args:
        matrix: P(reading | photons), with a row for each reading and a column for 0, 1, 2, ...
            photons. The last column holds for all higher numbers. A column must sum to 1 within
            1e-3, and is then divided by its sum.
        efficiency: The chance that a photon gets as far as the matrix.
        dark_counts: The mean of a Poisson number of false photons that join them there.

    Raises:
        InvalidInputError: An entry is negative, or a column does not sum to 1.

    Examples:
        >>> laser.all_probabilities(detector=Response([[0.99, 0.2], [0.01, 0.8]])).round(4)
        array([0.4906, 0.5094])
    """

    _name = "response"
    matrix: Any

    def __post_init__(self) -> None:
        super().__post_init__()
        matrix = _checks.real_array(self.matrix, "The response matrix")
        if matrix.ndim != 2 or not matrix.size or (matrix < 0).any():
            raise InvalidInputError(
                "The response matrix must be rows of chances, 0 or more, with a row for each "
                f"reading, got {_checks.show(matrix)} with shape {matrix.shape}."
            )
        sums = matrix.sum(axis=0)
        if abs(sums[worst := np.abs(sums - 1).argmax()] - 1) > _checks.TYPED:
            is_transposed = np.allclose(matrix.sum(axis=1), 1, atol=_checks.TYPED)
            advice = "Its rows do: transpose it" if is_transposed else "List every reading as a row"
            raise InvalidInputError(
                f"Each column of the response matrix must sum to 1, but column {worst} sums to "
                f"{sums[worst]:.6g}. {advice}."
            )
        object.__setattr__(self, "matrix", tuple(map(tuple, (matrix / sums).tolist())))

    @property
    def _highest(self) -> float:
        return len(self.matrix) - 1

    def _effect(self, reading: int) -> PhotonEffect:
        *chances, beyond = map(Fraction, self.matrix[reading])
        return listed(chances, beyond)

    def _read(self, photons: Array, generator: np.random.Generator) -> Array:
        columns = np.transpose(self.matrix)
        chosen = np.minimum(photons, len(columns) - 1)
        readings = np.empty_like(photons)
        for column in np.unique(chosen):
            shots = chosen == column
            readings[shots] = generator.choice(len(self.matrix), shots.sum(), p=columns[column])
        return readings
