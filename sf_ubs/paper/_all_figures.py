"""Every figure, one after another."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from sf_ubs import _checks
from sf_ubs.paper import _arguments
from sf_ubs.paper._distance_figure import distance_figure
from sf_ubs.paper._figure_data import FigureData
from sf_ubs.paper._timing_figures import photon_timing_figure, squeezing_timing_figure
from sf_ubs.paper._witness_figure import witness_figure

# The options that change for each figure, at full size and at the quick size.
_FULL: dict[str, dict[str, Any]] = {
    "distances": {},
    "large_distances": {"modes": (12, 20)},
    "photon_times": {},
    "squeezing_times": {},
    "witness": {},
}
_QUICK: dict[str, dict[str, Any]] = {
    "distances": {"modes": (2, 3), "squeezing_db": (0, 4, 8), "draws": 3},
    "large_distances": {"modes": (7, 8), "squeezing_db": (0, 4, 8), "draws": 2},
    "photon_times": {"photons_in": (1, 2, 3), "photons_out": (1, 2, 3), "rounds": 1},
    "squeezing_times": {"modes": (2, 4), "squeezing_db": (0, 4, 8), "rounds": 1},
    "witness": {"modes": 4, "photons": (2, 4), "squeezing_db": (0, 4, 8)},
}


def all_figures(
    *, seed: int | None = 0, quick: bool = False, progress: bool = True
) -> Iterator[FigureData]:
    """Compute each figure in turn, and yield it as soon as it is done.

    The two "_large" figures are Fig. 2 for 12 and 20 modes.

    Args:
        seed: Fixes every random draw.
        quick: Make the same figures at tiny sizes, in a few seconds.
        progress: Show a bar for each figure on standard error, on a terminal or in a notebook.

    Returns:
        An iterator over the seven figures' data.

    Raises:
        InvalidInputError: `seed` is not a whole number or None, or a flag is not True or False.

    Examples:
        >>> print(*(data.name for data in all_figures(quick=True)))
        fig2_saturated fig2_dilute fig2_saturated_large fig2_dilute_large fig3_time_photons
        supplement_time_squeezing fig4_witness
    """
    sizes = _QUICK if _checks.flag(quick, "quick") else _FULL
    return _figures(sizes, _checks.seed_of(seed), _checks.flag(progress, "progress"))


def _figures(
    sizes: dict[str, dict[str, Any]], seed: int | None, progress: bool
) -> Iterator[FigureData]:
    for study, suffix in (("distances", ""), ("large_distances", "_large")):
        for layout in _arguments.LAYOUTS:
            data = distance_figure(layout=layout, seed=seed, progress=progress, **sizes[study])
            yield replace(data, name=data.name + suffix)
    yield photon_timing_figure(seed=seed, progress=progress, **sizes["photon_times"])
    yield squeezing_timing_figure(seed=seed, progress=progress, **sizes["squeezing_times"])
    yield witness_figure(progress=progress, **sizes["witness"])
