"""Fig. 4: the entanglement witness against the mean photon number."""

import itertools
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs.paper import _arguments, _studies
from sf_ubs.paper._entanglement import moment_negativity
from sf_ubs.paper._figure_data import Columns, FigureData, columns_of, split_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def witness_figure(
    *,
    modes: int = 12,
    photons: ArrayLike = (2, 4, 6, 8),
    squeezing_db: ArrayLike | None = None,
    progress: bool = True,
) -> FigureData:
    """Fig. 4: `moment_negativity` between two halves, against the mean total photon number.

    Every mode is squeezed, and the interferometer is the paper's [[1, i], [i, 1]]/√2 in blocks of
    M/2 modes. Half of the photons enter the first modes of each half. Nothing is random.

    Args:
        modes: The even number of modes M.
        photons: The even numbers of input photons, one for each curve.
        squeezing_db: The squeezings along a curve; by default 0, 1, ..., 20 dB.
        progress: Show a bar on standard error, on a terminal or in a notebook.

    Returns:
        The columns `photons`, `squeezing_db`, `mean_photons` and `moment_negativity`.

    Raises:
        InvalidInputError: `modes` or a photon number is odd, or there are more photons than modes.

    Examples:
        >>> columns = witness_figure(photons=[4], squeezing_db=[3]).columns
        >>> print(f"{columns['mean_photons'][0]:.10f} {columns['moment_negativity'][0]:.10f}")
        6.4822477430 4.0812183544
    """
    modes = _checks.whole_number(modes, "modes", least=2)
    totals = _arguments.size_list(photons, "photons", 0)
    if modes % 2 or any(total % 2 or total > modes for total in totals):
        raise InvalidInputError(
            "The two parties are equal, so modes and photons must be even, with at most one photon "
            f"for each mode; got modes={modes} and photons={_checks.show(photons)}."
        )
    axis, half = _studies.squeezing_axis(squeezing_db, np.arange(21.0)), modes // 2
    unitary = np.kron([[1, 1j], [1j, 1]], np.eye(half)) / np.sqrt(2)
    name, rows = "fig4_witness", []
    with _studies.study_progress(name, len(totals) * len(axis), progress) as bar:
        for total, decibels in itertools.product(totals, axis):
            inputs = np.tile(np.arange(half) < total // 2, 2)
            state = _studies.ubs_state(inputs, decibels, unitary, "saturated")
            rows.append(
                {
                    "photons": total,
                    "squeezing_db": decibels,
                    "mean_photons": sum(state.moment(n, n).real for n in np.eye(modes)),
                    "moment_negativity": moment_negativity(state, range(half)),
                }
            )
            bar.update()
    title = f"{modes} modes; each point is one squeezing, from {axis[0]:g} to {axis[-1]:g} dB"
    return FigureData(name, columns_of(rows), partial(_draw, title))


def _draw(title: str, figure: "Figure", columns: Columns) -> None:
    figure.set_size_inches(6.4, 4.2)
    axes = figure.add_subplot()
    for marker, (photons, curve) in zip(
        itertools.cycle("os^D"), split_by(columns, "photons").items()
    ):
        points = curve["mean_photons"], curve["moment_negativity"]
        axes.semilogx(*points, marker=marker, markersize=4, label=f"{photons} photons in")
    axes.set(
        title=title,
        xlabel=r"Mean total photon number $\langle \hat n \rangle$",
        ylabel=r"Witness $\log_2(2\mathcal{N} + 1)$",
    )
    axes.legend()
