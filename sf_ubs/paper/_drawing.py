"""The data of a figure, and the functions that draw each study."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sf_ubs._checks import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Columns = dict[str, Array]

# A curve is given by its column, its label, its line style and, in Fig. 2, its colour.
_DISTANCE_CURVES = (
    ("scattershot_distance", r"$d_P$, to scattershot sampling", "o-", "tab:blue"),
    ("gaussian_distance", r"$d_H$, to Gaussian sampling", "s--", "tab:red"),
)
_TIME_CURVES = (
    ("faa_di_bruno_seconds", "Eq. 5 (Faà di Bruno)", "o-"),
    ("expansion_seconds", "Eq. 4 (product rule)", "^:"),
    ("closed_form_seconds", "Closed form", "s--"),
)
_SQUEEZING_LABEL = "Squeezing (dB)"
_TIME_LABEL = "Shortest time for one probability (s)"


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


def distances(title: str, figure: "Figure", columns: Columns) -> None:
    panels = _split_by(columns, "modes")
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure.set_size_inches(max(3.3 * across, 7.5), 2.6 * down + 0.9)
    for place, (modes, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, place)
        for name, label, style, colour in _DISTANCE_CURVES:
            points = panel["squeezing_db"], panel[name], panel[f"{name}_error"]
            axes.errorbar(*points, fmt=style, color=colour, label=label, markersize=3, capsize=2)
        heading = f"M = {modes}, N = {panel['photons'][0]}"
        crossing = panel["crossing_db"][0]
        if np.isfinite(crossing):
            axes.axvline(crossing, color="grey", linestyle=":")
            heading += f": cross at {crossing:.1f} dB"
        axes.set_title(heading, fontsize="medium", y=1.06)
        axes.set(xlabel=_SQUEEZING_LABEL, ylabel="Mean distance (probability)")
        axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(title)


def photon_times(figure: "Figure", columns: Columns) -> None:
    inputs, outputs = np.unique(columns["photons_in"]), np.unique(columns["photons_out"])
    times = np.array([columns[name] for name, _, _ in _TIME_CURVES])
    colours = {"norm": "log", "vmin": times.min(), "vmax": times.max()}
    figure.set_size_inches(10, 3.6)
    panels = figure.subplots(1, len(times), sharey=True)
    for axes, (_, label, _), seconds in zip(panels, _TIME_CURVES, times):
        grid = seconds.reshape(len(inputs), len(outputs)).T
        image = axes.imshow(grid, origin="lower", aspect="auto", **colours)
        axes.set(title=label, xlabel=r"Photons in, $N_\mathrm{in}$")
        axes.set_xticks(range(len(inputs)), inputs)
    panels[0].set_yticks(range(len(outputs)), outputs)
    panels[0].set_ylabel(r"Photons out, $N_\mathrm{out}$")
    figure.colorbar(image, ax=panels, label=_TIME_LABEL)
    figure.suptitle(f"{columns['modes'][0]} modes at {columns['squeezing_db'][0]:g} dB")


def squeezing_times(figure: "Figure", columns: Columns) -> None:
    layouts = _split_by(columns, "layout")
    figure.set_size_inches(10, 4)
    panels = figure.subplots(1, len(layouts), sharey=True)
    for axes, (layout, panel) in zip(panels, layouts.items()):
        for place, (modes, curve) in enumerate(_split_by(panel, "modes").items()):
            for name, label, line in _TIME_CURVES:
                style = {"color": f"C{place}", "label": f"M = {modes}: {label}", "ms": 3}
                axes.semilogy(curve["squeezing_db"], curve[name], line, **style)
        axes.set(title=f"{layout.capitalize()} layout", xlabel=_SQUEEZING_LABEL)
    panels[0].set_ylabel(_TIME_LABEL)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def witness(title: str, figure: "Figure", columns: Columns) -> None:
    figure.set_size_inches(6.4, 4.2)
    axes = figure.add_subplot()
    curves = _split_by(columns, "photons")
    for marker, (photons, curve) in zip(itertools.cycle("os^D"), curves.items()):
        points = curve["mean_photons"], curve["moment_negativity"]
        axes.semilogx(*points, marker=marker, markersize=4, label=f"{photons} photons in")
    axes.set(
        title=title,
        xlabel=r"Mean total photon number $\langle \hat n \rangle$",
        ylabel=r"Witness $\log_2(2\mathcal{N} + 1)$",
    )
    axes.legend()


def _split_by(columns: Columns, name: str) -> dict[Any, Columns]:
    """Group the rows by their value in the column `name`, in ascending order."""
    return {
        value: {key: column[columns[name] == value] for key, column in columns.items()}
        for value in np.unique(columns[name]).tolist()
    }
