"""Matplotlib plots. Each draws on the axes that it is given, or on new ones, and returns them.

Examples:
    The examples of all the functions use these names:

    >>> import strawberryfields as sf
    >>> import sf_ubs
    >>> program = sf_ubs.ubs_program([1], 3.0, [[1]])
    >>> state = sf.Engine("ubs").run(program).state
"""

import warnings
from collections import Counter as _Counter
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.arrays import shots_from

if TYPE_CHECKING:
    from sf_ubs import Comparison, Distribution, UBSState

__all__ = ["comparison", "distribution", "wigner"]

# The Fock backend's rounding error fills the decades below this.
_SMALLEST_SHOWN = 1e-16
# More markers than this make a vector file slow to open.
_MOST_VECTOR_MARKERS = 5000
_LONGEST_PATTERN = 16
# The default grid of a Wigner function has between these numbers of points on each axis.
_FEWEST_POINTS, _MOST_POINTS = 201, 801


def distribution(
    distribution: "Distribution",
    *,
    samples: ArrayLike | None = None,
    top: int = 20,
    ax: Axes | None = None,
) -> Axes:
    """Draw the likeliest outcomes as bars, with the frequencies of samples over them.

    Nothing is renormalised: the axis label gives the probability of the outcomes not shown, and a
    frequency is a share of all the samples. Its error bar is the Wilson interval of one standard
    deviation. A pattern of over 16 modes is labelled by those that hold photons, as in `q3 q7×2`.

    Args:
        distribution: What `state.distribution` returns.
        samples: Outcomes on the same modes, of shape (shots, modes), as from `state.sample`.
            The named columns of a data frame are matched to the distribution's modes.
        top: The most bars to draw. Outcomes that are neither possible nor sampled get none.
        ax: The axes to draw on; a new figure by default.

    Returns:
        The axes.

    Raises:
        InvalidInputError: An argument is of another kind, or `samples` has another shape.

    Examples:
        >>> ax = sf_ubs.plot.distribution(state.distribution(5), samples=state.sample(100, seed=1))
        >>> [label.get_text() for label in ax.get_xticklabels()]
        ['1', '3', '5']
    """
    if not all(hasattr(distribution, name) for name in ("patterns", "probabilities", "left_out")):
        raise InvalidInputError(
            "distribution must be what state.distribution(max_photons) returns, "
            f"got {_checks.show(distribution)}."
        )
    top = _checks.whole_number(top, "top", least=1)
    patterns, values = np.asarray(distribution.patterns), np.asarray(distribution.probabilities)
    counts: _Counter[tuple[int, ...]] = _Counter()
    if samples is not None:
        # A distribution that was built by hand is on the modes 0, 1, ...
        ascending = [(mode,) for mode in range(patterns.shape[1])]
        rows = shots_from(samples, getattr(distribution, "_program_modes", ascending))
        counts.update(map(tuple, rows.tolist()))
    seen = np.array([counts[pattern] for pattern in map(tuple, patterns.tolist())])
    candidates = np.flatnonzero((values > 0) | (seen > 0))
    shown = candidates[np.argsort(-values[candidates], kind="stable")[:top]]
    hidden = distribution.left_out + np.delete(values, shown).sum()

    ax = _axes(ax)
    places = np.arange(len(shown))
    ax.bar(places, values[shown], label="exact")
    if samples is not None:
        shots = counts.total()
        frequencies = seen[shown] / shots
        errors = _wilson_errors(frequencies, shots)
        label = f"{shots:,} samples"
        ax.errorbar(places, frequencies, errors, fmt="o", color="C1", markersize=4, label=label)
        ax.legend()
    labels = list(map(_label, patterns[shown].tolist()))
    ax.set_xticks(places, labels, rotation=90 if sum(map(len, labels)) > 40 else 0)
    _make_room(ax, labels)
    ax.set(xlabel=f"outcome (probability not shown: {hidden:.3g})", ylabel="probability")
    ax.set_ylim(bottom=0)
    return ax


def comparison(comparison: "Comparison", *, ax: Axes | None = None) -> Axes:
    """Draw each of our probabilities against the Fock backend's, on logarithmic axes.

    Points on the diagonal agree. Values below 1e-16, zero included, are drawn at 1e-16, and
    outcomes that both backends put there are left out.

    Args:
        comparison: What `sf_ubs.compare` returns.
        ax: The axes to draw on; a new figure by default.

    Returns:
        The axes.

    Raises:
        InvalidInputError: An argument is of another kind, or the Fock backend was skipped.

    Examples:
        >>> sf_ubs.plot.comparison(sf_ubs.compare(program, 6, show=False)).get_ylabel()
        'probability, fock at cutoff 6'
    """
    if not hasattr(comparison, "ubs_probs"):
        raise InvalidInputError(
            f"comparison must be what sf_ubs.compare returns, got {_checks.show(comparison)}."
        )
    if comparison.ubs_probs is None or comparison.fock_probs is None:
        raise InvalidInputError(f"There is nothing to plot. {comparison.skipped}")
    pairs = np.array([comparison.ubs_probs.ravel(), comparison.fock_probs.ravel()])
    pairs = np.maximum(pairs[:, pairs.max(axis=0) > _SMALLEST_SHOWN], _SMALLEST_SHOWN)
    ends = [pairs.min(initial=0.1) / 3, 3]

    ax = _axes(ax)
    dense = pairs.shape[1] > _MOST_VECTOR_MARKERS
    ax.loglog(*pairs, "o", markersize=4, alpha=0.7, label="outcomes", rasterized=dense)
    ax.loglog(ends, ends, color="gray", linewidth=1, zorder=1, label="agreement")
    ax.set(
        xlabel="probability, ubs",
        ylabel=f"probability, fock at cutoff {comparison.cutoff_dim}",
        title=f"largest difference {comparison.max_error:.2e}",
        xlim=ends,
        ylim=ends,
    )
    ax.legend(loc="upper left")
    return ax


def wigner(
    state: "UBSState",
    mode: int = 0,
    xvec: ArrayLike | None = None,
    pvec: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw the Wigner function of one mode, in red where it is positive and blue where negative.

    Args:
        state: A state of the "ubs" backend.
        mode: The mode to draw.
        xvec: Ascending values of x. By default they cover the state and resolve its fringes.
        pvec: Ascending values of p, with the same default.
        ax: The axes to draw on; a new figure by default.

    Returns:
        The axes, which get a colour bar.

    Raises:
        InvalidInputError: An argument is not as described.

    Examples:
        >>> sf_ubs.plot.wigner(state).get_xlabel()
        'x'
    """
    if not hasattr(state, "quad_expectation"):
        raise InvalidInputError(f"state must be a backend's state, got {_checks.show(state)}.")
    if (mode := _checks.whole_number(mode, "mode")) >= state.num_modes:
        raise InvalidInputError(f"mode must be from 0 to {state.num_modes - 1}, got {mode}.")
    moments = [state.quad_expectation(mode, phi) for phi in (0, np.pi / 2)]
    # Peaks that are a distance s apart have fringes of period 2πħ/s in the other quadrature.
    needed = 25 * np.sqrt(moments[0][1] * moments[1][1]) / state.hbar
    if needed > 2 * _MOST_POINTS and (xvec is None or pvec is None):
        warnings.warn(
            "The grid may miss fringes of so wide a state. Give xvec and pvec.", stacklevel=2
        )
    steps = np.linspace(-3.5, 3.5, int(np.clip(needed, _FEWEST_POINTS, _MOST_POINTS)) | 1)
    x, p = (
        mean + steps * np.sqrt(variance) if given is None else _grid(given, name)
        for (mean, variance), given, name in zip(moments, (xvec, pvec), ("xvec", "pvec"))
    )
    values = state.wigner(mode, x, p)
    ax = _axes(ax)
    peak = np.abs(values).max()
    mesh = ax.pcolormesh(x, p, values, cmap="RdBu_r", vmin=-peak, vmax=peak, rasterized=True)
    ax.set(xlabel="x", ylabel="p")
    ax.figure.colorbar(mesh, ax=ax, label="W(x, p)")
    return ax


def _grid(values: ArrayLike, name: str) -> _checks.Array:
    grid = _checks.real_array(values, name)
    if grid.ndim != 1 or len(grid) < 2 or (np.diff(grid) <= 0).any():
        raise InvalidInputError(
            f"{name} must be two or more ascending numbers, got {_checks.show(values)}."
        )
    return grid


def _label(pattern: list[int]) -> str:
    if len(pattern) <= _LONGEST_PATTERN:
        return ",".join(map(str, pattern))
    occupied = [f"q{mode}×{n}" if n > 1 else f"q{mode}" for mode, n in enumerate(pattern) if n]
    return " ".join(occupied) or "vacuum"


def _make_room(ax: Axes, labels: list[str]) -> None:
    """Enlarge a figure that holds only `ax`, if the tick `labels` would not fit upright."""
    figure = ax.figure.figure
    if len(figure.axes) == 1:
        needed = min(0.17 * len(labels), 60), 2.5 + 0.09 * max(map(len, labels), default=0)
        figure.set_size_inches(*np.maximum(figure.get_size_inches(), needed))


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        # Importing pyplot picks a window system, which those who bring axes may not want.
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InvalidInputError(f"ax must be Matplotlib axes or None, got {_checks.show(ax)}.")
    return ax


def _wilson_errors(frequencies: _checks.Array, shots: int) -> _checks.Array:
    """Return the error bars of Wilson's interval, which unlike √(f/n) do not vanish at f = 0."""
    shift = (0.5 - frequencies) / (shots + 1)
    half = np.sqrt(shots * frequencies * (1 - frequencies) + 0.25) / (shots + 1)
    return np.array([half - shift, half + shift])
