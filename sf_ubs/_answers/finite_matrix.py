"""Hold one mode as a density matrix with next to no tail, and read phase space off that.

Behind a passive circuit the matrix is finite, and for a sum of Gaussian kets its tail has a bound.
It is far smaller than the terms |ket><bra| of several dense inputs or grid states.
"""

import math
from typing import NamedTuple

import numpy as np

from sf_ubs._answers.heralds import log_condition
from sf_ubs._checks import Array
from sf_ubs._methods import coherent_kets, listing
from sf_ubs._model import derived, light
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.gaussians.hermite import hermite_functions
from sf_ubs._numerics.precision.error_control import LOG_ABSOLUTE_ERROR
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.question import question_about

# A matrix is worth making for this many terms of Fock states, or Gaussians, and up to this size.
_MANY_TERMS, _MANY_GAUSSIANS, _LARGEST = 100, 1e6, 3000
# The exponents of so many Gaussians are large, and their rounding leaves this in the entries.
_LOG_ERROR_OF_GAUSSIANS = math.log(1e-13)
# This far beyond its last turning point, in x or in frequency, a Hermite function is below 1e-17.
_MARGIN = 8.0
_VALUES_AT_ONCE = 2**21


class FiniteMatrix(NamedTuple):
    """The state D(`centre`) ρ D(`centre`)†, where ρ sums weight · |vector><vector|."""

    weights: Array
    vectors: Array
    centre: complex

    def _wavefunctions(self, u: Array, vectors: Array) -> Array:
        """Return the wavefunction of each vector at the points `u` = √2 Re α, on a last axis."""
        functions = np.array(list(hermite_functions(u.ravel(), len(vectors))))
        both = functions.T @ np.ascontiguousarray(vectors).view(float)
        return both.view(complex).reshape(*u.shape, vectors.shape[1])

    def densities(self, phi: float, values: Array) -> Array:
        """Return the density of x cos φ + p sin φ at `values`, at ħ = 2."""
        turned = self.vectors * np.exp(-1j * phi * np.arange(len(self.vectors)))[:, None]
        u = (values - 2 * (self.centre * np.exp(-1j * phi)).real) / math.sqrt(2)
        pieces = np.array_split(u, len(u) * len(turned) // _VALUES_AT_ONCE + 1)
        chances = [np.abs(self._wavefunctions(piece, turned)) ** 2 for piece in pieces]
        return np.concatenate(chances) @ self.weights / math.sqrt(2)

    def displaced_parities(self, real: Array, imaginary: Array, resources: Resources) -> Array:
        """Return ∫ <u + y|ρ|u − y> e^(−2ivy) dy for u + iv = √2 α, with a row for each Im α.

        The integrand is bounded in y and in frequency, so the trapezoid rule is exact to rounding.
        """
        size = len(self.vectors)
        reach = math.sqrt(2 * size) + _MARGIN
        u, v = (
            math.sqrt(2) * (real - self.centre.real),
            math.sqrt(2) * (imaginary - self.centre.imag),
        )
        step = math.pi / (reach + min(np.abs(v).max(initial=0), reach))
        y = step * np.arange(math.ceil(reach / step))
        seconds = len(u) * len(y) * size * (8e-9 + 3e-10 * len(self.weights))
        resources.require("The Wigner function", seconds, 16.0 * len(y) * (len(u) + len(v)))
        # Negative y gives the complex conjugate.
        waves = (
            np.exp(-2j * np.outer(v, y)) * np.where(y, 2 * step, step) * (abs(v) < reach)[:, None]
        )
        products = []
        for piece in np.array_split(u, 2 * len(u) * len(y) * size // _VALUES_AT_ONCE + 1):
            resources.stop_if_due()
            ahead, behind = self._wavefunctions(piece[:, None] + [y[None], -y[None]], self.vectors)
            products.append((ahead * behind.conj()) @ self.weights)
        return (waves @ np.concatenate(products).T).real

    def moments(self) -> Array:
        """Return <b†^j b^k> for b = a − `centre`, with the shape (j, k), up to j = k = 2."""
        lowered = np.zeros((3, *self.vectors.shape), complex)
        lowered[0], roots = self.vectors, np.sqrt(np.arange(1, len(self.vectors)))[:, None]
        for order in (1, 2):
            lowered[order, :-1] = roots * lowered[order - 1, 1:]
        return np.einsum("jnr,knr,r->jk", lowered.conj(), lowered, self.weights)


@remembered
def finite_matrix(subsystem: Experiment, resources: Resources) -> FiniteMatrix | None:
    """Return the state of a subsystem's one open mode, or None if its own terms are few enough."""
    question = question_about(subsystem, [0])
    terms = question.term_count * question.fixed.pair_count
    is_finite = all(state.is_finite for state in subsystem.inputs)
    if terms > _MANY_TERMS and is_finite and not light.makes_pairs(subsystem):
        centre, log_floor = complex(subsystem.d[0]), LOG_ABSOLUTE_ERROR
    elif question.term_count > _MANY_GAUSSIANS:
        centre, log_floor = complex(coherent_kets.centre(question)[0]), _LOG_ERROR_OF_GAUSSIANS
    else:
        return None
    if centre:
        question = question_about(derived.displaced(subsystem, np.array([-centre])), [0])
    sizes = (
        [int(subsystem.photons.sum()) + 1] if is_finite else coherent_kets.negligible_from(question)
    )
    if sizes is None or sizes[0] > _LARGEST or (is_finite and light.makes_pairs(subsystem)):
        return None
    log_herald = log_condition(subsystem, resources)
    if forms.is_pure(question):
        entries = Entries(Layout.AMPLITUDES, (*sizes,), log_herald / 2 + log_floor)
        ket = listing.checked_values(question, entries, log_herald / 2, resources)
        return FiniteMatrix(np.ones(1), ket[:, None], centre)
    entries = Entries(Layout.MATRIX, (*sizes, *sizes), log_herald + log_floor)
    matrix = listing.checked_values(question, entries, log_herald, resources).reshape(entries.shape)
    weights, vectors = np.linalg.eigh(matrix)
    # Smaller weights than this are the rounding of the others.
    kept = np.abs(weights) > math.exp(log_floor) / 10
    return FiniteMatrix(weights[kept], vectors[:, kept], centre)
