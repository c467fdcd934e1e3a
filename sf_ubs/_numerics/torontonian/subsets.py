"""Inclusion and exclusion over all subsets at once: the Möbius transform."""

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel, plain
from sf_ubs._numerics.compiled.wide import numbers
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision


def subset_sums(table: Array, sign: int, precision: Precision = DOUBLE) -> Array:
    """For each set T, Σ sign^|T − S| table[S] over its subsets S. A row's index is its set."""
    table = table.copy()
    if precision.is_compiled and precision is not DOUBLE:
        _transform(plain(table).reshape(len(table), -1), float(sign))
        return table
    for bit in range(len(table).bit_length() - 1):
        halves = table.reshape(len(table) >> (bit + 1), 2, -1)
        halves[:, 1] += sign * halves[:, 0]
    return table


@kernel
def _transform(table: Array, sign: float) -> None:
    rows, bit = numbers(table), 1
    while bit < len(rows):
        for index in range(len(rows)):
            for column in range(rows.shape[1] if index & bit else 0):
                rows[index, column] += sign * rows[index - bit, column]
        bit *= 2
