"""`ubs_program` against circuits written out by hand, and scattershot sampling."""

import itertools
import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import strawberryfields as sf
from circuits import fock_state_of, haar, state_of
from references import chi_square_p_value
from strawberryfields import ops

from sf_ubs import InvalidInputError, paper, ubs_program

NEPERS = np.log(10) / 20
PATTERNS = list(itertools.product(range(3), repeat=2))


def run(*arguments, **options):
    return sf.Engine("ubs").run(ubs_program(*arguments, **options)).state


@pytest.mark.parametrize(
    ("photons", "decibels", "layout", "inputs", "squeezings"),
    [
        (2, 3, "saturated", (1, 1, 0), (3, 3, 3)),
        (2, 3, "dilute", (1, 1, 0), (3, 3, 0)),
        (0, [1, -2, 0], "saturated", (0, 0, 0), (1, -2, 0)),
        ([0, 2, 1], [1, 2, 4], "dilute", (0, 2, 1), (0, 2, 4)),
    ],
)
def test_layouts(photons, decibels, layout, inputs, squeezings):
    expected = fock_state_of(
        6,
        3,
        *((ops.Fock(n), mode) for mode, n in enumerate(inputs)),
        *((ops.Sgate(value * NEPERS), mode) for mode, value in enumerate(squeezings)),
        (ops.Interferometer(haar(3)), [0, 1, 2]),
    ).all_fock_probs()
    patterns, values, _ = run(photons, decibels, haar(3), layout=layout).distribution(5)
    np.testing.assert_allclose(values, expected[tuple(patterns.T)], atol=1e-14)


def test_decibels_are_the_ratio_of_variances():
    assert run(0, 10, [[1]]).quad_expectation(0)[1] == pytest.approx(0.1, rel=1e-12)


def test_loss_before_and_after():
    state = run(2, 1, haar(2), transmission=[0.9, 0.6], source_transmission=[0.7, 1])
    expected = fock_state_of(
        20,
        2,
        *((ops.Fock(1), mode) for mode in (0, 1)),
        (ops.LossChannel(0.7), 0),
        *((ops.Sgate(NEPERS), mode) for mode in (0, 1)),
        (ops.Interferometer(haar(2)), [0, 1]),
        (ops.LossChannel(0.9), 0),
        (ops.LossChannel(0.6), 1),
    ).all_fock_probs()
    np.testing.assert_allclose(state.fock_probs(PATTERNS), expected[:3, :3].ravel(), atol=1e-13)


def test_perfect_heralds_prepare_fock_states():
    state, r = run([2, 1], 3, haar(2), pair_squeezing_db=[4, 2]), np.array([4, 2]) * NEPERS
    assert state.num_modes == 2
    assert state.herald_prob == pytest.approx(np.prod(np.tanh(r) ** [4, 2] / np.cosh(r) ** 2))
    expected = run([2, 1], 3, haar(2)).fock_probs(PATTERNS)
    np.testing.assert_allclose(state.fock_probs(PATTERNS), expected, atol=1e-14)


@pytest.mark.parametrize("herald", ["pnr", "threshold"])
def test_imperfect_heralds_prepare_mixtures(herald):
    state = run(
        [0, 1], 3, haar(2), pair_squeezing_db=4, herald=herald, herald_transmission=[1, 0.6]
    )
    pairs, ratio = np.arange(30), np.tanh(4 * NEPERS) ** 2
    seen = pairs * 0.6 * 0.4 ** (pairs - 1.0) if herald == "pnr" else 1 - 0.4**pairs
    weights = (1 - ratio) * ratio**pairs * seen
    mixture = weights @ [run([0, n], 3, haar(2)).fock_probs(PATTERNS) for n in pairs]
    assert state.herald_prob == pytest.approx(weights.sum(), rel=1e-12)
    np.testing.assert_allclose(state.fock_probs(PATTERNS), mixture / weights.sum(), atol=1e-13)


def test_the_program_can_be_extended_and_runs_on_the_fock_backend():
    program = ubs_program(1, 0, [[1]], pair_squeezing_db=3)
    with program.context as q:
        ops.Sgate(0.2) | q[0]
    stock = sf.Engine("fock", backend_options={"cutoff_dim": 6}).run(program).state
    expected = state_of(1, (ops.Fock(1), 0), (ops.Sgate(0.2), 0)).fock_prob([3])
    assert sf.Engine("ubs").run(program).state.fock_prob([3]) == pytest.approx(expected, 1e-12)
    assert stock.fock_prob([3]) == pytest.approx(expected, 1e-12)


def test_scattershot_samples_follow_thermal_heralds_times_permanents():
    samples = run(2, 0, haar(2), pair_squeezing_db=4, herald="random").sample(4000, seed=1)
    ratio = np.tanh(4 * NEPERS) ** 2

    def probability(rows):
        return [
            (1 - ratio) ** 2 * ratio ** n.sum() * paper.scattershot_probability(n, haar(2), m)
            for m, n in rows.reshape(-1, 2, 2)
        ]

    assert chi_square_p_value(samples, probability) > 1e-3


def test_the_scattershot_example(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "docs" / "examples" / "scattershot.py"))
    lines = re.findall(r"exact (\S+), sampled (\S+) in (\d+)", capsys.readouterr().out)
    assert len(lines) == 2
    for exact, sampled, shots in np.array(lines, float):
        assert abs(sampled - exact) < 4 * np.sqrt(exact * (1 - exact) / shots)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"photons": 3}, "the unitary has 2"),
        ({"photons": [1]}, "length 2"),
        ({"photons": -1}, "non-negative"),
        ({"squeezing_db": [1, 2, 3]}, "one for each of 2 modes"),
        ({"squeezing_db": float("nan")}, "finite"),
        ({"unitary": np.ones((2, 2))}, "not unitary"),
        ({"layout": "sparse"}, "'saturated' or 'dilute'"),
        ({"transmission": 80}, "from 0 to 1"),
        ({"herald": "threshold"}, "Give pair_squeezing_db"),
        ({"herald_transmission": 0.5}, "Give pair_squeezing_db"),
        ({"photons": [2, 0], "pair_squeezing_db": 3, "herald": "threshold"}, "0 or 1"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(InvalidInputError, match=message):
        ubs_program(**{"photons": 1, "squeezing_db": 3, "unitary": np.eye(2), **change})


def test_nothing_but_plotting_imports_matplotlib():
    code = (
        "import sys, sf_ubs; sf_ubs.ubs_program, sf_ubs.moment_negativity\n"
        "sf_ubs.paper.witness_figure(modes=2, photons=2, squeezing_db=3)\n"
        "assert not {'matplotlib', 'pennylane'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
