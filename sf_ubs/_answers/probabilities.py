"""Probabilities of photon counts and clicks, given the heralds."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._errors import ImpossibleHeraldError, InvalidInputError
from sf_ubs._methods import hafnians as elements
from sf_ubs._methods import power_series as generating
from sf_ubs._methods import quadrature as characteristic
from sf_ubs._methods.bargmann import bargmann_form
from sf_ubs._methods.ket_bra import CLICK
from sf_ubs._methods.question import Question, question
from sf_ubs._model.experiment import Experiment
from sf_ubs._model.subsystems import all_parts, open_parts, reduced
from sf_ubs._numerics.error_control import LOG_NEGLIGIBLE
from sf_ubs._numerics.hafnian.dispatch import loop_hafnians, rough_seconds
from sf_ubs._numerics.resources import Resources

# Rounding noise in an amplitude that should vanish gives a probability far below this.
_LOG_SUSPICIOUS = math.log(1e-18)
# Quadrature is worth trying in place of hafnians that take longer than this.
QUADRATURE_SECONDS = 0.05


def log_probabilities(
    experiment: Experiment,
    patterns: Array,
    modes: Sequence[int],
    resources: Resources,
    *,
    clicks: Array | None = None,
    method: str = "auto",
) -> Array:
    """ln P(pattern | heralds) for each row of `patterns`; `clicks` marks threshold detectors."""
    clicks = np.zeros(len(modes), bool) if clicks is None else clicks
    logs = np.zeros(len(patterns))
    for positions, part in open_parts(experiment, modes):
        alive = np.flatnonzero(logs > -np.inf)
        own, where = patterns[alive][:, positions], np.arange(len(alive))
        if len(positions) < len(modes) and len(own) > 1:
            own, inverse = np.unique(own, axis=0, return_inverse=True)
            where = inverse.ravel()
        log_herald = log_herald_probability(part, resources)
        joint = log_joint(
            part, own, clicks[positions], log_herald + LOG_NEGLIGIBLE, resources, method
        )
        logs[alive] += joint[where] - log_herald
    return np.minimum(logs, 0)


def keeps_photon_number(part: Experiment, patterns: Array, clicks: Array) -> Array:
    """False for the patterns that need more photons than a passive circuit has, or lose some."""
    if not part.is_passive:
        return np.ones(len(patterns), bool)
    seen = patterns.sum(axis=1) + sum(herald.photons for herald in part.heralds)
    lossy = part.noise is not None or len(part.photons) > part.rows
    hidden = (patterns[:, clicks] > 0).any(axis=1) | any(herald.click for herald in part.heralds)
    return np.where(lossy | hidden, seen <= part.photons.sum(), seen == part.photons.sum())


def log_joint(
    part: Experiment,
    patterns: Array,
    clicks: Array,
    log_floor: float,
    resources: Resources,
    method: str,
) -> Array:
    """ln P(pattern and heralds) for one part."""
    logs = np.full(len(patterns), -np.inf)
    possible = keeps_photon_number(part, patterns, clicks)
    counted = np.flatnonzero(~clicks)
    groups = [np.flatnonzero(possible)]
    if clicks.any():
        kinds = np.unique(patterns[:, clicks], axis=0, return_inverse=True)[1].ravel()
        groups = [np.flatnonzero(possible & (kinds == kind)) for kind in np.unique(kinds)]
    for group in filter(len, groups):
        clicked = np.flatnonzero(clicks & (patterns[group[0]] > 0))
        asked = question(part, counted, dict.fromkeys(clicked.tolist(), CLICK))
        counts = asked.completed(patterns[group][:, counted])
        evaluator: elements.Evaluator = loop_hafnians
        if method == "generating":
            evaluator = partial(generating.taylor_coefficients, int(np.count_nonzero(part.photons)))
        elif part.rows <= 3:
            logs[group] = _by_quadrature(part, patterns[group], clicked, asked, counts, resources)
            unknown = logs[group] == -np.inf
            group, counts = group[unknown], counts[unknown]
        if len(group):
            found = elements.log_elements(
                asked.form, counts, counts, asked.removals, log_floor, resources, evaluator
            )
            logs[group] = found.real
    return logs


def _by_quadrature(
    part: Experiment,
    patterns: Array,
    clicked: Array,
    asked: Question,
    counts: Array,
    resources: Resources,
) -> Array:
    """Log probabilities where quadrature is the cheaper route and accurate enough; else −inf."""
    unknown = np.full(len(patterns), -np.inf)
    if asked.form.is_pure:
        return unknown
    hafnian_seconds = rough_seconds(counts.repeat(2, axis=1)).sum()
    if hafnian_seconds < QUADRATURE_SECONDS:
        return unknown
    heralded = [herald.photons for herald in part.heralds]
    outcomes = np.hstack((patterns, np.tile(np.array(heralded, int), (len(patterns), 1))))
    clicking = [*clicked, *(row for row, h in enumerate(part.heralds, part.modes) if h.click)]
    outcomes[:, clicking] = 0
    sizes = outcomes.max(axis=0) + 1
    seconds = characteristic.quadrature_seconds(part, sizes.sum() - part.rows, sizes.prod() ** 2)
    if seconds > min(hafnian_seconds, resources.max_seconds):
        return unknown
    total, error = np.zeros(len(patterns)), 0.0
    for size in range(len(clicking) + 1):
        for traced in itertools.combinations(clicking, size):
            rows = [row for row in range(part.rows) if row not in traced]
            values = 1.0
            if rows:
                matrix, own = characteristic.density_matrix(
                    part.select(rows, ()), sizes[rows], resources
                )
                values, error = (
                    matrix[tuple(outcomes[:, rows].repeat(2, axis=1).T)].real,
                    error + own,
                )
            total += (-1) ** (len(clicking) - size) * values
    return np.log(total, out=unknown, where=total > 1e9 * max(error, 1e-16))


def log_herald_probability(experiment: Experiment, resources: Resources) -> float:
    """ln P(heralds), whatever the open modes hold."""
    if not experiment.heralds:
        return 0.0

    def compute() -> float:
        total = sum(source.log_probability() for source in reduced(experiment)[1])
        nothing = np.zeros((1, 0), np.int64), np.zeros(0, bool)
        for _, part in all_parts(experiment, ()):
            total += log_joint(part, *nothing, 2 * LOG_NEGLIGIBLE, resources, "auto")[0]
        return min(float(total), 0.0)

    return experiment.remember("herald", compute)


def require_possible_heralds(experiment: Experiment, resources: Resources) -> None:
    """Refuse heralds whose probability is zero, or is only rounding error.

    A rare outcome hardly changes when the map is disturbed in its last digits. What is left of a
    perfect cancellation changes entirely.
    """
    for _, part in all_parts(experiment, ()):
        log = log_herald_probability(part, resources)
        if log > _LOG_SUSPICIOUS:
            continue
        generator = np.random.default_rng(0)
        transfer, d = (
            array * (1 + 1e-14 * generator.normal(size=(*array.shape, 2)) @ [1, 1j])
            for array in (part.transfer, part.d)
        )
        disturbed = replace(part, transfer=transfer, d=d)
        if log == -np.inf or abs(log_herald_probability(disturbed, resources) - log) > 0.1:
            outcome = ["click" if herald.click else herald.photons for herald in part.heralds]
            raise ImpossibleHeraldError(
                f"The herald {outcome} is impossible: it has zero probability in this circuit. "
                "Select an outcome that can occur; the probabilities before the detector list them."
            )


def generating_function(
    experiment: Experiment, x: Array, pattern: Array, resources: Resources
) -> complex:
    """<pattern| T x^n̂ T† |pattern>, divided by the probability of the heralds.

    `x` has one entry for each input.
    """
    inputs = np.flatnonzero(x)
    form = bargmann_form(experiment, inputs)
    A, cross = form.A[experiment.rows :, experiment.rows :], form.Z[experiment.rows :]
    cross = cross @ cross.conj().T
    step = np.tile(x[inputs], 2)[:, None] * np.block([[cross.T, A.conj()], [A, cross]])
    radius = np.abs(np.linalg.eigvals(step)).max(initial=0)
    if radius >= 1:
        raise InvalidInputError(
            f"The generating function diverges at this x (largest entry {np.abs(x).max():g}). "
            f"Divide x by more than {radius:.6g}."
        )
    clicks = [
        row for row, herald in enumerate(experiment.heralds, experiment.modes) if herald.click
    ]
    counts = np.array([*pattern, *(herald.photons for herald in experiment.heralds)], np.int64)
    counted = np.delete(np.arange(experiment.rows), clicks)
    variables = np.array([*counted, *clicks, *range(experiment.rows, len(form.b))], int)
    removals = [CLICK] * len(clicks) + x[inputs].tolist()
    log_herald, kets = log_herald_probability(experiment, resources), counts[None, counted]
    log = elements.log_elements(
        form.take(variables), kets, kets, removals, log_herald + LOG_NEGLIGIBLE, resources
    )
    return complex(np.exp(log[0] - log_herald))
