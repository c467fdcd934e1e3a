"""An operator as a sum of Gaussians in phase space, in the precision of the caller, at ħ = 2.

A Gaussian channel takes |α><β| to a Gaussian whose covariance does not depend on α and β, and whose
complex means are linear in them. So all the terms of the inputs share one real matrix, and differ
only in a weight and in their *centre*, the list of 1 and of the means with which they were put in.
"""

import functools

import gmpy2
import numpy as np
from exact_reference import omega, unit
from gmpy2 import mpfr

exp = np.frompyfunc(gmpy2.exp, 1, 1)


def axes_of(rows):
    """A row is the pair of axes (x, p) of one wavepacket of one mode. This lists all x, then p."""
    return [x for x, _ in rows] + [p for _, p in rows]


class Terms:
    """The weights and the centres of the terms, with the products that a quadratic form needs."""

    def __init__(self, weights, centres):
        self.weights, self.centres = weights, centres

    def __len__(self):
        return len(self.weights)

    def quadratic(self, matrix):
        """½ cᵀ `matrix` c of each centre c."""
        total = np.full(len(self), matrix[0, 0] / 2)
        for axis in range(1, len(matrix)):
            before = self.centres[:, 1:axis] @ matrix[axis, 1:axis] + matrix[axis, 0]
            own = self.centres[:, axis]
            total = total + own * (before + own * (matrix[axis, axis] / 2))
        return total


class GaussianSum:
    """The operator with <:exp(ξ·r):> = `scale` Σ weight exp(½ yᵀ `form` y), for y = (centre, ξ).

    `axes` names the quadratures r, whose block of `form` is the covariance less that of vacuum.
    """

    def __init__(self, terms, form, axes, scale):
        self.terms, self.form, self.axes, self.scale = terms, form, list(axes), scale
        self.inputs = len(form) - len(self.axes)

    def _places(self, axes):
        return [self.inputs + self.axes.index(axis) for axis in axes]

    def marginal(self, axes):
        """The same with all other quadratures traced out."""
        kept = [*range(self.inputs), *self._places(axes)]
        return GaussianSum(self.terms, self.form[np.ix_(kept, kept)], axes, self.scale)

    def times(self, factor):
        return GaussianSum(self.terms, self.form, self.axes, self.scale * factor)

    def windowed(self, axis, sharpness, centre=0):
        """Multiply by :exp(−½ `sharpness` (r − `centre`)²): in one quadrature, and trace it out.

        With the sharpness 1, that factor is √(2π) times the projector on r = `centre`.
        """
        (place,) = self._places([axis])
        rest = self.marginal([other for other in self.axes if other != axis])
        column = np.delete(self.form[place], place)
        column[0] -= centre
        width = 1 + sharpness * self.form[place, place]
        form = rest.form - np.outer(column, column * (sharpness / width))
        return GaussianSum(self.terms, form, rest.axes, self.scale / gmpy2.sqrt(width))

    def damped(self, rows, strength, centres=None):
        """Multiply by :exp(−`strength` n̂): around some centres, and trace these rows out.

        The strength 1 gives the projector on a coherent state, and 2 gives the parity.
        """
        axes = axes_of(rows)
        if not strength:
            return self.marginal([axis for axis in self.axes if axis not in axes])
        result = self
        for axis, centre in zip(axes, [0] * len(axes) if centres is None else centres):
            result = result.windowed(axis, mpfr(0.5) * strength, centre)
        return result

    @functools.cached_property
    def traces(self):
        """The trace of each term."""
        exponents = self.terms.quadratic(self.form[: self.inputs, : self.inputs])
        return self.terms.weights * exp(exponents) * self.scale

    def means(self):
        """The means of each term, in a row."""
        return self.terms.centres @ self.form[: self.inputs, self.inputs :]

    def excess(self):
        """The covariance of every term, less that of vacuum."""
        return self.form[self.inputs :, self.inputs :]

    def _on_vacuum(self):
        """The same with the projector on vacuum inside every normally ordered moment."""
        form, scale = self.form, self.scale
        for place in range(self.inputs, len(form)):
            width = 2 + form[place, place]
            form = form - np.outer(form[place], form[place] / width)
            scale = scale / gmpy2.sqrt(width / 2)
        return GaussianSum(self.terms, form, self.axes, scale)

    def moments(self, powers, on_vacuum=False):
        """<∏ a†^create a^annihilate> for each (*create, *annihilate) of `powers`.

        With `on_vacuum`, the projector on vacuum stands between the two kinds of factor.
        """
        source = self._on_vacuum() if on_vacuum else self
        ladders = np.kron([[0.5, -0.5j], [0.5, 0.5j]], np.eye(len(self.axes) // 2)).astype(object)
        means, pairs = ladders @ source.means().T, ladders @ source.excess() @ ladders.T

        def lowered(power, place):
            return (*power[:place], power[place] - 1, *power[place + 1 :])

        @functools.cache
        def of_terms(power):
            """A factor stands alone or is paired with another, as in any Gaussian distribution."""
            if not any(power):
                return source.traces
            first = np.flatnonzero(power)[0]
            rest = lowered(power, first)
            total = means[first] * of_terms(rest)
            for other in np.flatnonzero(rest):
                total = total + of_terms(lowered(rest, other)) * (rest[other] * pairs[first, other])
            return total

        return np.array([of_terms(tuple(map(int, power))).sum() for power in powers])

    def polynomial_moments(self, A, d):
        """The first two moments of rᵀ A r + d·r, for a symmetric A."""
        means, V = self.means(), self.excess() + unit(len(A))
        half_slopes, AV, turned = means @ A, A @ V, A @ omega(len(A))
        slopes = 2 * half_slopes + d
        mean = ((half_slopes + d) * means).sum(axis=1) + np.trace(AV)
        shared = 2 * (AV * AV.T).sum() + 2 * (turned * turned.T).sum()
        variance = (slopes @ V * slopes).sum(axis=1) + shared
        return np.array([self.traces @ mean, self.traces @ (mean * mean + variance)])

    def overlap(self, other):
        """The trace of the product, which is the parity of the difference of the two's modes."""
        first, both = self.inputs, self.inputs + other.inputs
        differences = range(both, both + len(self.axes))
        form, root = np.full((differences.stop,) * 2, mpfr(0)), gmpy2.sqrt(mpfr(0.5))
        for part, start, sign in (self, 0, root), (other, first, -root):
            places = [*range(start, start + part.inputs), *differences]
            factors = np.array([1] * part.inputs + [sign] * len(differences))
            form[np.ix_(places, places)] += np.outer(factors, factors) * part.form
        pair = GaussianSum(None, form, differences, self.scale * other.scale)
        for axis in differences:
            pair = pair.windowed(axis, 1)
        exponents = np.add.outer(
            self.terms.quadratic(pair.form[:first, :first]),
            other.terms.quadratic(pair.form[first:, first:]),
        )
        exponents += self.terms.centres @ pair.form[:first, first:] @ other.terms.centres.T
        return pair.scale * (self.terms.weights @ exp(exponents) @ other.terms.weights)
