"""Every operation in the table, against the Gaussian backend or a decomposition."""

import numpy as np
import pytest
import strawberryfields as sf
from circuits import haar, ops, program, state_of
from strawberryfields.program_utils import CircuitError
from thewalrus import quantum, symplectic

import sf_ubs
from sf_ubs._strawberryfields.operations import SUPPORTED

SQUEEZE = symplectic.squeezing([0.3, -0.2], [0.4, 1.0])
SYMPLECTIC = symplectic.interferometer(haar(2, 1)) @ SQUEEZE @ symplectic.interferometer(haar(2, 2))
MEANS = np.array([0.1, -0.4, 0.3, 0.2])
GATES = [
    ops.Dgate(0.3, 0.5),
    ops.Xgate(0.4),
    ops.Zgate(-0.3),
    ops.Sgate(0.3, 0.7),
    ops.Rgate(0.6),
    ops.Fouriergate(),
    ops.Pgate(0.4),
    ops.BSgate(0.5, 0.9),
    ops.MZgate(0.7, 0.3),
    ops.MZgate(0, 0.3),
    ops.sMZgate(0.7, 0.2),
    ops.sMZgate(0, 0.2),
    ops.S2gate(0.3, 0.8),
    ops.CXgate(0.4),
    ops.CZgate(-0.5),
]
OTHERS = [
    lambda: ops.Vacuum(),
    lambda: ops.Coherent(0.4, 1),
    lambda: ops.Squeezed(0.3, 1),
    lambda: ops.DisplacedSqueezed(0.4, 1, 0.3, 2),
    lambda: ops.Thermal(0.3),
    lambda: ops.Gaussian(sf.hbar / 2 * SYMPLECTIC @ SYMPLECTIC.T, MEANS, decomp=False),
    lambda: ops.Gaussian(
        sf.hbar / 2 * SYMPLECTIC @ np.diag([1.5, 1, 1.5, 1]) @ SYMPLECTIC.T, MEANS, decomp=False
    ),
    lambda: ops.Interferometer(haar(3)),
    lambda: ops.GaussianTransform(SYMPLECTIC),
    lambda: ops.GraphEmbed(np.array([[0.2, 1], [1, 0]]), 0.2),
    lambda: ops.BipartiteGraphEmbed(np.array([[0, 0.5j], [0.5j, 0]]), 0.2),
    lambda: ops.LossChannel(0.6),
    lambda: ops.LossChannel(0),
    lambda: ops.PassiveChannel(haar(3)[:2, :2]),
]
INPUT = [
    (ops.Sgate(0.2, 0.3), 0),
    (ops.Dgate(0.3, 1), 1),
    (ops.Sgate(0.1), 2),
    (ops.Interferometer(haar(3, 7)), [0, 1, 2]),
]


@pytest.fixture(params=[2, 0.5])
def hbar(request, monkeypatch):
    monkeypatch.setattr(sf, "hbar", request.param)
    return request.param


def assert_is_gaussian_state(state, means, covariance):
    expected = quantum.probabilities(means, covariance, 3, hbar=sf.hbar)
    assert state.all_fock_probs(cutoff=3) == pytest.approx(expected, abs=1e-11)
    for mode in range(state.num_modes):
        p = mode + state.num_modes
        assert state.quad_expectation(mode, np.pi / 2) == pytest.approx(
            (means[p], covariance[p, p]), abs=1e-11
        )


@pytest.mark.parametrize(
    "make", [*(lambda g=g: g for g in GATES), *(lambda g=g: g.H for g in GATES), *OTHERS]
)
def test_operation_matches_the_gaussian_backend(make, hbar):
    op = make()
    steps = [*INPUT, (op, [2, 0, 1][: op.ns]), INPUT[-1]]
    stock = sf.Engine("gaussian").run(program(3, *steps)).state
    assert_is_gaussian_state(state_of(3, *steps), stock.means(), stock.cov())


def test_operations_that_the_stock_backends_get_wrong(hbar):
    vacuum = hbar / 2 * np.eye(4)
    general = ops.Ggate(SYMPLECTIC, MEANS)
    assert_is_gaussian_state(
        state_of(2, (general, [0, 1])), MEANS, SYMPLECTIC @ vacuum @ SYMPLECTIC.T
    )
    assert state_of(2, (general, [0, 1]), (general.H, [0, 1])).fock_prob([0, 0]) == pytest.approx(1)
    squeezed = hbar / 2 * np.diag([4, 0.25])
    assert_is_gaussian_state(state_of(1, (ops.Gaussian(squeezed), 0)), np.zeros(2), squeezed)
    assert state_of(1, (ops.Gaussian(squeezed), 0)).is_pure
    triangular = state_of(3, (ops.Interferometer(haar(3), mesh="triangular"), [0, 1, 2]))
    assert triangular.symplectic[:3, :3] == pytest.approx(haar(3))
    noisy = state_of(
        2, (ops.Ggate(SYMPLECTIC, MEANS), [0, 1]), (ops.ThermalLossChannel(0.6, 0.4), 1)
    )
    expected = symplectic.loss(
        MEANS, SYMPLECTIC @ vacuum @ SYMPLECTIC.T, 0.6, 1, nbar=0.4, hbar=hbar
    )
    assert_is_gaussian_state(noisy, *expected)
    matching = state_of(4, (ops.BipartiteGraphEmbed(np.eye(2), 0.5, edges=True), [0, 1, 2, 3]))
    assert matching.mean_photon(3)[0] == pytest.approx(0.5)


@pytest.mark.parametrize("compiler", ["fock", "gaussian"])
def test_other_compilers_drive_the_backend(compiler, hbar):
    made = [make() for make in OTHERS[:5]] + [OTHERS[-3](), *GATES[:9]]
    made += [ops.Fock(1)] if compiler == "fock" else [OTHERS[6](), ops.ThermalLossChannel(0.5, 0.1)]
    steps = [step for op in made for step in ((op, [2, 0][: op.ns]), INPUT[-1])]
    steps += [(ops.MeasureFock(select=1), 1), (ops.Del, 1)]
    result = sf.Engine("ubs").run(program(3, *steps), compile_options={"compiler": compiler})
    assert result.state.dm(cutoff=3) == pytest.approx(state_of(3, *steps).dm(cutoff=3), abs=1e-12)


@pytest.mark.parametrize("gate", [ops.Sgate(15, 0.3), ops.CXgate(1e8)])
def test_undoing_a_huge_gain_is_refused(gate):
    with pytest.raises(sf_ubs.InvalidInputError, match="undoes a gain"):
        state_of(2, (gate, [0, 1][: gate.ns]), (gate.H, [0, 1][: gate.ns]))


def test_the_table_names_real_operations():
    assert all(issubclass(getattr(sf_ubs.ops, name), ops.Operation) for name in SUPPORTED)


def test_matrices_typed_to_eight_digits_are_accepted():
    typed = state_of(6, (ops.Fock(2), 0), (ops.Interferometer(haar(6).round(8)), list(range(6))))
    assert typed.distribution(2).probabilities.sum() == pytest.approx(1, abs=1e-13)
    assert typed.symplectic[:6, :6] == pytest.approx(haar(6), abs=1e-7)
    state = state_of(2, (ops.Ggate(SYMPLECTIC.round(8), np.zeros(4)), [0, 1]))
    assert state.total_photon_probs(60).sum() == pytest.approx(1, abs=1e-13)
    assert state_of(2, (ops.Fock(1), 0), (ops.PassiveChannel(haar(2)), [0, 1])).is_pure


@pytest.mark.parametrize(
    ("op", "backend"),
    [
        (ops.Kgate(0.1), "fock"),
        (ops.Vgate(0.1), "fock"),
        (ops.Bosonic(), "bosonic"),
    ],
)
def test_unsupported_operations_name_a_backend(op, backend):
    with pytest.raises(CircuitError, match=f"{type(op).__name__} .* '{backend}'") as caught:
        state_of(1, (op, 0))
    assert isinstance(caught.value, sf_ubs.UBSError)


@pytest.mark.parametrize(
    ("op", "message"),
    [
        (ops.Interferometer(np.array([[1, 0], [0, 1.1]])), "not unitary.* 0.21"),
        (ops.Interferometer(np.array([[1, 0], [0, np.nan]])), "finite"),
        (ops.Ggate(1.1 * np.eye(2), np.zeros(2)), "not symplectic.* 0.21"),
        (ops.GaussianTransform(np.diag([1.0, -1.0])), "not symplectic"),
        (ops.PassiveChannel(np.array([[1.2]])), "amplify.* 1.2"),
        (ops.Gaussian(0.5 * np.eye(2)), "uncertainty"),
        (ops.GraphEmbed(np.eye(2)), "identity"),
        (ops.Sgate(np.nan), "Sgate on modes \\[0\\].*finite"),
        (ops.Sgate(0, np.inf), "finite"),
        (ops.Sgate(30), "decibels"),
        (ops.Dgate(1j), "real"),
        (ops.Rgate(np.array([0.1, 0.2])), "one number"),
        (ops.Fock(-1), "whole number.* -1"),
        (ops.Fock(1.5), "whole number.* 1.5"),
        (ops.LossChannel(1.2), "from 0 to 1, got 1.2"),
        (ops.Thermal(-1), "0 or more"),
        (ops.MeasureFock(select=-1), "select"),
        (ops.MeasureFock(select=[1, 1]), "length 1"),
        (ops.MeasureFock(select=[None]), "command of their own"),
        (ops.MeasureThreshold(select=2), "0 or 1"),
        (ops.MeasureFock(dark_counts=-1), "dark_counts"),
        (ops.MeasureFock(select=0, dark_counts=0.1), "cannot be combined"),
    ],
)
def test_bad_parameters(op, message):
    with pytest.raises(sf_ubs.InvalidInputError, match=message):
        state_of(2, (op, [0, 1][: op.ns or 1]))
