"""Validation: true models pass, faults are found, and nothing passes unseen."""

import json
import subprocess
import sys
from functools import cache

import numpy as np
import pytest
import strawberryfields as sf
from circuits import haar, ops, state_of
from matplotlib.figure import Figure
from scipy.stats import poisson

import sf_ubs
from sf_ubs import InvalidInputError, validate
from sf_ubs.detectors import Counting, Multiplexed, Threshold
from sf_ubs.paper import rival_states

LAB = {
    "transmission": 0.7,
    "source_transmission": 0.9,
    "pair_squeezing_db": 2.0,
    "herald": "threshold",
    "herald_transmission": 0.7,
}


@cache
def laboratory(modes=12, photons=4, squeezing=3.0, overlap=1.0):
    prog = sf_ubs.ubs_program(photons, squeezing, haar(modes), overlap=overlap, **LAB)
    return sf.Engine("ubs").run(prog).state


def clicks(state, shots, seed=0):
    table = state.all_probabilities(detector="threshold")
    drawn = np.random.default_rng(seed).choice(table.size, shots, p=table.ravel())
    return np.column_stack(np.unravel_index(drawn, table.shape))


@pytest.mark.parametrize(
    ("shots", "detector"), [(10, "threshold"), (400, "threshold"), (60, "pnr")]
)
def test_a_true_model_is_seldom_rejected(shots, detector):
    state = laboratory(3, 1, 1.0)
    runs = state.sample(40 * shots, detector=detector, seed=1).reshape(40, shots, 3)
    rejected = sum(
        not validate(state, run, detector=detector, level=0.2).consistent for run in runs
    )
    assert rejected <= 0.2 * 40


def test_faults_of_a_laboratory_are_found():
    def report_of(shots):
        return validate(laboratory(), shots, detector="threshold")

    shots = clicks(laboratory(), 20_000)
    assert report_of(shots).consistent
    assert report_of(clicks(laboratory(squeezing=3.3), 20_000)).p_value < 1e-6
    assert report_of(clicks(laboratory(overlap=0.8), 20_000)).p_value < 1e-6
    dead = report_of(shots * (np.arange(12) != 7))
    assert not dead.consistent and dead.worst["means"][0] == "q7"
    assert "The worst detectors: q7." in str(dead)
    swapped = report_of(shots[:, [0, 1, 5, 3, 4, 2, *range(6, 12)]])
    assert not swapped.consistent and {"q2", "q5"} & set(swapped.worst["pairs"][0].split(", "))


def test_the_exact_values_for_laser_light():
    state = state_of(3, (ops.Coherent(1.0), 0), (ops.Coherent(0.5), 1), (ops.Coherent(2.0), 2))
    rates = np.array([4 * 0.5 + 0.1, 1.25 * 0.5 + 0.1])
    shots = np.random.default_rng(0).poisson(rates, (3000, 2))
    report = validate(
        state, shots, modes=[2, [0, 1]], detector=Counting(efficiency=0.5, dark_counts=0.1)
    )
    means, total, binned = (report.checks[name] for name in ("means", "total", "binned"))
    assert report.consistent and not report.left_out and means.labels == ["q2", "q0+q1"]
    assert means.exact == pytest.approx(rates) and means.measured == pytest.approx(shots.mean(0))
    assert report.checks["pairs"].measured == pytest.approx((shots - rates).prod(axis=1).mean())
    last = len(total.exact) - 1
    assert total.labels[-1] == f"{last}+"
    expected = [*poisson.pmf(range(last), rates.sum()), poisson.sf(last - 1, rates.sum())]
    assert total.exact == pytest.approx(expected)
    cell = binned.labels.index("2 in q2, 1 in q0+q1")
    assert binned.exact[cell] == pytest.approx(poisson.pmf([2, 1], rates).prod())
    assert binned.measured[cell] == (shots == [2, 1]).all(axis=1).mean()
    assert report.log_likelihood == pytest.approx(poisson.logpmf(shots, rates).sum())


def test_mixed_detectors():
    state, kinds = laboratory(4, 2), ["pnr", Multiplexed(3, efficiency=0.7), "threshold", "pnr"]
    shots = state.sample(4000, detector=kinds, seed=0)
    report = validate(state, shots, detector=kinds)
    assert report.consistent and not report.left_out
    assert not validate(laboratory(4, 2, 3.6), shots, detector=kinds).consistent


def test_rivals():
    state, rivals = laboratory(6, 2), rival_states(2, 3.0, haar(6), **LAB)
    shots = clicks(state, 5000)
    report = validate(state, shots, detector="threshold", rivals=rivals)
    assert report.consistent and list(report.log_ratios) == list(rivals)
    for name, rival in rivals.items():
        logs = [
            model.probabilities(shots, detector="threshold", log=True) for model in (state, rival)
        ]
        assert report.log_ratios[name] == pytest.approx(np.cumsum(logs[0] - logs[1]))
        assert report.log_ratios[name][-1] > 20
    easy = clicks(rivals["distinguishable photons"], 5000)
    assert "for the rival" in str(validate(state, easy, detector="threshold", rivals=rivals))
    squeezed = sf.Engine("ubs").run(sf_ubs.ubs_program(0, 3.0, haar(6), transmission=0.7)).state
    assert rivals["no photons"].fock_prob([1] * 6) == pytest.approx(squeezed.fock_prob([1] * 6))


def test_impossible_shots_are_counted_and_shown():
    photons = (ops.Fock(1), 0), (ops.Fock(1), 1)
    dip, shots = state_of(2, *photons, (ops.BSgate(), [0, 1])), np.array([[2, 0], [0, 2]] * 500)
    assert validate(dip, shots).consistent
    report = validate(dip, shots, rivals={"apart": state_of(2, *photons)})
    assert "cannot give shot 0" in str(report) and report.consistent
    assert json.loads(report.to_json())["rivals"]["apart"]["log_ratio"] == "inf"
    shots[[7, 20]] = [1, 1], [3, 0]
    report = validate(dip, shots, rivals={"apart": state_of(2, *photons)})
    assert not report.consistent and report.impossible.tolist() == [7, 20]
    assert "2 of the shots cannot occur in the model: shot 7 reads 1,1; shot 20" in str(report)
    assert report.log_likelihood == -np.inf and not np.isnan(report.log_ratios["apart"]).any()
    report.plot(Figure()).draw_without_rendering()


def test_the_total_of_a_large_chip_is_estimated():
    """Each pair of outputs has a source of its own, so the exact total is a convolution."""
    chip = np.kron(np.eye(15), [[0.5], [0.4j]])
    squeezers = [(ops.Sgate(1.2, 0.4 * mode), mode) for mode in range(15)]
    state = state_of(
        30, *squeezers, (ops.PassiveChannel(sf_ubs.pad_transfer_matrix(chip)), range(30))
    )
    detector = Threshold(dark_counts=0.02)
    pair, total = state.all_probabilities(modes=[0, 1], detector=detector), [1]
    for _ in range(15):
        total = np.convolve(total, [pair[0, 0], pair[0, 1] + pair[1, 0], pair[1, 1]])
    shots = state.sample(5000, detector=detector, seed=0)
    report = validate(state, shots, detector=detector, max_seconds=1)
    estimate = report.checks["total"]
    assert report.consistent and "total (estimate)" in str(report)
    assert list(report.left_out) == ["likelihood"] and "slope" in report.checks
    assert 0 < estimate.errors.max() < 0.005
    assert (abs(estimate.exact - total) < 5 * estimate.errors + 1e-5).all()
    brighter = shots | (np.random.default_rng(0).random(shots.shape) < 0.03)
    assert (
        validate(state, brighter, detector=detector, max_seconds=1).checks["total"].p_value < 1e-6
    )


def test_what_is_too_costly_is_named():
    state = state_of(
        34, (ops.Fock(1), 0), (ops.Sgate(1.0), 1), (ops.Interferometer(haar(34)), range(34))
    )
    shots = np.vstack((np.zeros((5, 34), int), np.ones((1, 34), int)))
    report = validate(state, shots, detector="threshold", rivals={"same": state})
    assert set(report.left_out) == {"slope", "total", "likelihood", "against same"}
    assert "Left out, total: " in str(report) and "in the tests that ran" in str(report)
    assert report.log_likelihood is None and not report.consistent


def test_the_report_as_json_html_and_a_figure():
    state = laboratory(3, 1)
    report = validate(
        state, clicks(state, 300), detector="threshold", rivals={"<dim>": laboratory(3, 1, 2.0)}
    )
    facts = json.loads(report.to_json())
    assert facts["consistent"] is True and facts["shots"] == 300 and facts["level"] == 0.01
    assert facts["checks"]["pairs"]["exact"] == report.checks["pairs"].exact.tolist()
    assert facts["rivals"]["<dim>"]["log_ratios"][-1] == report.log_ratios["<dim>"][-1]
    assert "<table>" in report._repr_html_() and "&lt;dim&gt;" in report._repr_html_()
    titles = [ax.get_title().split(":")[0] for ax in report.plot(Figure()).axes]
    assert titles == ["means", "pairs", "total", "binned", "against the rivals"]


def test_a_report_loads_matplotlib_only_to_draw():
    code = (
        "import sys, sf_ubs, strawberryfields as sf\n"
        "report = sf_ubs.validate(sf.Engine('ubs').run(sf.Program(1)).state, [[0]])\n"
        "str(report), report.to_json()\n"
        "assert 'matplotlib' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_counters_overflow_is_no_reading():
    shots = np.random.default_rng(0).poisson(1, (1000, 1))
    shots[5] = 2**32 - 1
    report = validate(state_of(1, (ops.Dgate(1), 0)), shots)
    assert not report.consistent and "Shot 5 alone" in report.left_out["likelihood"]


def test_a_data_frame_is_matched_by_name():
    class Frame(list):
        columns = ("q1", "q0")

    assert validate(state_of(2, (ops.Fock(2), 0)), Frame([[0, 2]] * 3)).consistent


def test_one_dark_detector():
    assert validate(state_of(1), [[0]] * 10).consistent
    assert validate(state_of(1), [[0], [1]], detector="threshold").impossible.tolist() == [1]


def test_a_file_is_matched_by_name(tmp_path):
    state, path = state_of(3, (ops.Fock(2), 2), (ops.Del, 0)), tmp_path / "run.csv"
    path.write_text("q2,q1\n2,0\n2,0\n")
    assert validate(state, path).consistent
    with pytest.raises(InvalidInputError, match=r"line 2: q2 reads 2, but its detector Threshold"):
        validate(state, path, detector="threshold")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"samples": [[0, 1, 0]]}, r"each detector \(2 here\), got shape \(1, 3\)"),
        ({"samples": np.zeros((0, 2))}, "one or more rows"),
        ({"samples": [[0.5, 1]]}, "whole"),
        ({"samples": [[0, 2]], "detector": "threshold"}, r"samples\[0, 1\] is 2"),
        ({"detector": "homodyne"}, "continuous"),
        ({"state": sf.Program(2)}, "state must come from the .ubs. backend"),
        ({"rivals": [1]}, "dictionary"),
        ({"rivals": {"a": state_of(3)}}, "has 3 modes"),
        ({"level": 5}, "level must be between"),
        ({"max_seconds": -1}, "max_seconds"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InvalidInputError, match=message):
        validate(**{"state": state_of(2), "samples": [[0, 0]]} | arguments)


@pytest.mark.parametrize("shape", [(5, 2), (2, 5)])
def test_a_rectangular_chip(shape):
    chip = 0.8 * haar(5)[: shape[0], : shape[1]]
    square = ops.PassiveChannel(sf_ubs.pad_transfer_matrix(chip))
    means = state_of(5, (ops.Fock(1), 1), (square, range(5))).correlations()[0]
    assert means == pytest.approx(np.pad(abs(chip[:, 1]) ** 2, (0, 5 - len(chip))))
    with pytest.raises(InvalidInputError, match="pad_transfer_matrix"):
        state_of(5, (ops.PassiveChannel(chip), range(len(chip))))
