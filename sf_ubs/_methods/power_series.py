"""Take probabilities as Taylor coefficients of the paper's g(x; m) = <m| T x^n̂ T† |m>.

Split the doubled form into outputs o and inputs i, and let X swap each input's ket and bra and
multiply them by x. With the full matrix D = 1 − X A_ii,

    G = A_oo + A_oi D⁻¹ X A_io,        g(x; m) = |c|² lhaf(G repeated by m ⊕ m) / (m! √det D),

times a Gaussian factor if there is a displacement. For a unitary map these are Eqs. 2 and 3, and
det D is that of 1 − X S* X S. P(n → m) = [xⁿ] g, taken here with truncated power series.
"""

import math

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
    """The arithmetic of series in several variables, cut at `orders`. Axis 0 lists the terms."""

    def __init__(self, orders: Array) -> None:
        shape = tuple(orders + 1)
        self.size = math.prod(shape)
        self.powers = np.indices(shape).reshape(len(orders), self.size).T
        self.strides = [math.prod(shape[axis + 1 :]) for axis in range(len(orders))]
        # These monomials divide each monomial. The quotient's index is the difference of indices.
        self.divisors = [np.flatnonzero((self.powers <= row).all(axis=1)) for row in self.powers]
        self._left = np.concatenate(self.divisors)
        lengths = [len(divisors) for divisors in self.divisors]
        self._right = np.repeat(np.arange(self.size), lengths) - self._left
        self._starts = np.cumsum([0, *lengths[:-1]])

    def product(self, left: Array, right: Array) -> Array:
        """Return the matrix product of two series of matrices."""
        return np.add.reduceat(left[self._left] @ right[self._right], self._starts, axis=0)

    def exponential(self, derivative: Array) -> Array:
        """Return exp(f), given the `derivative` Σ x ∂f/∂x of an f without a constant term."""
        result = np.ones_like(derivative)
        for index in range(1, self.size):
            factors = self.divisors[index][1:]
            total = (derivative[factors] * result[index - factors]).sum()
            result[index] = total / int(self.powers[index].sum())
        return result


def _expansion(A: Array, b: Array, outputs: int, series: _Series) -> tuple[Array, Array, Array]:
    """Return the series of G, of its loops, and of the Gaussian factor over √det D."""
    size = len(b)
    bordered = np.zeros((size + 1, size + 1), A.dtype)
    bordered[:size, :size], bordered[size, :size], bordered[:size, size] = A, b, b
    # The resolvent R = A + A X R sums the paths through the inputs; its output block is G.
    resolvent = np.zeros((series.size, size + 1, size + 1), A.dtype)
    derivative = np.zeros(series.size, A.dtype)
    resolvent[0] = bordered
    for index in range(1, series.size):
        for axis in np.flatnonzero(series.powers[index]):
            ket = outputs + 2 * axis
            earlier = resolvent[index - series.strides[axis]]
            resolvent[index] += bordered[:, [ket + 1, ket]] @ earlier[[ket, ket + 1]]
            derivative[index] += earlier[ket, ket + 1]
        derivative[index] += int(series.powers[index].sum()) * resolvent[index, size, size] / 2
    G, loops = resolvent[:, :outputs, :outputs], resolvent[:, size, :outputs]
    return G, loops, series.exponential(derivative)


def _loop_hafnian(
    G: Array, loops: Array, places: Array, counts: Array, series: _Series, resources: Resources
) -> Array:
    """Return lhaf(G repeated) / counts! by the recurrence in `walks`, with series for numbers.

    The indices `places` come in pairs, and pair j is repeated `counts[j]` times.
    """
    one = np.zeros((series.size, 1, 1), G.dtype)
    one[0] = 1
    G = np.pad(G, ((0, 0), (0, 1), (0, 1)))[:, places[:, None], places]
    loops = np.concatenate((loops, one[:, 0]), axis=1)[:, None, places]
    # With loops, a second set of weights counts the walks that may jump once from loop to loop.
    sets = 2 if (loops != 0).any() else 1
    strides = np.cumprod([1, *(counts + 1)])
    table = [one]
    for last, count in enumerate(counts):
        size = 2 * last + 2
        below = strides[last]
        pairs = np.arange(size) // 2
        rows = np.concatenate((G[:, :size, :size], loops[:, 0, :size, None]), axis=2)
        weights = np.zeros((series.size, sets, below, size), G.dtype)
        for state in range(below * count):
            resources.stop_if_due()
            held = np.flatnonzero(state // strides[pairs] % (counts[pairs] + 1))
            earlier = weights[:, :, (state - strides[held // 2]) % below, held]
            sources = np.concatenate((table[state].repeat(sets, axis=1), earlier), axis=2)
            row = series.product(sources, rows[:, [2 * last, *(held ^ 1)]])
            if sets == 2:
                row[:, 1:, :size] += series.product(row[:, :1, size:], loops[:, :, :size])
            weights[:, :, state % below] = row[:, :, :size]
            table.append(row[:, -1:, size - 1 : size] / int(state // below + 1))
    return table[-1][:, 0, 0]


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate]:
    """Offer the plan of this method, which is used only when it is asked for."""
    if question.has_groups or (photons := question.experiment.definite_photons) is None:
        raise InvalidInputError(
            'The power series of method="generating" takes Fock and Gaussian inputs, and counts '
            'photons in single modes and wavepackets. Use method="auto".'
        )

    def taylor_coefficients(
        matrices: Array, loops: Array, patterns: Array, precision: Precision, resources: Resources
    ) -> Array:
        """Return [xⁿ] g / |c|² for each Gaussian and pattern, whose last columns hold n."""
        outputs = patterns.shape[1] - 2 * int(np.count_nonzero(photons))
        orders = patterns[0, outputs::2]
        products = math.prod((order + 1) * (order + 2) / 2 for order in orders.tolist())
        operations = products * (outputs + 3) ** 2
        states = (patterns[:, :outputs:2] + 1.0).prod(axis=1)
        seconds = len(matrices) * states.sum() * (operations * precision.operation_seconds + 5e-5)
        memory = 48 * operations + 32 * (orders + 1.0).prod() * states.max() * outputs
        resources.require('The power series of method="generating"', seconds, memory)

        series = _Series(orders)
        values = np.empty((len(matrices), len(patterns)), matrices.dtype)
        for batch, (A, b) in enumerate(zip(matrices, loops)):
            G, loops_of_G, front = _expansion(A, b, outputs, series)
            for index, pattern in enumerate(patterns[:, :outputs]):
                places, counts = walks.pair_up.py_func(pattern)
                hafnian = _loop_hafnian(G, loops_of_G, places, counts, series, resources)
                hafnian = factorial_ratio(counts, pattern, precision) * hafnian
                values[batch, index] = (front * hafnian[::-1]).sum()
        return values

    formula = doubled_formula(question, entries, trial.resources, taylor_coefficients)
    return ket_and_bra_plan(question, entries, trial, formula)
