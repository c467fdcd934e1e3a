"""Fig. 3 and the Supplement's timing figure: the paper's expansions beside `state.fock_prob`."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _arguments, _studies
from sf_ubs.paper._expansions import expansion_probability, faa_di_bruno_probability
from sf_ubs.paper._figure_data import Columns, FigureData, columns_of, split_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Method(NamedTuple):
    column: str
    label: str
    style: str
    probability: Callable[[UBSState, Array], float]


class _Point(NamedTuple):
    layout: str
    modes: int
    photons_in: int
    photons_out: int
    squeezing_db: float


_METHODS = (
    _Method("faa_di_bruno_seconds", "Eq. 5 (Faà di Bruno)", "o-", faa_di_bruno_probability),
    _Method("expansion_seconds", "Eq. 4 (product rule)", "^:", expansion_probability),
    _Method("closed_form_seconds", "Closed form", "s--", UBSState.fock_prob),
)
_TIME_LABEL = "Shortest time for one probability (s)"


def photon_timing_figure(
    *,
    photons_in: ArrayLike = (1, 2, 3, 4, 5, 6, 7),
    photons_out: ArrayLike = (1, 2, 3, 4, 5, 6),
    squeezing_db: float = 3.0,
    rounds: int = 10,
    seed: int | None = 0,
    progress: bool = True,
) -> FigureData:
    """Fig. 3: the time for one probability, against the numbers of photons in and out.

    The layout is saturated, with as many modes as the largest photon number. Each round draws a
    Haar-random unitary and a pattern without collisions. Running the program is not timed.

    Args:
        photons_in: The numbers of input photons.
        photons_out: The numbers of detected photons.
        squeezing_db: The squeezing of every mode.
        rounds: How often each point is timed; the shortest time is kept, as the least disturbed.
        seed: Fixes the circuits and patterns, though not the times.
        progress: Show a bar on standard error, on a terminal or in a notebook.

    Returns:
        The columns `layout`, `modes`, `photons_in`, `photons_out`, `squeezing_db`,
        `faa_di_bruno_seconds` (Eq. 5), `expansion_seconds` (Eq. 4) and `closed_form_seconds`.

    Raises:
        InvalidInputError: A photon number is not whole, or `rounds` is below 1.

    Examples:
        >>> data = photon_timing_figure(photons_in=[1, 2], photons_out=[2], rounds=1)
        >>> data.name, data.columns["photons_in"].tolist()
        ('fig3_time_photons', [1, 2])
    """
    inputs = _arguments.size_list(photons_in, "photons_in", 0)
    outputs = _arguments.size_list(photons_out, "photons_out", 0)
    modes, decibels = max(2, *inputs, *outputs), _checks.real_number(squeezing_db, "squeezing_db")
    points = [_Point("saturated", modes, n, m, decibels) for n in inputs for m in outputs]
    name = "fig3_time_photons"
    return FigureData(name, _timed(name, points, rounds, seed, progress), _draw_photons)


def squeezing_timing_figure(
    *,
    modes: ArrayLike = (4, 8, 12),
    squeezing_db: ArrayLike | None = None,
    rounds: int = 10,
    seed: int | None = 0,
    progress: bool = True,
) -> FigureData:
    """The Supplement's timing figure: the time for one probability against squeezing.

    Both layouts are timed, with N = ⌈M/2⌉ photons in and out.

    Args:
        modes: The values of M.
        squeezing_db: The squeezings; by default the paper's 12 values from 0 to 8 dB.
        rounds: How often each point is timed; the shortest time is kept, as the least disturbed.
        seed: Fixes the circuits and patterns, though not the times.
        progress: Show a bar on standard error, on a terminal or in a notebook.

    Returns:
        The columns of `photon_timing_figure`.

    Raises:
        InvalidInputError: A value of M is below 2, or `rounds` is below 1.

    Examples:
        >>> data = squeezing_timing_figure(modes=[2], squeezing_db=[3], rounds=1)
        >>> data.name, data.columns["layout"].tolist()
        ('supplement_time_squeezing', ['saturated', 'dilute'])
    """
    points = [
        _Point(layout, size, _studies.half_filling(size), _studies.half_filling(size), decibels)
        for layout in _arguments.LAYOUTS
        for size in _arguments.size_list(modes, "modes", 2)
        for decibels in _studies.squeezing_axis(squeezing_db)
    ]
    name = "supplement_time_squeezing"
    return FigureData(name, _timed(name, points, rounds, seed, progress), _draw_squeezing)


def _timed(
    name: str, points: list[_Point], rounds: int, seed: int | None, progress: bool
) -> Columns:
    rounds, generator = _checks.whole_number(rounds, "rounds", 1), _studies.generator_for(seed)
    seconds = np.empty((rounds, len(points), len(_METHODS)))
    with _studies.study_progress(name, rounds * len(points), progress) as bar:
        # The first call of a kernel loads it, which should not count as its cost.
        _time_methods(points[-1], generator)
        # With the rounds outermost, a busy moment of the machine spoils no point entirely.
        for repeat, index in np.ndindex(rounds, len(points)):
            seconds[repeat, index] = _time_methods(points[index], generator)
            bar.update()
    shortest = dict(zip((method.column for method in _METHODS), seconds.min(axis=0).T))
    return {**columns_of([point._asdict() for point in points]), **shortest}


def _time_methods(point: _Point, generator: np.random.Generator) -> list[float]:
    unitary, pattern = _studies.random_trial(point.modes, point.photons_out, generator)
    seconds = []
    for method in _METHODS:
        # A state remembers its matrices, so each method gets a new one.
        state = _studies.ubs_state(point.photons_in, point.squeezing_db, unitary, point.layout)
        start = time.perf_counter()
        method.probability(state, pattern)
        seconds.append(time.perf_counter() - start)
    return seconds


def _draw_photons(figure: "Figure", columns: Columns) -> None:
    inputs, outputs = np.unique(columns["photons_in"]), np.unique(columns["photons_out"])
    times = np.array([columns[method.column] for method in _METHODS])
    colours = {"norm": "log", "vmin": times.min(), "vmax": times.max()}
    figure.set_size_inches(10, 3.6)
    panels = figure.subplots(1, len(_METHODS), sharey=True)
    for axes, method, seconds in zip(panels, _METHODS, times):
        grid = seconds.reshape(len(inputs), len(outputs)).T
        image = axes.imshow(grid, origin="lower", aspect="auto", **colours)
        axes.set(title=method.label, xlabel=r"Photons in, $N_\mathrm{in}$")
        axes.set_xticks(range(len(inputs)), inputs)
    panels[0].set_yticks(range(len(outputs)), outputs)
    panels[0].set_ylabel(r"Photons out, $N_\mathrm{out}$")
    figure.colorbar(image, ax=panels, label=_TIME_LABEL)
    figure.suptitle(f"{columns['modes'][0]} modes at {columns['squeezing_db'][0]:g} dB")


def _draw_squeezing(figure: "Figure", columns: Columns) -> None:
    layouts = split_by(columns, "layout")
    figure.set_size_inches(10, 4)
    panels = figure.subplots(1, len(layouts), sharey=True)
    for axes, (layout, panel) in zip(panels, layouts.items()):
        for place, (modes, curve) in enumerate(split_by(panel, "modes").items()):
            for method in _METHODS:
                style = {"color": f"C{place}", "label": f"M = {modes}: {method.label}", "ms": 3}
                axes.semilogy(curve["squeezing_db"], curve[method.column], method.style, **style)
        axes.set(title=f"{layout.capitalize()} layout", xlabel=_studies.SQUEEZING_LABEL)
    panels[0].set_ylabel(_TIME_LABEL)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
