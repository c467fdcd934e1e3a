"""`compare`, and the independence of the reference that it runs."""

import numpy as np
import pytest
import strawberryfields as sf
from circuits import haar, ops, program, ubs_steps
from thewalrus import symplectic

import sf_ubs
from sf_ubs._model.operations import OPERATIONS
from sf_ubs._strawberryfields.operations import steps_of

PAIR = (ops.S2gate(0.8), [0, 1])
SQUEEZE = symplectic.squeezing([0.3, -0.2], [0.4, 1.0])
SYMPLECTIC = symplectic.interferometer(haar(2, 1)) @ SQUEEZE @ symplectic.interferometer(haar(2, 2))
MEANS = np.array([0.1, -0.4, 0.3, 0.2])
MATRICES = [
    ops.Gaussian(SYMPLECTIC @ SYMPLECTIC.T, MEANS, decomp=False),
    ops.Gaussian(SYMPLECTIC @ np.diag([1.5, 1, 1.5, 1]) @ SYMPLECTIC.T, MEANS, decomp=False),
    ops.Interferometer(haar(3)),
    ops.GaussianTransform(SYMPLECTIC),
    ops.GraphEmbed(np.array([[0.2, 1], [1, 0]]), 0.2),
    ops.BipartiteGraphEmbed(np.array([[0, 0.5j], [0.5j, 0]]), 0.2),
    ops.Ggate(SYMPLECTIC, MEANS).H,
]
ONE_SQUEEZER = (
    symplectic.interferometer(haar(3, 1))
    @ symplectic.squeezing([0.1, 0, 0], [0, 0, 0])
    @ symplectic.interferometer(haar(3, 2))
)


def test_compare(capsys):
    prog = program(3, *ubs_steps(3, 2), (ops.MeasureFock(), [0, 1, 2]))
    coarse, fine = sf_ubs.compare(prog, 4), sf_ubs.compare(prog, 16, show=False)
    assert capsys.readouterr().out == f"{coarse}\n"
    assert coarse.max_error > 1e-4 > fine.max_error
    assert coarse.fock_trace < fine.fock_trace <= 1
    assert min(fine.ubs_time, fine.fock_time) > 0
    backwards = [
        (ops.BSgate(0.3, 1), [2, 0]),
        (ops.MZgate(0, 1).H, [1, 0]),
        (ops.S2gate(0.02), [1, 0]),
    ]
    assert sf_ubs.compare(program(3, *ubs_steps(3, 2, r=0), *backwards), 8).max_error < 1e-12
    assert "not fit in memory" in str(sf_ubs.compare(program(12, *ubs_steps(12, 6)), 8))
    assert "cannot hold 4" in sf_ubs.compare(program(1, (ops.Fock(4), 0)), 3).skipped
    assert (
        "PassiveChannel"
        in sf_ubs.compare(program(2, (ops.PassiveChannel(haar(2)), [0, 1])), 3).skipped
    )
    with pytest.raises(sf_ubs.InvalidInputError, match="random outcome"):
        sf_ubs.compare(program(2, PAIR, (ops.MeasureFock(), 0), PAIR), 3)


@pytest.mark.parametrize("op", MATRICES)
def test_compare_gives_the_fock_backend_matrices_that_it_gets_right(op):
    prog = program(op.ns, (ops.Fock(1), 0), (op, list(range(op.ns))[::-1]))
    comparison = sf_ubs.compare(prog, 12, show=False)
    assert comparison.max_error < 1e-3
    assert comparison.max_error < 1e-13 + 5 * (1 - comparison.fock_trace)


@pytest.mark.parametrize("hbar", [2, 0.5])
@pytest.mark.parametrize(
    "make",
    [
        lambda: ops.Interferometer(haar(3), mesh="triangular"),
        lambda: ops.Interferometer(haar(2), mesh="sun_compact"),
        lambda: ops.Interferometer(haar(3), mesh="rectangular_symmetric"),
        lambda: ops.GaussianTransform(ONE_SQUEEZER),
        lambda: ops.GaussianTransform(ONE_SQUEEZER, vacuum=True),
        lambda: ops.Ggate(ONE_SQUEEZER.round(7), np.linspace(-0.1, 0.1, 6)),
        lambda: ops.Gaussian(sf.hbar / 2 * np.diag([1.2, 1 / 1.2]), [0.1, 0.05]),
        lambda: ops.BipartiteGraphEmbed(np.eye(1), 0.01, edges=True),
        lambda: ops.MZgate(0, 1),
        lambda: ops.MZgate(0.4, 1),
        lambda: ops.MZgate(0.4, 1).H,
    ],
)
def test_compare_goes_around_the_stock_faults(make, hbar, monkeypatch):
    monkeypatch.setattr(sf, "hbar", hbar)
    op = make()
    modes = max(op.ns, 2)
    mix = (ops.Interferometer(haar(modes, 5)), list(range(modes)))
    prog = program(modes, (ops.Fock(1), 0), mix, (op, list(range(op.ns))), mix)
    assert sf_ubs.compare(prog, 10, show=False).max_error < 1e-6


@pytest.mark.parametrize("op", [*MATRICES, ops.Interferometer(haar(3), mesh="triangular")])
def test_compare_reports_a_mistake_in_our_matrix_gate(op, monkeypatch):
    def mistaken(op, values, modes):
        swap = [OPERATIONS["BSgate"].step([np.pi / 2, 0], modes[-2:])] if len(modes) > 1 else []
        return steps_of(op, values, modes) + swap

    monkeypatch.setattr("sf_ubs._strawberryfields.backend.steps_of", mistaken)
    prog = program(op.ns, (ops.Fock(1), 0), (op, list(range(op.ns))))
    assert sf_ubs.compare(prog, 12, show=False).max_error > 1e-2
