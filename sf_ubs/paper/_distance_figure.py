"""Fig. 2 and its dilute twin: how far the unified sampler is from its two limits."""

import math
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs.paper import _arguments, _studies
from sf_ubs.paper._figure_data import Columns, FigureData, columns_of, split_by
from sf_ubs.paper._limits import gaussian_probability, scattershot_probability

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVES = (
    ("scattershot_distance", "o-", "tab:blue", r"$d_P$, to scattershot sampling"),
    ("gaussian_distance", "s--", "tab:red", r"$d_H$, to Gaussian sampling"),
)


def distance_figure(
    *,
    layout: str = "saturated",
    modes: ArrayLike = (2, 3, 4, 5, 6),
    squeezing_db: ArrayLike | None = None,
    draws: int = 50,
    seed: int | None = 0,
    progress: bool = True,
) -> FigureData:
    """Fig. 2: the means of d_P = |P_UBS − P_SBS| and d_H = |P_UBS − P_GBS| against squeezing.

    One photon enters each of the first N = ⌈M/2⌉ modes. A draw is a Haar-random unitary and one
    uniformly random pattern of N photons in N modes, and serves every squeezing. P_SBS is that
    pattern's probability without the squeezers, and P_GBS its probability without the photons.

    Args:
        layout: "saturated", or "dilute" for the Supplement's figure.
        modes: The values of M.
        squeezing_db: The squeezings; by default the paper's 12 values from 0 to 8 dB.
        draws: The number of draws for each M.
        seed: Fixes the draws. For a given M they do not depend on the layout or on the other M.
        progress: Show a bar on standard error, on a terminal or in a notebook.

    Returns:
        The columns `modes`, `photons`, `squeezing_db`, `scattershot_distance`, `gaussian_distance`,
        each distance's standard error as `..._error`, and `crossing_db`. That is where the two
        means first cross for this M, by linear interpolation, or NaN if they do not.

    Raises:
        InvalidInputError: `layout` is unknown, or `draws` or a value of M is below 2.

    Examples:
        >>> data = distance_figure(modes=[2], draws=3)
        >>> data.name, round(float(data.columns["crossing_db"][0]), 1)
        ('fig2_saturated', 5.3)
    """
    layout = _checks.one_of(layout, "layout", _arguments.LAYOUTS)
    sizes, axis = _arguments.size_list(modes, "modes", 2), _studies.squeezing_axis(squeezing_db)
    draws, name, rows = _checks.whole_number(draws, "draws", least=2), f"fig2_{layout}", []
    with _studies.study_progress(name, len(sizes) * draws * len(axis), progress) as bar:
        for size in sizes:
            generator, distances = _studies.generator_for(seed, size), []
            for _ in range(draws):
                distances.append(_one_draw(size, axis, layout, generator))
                bar.update(len(axis))
            means = np.mean(distances, axis=0)
            errors = np.std(distances, axis=0, ddof=1) / math.sqrt(draws)
            crossing = _first_zero(axis, means[:, 0] - means[:, 1])
            rows += [
                {
                    "modes": size,
                    "photons": _studies.half_filling(size),
                    "squeezing_db": decibels,
                    "scattershot_distance": mean[0],
                    "scattershot_distance_error": error[0],
                    "gaussian_distance": mean[1],
                    "gaussian_distance_error": error[1],
                    "crossing_db": crossing,
                }
                for decibels, mean, error in zip(axis, means, errors)
            ]
    title = f"{layout.capitalize()} layout: mean and standard error of {draws} Haar draws"
    return FigureData(name, columns_of(rows), partial(_draw, title))


def _one_draw(modes: int, axis: Array, layout: str, generator: np.random.Generator) -> Array:
    """d_P and d_H for each squeezing."""
    photons = _studies.half_filling(modes)
    unitary, pattern = _studies.random_trial(modes, photons, generator)
    squeezed = np.arange(modes) < (modes if layout == "saturated" else photons)
    scattershot, distances = scattershot_probability(photons, unitary, pattern), []
    for decibels in axis:
        unified = _studies.ubs_state(photons, decibels, unitary, layout).fock_prob(pattern)
        gaussian = gaussian_probability(decibels * squeezed, unitary, pattern)
        distances.append((unified - scattershot, unified - gaussian))
    return np.abs(distances)


def _first_zero(axis: Array, gap: Array) -> float:
    rises = np.flatnonzero((gap[:-1] < 0) & (gap[1:] >= 0))
    if not len(rises):
        return math.nan
    around = slice(rises[0], rises[0] + 2)
    return float(np.interp(0, gap[around], axis[around]))


def _draw(title: str, figure: "Figure", columns: Columns) -> None:
    panels = split_by(columns, "modes")
    across = min(len(panels), 3)
    down = math.ceil(len(panels) / across)
    figure.set_size_inches(max(3.3 * across, 7.5), 2.6 * down + 0.9)
    for place, (modes, panel) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(down, across, place)
        for name, style, colour, label in _CURVES:
            points = panel["squeezing_db"], panel[name], panel[f"{name}_error"]
            axes.errorbar(*points, fmt=style, color=colour, label=label, markersize=3, capsize=2)
        heading, crossing = f"M = {modes}, N = {panel['photons'][0]}", panel["crossing_db"][0]
        if np.isfinite(crossing):
            axes.axvline(crossing, color="grey", linestyle=":")
            heading += f": cross at {crossing:.1f} dB"
        axes.set_title(heading, fontsize="medium", y=1.06)
        axes.set(xlabel=_studies.SQUEEZING_LABEL, ylabel="Mean distance (probability)")
        axes.ticklabel_format(axis="y", scilimits=(-2, 2), useMathText=True)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    figure.suptitle(title)
