"""Compute the whole distribution of Fock inputs in a passive circuit, a photon at a time.

Each photon multiplies the polynomial of the output amplitudes by its row of the interferometer
(Heurtel et al., arXiv:2206.10549). Where no other input reaches, as in a wavepacket of its own or
in its own loss, a photon interferes with nothing, and multiplies the polynomial of the
probabilities instead. The distribution is a mixture over which photons go which way, and its terms
share work.

The same products of absolute values bound the rounding errors.
"""

import math
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.special import factorial

from sf_ubs._checks import Array
from sf_ubs._model import light
from sf_ubs._model.remembering import remembered
from sf_ubs._numerics.algebra import patterns
from sf_ubs._numerics.algebra.patterns import Polynomials, pattern_count
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.precision.arithmetic import DOUBLE
from sf_ubs._numerics.precision.error_control import Estimate, Trial, Version
from sf_ubs._numerics.running.choice import Plan
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._questions import forms
from sf_ubs._questions.bargmann import BargmannForm
from sf_ubs._questions.entries import Entries, Layout
from sf_ubs._questions.plans import probability_run
from sf_ubs._questions.question import Question

# Fewer patterns than this are left to the methods that take them one by one.
FEWEST_PATTERNS = 50
_MOST_PHOTONS = 60
# Lost light of two inputs that overlaps less than this changes no probability by a larger share.
_ORTHOGONAL = 1e-14
# A term below this may have lost digits to underflow.
_SMALLEST = 1e-280
_JOB = "The whole distribution"


class _Photons(NamedTuple):
    """Where the photons of each input can go.

    Attributes:
        counts: The photons of each input.
        shared: Each input's amplitudes in the rows, seen or unseen, that other inputs reach too.
        columns: The detector of each such row, counted from 1, or 0 if none sees it.
        alone: Each input's chance to be lost, and to reach each detector, in rows of its own.
    """

    counts: list[int]
    shared: Array
    columns: tuple[int, ...]
    alone: Array


def applies_to(question: Question) -> bool:
    """Tell whether Fock inputs meet a passive circuit, and all detectors count photons."""
    experiment = question.experiment
    if question.eliminated or question.inputs is not None or question.fixed.pair_count > 1:
        return False
    if experiment.definite_photons is None or not light.is_passive(experiment):
        return False
    return question.weight == 1 and 0 < experiment.photons.sum() <= _MOST_PHOTONS


def _photons(question: Question, form: BargmannForm) -> _Photons:
    """Sort the rows of the form into those that one input reaches, and those that several do."""
    is_input = question.variables >= question.experiment.rows
    counts = question.fixed.kets[0, -is_input.sum() :].tolist()
    amplitudes, lost = form.A[np.ix_(is_input, ~is_input)], form.Z[is_input]
    columns = question.columns[~is_input] + 1
    is_shared = np.count_nonzero(amplitudes, axis=0) > 1
    alone = np.zeros((len(counts), columns.max(initial=0) + 1))
    np.add.at(alone.T, columns[~is_shared], np.abs(amplitudes.T[~is_shared]) ** 2)
    lengths = np.linalg.norm(lost, axis=1)
    overlaps = np.abs(lost @ lost.conj().T) > _ORTHOGONAL * np.outer(lengths, lengths)
    loses_alone = overlaps.sum(axis=1) <= 1
    alone[:, 0] = loses_alone * lengths**2
    unseen = np.zeros((len(counts), 0), complex)
    if not loses_alone.all():
        triangle = np.linalg.qr(lost[~loses_alone].T).R.T
        unseen = np.eye(len(counts))[:, ~loses_alone] @ triangle
    shared = np.hstack((amplitudes[:, is_shared], unseen))
    return _Photons(counts, shared, (*columns[is_shared].tolist(), *[0] * unseen.shape[1]), alone)


@remembered
def _rounded_photons(question: Question) -> _Photons:
    return _photons(question, forms.rounded_form(question))


def cost(question: Question) -> tuple[float, float]:
    """Estimate the seconds and the bytes of the whole distribution."""
    photons = _rounded_photons(question)
    rows, detectors = max(len(photons.columns), 1), photons.alone.shape[1] - 1
    total = sum(photons.counts)
    width = detectors if photons.alone[:, 1:].any() else 1
    # Entry k counts the branches so far in which k photons interfere.
    branches, left, work, calls = [1], total, 0.0, 0.0
    for count, can_be_alone in zip(photons.counts, map(any, photons.alone)):
        left -= count
        branches = np.convolve(branches, [*[can_be_alone] * count, 1.0]).tolist()
        for k in (k for k, number in enumerate(branches) if number):
            of_amplitudes = 2.0 * pattern_count(k, rows - 1) * min(k, rows)
            of_chances = float(pattern_count(k + left, detectors)) * width * can_be_alone
            work += branches[k] * (of_amplitudes + of_chances)
        calls += sum(branches)
    tables = float(
        pattern_count(total, rows - 1) * rows + pattern_count(total, detectors) * detectors
    )
    return 3e-9 * work + 1e-5 * calls + 2e-8 * tables, 30 * tables


@patterns.kept_if_small
def _detected(total: int, rows: int, columns: tuple[int, ...], detectors: int) -> Any:
    """List what the detectors read for each way to put `total` photons into the shared rows.

    The first array holds the index of that reading among all patterns. The second holds the product
    of the factorials of the rows' photon numbers.
    """
    counts = patterns.ways_to_share(total, rows, np.int8)
    factorials = reduce(np.multiply, map(factorial(np.arange(total + 1)).take, counts.T))
    if columns == tuple(range(1, detectors + 1)):
        return np.arange(pattern_count(total, rows))[-len(counts) :], factorials
    is_seen = np.array(columns)[:, None] == np.arange(1, detectors + 1)
    return patterns.places_of((counts @ is_seen.astype(float)).astype(int)), factorials


@kernel
def _add_squares(
    amplitudes: Array,
    bounds: Array,
    rounding: float,
    places: Array,
    factorials: Array,
    table: Array,
) -> None:
    """Add the probability of each amplitude, and i times a bound on its error, to its place."""
    for term in range(len(amplitudes)):
        real, imaginary = amplitudes[term].real, amplitudes[term].imag
        square, error = real * real + imaginary * imaginary, rounding * bounds[term].real
        if error > 0:
            error = error * (2 * math.sqrt(square) + error) + _SMALLEST
        table[places[term]] += complex(square, error) * factorials[term]


def _mixture(photons: _Photons, resources: Resources) -> Array:
    """Return the probability of each pattern, plus i times a bound on its error."""
    total, detectors = sum(photons.counts), photons.alone.shape[1] - 1
    shared = photons.shared if photons.columns else np.zeros((len(photons.counts), 1), complex)
    columns = photons.columns or (0,)
    shared, sizes, alone = (
        np.ascontiguousarray(x, complex) for x in (shared, abs(shared), photons.alone)
    )
    of_rows = Polynomials(len(columns) - 1, total)
    of_detectors = Polynomials(detectors, total) if photons.alone[:, 1:].any() else None
    known: dict[int, Any] = {}

    def chances(amplitudes: Array, bounds: Array, degree: int) -> Array:
        if degree not in known:
            known[degree] = _detected(degree, len(columns), columns, detectors)
        table = np.zeros(pattern_count(degree, detectors), complex)
        _add_squares(amplitudes, bounds, (degree + 2) * DOUBLE.rounding, *known[degree], table)
        return table

    def with_inputs_from(first: int, amplitudes: Array, bounds: Array, degree: int) -> Array:
        """Add the later inputs to the `amplitudes` of this many photons that interfere."""
        if first == len(photons.counts):
            return chances(amplitudes, bounds, degree)
        resources.stop_if_due()
        count, table = photons.counts[first], None
        for taken in range(count + 1):
            if taken:
                amplitudes = of_rows.times_linear(amplitudes, shared[first])
                bounds = of_rows.times_linear(bounds, sizes[first])
            if taken < count and not can_be_alone[first]:
                continue
            later = with_inputs_from(first + 1, amplitudes, bounds, degree + taken)
            if count > 1:
                later *= math.comb(count, taken) / math.factorial(taken)
            # This is Horner's rule in the polynomial of one photon that goes alone.
            if table is not None and of_detectors is not None:
                later += of_detectors.times_linear(table, alone[first])
            elif table is not None:
                later[: len(table)] += table * alone[first, 0]
            table = later
        assert table is not None
        return table

    can_be_alone = list(map(any, photons.alone))
    return with_inputs_from(0, np.ones(1, complex), np.ones(1, complex), 0)


def distribution(question: Question, form: BargmannForm, resources: Resources) -> Estimate:
    """Return the probabilities of all patterns up to the inputs' total, in the order of patterns.

    A pattern has an entry for each indexed column, and then for each herald.
    """
    is_rounded = form is forms.rounded_form(question)
    photons = _rounded_photons(question) if is_rounded else _photons(question, form)
    table = _mixture(photons, resources)
    # The chances of photons that go alone can underflow too.
    least = photons.alone[photons.alone > 0].min(initial=1) ** sum(photons.counts)
    errors = table.imag + _SMALLEST * (least < 1e-100)
    return Estimate(table.real + 0j, errors, needs_second_run=False)


def plan(question: Question, entries: Entries, trial: Trial) -> Plan[Estimate] | None:
    """Offer a plan for many patterns, which are looked up in the whole distribution."""
    if entries.layout is not Layout.DIAGONAL or entries.count < FEWEST_PATTERNS:
        return None
    if trial.precision is not DOUBLE or trial.version is Version.EXACT or not applies_to(question):
        return None
    seconds, memory = cost(question)
    numbers = float(entries.count) * len(entries.shape)

    def looked_up(form: BargmannForm) -> Estimate:
        whole = distribution(question, form, trial.resources)
        heralded = question.fixed.kets[:, : -np.count_nonzero(question.experiment.photons)]
        counts = np.hstack((entries.indices, heralded.repeat(entries.count, axis=0)))
        is_possible = counts.sum(axis=1) <= question.experiment.photons.sum()
        places = patterns.places_of(counts * is_possible[:, None])
        values, errors = (array[places] * is_possible for array in whole[:2])
        return whole._replace(values=values, errors=errors)

    run = probability_run(question, trial, looked_up)
    return Plan(seconds + 3e-8 * numbers, run, memory + 40 * numbers, job=_JOB)
