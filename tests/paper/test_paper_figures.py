"""The data behind the figures, and their pictures."""

import sys

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from references import assert_not_clipped
from scipy.stats import beta

from sf_ubs import InvalidInputError, paper
from sf_ubs._numerics.running import workers

matplotlib.use("agg")
NEPERS = np.log(10) / 20


def test_every_figure_is_tidy_and_labelled():
    figures = list(paper.all_figures(quick=True))
    assert len({data.name for data in figures}) == 7
    for data in figures:
        assert len({column.shape for column in data.columns.values()}) == 1
        assert all(column.ndim == 1 for column in data.columns.values())
        figure = data.plot()
        assert_not_clipped(figure)
        assert figure.axes[0].get_xlabel() and figure.axes[0].get_ylabel()
        pyplot.close(figure)


@pytest.mark.parametrize(
    ("layout", "modes", "power"), [("saturated", 2, 4), ("saturated", 5, 11), ("dilute", 6, 9)]
)
def test_distances_for_an_odd_number_of_photons(layout, modes, power):
    # Squeezed vacuum never gives an odd total, and P_UBS = P_SBS sech(r)^(K + 2N).
    columns = paper.distance_figure(layout=layout, modes=modes, draws=3).columns
    damping = np.cosh(np.linspace(0, 8, 12) * NEPERS) ** -power
    for suffix in ("", "_error"):
        to_gaussian = columns[f"gaussian_distance{suffix}"]
        np.testing.assert_allclose(to_gaussian, to_gaussian[0] * damping, rtol=1e-11)
        np.testing.assert_allclose(
            columns[f"scattershot_distance{suffix}"], to_gaussian[0] * (1 - damping), atol=1e-14
        )
    crossing = np.arccosh(2 ** (1 / power)) / NEPERS
    np.testing.assert_allclose(columns["crossing_db"], crossing, atol=0.01)


def test_mean_and_standard_error_follow_the_haar_measure():
    # For two modes and one photon, P_SBS is uniform on [0, 1].
    columns = paper.distance_figure(modes=2, squeezing_db=0, draws=400).columns
    error = beta(1, 1).std() / 20
    assert columns["gaussian_distance"] == pytest.approx(0.5, abs=4 * error)
    assert columns["gaussian_distance_error"] == pytest.approx(error, rel=0.1)
    assert np.isnan(columns["crossing_db"]).all()


def test_strong_squeezing_leaves_the_gaussian_probability():
    # At 40 dB P_UBS / P_GBS is below 1e-6, and for 3 modes the mean of |B_01|² / tanh² r is 1/4.
    columns = paper.distance_figure(modes=3, squeezing_db=40, draws=300).columns
    expected = np.tanh(40 * NEPERS) ** 2 / np.cosh(40 * NEPERS) ** 3 / 4
    assert abs(columns["gaussian_distance"] - expected) < 4 * columns["gaussian_distance_error"]


def test_a_seed_fixes_each_curve_whatever_else_is_drawn():
    def curve(seed, modes):
        data = paper.distance_figure(modes=modes, squeezing_db=[1, 4], draws=2, seed=seed)
        return data.columns["gaussian_distance"][-2:].tolist()

    assert curve(0, [4]) == curve(0, [2, 4]) != curve(1, [4])


def test_timings_cover_the_grid():
    columns = paper.photon_timing_figure(photons_in=[3, 0], photons_out=[1, 2], rounds=2).columns
    assert columns["photons_in"].tolist() == [0, 0, 3, 3]
    assert columns["photons_out"].tolist() == [1, 2, 1, 2]
    assert all((columns[name] > 0).all() for name in columns if name.endswith("seconds"))


def test_the_witness_grows_as_the_logarithm_of_the_exact_photon_number():
    columns = paper.witness_figure(photons=[2, 8], squeezing_db=[3, 25, 30]).columns
    photons, r = columns["photons"], columns["squeezing_db"] * NEPERS
    expected = photons + (12 + 2 * photons) * np.sinh(r) ** 2
    np.testing.assert_allclose(columns["mean_photons"], expected, rtol=1e-12)
    offsets = (columns["moment_negativity"] - np.log2(expected))[r > 1]
    assert np.ptp(offsets) < 0.05


def test_progress_goes_to_a_terminal_unless_turned_off(monkeypatch, capsys):
    monkeypatch.setattr(workers, "_PROGRESS_DELAY_SECONDS", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for progress in (True, False):
        paper.witness_figure(modes=2, photons=2, squeezing_db=[1, 2], progress=progress)
        printed = capsys.readouterr()
        assert ("0/2" in printed.err) == progress and not printed.out


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (paper.distance_figure, {"draws": 1}),
        (paper.distance_figure, {"modes": []}),
        (paper.distance_figure, {"modes": [1]}),
        (paper.distance_figure, {"layout": "both"}),
        (paper.photon_timing_figure, {"rounds": 0}),
        (paper.squeezing_timing_figure, {"squeezing_db": [[1, 2]]}),
        (paper.witness_figure, {"photons": [3]}),
        (paper.witness_figure, {"modes": 4}),
        (paper.all_figures, {"seed": -1}),
    ],
)
def test_bad_options_are_refused(function, options):
    with pytest.raises(InvalidInputError, match=next(iter(options))):
        function(**options)
