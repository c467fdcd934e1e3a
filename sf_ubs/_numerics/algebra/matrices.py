"""Factorisations that keep exact zeros and weak entries, in any precision.

LAPACK does them in double precision, and plain loops in the others.
"""

from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array

from sf_ubs._checks import Array
from sf_ubs._numerics.algebra.structure import components
from sf_ubs._numerics.precision.arithmetic import DOUBLE, Precision

# A product of smaller matrices is not worth a search for zeros.
_LARGE_SIZE = 100
_SPARSE_SHARE = 0.02


def product(left: Array, right: Array) -> Array:
    """Return `left` @ `right`, skipping the zeros of large matrices."""
    if right.shape[-2] < _LARGE_SIZE or right.dtype == object:
        return left @ right
    if right.ndim > 2:
        lefts = np.broadcast_to(left, (*right.shape[:-2], *left.shape[-2:]))
        result = np.empty((*lefts.shape[:-1], right.shape[-1]), np.result_type(left, right))
        for index in np.ndindex(right.shape[:-2]):
            result[index] = product(lefts[index], right[index])
        return result
    if np.count_nonzero(right) < _SPARSE_SHARE * right.size:
        return left @ csc_array(right)
    used = left.any(axis=0) & right.any(axis=1)
    return left @ right if used.all() else left[:, used] @ right[used]


def adjoint(matrix: Array, precision: Precision) -> Array:
    return precision.conjugate(matrix).T


def right_inverse(matrix: Array, precision: Precision) -> tuple[Array, Array, Any]:
    """Return E with `matrix` E = 1, a null-space basis, and ln |det| of the columns E inverts.

    Elimination, unlike an orthogonal factorisation, keeps exact zeros and tiny entries. A singular
    matrix gives entries that are not finite.
    """
    rows, columns = matrix.shape
    solve = _eliminated_by_lapack if precision is DOUBLE else _eliminated
    order, solved, pivots = solve(matrix, precision)
    chosen, others = order[:rows], order[rows:]
    inverse, null_space = precision.zeros((columns, rows)), precision.zeros((columns, len(others)))
    inverse[chosen], null_space[chosen] = solved[:, :rows], -solved[:, rows:]
    null_space[others, np.arange(len(others))] += 1
    return inverse, null_space, precision.real(precision.log(pivots)).sum()


def _eliminated_by_lapack(matrix: Array, _: Precision) -> tuple[Array, Array, Array]:
    rows, columns = matrix.shape
    order = np.arange(columns)
    if columns > rows:
        for row, pivot in enumerate(lapack.zgetrf(matrix.T)[1].tolist()):
            order[row], order[pivot] = order[pivot], order[row]
    right_sides = np.hstack((np.eye(rows), matrix[:, order[rows:]]))
    factors, _, solved, failure = lapack.zgesv(matrix[:, order[:rows]], right_sides)
    return order, solved * np.nan if failure else solved, factors.diagonal()


def _eliminated(matrix: Array, precision: Precision) -> tuple[Array, Array, Array]:
    """Solve `matrix` by Gauss-Jordan elimination, for `right_inverse`.

    Return the order of the columns, with the pivot columns first, then the inverse of those columns
    times [1, the other columns], and the pivots.
    """
    rows, columns = matrix.shape
    work = np.hstack((precision.array(np.eye(rows)), matrix))
    chosen, pivots = [], []
    for row in range(rows):
        column = int(np.argmax(np.abs(work[row, rows:])))
        chosen.append(column)
        pivots.append(work[row, rows + column])
        scaled = work[row] / pivots[-1]
        others, entries = np.flatnonzero(work[:, rows + column] != 0), np.flatnonzero(scaled != 0)
        work[np.ix_(others, entries)] -= np.outer(work[others, rows + column], scaled[entries])
        work[row] = scaled
        work[:, rows + column] = 0 * scaled[0]
    unchosen = np.delete(np.arange(columns), chosen)
    return np.append(chosen, unchosen), work[:, np.r_[:rows, rows + unchosen]], np.array(pivots)


def orthonormaliser(columns: Array, precision: Precision) -> tuple[Array, Any]:
    """Return T that makes the independent `columns` @ T orthonormal, and ln of their volume."""
    gram = product(adjoint(columns, precision), columns)
    if precision is DOUBLE:
        triangle = np.linalg.cholesky(gram)
        inverse = lapack.ztrtri(triangle, lower=1)[0]
        return inverse.conj().T, np.log(triangle.diagonal().real).sum()
    inverse, _, log_volume = right_inverse(square_root(gram, 0, precision), precision)
    return adjoint(inverse, precision), log_volume


def orthonormal_basis(columns: Array, precision: Precision) -> Array:
    """Return orthonormal columns that span what `columns` do, however skew those are."""
    if precision is DOUBLE:
        return np.linalg.qr(columns)[0]
    return columns @ orthonormaliser(columns, precision)[0]


def square_root(gram: Array, negligible: float, precision: Precision) -> Array:
    """Return F with F F† = `gram`, by Cholesky's steps while a pivot passes `negligible`."""
    root = precision.zeros(gram.shape)
    left = precision.real(gram.diagonal()).copy()
    rows = list(range(len(gram)))
    for rank in range(len(gram)):
        pivot = rows[int(np.argmax(left[rows]))]
        if left[pivot] <= negligible:
            return root[:, :rank]
        column = gram[rows, pivot] - root[rows, :rank] @ precision.conjugate(root[pivot, :rank])
        root[rows, rank] = column / precision.sqrt(left[[pivot]])
        left -= np.abs(root[:, rank]) ** 2
        rows.remove(pivot)
    return root


def compressed(factor: Array, precision: Precision) -> Array:
    """Return a matrix F of no more columns than rows, with F F† = `factor` `factor`†.

    Rows that shared no column still share none, so they stay exactly uncorrelated.
    """
    support = (factor != 0).astype(np.float32)
    blocks = [factor[:, :0]]
    for rows in components(support @ support.T > 0):
        block = factor[np.ix_(rows, np.flatnonzero(support[rows].any(axis=0)))]
        if block.shape[1] > len(rows):
            block = _triangle(block, precision)
        blocks.append(precision.zeros((len(factor), block.shape[1])))
        blocks[-1][rows] = block
    return np.hstack(blocks)


def _triangle(block: Array, precision: Precision) -> Array:
    """Return the lower triangular L in `block` = L Q, where Q has orthonormal rows."""
    if precision is DOUBLE:
        return np.transpose(np.linalg.qr(block.T, mode="r"))
    block = block.copy()
    triangle = precision.zeros((len(block), len(block)))
    for row, entries in enumerate(block):
        conjugates = precision.conjugate(entries)
        if (length := precision.sqrt(np.abs([entries @ conjugates]))[0]) != 0:
            triangle[row:, row] = block[row:] @ conjugates / length
            block[row + 1 :] -= np.outer(triangle[row + 1 :, row] / length, entries)
    return triangle
