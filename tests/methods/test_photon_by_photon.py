"""Whole distributions, against the sum over pairs of permutations for labelled photons."""

import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
from circuits import haar, ops, state_of
from one_method import close

import sf_ubs


def by_permutations(T, gram, sources):
    """Every pattern's probability, where the lost light leaves by further, unseen outputs."""
    values, vectors = np.linalg.eigh(np.eye(T.shape[1]) - T.conj().T @ T)
    whole = np.vstack((T, (vectors * np.sqrt(values.clip(0))).conj().T))[:, sources]
    orders = list(itertools.permutations(range(len(sources))))
    overlaps = gram[np.ix_(sources, sources)]
    weights = np.array([[overlaps[s, t].prod() for t in orders] for s in orders])
    table = defaultdict(float)
    for outputs in itertools.product(range(len(whole)), repeat=len(sources)):
        terms = np.array([whole[outputs, order].prod() for order in orders])
        pattern = tuple(np.bincount(outputs, minlength=len(whole))[: len(T)].tolist())
        table[pattern] += (terms.conj() @ weights @ terms).real
    repeats = math.prod(map(math.factorial, [len(sources), *np.bincount(sources)]))
    return {pattern: value / repeats for pattern, value in table.items()}


@pytest.mark.parametrize("sources", [[0, 1, 2], [0, 0, 2]])
@pytest.mark.parametrize("overlaps", [[1, 1, 1], [0.9, 0.5, 1], [0, 1, 1]])
@pytest.mark.parametrize(("before", "after"), [(1, 1), (0.7, 1), (1, 0.6), (0.999, 0.2)])
def test_loss_and_mismatch(sources, overlaps, before, after):
    before, after = before ** np.arange(1, 6), after ** np.linspace(1, 2, 5)
    steps = [(ops.Fock(sources.count(mode)), mode) for mode in set(sources)]
    steps += [(sf_ubs.ops.Mismatch(overlap), mode) for mode, overlap in enumerate(overlaps)]
    steps += [(ops.LossChannel(share), mode) for mode, share in enumerate(before)]
    steps += [(ops.Interferometer(haar(5)), list(range(5)))]
    steps += [(ops.LossChannel(share), mode) for mode, share in enumerate(after)]
    gram = np.sqrt(np.outer(overlaps, overlaps)) * (1 - np.eye(3)) + np.eye(3)
    expected = by_permutations(np.sqrt(np.outer(after, before)) * haar(5), gram, sources)
    patterns, probabilities, left_out = state_of(5, *steps).distribution(4)
    assert probabilities == close([expected.get(tuple(row), 0) for row in patterns], 1e-14)
    assert left_out < 1e-14
    assert state_of(5, *steps).fock_probs(patterns[::-1]) == close(probabilities[::-1])


def test_patterns_are_listed_by_total_and_then_in_descending_order():
    rows = [row for row in itertools.product(range(4), repeat=3) if sum(row) < 4]
    expected = sorted(sorted(rows, reverse=True), key=sum)
    assert list(map(tuple, state_of(3).distribution(3).patterns.tolist())) == expected


def test_the_suppressed_patterns_of_a_fourier_interferometer_are_dark():
    U = np.fft.fft(np.eye(4)) / 2
    steps = [(ops.Fock(1), mode) for mode in range(4)] + [(ops.Interferometer(U), [0, 1, 2, 3])]
    patterns, probabilities, _ = state_of(4, *steps).distribution(4)
    is_dark = (patterns.sum(axis=1) < 4) | (patterns @ np.arange(4) % 4 != 0)
    assert probabilities[is_dark].max() < 1e-30 and probabilities.sum() == close(1)
