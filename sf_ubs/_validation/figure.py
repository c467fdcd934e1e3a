"""The figure of a validation."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sf_ubs import _checks
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._validation.p_values import Check

_QUANTITIES = {"means": "mean reading", "pairs": "covariance", "binned": "probability"}
_PANEL_INCHES = np.array([3.6, 3.2])
_MOST_POINTS = 2000


def draw(
    figure: Figure | None, title: str, tests: dict[str, Check], ratios: dict[str, Array], shots: int
) -> Figure:
    """Draw a panel for each test of many entries, and one for the rivals' running `ratios`."""
    names = [name for name in tests if name not in ("slope", "likelihood")]
    count = len(names) + bool(ratios)
    rows = 2 if count > 3 else 1
    columns = max(math.ceil(count / rows), 1)
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure(layout="constrained")
    if not isinstance(figure, Figure):
        raise InvalidInputError(
            f"figure must be a Matplotlib figure or None, got {_checks.show(figure)}."
        )
    figure.set_size_inches(*(_PANEL_INCHES * [max(columns, 2), rows]))
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for name, ax in zip(names, panels):
        check = tests[name]
        if name == "total":
            _draw_total(ax, check)
        else:
            _draw_against_exact(ax, check, _QUANTITIES[name], check.worst_entries(shots)[0])
        ax.set_title(f"{name}: p = {check.p_value:.2g}")
    if ratios:
        _draw_ratios(panels[-1], ratios)
    figure.suptitle(title, fontsize="medium", wrap=True)
    return figure


def _draw_against_exact(ax: Axes, check: Check, quantity: str, worst: int) -> None:
    ax.plot(check.exact, check.measured, ".", rasterized=len(check.exact) > _MOST_POINTS)
    ax.plot(check.exact[worst], check.measured[worst], "o", label=check.labels[worst])
    ax.axline((check.exact[worst],) * 2, slope=1, color="gray", linewidth=1, zorder=1)
    ax.set(xlabel=f"exact {quantity}", ylabel=f"measured {quantity}")
    ax.locator_params(nbins=4)
    ax.legend(fontsize="x-small", title="worst", title_fontsize="x-small")


def _draw_total(ax: Axes, check: Check) -> None:
    seen = np.flatnonzero((check.measured > 0) | (check.exact > 1e-3 * check.exact.max()))
    totals = np.arange(seen[0], seen[-1] + 1)
    errors = None if check.errors is None else check.errors[totals]
    label = "exact" if errors is None else "estimate"
    ax.bar(totals, check.exact[totals], yerr=errors, label=label)
    ax.plot(totals, check.measured[totals], "o", color="C1", markersize=4, label="measured")
    ax.set(xlabel="total of the readings", ylabel="probability")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.legend(fontsize="x-small")


def _draw_ratios(ax: Axes, log_ratios: dict[str, Array]) -> None:
    for name, ratios in log_ratios.items():
        finite = int(np.isfinite(ratios).sum())
        shots = np.unique(np.linspace(0, finite, _MOST_POINTS).round().astype(int))
        label = f"{name} (cannot give shot {finite})" if finite < len(ratios) else name
        ax.plot(shots, np.append(0, ratios)[shots], label=label)
    ax.axhline(0, color="gray", linewidth=1, zorder=1)
    ax.set(xlabel="shots", ylabel="ln P(model) / P(rival)", title="against the rivals")
    ax.locator_params(nbins=4)
    ax.legend(fontsize="x-small")
