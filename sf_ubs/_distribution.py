"""The list of patterns that `UBSState.distribution` returns."""

from typing import NamedTuple

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._display import Table

_ROWS_SHOWN = 10


class Distribution(NamedTuple):
    """Every pattern up to a total photon number.

    Attributes:
        patterns: The photon numbers, of shape (outcomes, modes), by ascending total.
        probabilities: The exact probability of each row, of shape (outcomes,).
        left_out: The probability of all other outcomes, to about 1e-15.

    Examples:
        With the `state` of the example in `UBSState`:

        >>> patterns, probabilities, left_out = state.distribution(1)
        >>> patterns.tolist(), probabilities
        ([[0, 0], [1, 0], [0, 1]], array([0.  , 0.64, 0.36]))
    """

    patterns: Array
    probabilities: Array
    left_out: float

    def _repr_html_(self) -> str:
        values = self.probabilities
        shown = np.argsort(-values, kind="stable")[: min(_ROWS_SHOWN, np.count_nonzero(values))]
        rows = [(",".join(map(str, self.patterns[k])), f"{values[k]:.6g}") for k in shown]
        if len(shown) < len(values):
            hidden = np.delete(values, shown).sum()
            rows.append((f"{len(values) - len(shown):,} more", f"{hidden:.6g}"))
        rows.append(("left out", f"{self.left_out:.6g}"))
        return Table("The likeliest patterns", ("pattern", "probability"), rows).html()


class DistributionOnModes(Distribution):
    """A distribution that knows its modes, so that a plot can match named samples to them.

    The modes cannot be a field, because users unpack the tuple.
    """

    _program_modes: list[tuple[int, ...]]

    def __repr__(self) -> str:
        return repr(Distribution(*self))
