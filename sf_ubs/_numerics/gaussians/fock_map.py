"""Apply a Gaussian kernel to a whole array of Fock amplitudes, with no cutoff in between.

In normal order, the kernel exp(s S s / 2 + s C y + y B y / 2 + b (y, s)) is three operators:

    exp(a† B a† / 2 + b a†) · (a† → C a†) · exp(a S a / 2 + b a).

The first to act only lowers, and the last only raises. So the cost is about the size of the input
plus that of the output, where a table of the kernel's own coefficients has their product.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._numerics.gaussians.fock_steps import mixed, shift
from sf_ubs._numerics.precision.arithmetic import Precision

# Longer axes have binomial coefficients beyond the range of a double.
LONGEST_AXIS = 1000
# These are the times of one multiply-add in a kernel, and of one call from Python.
_OPERATION_SECONDS, _CALL_SECONDS = 2e-9, 1.5e-5


class _Mixing(NamedTuple):
    """A 2 × 2 matrix on two axes of an array, or a factor on one axis that is named twice."""

    axes: tuple[int, int]
    matrix: list[list[Any]]


def _rotations(C: list[list[Any]], rounding: float) -> tuple[list[_Mixing], dict[int, int]]:
    """Make the rows of C triangular in place, by unitary steps on two rows at a time.

    Returns:
        Those steps, and for each column in its turn the row that became its pivot.
    """
    # An entry that cancels to the rounding of its terms is a zero, and needs no step.
    bounds = [[abs(entry) for entry in row] for row in C]
    rows, columns = list(range(len(C))), list(range(len(C[0]) if C else 0))
    steps, pivots = [], {}
    while rows and columns:
        # The sparsest column goes first, which retraces a chain of beamsplitters.
        column = min(columns, key=lambda column: sum(C[row][column] != 0 for row in rows))
        columns.remove(column)
        if not (used := [row for row in rows if C[row][column] != 0]):
            continue
        for pivot, other in zip(used[-2::-1], used[::-1]):
            x, y = C[pivot][column], C[other][column]
            largest = max(abs(x), abs(y))
            norm = largest * (abs(x / largest) ** 2 + abs(y / largest) ** 2) ** 0.5
            x, y = x / norm, y / norm
            x_bar, y_bar = x - 2j * x.imag, y - 2j * y.imag
            steps.append(_Mixing((pivot, other), [[x, -y_bar], [y, x_bar]]))
            for k in (column, *columns):
                upper, lower = C[pivot][k], C[other][k]
                sizes = bounds[pivot][k], bounds[other][k]
                for row, u, v in (pivot, x_bar, y_bar), (other, -y, x):
                    entry = u * upper + v * lower
                    bounds[row][k] = abs(u) * sizes[0] + abs(v) * sizes[1]
                    C[row][k] = entry if abs(entry) > 8 * rounding * bounds[row][k] else 0 * entry
            C[other][column] *= 0
        pivots[column] = used[0]
        rows.remove(used[0])
    return steps, pivots


def _latest_first(steps: list[_Mixing]) -> list[_Mixing]:
    """Move each step as far forwards as its axes allow, so that emptied axes are dropped early."""
    ordered: list[_Mixing] = []
    for step in steps:
        sharing = [k for k, other in enumerate(ordered) if set(other.axes) & set(step.axes)]
        ordered.insert(sharing[-1] + 1 if sharing else len(ordered), step)
    return ordered


def _fused(steps: list[_Mixing]) -> list[_Mixing]:
    """Merge each step into the one before it, if that already acts on all its axes."""
    fused = steps[:1]
    for axes, matrix in steps[1:]:
        (first, second), earlier = fused[-1]
        if first == second or not set(axes) <= {first, second}:
            fused.append(_Mixing(axes, matrix))
            continue
        (a, b), (c, d) = matrix
        if axes[0] == axes[1]:
            d = 1
        if axes[0] == second:
            a, b, c, d = d, c, b, a
        fused[-1] = _Mixing((first, second), [[x * a + y * c, x * b + y * d] for x, y in earlier])
    return fused


def _mixings(C: list[list[Any]], outputs: int, rounding: float) -> tuple[list[_Mixing], list[int]]:
    """Split a† → C a† into steps on two axes, and return them with the axis of each output."""
    steps, pivots = _rotations(C, rounding)
    steps = _latest_first(steps) if len(C) > outputs else steps
    new_axes = itertools.count(len(C))
    axes = [pivots[column] if column in pivots else next(new_axes) for column in range(outputs)]
    for column, row in reversed(pivots.items()):
        for other, entry in enumerate(C[row]):
            if other != column and entry != 0:
                steps.append(_Mixing((row, axes[other]), [[1, entry], [0, 1]]))
        steps.append(_Mixing((row, row), [[C[row][column], 0], [0, 0]]))
    return _fused(steps), axes


def _reached(
    steps: Sequence[_Mixing], photons: list[int], is_backwards: bool
) -> Iterator[list[int]]:
    """Yield after each step the most photons on each axis, which starts with these `photons`."""
    sources = [{axis} for axis in range(len(photons))]
    most = list(photons)
    for (first, second), matrix in steps:
        if first != second:
            (_, down), (up, _) = matrix if not is_backwards else zip(*matrix)
            both = sources[first] | sources[second]
            total = min(sum(photons[axis] for axis in both), most[first] + most[second])
            for axis, entry in (first, up), (second, down):
                if entry != 0:
                    sources[axis], most[axis] = both, total
        yield list(most)


def _corner(shape: Sequence[int]) -> Any:
    """Return the index of an array's first entries, which have this shape."""
    return (*map(slice, shape), ...)


class FockMap:
    """The steps that take an array over the variables s to one over the variables y.

    The variables of the Gaussian are the y, followed by the s.
    """

    def __init__(
        self, A: Array, old_shape: Sequence[int], new_shape: Sequence[int], precision: Precision
    ) -> None:
        self._A, self._precision = A, precision
        self._old_shape, self._new_shape = tuple(old_shape), tuple(new_shape)
        outputs = len(new_shape)
        C = precision.unpacked(A[outputs:, :outputs]).tolist()
        for (row, old), (column, new) in itertools.product(*map(enumerate, (old_shape, new_shape))):
            if old == 1 or new == 1:
                C[row][column] *= 0
        self._steps, self._axes = _mixings(C, outputs, precision.rounding)
        count = max([len(old_shape), *(axis + 1 for axis in self._axes)])
        given = [length - 1 for length in old_shape] + [0] * (count - len(old_shape))
        wanted = [0] * count
        for axis, length in zip(self._axes, new_shape):
            wanted[axis] = length - 1
        # An axis holds no more photons than can reach it, or than the outputs still need of it.
        supplied = [given, *_reached(self._steps, given, False)]
        needed = [wanted, *_reached(self._steps[::-1], wanted, True)][::-1]
        self._shapes = [[1 + min(pair) for pair in zip(*both)] for both in zip(supplied, needed)]

    def _pairs(self, variables: slice) -> list[list[int]]:
        """List the pairs of these variables that the matrix couples, each pair once."""
        is_coupled = self._precision.is_nonzero(self._A[variables, variables])
        return [pair for pair in np.argwhere(is_coupled).tolist() if pair[0] < pair[1]]

    def cost(self) -> tuple[float, float]:
        """Estimate the seconds in double precision, and the most numbers that are held at once."""
        outputs = len(self._new_shape)
        work = []
        for shape, variables in (
            (self._old_shape, slice(outputs, None)),
            (self._new_shape, slice(outputs)),
        ):
            lengths = [min(shape[i], shape[j]) / 3 for i, j in self._pairs(variables)]
            work += [math.prod(shape) * length for length in (*lengths, sum(shape) / 4)]
        for ((i, j), _), old, new in zip(self._steps, self._shapes, self._shapes[1:]):
            sector = min(old[i], old[j]) / 2 if i != j else 0
            work.append((math.prod(new) + 6 * new[i] * new[j] * (i != j)) * (1 + sector))
        sizes = map(math.prod, (self._old_shape, self._new_shape, *self._shapes))
        seconds = min(sum(work), 1e200) * _OPERATION_SECONDS + len(work) * _CALL_SECONDS
        return seconds, 3.0 * min(max(sizes), 10**200)

    def _shift(self, state: Array, b: Array, variables: slice, is_raising: bool) -> None:
        """Apply the operator that raises or lowers these variables, in place."""
        precision, A, b = self._precision, self._A[variables, variables], b[variables]
        for first, second in self._pairs(variables):
            if state.shape[first] > 1 and state.shape[second] > 1:
                shift(state, first, second, A[first, [second] * 2], is_raising, precision)
        singles = np.stack((A.diagonal(), b), axis=1)
        for axis in np.flatnonzero(precision.is_nonzero(singles).any(axis=1)).tolist():
            shift(state, axis, axis, singles[axis], is_raising, precision)

    def __call__(self, amplitudes: Array, b: Array) -> Array:
        """Return Σ_m amplitudes[m] ψ[k, m] for the kernel's Fock coefficients ψ, with loops b."""
        precision, outputs = self._precision, len(self._new_shape)
        state = amplitudes.copy()
        self._shift(state, b, slice(outputs, None), False)
        state = state.reshape(state.shape + (1,) * (len(self._shapes[0]) - state.ndim))
        state = state[_corner(self._shapes[0])].copy()
        matrices = precision.array([matrix for _, matrix in self._steps])
        for ((first, second), _), matrix, shape in zip(self._steps, matrices, self._shapes[1:]):
            if first > second:
                first, second, matrix = second, first, matrix[::-1, ::-1]
            state = mixed(state, first, second, matrix, (shape[first], shape[second]), precision)
        emptied = [axis for axis in range(state.ndim) if axis not in self._axes]
        state = state.transpose(*self._axes, *emptied)
        state = state.reshape(state.shape[:outputs])
        result = precision.zeros(self._new_shape)
        result[_corner(state.shape)] = state
        self._shift(result, b, slice(outputs), True)
        return result
