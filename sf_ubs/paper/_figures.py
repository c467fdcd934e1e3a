"""The numerical studies behind the paper's figures."""

import itertools
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import strawberryfields as sf
from numpy.typing import ArrayLike
from scipy.stats import unitary_group

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import progress_bar
from sf_ubs._strawberryfields.state import UBSState
from sf_ubs.paper import _drawing
from sf_ubs.paper._arguments import LAYOUTS
from sf_ubs.paper._circuit import ubs_program
from sf_ubs.paper._drawing import Columns, FigureData
from sf_ubs.paper._expansions import expansion_probability, faa_di_bruno_probability
from sf_ubs.paper._limits import gaussian_probability, scattershot_probability
from sf_ubs.paper._moments import moment_negativity

_PAPERS_DECIBELS = np.linspace(0, 8, 12)
_TIMED_METHODS: dict[str, Callable[[UBSState, Array], float]] = {
    "faa_di_bruno_seconds": faa_di_bruno_probability,
    "expansion_seconds": expansion_probability,
    "closed_form_seconds": UBSState.fock_prob,
}
# `all_figures` passes these options to each study, at the quick size or at the full size.
_QUICK: dict[str, dict[str, Any]] = {
    "distances": {"modes": (2, 3), "squeezing_db": (0, 4, 8), "draws": 3},
    "large_distances": {"modes": (7, 8), "squeezing_db": (0, 4, 8), "draws": 2},
    "photon_times": {"photons_in": (1, 2, 3), "photons_out": (1, 2, 3), "rounds": 1},
    "squeezing_times": {"modes": (2, 4), "squeezing_db": (0, 4, 8), "rounds": 1},
    "witness": {"modes": 4, "photons": (2, 4), "squeezing_db": (0, 4, 8)},
}
_FULL: dict[str, Any] = {study: {} for study in _QUICK} | {"large_distances": {"modes": (12, 20)}}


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
    seed = _checks.seed_of(seed)
    progress = _checks.flag(progress, "progress")

    # The generator is separate, so that bad arguments are refused at once.
    def figures() -> Iterator[FigureData]:
        for study, suffix in (("distances", ""), ("large_distances", "_large")):
            for layout in LAYOUTS:
                data = distance_figure(layout=layout, seed=seed, progress=progress, **sizes[study])
                yield replace(data, name=data.name + suffix)
        yield photon_timing_figure(seed=seed, progress=progress, **sizes["photon_times"])
        yield squeezing_timing_figure(seed=seed, progress=progress, **sizes["squeezing_times"])
        yield witness_figure(progress=progress, **sizes["witness"])

    return figures()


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
    layout = _checks.one_of(layout, "layout", LAYOUTS)
    sizes = _whole_axis(modes, "modes", 2)
    axis = _axis(_PAPERS_DECIBELS if squeezing_db is None else squeezing_db, "squeezing_db")
    draws = _checks.whole_number(draws, "draws", least=2)
    rows = []
    with _progress_bar(f"fig2_{layout}", len(sizes) * draws * len(axis), progress) as bar:
        for size in sizes:
            photons = math.ceil(size / 2)
            # Each size has a separate stream, so that its curve does not depend on the others.
            seeds = np.random.SeedSequence(_checks.seed_of(seed), spawn_key=[size])
            generator = np.random.default_rng(seeds)
            distances = []
            for _ in range(draws):
                unitary, pattern = _random_draw(size, photons, generator)
                distances.append(_distances(photons, axis, unitary, pattern, layout))
                bar.update(len(axis))
            means = np.mean(distances, axis=0)
            errors = np.std(distances, axis=0, ddof=1) / math.sqrt(draws)
            crossing = _first_zero(axis, means[:, 0] - means[:, 1])
            rows += [
                {
                    "modes": size,
                    "photons": photons,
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
    return FigureData(f"fig2_{layout}", _columns(rows), partial(_drawing.distances, title))


def _distances(photons: int, axis: Array, unitary: Array, pattern: Array, layout: str) -> Array:
    """Return d_P and d_H of one draw at each squeezing of `axis`, shape (squeezings, 2)."""
    squeezed = np.arange(len(unitary)) < (len(unitary) if layout == "saturated" else photons)
    unified = [_state(photons, decibels, unitary, layout).fock_prob(pattern) for decibels in axis]
    gaussian = [gaussian_probability(decibels * squeezed, unitary, pattern) for decibels in axis]
    scattershot = scattershot_probability(photons, unitary, pattern)
    return np.abs([(p - scattershot, p - limit) for p, limit in zip(unified, gaussian)])


def _first_zero(axis: Array, gap: Array) -> float:
    """Return the point of `axis` where `gap` first rises through zero, or else NaN."""
    rises = np.flatnonzero((gap[:-1] < 0) & (gap[1:] >= 0))
    if not len(rises):
        return math.nan
    around = slice(rises[0], rises[0] + 2)
    return float(np.interp(0, gap[around], axis[around]))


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
    inputs = _whole_axis(photons_in, "photons_in", 0)
    outputs = _whole_axis(photons_out, "photons_out", 0)
    modes = max(2, *inputs, *outputs)
    decibels = _checks.real_number(squeezing_db, "squeezing_db")
    points = [_Point("saturated", modes, n, m, decibels) for n in inputs for m in outputs]
    name = "fig3_time_photons"
    return FigureData(name, _timed(name, points, rounds, seed, progress), _drawing.photon_times)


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
    sizes = _whole_axis(modes, "modes", 2)
    axis = _axis(_PAPERS_DECIBELS if squeezing_db is None else squeezing_db, "squeezing_db")
    points = [
        _Point(layout, size, math.ceil(size / 2), math.ceil(size / 2), decibels)
        for layout, size, decibels in itertools.product(LAYOUTS, sizes, axis)
    ]
    name = "supplement_time_squeezing"
    return FigureData(name, _timed(name, points, rounds, seed, progress), _drawing.squeezing_times)


class _Point(NamedTuple):
    layout: str
    modes: int
    photons_in: int
    photons_out: int
    squeezing_db: float


def _timed(
    name: str, points: list[_Point], rounds: int, seed: int | None, progress: bool
) -> Columns:
    """Return the columns of `points`, and of each method's shortest time at each of them."""
    rounds = _checks.whole_number(rounds, "rounds", 1)
    generator = np.random.default_rng(_checks.seed_of(seed))
    seconds = np.empty((rounds, len(points), len(_TIMED_METHODS)))
    with _progress_bar(name, rounds * len(points), progress) as bar:
        # The first call of a kernel loads it, which should not count as its cost.
        _time_methods(points[-1], generator)
        # With the rounds outermost, a busy moment of the machine spoils no point entirely.
        for repeat, index in np.ndindex(rounds, len(points)):
            seconds[repeat, index] = _time_methods(points[index], generator)
            bar.update()
    shortest = dict(zip(_TIMED_METHODS, seconds.min(axis=0).T))
    return _columns([point._asdict() for point in points]) | shortest


def _time_methods(point: _Point, generator: np.random.Generator) -> list[float]:
    """Return the seconds that each method takes for one random draw of the size of `point`."""
    unitary, pattern = _random_draw(point.modes, point.photons_out, generator)
    seconds = []
    for probability in _TIMED_METHODS.values():
        # A state remembers its matrices, so each method gets a new one.
        state = _state(point.photons_in, point.squeezing_db, unitary, point.layout)
        start = time.perf_counter()
        probability(state, pattern)
        seconds.append(time.perf_counter() - start)
    return seconds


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
    totals = _whole_axis(photons, "photons", 0)
    if modes % 2 or any(total % 2 or total > modes for total in totals):
        raise InvalidInputError(
            "The two parties are equal, so modes and photons must be even, with at most one photon "
            f"for each mode; got modes={modes} and photons={_checks.show(photons)}."
        )
    axis = _axis(range(21) if squeezing_db is None else squeezing_db, "squeezing_db")
    half = modes // 2
    unitary = np.kron([[1, 1j], [1j, 1]], np.eye(half)) / np.sqrt(2)
    rows = []
    with _progress_bar("fig4_witness", len(totals) * len(axis), progress) as bar:
        for total, decibels in itertools.product(totals, axis):
            inputs = np.tile(np.arange(half) < total // 2, 2)
            state = _state(inputs, decibels, unitary, "saturated")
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
    return FigureData("fig4_witness", _columns(rows), partial(_drawing.witness, title))


def _axis(values: ArrayLike, name: str) -> Array:
    """Return the distinct real numbers among `values`, ascending."""
    array = np.atleast_1d(_checks.real_array(values, name))
    if array.ndim != 1 or not len(array):
        raise InvalidInputError(
            f"{name} must be a number or a non-empty list of numbers, got {_checks.show(values)}."
        )
    return np.unique(array)


def _whole_axis(values: ArrayLike, name: str, least: int) -> list[int]:
    return [_checks.whole_number(value, name, least) for value in _axis(values, name)]


def _random_draw(modes: int, photons: int, generator: np.random.Generator) -> tuple[Array, Array]:
    """Return a Haar-random unitary, and a uniformly random pattern without collisions."""
    unitary = unitary_group.rvs(modes, random_state=generator)
    return unitary, generator.permutation(np.arange(modes) < photons).astype(np.int64)


def _state(photons: ArrayLike, squeezing_db: float, unitary: Array, layout: str) -> UBSState:
    program = ubs_program(photons, squeezing_db, unitary, layout=layout)
    return sf.Engine("ubs", backend_options={"progress": False}).run(program).state


def _progress_bar(name: str, points: int, progress: bool) -> Any:
    bar = progress_bar(points, "point", Resources().with_options(progress=progress))
    bar.set_description(name, refresh=False)
    return bar


def _columns(rows: list[dict[str, Any]]) -> Columns:
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
