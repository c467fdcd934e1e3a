"""The paper's generating function g(x; m) = <m| T x^n̂ T† |m>, and its Taylor coefficients.

Split the doubled form into outputs o and inputs i, and let X swap each input's ket and bra and
multiply them by x. With the full matrix D = 1 − X A_ii,

    G = A_oo + A_oi D⁻¹ X A_io,        g(x; m) = |c|² lhaf(G repeated by m ⊕ m) / (m! √det D),

times a Gaussian factor if there is a displacement. For a unitary map these are Eqs. 2 and 3, and
det D is that of 1 − X S* X S. P(n → m) = [xⁿ] g, taken here with truncated power series.
"""

import math
from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._methods.hafnians import doubled_formula
from sf_ubs._numerics.hafnian import walks
from sf_ubs._numerics.hafnian.dispatch import factorial_ratio
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._numerics.precision.error_control import Estimate, Trial
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions.entries import Entries
from sf_ubs._questions.plans import ket_and_bra_plan
from sf_ubs._questions.question import Question


class _Series:
    """Power series in several variables, cut at `orders`. Axis 0 of a series is its coefficient."""

    def __init__(self, orders: Array) -> None:
        self.shape = tuple(orders + 1)
        self.size = math.prod(self.shape)
        self.powers = np.indices(self.shape).reshape(len(orders), self.size).T
        self.strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(orders))]
        # The monomials that divide each monomial. The quotient's index is the difference.
        self.divisors = [
            np.flatnonzero((self.powers <= power).all(axis=1)) for power in self.powers
        ]
        self._left = np.concatenate(self.divisors)
        lengths = [len(divisors) for divisors in self.divisors]
        self._right = np.repeat(np.arange(self.size), lengths) - self._left
        self._starts = np.cumsum([0, *lengths[:-1]])

    def product(self, left: Array, right: Array) -> Array:
        """The matrix product of two series of matrices."""
        return np.add.reduceat(left[self._left] @ right[self._right], self._starts, axis=0)

    def exponential(self, derivative: Array) -> Array:
        """exp(f), given Σ x ∂f/∂x for an f without a constant term."""
        result = np.ones_like(derivative)
        for index in range(1, self.size):
            factors = self.divisors[index][1:]
            total = (derivative[factors] * result[index - factors]).sum()
            result[index] = total / int(self.powers[index].sum())
        return result


def _expansion(A: Array, b: Array, outputs: int, series: _Series) -> tuple[Array, Array, Array]:
    """G(x), the loops, and the factor in front, as series."""
    size = len(b)
    bordered = np.zeros((size + 1, size + 1), A.dtype)
    bordered[:size, :size], bordered[size, :size], bordered[:size, size] = A, b, b
    # The resolvent R = A + A X R sums the paths through the inputs; its output block is G.
    resolvent = np.zeros((series.size, size + 1, size + 1), A.dtype)
    derivative = np.zeros(series.size, A.dtype)
    resolvent[0] = bordered
    for index in range(1, series.size):
        for axis in np.flatnonzero(series.powers[index]):
            ket, earlier = outputs + 2 * axis, resolvent[index - series.strides[axis]]
            resolvent[index] += bordered[:, [ket + 1, ket]] @ earlier[[ket, ket + 1]]
            derivative[index] += earlier[ket, ket + 1]
        derivative[index] += int(series.powers[index].sum()) * resolvent[index, size, size] / 2
    G, loops = resolvent[:, :outputs, :outputs], resolvent[:, size, :outputs]
    return G, loops, series.exponential(derivative)


def _series_loop_hafnian(
    G: Array,
    loops: Array,
    repeats: Array,
    series: _Series,
    precision: Precision,
    resources: Resources,
) -> Array:
    """lhaf(G repeated) / √repeats! by the recurrence of `walks`, with series for numbers."""
    places, counts = walks.pair_up.py_func(repeats)
    one = np.zeros((series.size, 1, 1), G.dtype)
    one[0] = 1
    G = np.pad(G, ((0, 0), (0, 1), (0, 1)))[:, places[:, None], places]
    loops = np.concatenate((loops, one[:, 0]), axis=1)[:, None, places]
    kinds = 2 if (loops != 0).any() else 1
    strides = np.cumprod([1, *(counts + 1)])
    table = [one]
    for last, count in enumerate(counts):
        size, below = 2 * last + 2, strides[last]
        pairs = np.arange(size) // 2
        rows = np.concatenate((G[:, :size, :size], loops[:, 0, :size, None]), axis=2)
        weights = np.zeros((series.size, kinds, below, size), G.dtype)
        for state in range(below * count):
            resources.stop_if_due()
            held = np.flatnonzero(state // strides[pairs] % (counts[pairs] + 1))
            earlier = weights[:, :, (state - strides[held // 2]) % below, held]
            sources = np.concatenate((table[state].repeat(kinds, axis=1), earlier), axis=2)
            row = series.product(sources, rows[:, [2 * last, *(held ^ 1)]])
            if kinds == 2:
                row[:, 1:, :size] += series.product(row[:, :1, size:], loops[:, :, :size])
            weights[:, :, state % below] = row[:, :, :size]
            table.append(row[:, -1:, size - 1 : size] / int(state // below + 1))
    return factorial_ratio(counts, repeats, precision) * table[-1][:, 0, 0]


def _taylor_coefficients(
    inputs: int,
    matrices: Array,
    loops: Array,
    patterns: Array,
    precision: Precision,
    resources: Resources,
) -> Array:
    """A stand-in for `loop_hafnians` on doubled forms whose last `inputs` pairs are the inputs."""
    outputs = patterns.shape[1] - 2 * inputs
    orders = patterns[0, outputs::2]
    products = math.prod((order + 1) * (order + 2) / 2 for order in orders.tolist())
    states = (patterns[:, :outputs:2] + 1.0).prod(axis=1)
    cost = precision.operation_seconds
    width = (outputs + 3) ** 2
    seconds = len(matrices) * states.sum() * (products * width * cost + 5e-5)
    memory = 48 * products * width + 32 * (orders + 1.0).prod() * states.max() * outputs
    resources.require('The power series of method="generating"', seconds, memory)

    series = _Series(orders)
    values = np.empty((len(matrices), len(patterns)), matrices.dtype)
    for batch, (A, b) in enumerate(zip(matrices, loops)):
        G, series_loops, front = _expansion(A, b, outputs, series)
        for index, pattern in enumerate(patterns[:, :outputs]):
            hafnian = _series_loop_hafnian(G, series_loops, pattern, series, precision, resources)
            values[batch, index] = (front * hafnian[::-1]).sum()
    return values


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    """Offer the plan of this method, which is used only when it is asked for."""
    if question.has_groups or (photons := question.experiment.definite_photons) is None:
        raise InvalidInputError(
            'The power series of method="generating" takes Fock and Gaussian inputs, and counts '
            'photons in single modes and wavepackets. Use method="auto".'
        )
    kernel = partial(_taylor_coefficients, int(np.count_nonzero(photons)))
    formula = doubled_formula(question, entries, trial.resources, kernel)
    return ket_and_bra_plan(question, entries, trial, formula)
