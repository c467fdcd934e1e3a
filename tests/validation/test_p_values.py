"""P-values against exact tails, and their rates under a true model."""

import numpy as np
import pytest
from scipy.stats import binom, nbinom

from sf_ubs._validation import p_values


@pytest.mark.parametrize(("shots", "chance"), [(20, 0.5), (100, 1e-5), (1000, 0.003), (10**6, 0.3)])
def test_a_mean_has_the_binomial_tail(shots, chance):
    law = binom(shots, chance)
    counts = np.unique(np.linspace(law.ppf(1e-9), law.isf(1e-9) + 1, 25).clip(0, shots).round())
    exact = np.minimum(2 * np.minimum(law.cdf(counts), law.sf(counts - 1)), 1)
    values, chances = [np.arange(2)] * len(counts), [np.array([1 - chance, chance])] * len(counts)
    computed = p_values.of_sums(values, chances, counts / shots, shots)
    assert (computed > 0.8 * exact).all() and (computed < 2 * exact).all()


def test_a_mean_of_thermal_light_has_the_negative_binomial_tail():
    photons, totals = np.arange(400), np.array([5, 20, 40, 80, 130, 200])
    law, chances = nbinom(30, 1 / 3), nbinom.pmf(photons, 1, 1 / 3)
    exact = 2 * np.minimum(law.cdf(totals), law.sf(totals - 1))
    computed = p_values.of_sums([photons[:60]] * 6, [chances[:60]] * 6, totals / 30, 30)
    assert (computed > 0.9 * exact).all() and (computed < 1.5 * exact).all()


@pytest.mark.parametrize("shots", [3, 30, 3000])
def test_a_true_histogram_is_seldom_rejected(shots):
    chances = 0.5 ** np.arange(1, 25) / (1 - 0.5**24)
    draws = np.random.default_rng(shots).multinomial(shots, chances, 600)
    computed = np.array([p_values.of_counts(counts, chances) for counts in draws])
    assert (computed < 0.05).sum() <= binom.isf(0.01, 600, 0.05)
    assert shots < 3000 or (computed < 0.5).mean() > 0.35


def test_a_few_shots_in_a_rare_cell_are_seen():
    assert p_values.of_counts(np.array([498, 497, 5]), np.array([0.5, 0.5 - 1e-7, 1e-7])) < 1e-15


def test_the_error_of_an_estimate_is_allowed_for():
    generator, chances = np.random.default_rng(0), binom.pmf(np.arange(31), 30, 0.4)
    computed = [
        p_values.of_counts_against_estimate(
            generator.multinomial(10**6, chances), generator.multinomial(100, chances, 50) / 100
        )
        for _ in range(400)
    ]
    assert 5 < (np.array(computed) < 0.05).sum() <= binom.isf(0.01, 400, 0.05)


@pytest.mark.parametrize("shape", [0.02, 1, 100])
def test_a_skewed_mean_without_its_distribution(shape):
    runs = np.random.default_rng(0).gamma(shape, 1, (2000, 600))
    computed = [p_values.of_mean_without_distribution(run, shape, shape / 2) for run in runs]
    assert sum(p is not None and p < 0.01 for p in computed) <= binom.isf(0.01, 2000, 0.01)
    assert shape < 1 or p_values.of_mean_without_distribution(runs[0], 1.4 * shape, 0) < 1e-6
