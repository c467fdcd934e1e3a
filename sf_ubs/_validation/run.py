"""Run every test that is affordable, and name the others."""

import contextlib
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ResourceLimitError
from sf_ubs._validation import statistics
from sf_ubs._validation.p_values import Check
from sf_ubs._validation.predictions import Predictions
from sf_ubs._validation.report import Validation

# Each test is listed with the fewest detectors that it needs.
_TESTS: dict[str, tuple[Callable[..., Check | None], int]] = {
    "means": (statistics.means, 1),
    "pairs": (statistics.pairs, 2),
    "slope": (statistics.slope, 3),
    "total": (statistics.total, 1),
    "binned": (statistics.binned, 2),
}
_NEEDS_TABLE = "Its exact mean takes the table of all patterns, which is too large."


def validation(
    model: Predictions,
    rivals: Mapping[str, Predictions],
    readings: Array,
    labels: list[str],
    level: float,
) -> Validation:
    """Test `readings` of shape (shots, detectors), whose columns are named by `labels`."""
    checks: dict[str, Check] = {}
    left_out: dict[str, str] = {}

    @contextlib.contextmanager
    def if_affordable(name: str, predictions: Predictions) -> Iterator[None]:
        # The table serves all tests, so it is made before this test's clock starts.
        _ = predictions.table
        predictions.start()
        try:
            yield
        except ResourceLimitError as refusal:
            left_out[name] = str(refusal)

    for name, (test, fewest) in _TESTS.items():
        with if_affordable(name, model):
            if len(labels) >= fewest and (check := test(model, readings, labels)) is not None:
                checks[name] = check
    logs = None
    with if_affordable("likelihood", model):
        logs = model.log_probabilities(readings)
    ratios = {}
    if logs is None:
        impossible = model.plainly_impossible(readings)
        left_out |= {f"against {name}": "It needs the likelihood." for name in rivals}
    else:
        impossible = logs == -np.inf
        if model.table is not None and not impossible.all():
            checks["likelihood"] = statistics.likelihood(model.table, logs[~impossible])
        elif model.table is None and np.isfinite(model.highest).all():
            left_out["likelihood"] = _NEEDS_TABLE
        for name, rival in rivals.items():
            with if_affordable(f"against {name}", rival):
                # The running ratio skips the shots that the model calls impossible.
                rival_logs = np.where(impossible, 0, rival.log_probabilities(readings))
                ratios[name] = np.cumsum(np.where(impossible, 0, logs) - rival_logs)
    if not (checks or impossible.any()):
        raise ResourceLimitError(f"No test is affordable. {left_out['means']}")
    return Validation(
        shots=len(readings),
        level=level,
        checks=checks,
        left_out=left_out,
        _examples=readings[np.flatnonzero(impossible)[:3]],
        impossible=np.flatnonzero(impossible),
        log_likelihood=None if logs is None else float(logs.sum()),
        log_ratios=ratios,
    )
