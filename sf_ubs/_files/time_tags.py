"""A time tagger writes a row for each detection, and such rows must not pass for shots."""

import re
from collections.abc import Sequence

import numpy as np

from sf_ubs._checks import Array, show
from sf_ubs._files.messages import Place, ProgramError

_UNIT = r"[ _]*[(\[/]?(in[ _])?[fpnuµμm]?s[)\]]?"
# No digit is allowed, because t0 and time_bin_1 are the detectors of a time-domain experiment.
_TAG_NAME = re.compile(
    rf"([a-z]+[ _]?)?time[ _-]?(stamp|tag)?s?({_UNIT})?|(t?tags?|ticks?|toa)({_UNIT})?|t{_UNIT}"
    r"|ch(an(nel)?)?[ _]?(#|id|n[or]\.?|number)?",
    re.I,
)
_ADVICE = (
    "Time tags must be binned into shots first: write a row for each pulse or coincidence window, "
    "with a column for each detector (q0, q1, ...). If the rows are shots already, "
)
_ROWS_EXAMINED = 1000
# Photon numbers do not climb this far in order, and do not scatter this widely in any order.
_LEAST_CLIMB = 100
_LEAST_SCATTER = 10_000


def refuse_tag_names(place: Place, names: Sequence[str]) -> None:
    """A column named like `time_ps` or `channel` is refused if it stands beside others."""
    for name in names:
        if len(names) > 1 and _TAG_NAME.fullmatch(name):
            raise ProgramError(
                place,
                f"the column {show(name)} suggests time tags. {_ADVICE}remove or rename it.",
            )


def refuse_tag_numbers(place: Place, rows: Array) -> None:
    """A column that runs like a clock is refused if the others repeat, as channels do."""
    rows = rows[:_ROWS_EXAMINED].astype(float)
    if len(rows) < 3 or rows.shape[1] < 2 or not np.isfinite(rows).all():
        return
    for column, times in enumerate(rows.T):
        climbs = np.ptp(times) > max(_LEAST_CLIMB, len(rows)) or (times % 1).any()
        is_clock = climbs and (np.diff(times) >= 0).all() and np.median(times) > 0
        scatters = np.median(abs(times - np.median(times))) > _LEAST_SCATTER
        if not (is_clock or scatters):
            continue
        # A histogram has large counts too, but its patterns are small and never repeat.
        others = np.delete(rows, column, axis=1)
        if len(np.unique(others, axis=0)) < len(rows) or others.max() > _LEAST_SCATTER:
            first = ", ".join(f"{time:.15g}" for time in times[:3])
            raise ProgramError(
                place,
                f"column {column + 1} ({first}, ...) looks like time tags. {_ADVICE}name the "
                "columns so, and row numbers 'index'.",
            )
