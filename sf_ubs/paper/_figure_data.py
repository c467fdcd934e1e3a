"""The numbers behind a figure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sf_ubs._checks import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = dict[str, Array]


@dataclass(frozen=True, eq=False)
class FigureData:
    """The data of one figure, as the figure functions return it.

    Attributes:
        name: A file stem, such as "fig2_saturated".
        columns: Equally long 1-D arrays by name, with one entry for each point.

    Examples:
        >>> data = witness_figure(modes=2, photons=[2], squeezing_db=[0, 3])
        >>> data.name, data.columns["squeezing_db"]
        ('fig4_witness', array([0., 3.]))
    """

    name: str
    columns: Columns = field(repr=False)
    _draw: Callable[["Figure", Columns], None] = field(repr=False)

    def plot(self) -> "Figure":
        """Draw the data on a new Matplotlib figure, to `savefig` or to `pyplot.show`.

        Returns:
            The figure, which pyplot holds until it is closed.

        Examples:
            >>> len(witness_figure(modes=2, photons=[2], squeezing_db=[0, 3]).plot().axes)
            1
        """
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
        self._draw(figure, self.columns)
        return figure


def columns_of(rows: Sequence[dict[str, Any]]) -> Columns:
    """Turn rows with the same keys into columns."""
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def split_by(columns: Columns, name: str) -> dict[Any, Columns]:
    """The rows that share each value of the column `name`, by ascending value."""
    return {
        value: {key: column[columns[name] == value] for key, column in columns.items()}
        for value in np.unique(columns[name]).tolist()
    }
