"""Every function that takes readings reads data frames and Series in the same way."""

import pickle

import numpy as np
import pandas as pd
import pytest
from circuits import ops, state_of
from matplotlib.figure import Figure
from scipy.stats import poisson

from sf_ubs import Distribution, InvalidInputError, paper, plot, validate

RATES = np.array([0.2, 0.7, 1.5])
SHOTS = np.random.default_rng(0).poisson(RATES, (200, 3))
FRAME = pd.DataFrame(SHOTS, columns=["q0", "q1", "q2"])
SHUFFLED = FRAME[["q2", "q0", "q1"]]
LOGS = poisson.logpmf(SHOTS, RATES)
STRINGS = pd.Series(["".join(map(str, shot)) for shot in SHOTS])


def lasers(rates=RATES, *others):
    inputs = [(ops.Coherent(rate**0.5), mode) for mode, rate in enumerate(rates)]
    return state_of(len(rates), *inputs, *others)


def frequencies(distribution, samples):
    ax = plot.distribution(distribution, samples=samples, ax=Figure().add_subplot())
    return list(ax.lines[0].get_ydata())


def test_columns_in_alphabetical_order():
    rates = np.linspace(0.02, 0.3, 12)
    shots = np.random.default_rng(0).poisson(rates, (20, 12))
    frame = pd.DataFrame(shots).add_prefix("q").sort_index(axis=1)
    state = lasers(rates)
    expected = poisson.logpmf(shots, rates).sum(axis=1)
    assert state.probabilities(frame, log=True) == pytest.approx(expected)
    assert validate(state, frame).log_likelihood == pytest.approx(expected.sum())


@pytest.mark.parametrize(
    "shots",
    [
        SHUFFLED,
        SHUFFLED.reset_index(),
        SHUFFLED.astype("Int64"),
        SHUFFLED.rename(columns=lambda name: name[1]),
        pd.DataFrame(SHOTS),
        pd.DataFrame(SHOTS, columns=[1, 2, 3]),
        pd.DataFrame(SHOTS, columns=["l", "m", "n"]),
        pd.DataFrame(SHOTS, columns=["sample", "reference", "herald"]),
        STRINGS,
        STRINGS.to_frame("pattern"),
        pd.Series(SHOTS.tolist()),
        SHOTS[:, None, :],
    ],
)
def test_each_form_of_shots_in_each_function(shots):
    state = lasers()
    assert state.probabilities(shots, log=True) == pytest.approx(LOGS.sum(axis=1))
    assert np.log(state.fock_probs(shots)) == pytest.approx(LOGS.sum(axis=1))
    assert validate(state, shots).log_likelihood == pytest.approx(LOGS.sum())
    assert frequencies(state.distribution(3), shots) == frequencies(state.distribution(3), SHOTS)


@pytest.mark.parametrize(
    "histogram",
    [
        SHUFFLED.value_counts(),
        SHUFFLED.value_counts().reset_index(),
        SHUFFLED.groupby(list(SHUFFLED)).size(),
        SHUFFLED.groupby(list(SHUFFLED)).size().reset_index(),
        SHUFFLED.groupby(list(SHUFFLED), as_index=False).size(),
        pd.DataFrame(SHOTS).value_counts(),
        pd.DataFrame(SHOTS).value_counts().reset_index(),
        FRAME.apply(tuple, axis=1).value_counts(),
        STRINGS.value_counts(),
        STRINGS.value_counts().reset_index(),
        STRINGS.to_frame().value_counts(),
    ],
)
def test_a_histogram_is_read_as_in_a_file(histogram):
    state = lasers()
    report = validate(state, histogram)
    assert report.shots == 200
    assert report.log_likelihood == pytest.approx(LOGS.sum())
    exact = state.distribution(3)
    assert frequencies(exact, histogram) == frequencies(exact, SHOTS)
    with pytest.raises(InvalidInputError, match="Leave the counts out"):
        state.probabilities(histogram)


def test_a_series_is_one_pattern():
    state = lasers()
    row = pd.Series({"q2": 1, "q0": 0, "q1": 0})
    expected = poisson.pmf([0, 0, 1], RATES).prod()
    assert state.fock_prob(row) == pytest.approx(expected)
    assert state.probabilities(row) == pytest.approx(expected)
    for labels in (None, ["signal", "idler", "herald"]):
        named = pd.Series([0, 0, 1], labels, name="counts")
        assert state.fock_prob(named) == pytest.approx(expected)
    assert state.click_prob(row) == pytest.approx(np.exp(-0.9) * (1 - np.exp(-1.5)))
    assert state.generating_function([0, 0, 0], row) == pytest.approx(expected)
    with pytest.raises(InvalidInputError, match="read by position"):
        paper.gaussian_probability(3.0, np.eye(3), row)


@pytest.mark.parametrize("columns", [["q0", "q2"], ["q2", "q0"]])
@pytest.mark.parametrize("modes", [[0, 2], [2, 0]])
def test_names_decide_whatever_the_order_of_modes(columns, modes):
    state = lasers()
    frame = FRAME[columns]
    expected = LOGS[:, [0, 2]].sum(axis=1)
    assert state.probabilities(frame, modes=modes, log=True) == pytest.approx(expected)
    assert np.log(state.fock_probs(frame, modes=modes)) == pytest.approx(expected)
    assert validate(state, frame, modes=modes).log_likelihood == pytest.approx(expected.sum())
    exact = pickle.loads(pickle.dumps(state.distribution(3, modes=modes)))
    assert frequencies(exact, frame) == frequencies(exact, SHOTS[:, modes])
    assert repr(exact) == repr(Distribution(*exact))
    for numbered in (pd.DataFrame(SHOTS[:, modes]), pd.DataFrame(SHOTS)[modes]):
        assert state.probabilities(numbered, modes=modes, log=True) == pytest.approx(expected)


def test_names_are_the_programs_modes_and_may_be_groups():
    logs = lasers(RATES, (ops.Del, 0)).probabilities(FRAME[["q2", "q1"]], log=True)
    assert logs == pytest.approx(LOGS[:, 1:].sum(axis=1))
    grouped = pd.DataFrame({"q1": [1], "q2+q0": [3]})
    expected = poisson.pmf([1, 3], [0.7, 1.7]).prod()
    assert lasers().probabilities(grouped, modes=[[0, 2], 1]) == pytest.approx([expected])
    assert lasers().probabilities(FRAME["q1"], modes=[1], log=True) == pytest.approx(LOGS[:, 1])


@pytest.mark.parametrize(
    ("shots", "advice"),
    [
        (pd.DataFrame(SHOTS)[[2, 0, 1]], "modes or mere positions"),
        (pd.DataFrame(SHOTS, columns=["q1", "q2", "q3"]), "number modes from 1"),
        (pd.DataFrame(SHOTS, columns=["det2", "det1", "det0"]), "order of the detectors"),
        (pd.DataFrame(SHOTS, columns=["sync", "channel", "time_ps"]), "binned into shots"),
        (pd.DataFrame(SHOTS, columns=["A", "B", "count"]), "too few columns"),
        (FRAME["q0"].head(3), "no column for q1, q2"),
        (FRAME.value_counts(normalize=True), "without normalize"),
        (pd.Series([0, 1, 2, 2]).value_counts(), "a histogram or readings"),
        (pd.Series(["01", "10", "11"]), "a digit for each of the 3 detectors"),
        (SHOTS.reshape(100, 2, 3), "time-domain"),
    ],
)
def test_every_function_refuses_alike(shots, advice):
    state = lasers()
    for function in (
        state.probabilities,
        state.fock_probs,
        lambda shots: validate(state, shots),
        lambda shots: frequencies(state.distribution(1), shots),
    ):
        with pytest.raises(InvalidInputError, match=advice):
            function(shots)


def test_an_array_of_time_tags_is_refused():
    with pytest.raises(InvalidInputError, match="binned into shots"):
        validate(lasers(RATES[:2]), [[1, 1200], [2, 1200], [1, 13700]])
