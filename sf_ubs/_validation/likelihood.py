"""The probability of each whole shot, under the model and under its rivals."""

import contextlib
import math
from functools import partial

import numpy as np
from scipy.special import gammaln

from sf_ubs._answers.probabilities import log_probabilities
from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._validation import p_values
from sf_ubs._validation.predictions import Predictions
from sf_ubs._validation.report import Check

# Rounding leaves about 1e-32 of an outcome that vanishes by interference.
_LOG_IMPOSSIBLE = math.log(1e-25)
_SMALLEST_TABULATED = 1e-290


def shot_logs(model: Predictions, readings: Array) -> Array:
    """ln P for each shot; −inf if it is impossible."""
    totals = readings.sum(axis=1)
    if model.table is not None and model.table[model.table > 0].min() > _SMALLEST_TABULATED:
        with np.errstate(divide="ignore"):
            logs = np.log(model.table)[tuple(readings.T)]
    else:
        # If the brightest shot is too costly, no time goes into the others.
        logs_of = partial(log_probabilities, model.whole, model.readouts)
        try:
            logs_of(readings[[totals.argmax()]], _briefly(model))
        except ResourceLimitError:
            raise ResourceLimitError(
                f"Shot {totals.argmax()} alone, with a total of {totals.max()}, is past max_memory "
                "or a tenth of max_seconds. Test fewer detectors, or raise those options."
            ) from None
        logs = logs_of(readings, model.resources)
    # Among many detectors every pattern is rare, so it counts for all those with its total.
    width = readings.shape[1]
    log_patterns = gammaln(totals + width) - gammaln(totals + 1) - gammaln(width)
    return np.where(logs + log_patterns < _LOG_IMPOSSIBLE, -np.inf, logs)


def _briefly(model: Predictions) -> Resources:
    return model.limits.with_options(max_seconds=model.limits.max_seconds / 10).started()


def plainly_impossible(model: Predictions, readings: Array) -> Array:
    """Which shots hold a reading that is impossible whatever the other detectors show."""
    found, resources = np.zeros(len(readings), bool), _briefly(model)
    for readout, own in zip(model.readouts, readings.T):
        with contextlib.suppress(ResourceLimitError):
            logs = log_probabilities(model.whole, [readout], own[:, None], resources)
            found |= logs < _LOG_IMPOSSIBLE
    return found


def check(table: Array, logs: Array) -> Check:
    """The mean of ln P over the possible shots, whose exact value is minus the entropy."""
    chances = table[table > 0]
    values, measured = np.log(chances), np.array([logs.mean()])
    found = p_values.of_sums([values], [chances], measured, len(logs))
    return Check.of_each(["mean of ln P"], measured, np.array([chances @ values]), found)


def running_ratio(logs: Array, rivals: Array) -> Array:
    """ln P(model) / P(rival) of the shots so far, without those that the model calls impossible."""
    return np.cumsum(np.subtract(logs, rivals, where=logs > -np.inf, out=np.zeros(len(logs))))
