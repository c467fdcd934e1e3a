"""Write weighted sums of products as one question, and weights on its entries."""

import math
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers import reading_tables
from sf_ubs._answers.moments import question_for
from sf_ubs._checks import Array
from sf_ubs._gradients.form_moments import WeightedEntries
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.functionals.derivatives import all_combinations, root_factorials
from sf_ubs._model.observables.factors import Products
from sf_ubs._model.readouts import Readout
from sf_ubs._numerics.algebra.structure import distinct_rows
from sf_ubs._numerics.precision.arithmetic import Precision
from sf_ubs._questions.question import Question


def as_entries(
    subsystem: Experiment, products: Products, weights: csr_array
) -> tuple[Question, WeightedEntries]:
    """Pose the question for `products`, which are on the subsystem's own rows.

    `weights` has the shape (sums, products). A detector whose reading differs between the products
    becomes an axis of a table, as in `reading_tables`.
    """
    axes, factors, columns = [], [], []
    for column, factor in enumerate(products.factors):
        readings = factor.reading + products.kets[:, column]
        if factor.has_orders:
            columns.append(column)
            factors.append(factor)
        elif (readings == readings[0]).all():
            factors.append(factor._replace(ket=0, bra=0, reading=int(readings[0])))
        else:
            axes.append(reading_tables.axis_of(Readout(factor.detector, factor.rows), readings))
    orders = np.stack((products.kets[:, columns], products.bras[:, columns]), axis=2)
    indices, cells = distinct_rows(orders.reshape(len(orders), -1))
    is_moment = np.array([products.factors[column].is_moment for column in columns], bool).repeat(2)
    count, terms = weights.shape[0], weights.tocoo()
    if not axes:
        merged = csr_array(
            (terms.data, (terms.row, cells[terms.col])), (count, len(indices))
        ).tocoo()

        def listed_weights(precision: Precision) -> Array:
            listed = precision.array(merged.data[None])
            if not is_moment.any():
                return listed
            return precision.product(
                listed,
                root_factorials(indices[merged.col] * is_moment, precision.unpacked_precision),
            )

        entries = WeightedEntries(
            indices[merged.col], merged.row.astype(int), count, listed_weights
        )
        return question_for(subsystem, factors), entries

    table = np.zeros([*(len(axis.effects) for axis in axes), count, len(indices)], complex)
    np.add.at(
        table, (*(axis.chosen[terms.col] for axis in axes), terms.row, cells[terms.col]), terms.data
    )
    points, lengths = zip(*(axis.weights.shape[1:] for axis in axes))

    @cache
    def table_weights(precision: Precision) -> Array:
        array = precision.array(table)
        for axis in axes:
            of_terms = axis.weights.reshape(len(axis.effects), -1).T
            array = reading_tables.contracted(
                array.reshape(len(axis.effects), -1), of_terms, precision
            )
        # Each axis has left its powers and its photon numbers at the end.
        array = array.reshape(
            count, len(indices), *(n for pair in zip(points, lengths) for n in pair)
        )
        ends = np.arange(2, array.ndim)
        return array.transpose(*ends[::2], 0, *ends[1::2], 1).reshape(math.prod(points), -1)

    constant = {
        factor.rows: factor.effect for factor in factors if factor.effect.exact_photons != 0
    }
    groups = [factor.rows for factor in factors if factor.has_orders]
    question, photons = reading_tables.table_question(subsystem, axes, constant, groups)
    indices = all_combinations([np.arange(count)[:, None], photons.repeat(2, axis=1), indices])
    tabulated = sum(number > 1 for number in points)
    return question, WeightedEntries(indices[:, 1:], indices[:, 0], count, table_weights, tabulated)
