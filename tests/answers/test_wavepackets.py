"""Partly distinguishable light, against closed forms, permutations and other simulators."""

import itertools
import math

import numpy as np
import pytest
import strawberryfields as sf
from circuits import haar, program, random_steps, state_of, ubs_steps
from references import permanent, samples_p_value

import sf_ubs
from sf_ubs import ops, wavepackets
from sf_ubs._methods import hafnians, listing, permanent_sums
from sf_ubs._sampling import shots
from sf_ubs._sampling.forward import ForwardSampler
from sf_ubs._sampling.heralded import HeraldedSampler
from sf_ubs.detectors import Counting, Multiplexed, Threshold

PHOTONS, SPLITTER = [(ops.Fock(1), 0), (ops.Fock(1), 1)], (ops.BSgate(), [0, 1])


def close(expected):
    return pytest.approx(expected, rel=1e-9, abs=0)


def random_gram(count, seed=0):
    vectors = np.random.default_rng(seed).normal(size=(count, count, 2)) @ [1, 1j] + 2
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return vectors.conj() @ vectors.T


def photons_with(gram, unitary):
    steps = [
        (ops.InWavepacket(ops.Fock(1), own), k) for k, own in enumerate(wavepackets.from_gram(gram))
    ]
    return [*steps, (ops.Interferometer(unitary), list(range(len(unitary))))]


def by_permutations(gram, unitary, pattern):
    """Tichy's sum, Phys. Rev. A 91, 022316."""
    T, count = unitary[np.repeat(range(len(pattern)), pattern), : len(gram)], len(gram)
    total = sum(
        gram[order, range(count)].prod() * permanent(T * T[:, order].conj())
        for order in map(list, itertools.permutations(range(count)))
    )
    return total.real / math.prod(map(math.factorial, pattern))


@pytest.mark.parametrize("overlap", [0, 1e-9, 0.6, 1 - 2**-30])
def test_the_dip_has_the_visibility_overlap_squared(overlap):
    state = state_of(2, *PHOTONS, (ops.Mismatch(overlap), 0), (ops.Mismatch(overlap), 1), SPLITTER)
    assert state.fock_prob([1, 1]) == close((1 - overlap) * (1 + overlap) / 2)
    assert state.click_prob([1, 1]) == close(state.fock_prob([1, 1]))
    assert state.number_expectation([0, 1])[0] == pytest.approx(state.fock_prob([1, 1]), abs=1e-15)


def test_overlap_1_changes_nothing():
    steps = random_steps(2, 3, lossy=True, strength=0.3)
    steps = [step for step in steps if not isinstance(step[0], ops.CXgate | ops.CZgate)]
    plain = state_of(3, *steps)
    matched = state_of(3, *steps[:3], *((ops.Mismatch(1), mode) for mode in range(3)), *steps[3:])
    assert matched.all_fock_probs(cutoff=4) == close(plain.all_fock_probs(cutoff=4))
    assert matched.dm(cutoff=2) == pytest.approx(plain.dm(cutoff=2), abs=1e-14)
    assert matched == plain


def test_overlap_0_gives_classical_particles():
    U, apart = haar(4), [(ops.Mismatch(0), mode) for mode in range(3)]
    state = state_of(4, *ubs_steps(4, 3, r=0)[:3], *apart, (ops.Interferometer(U), [0, 1, 2, 3]))
    assert state.fock_prob([2, 0, 0, 1]) == close(permanent(np.abs(U[[0, 0, 3], :3]) ** 2) / 2)
    assert samples_p_value(state, 3000) > 1e-3


@pytest.mark.parametrize("phase", [0, 1, -1, np.pi])
def test_the_three_photon_phase(phase):
    """Menssen et al., Phys. Rev. Lett. 118, 153603: a tritter sees the phase of the triad."""
    gram = np.full((3, 3), 0.5 + 0j) + 0.5 * np.eye(3)
    gram[2, 0], gram[0, 2] = 0.5 * np.exp(1j * phase), 0.5 * np.exp(-1j * phase)
    state = state_of(3, *photons_with(gram, tritter := np.fft.fft(np.eye(3), norm="ortho")))
    assert state.fock_prob([1, 1, 1]) == close((2 + 0.5 * np.cos(phase) - 0.75) / 9)
    # This outcome tells the phase from its opposite.
    assert state.fock_prob([2, 1, 0]) == close(by_permutations(gram, tritter, [2, 1, 0]))


@pytest.mark.parametrize("method", [hafnians, permanent_sums])
def test_any_gram_matrix(method, monkeypatch):
    monkeypatch.setattr(listing, "METHODS", [method.plan])
    gram, U = random_gram(5), haar(6)
    rows = [[1, 1, 0, 1, 1, 1], [0, 3, 0, 0, 2, 0]]
    expected = [by_permutations(gram, U, row) for row in rows]
    assert state_of(6, *photons_with(gram, U)).fock_probs(rows) == close(expected)


def test_bunched_and_lost_photons_by_both_methods(monkeypatch):
    late = ops.InWavepacket(ops.Fock(3), [0.6, 0.8j])
    steps = [
        (ops.Fock(2), 0),
        (late, 1),
        *ubs_steps(3, 0, 0.7, r=0),
        (ops.MeasureFock(select=1), 2),
    ]
    found = []
    for methods in ([hafnians.plan], [permanent_sums.plan]):
        monkeypatch.setattr(listing, "METHODS", methods)
        found.append(state_of(3, *steps).fock_probs([[2, 1], [0, 4], [0, 0]], modes=[0, 1]))
    assert found[0] == close(found[1])


def test_piquasso_and_perceval_agree():
    pq, pcvl = pytest.importorskip("piquasso"), pytest.importorskip("perceval")
    gram, U, pattern = random_gram(3), haar(4), [1, 0, 2, 0]
    # Piquasso's Gram matrix is the conjugate of ours.
    instructions = [
        pq.DistinguishableNumberState([1, 1, 1, 0], particle_overlap=gram.conj()),
        pq.Interferometer(U),
    ]
    theirs = pq.PassiveSimulator(d=4).execute(pq.Program(instructions=instructions)).state
    ours = state_of(4, *photons_with(gram, U)).fock_prob(pattern)
    assert ours == close(theirs.get_particle_detection_probability(np.array(pattern)))
    processor = pcvl.Processor(
        "SLOS", pcvl.Unitary(pcvl.Matrix(U)), noise=pcvl.NoiseModel(indistinguishability=0.81)
    )
    processor.with_input(pcvl.BasicState([1, 1, 1, 0]))
    theirs = processor.probs(precision=0)["results"][pcvl.BasicState(pattern)]
    steps = ubs_steps(4, 3, r=0)
    ours = state_of(4, *steps[:3], *((ops.Mismatch(0.9), k) for k in range(3)), steps[3])
    assert ours.fock_prob(pattern) == close(theirs)


@pytest.mark.parametrize("purity", [1, 0.9, 0.5, 0.3])
@pytest.mark.parametrize("herald", ["pnr", "threshold", Multiplexed(2, efficiency=0.5)], ids=str)
def test_a_heralded_dip_has_the_visibility_of_the_purity(purity, herald):
    balanced = np.array([[1, 1], [1, -1]]) / 2**0.5
    prog = sf_ubs.ubs_program(2, 0, balanced, pair_squeezing_db=1e-4, purity=purity, herald=herald)
    assert 1 - 2 * sf.Engine("ubs").run(prog).state.click_prob([1, 1]) == pytest.approx(
        purity, abs=1e-8
    )


def test_the_overlap_of_the_papers_circuit_is_a_mismatch_before_the_squeezers():
    prog = sf_ubs.ubs_program(2, 3.0, haar(3), overlap=[0.8, 0.9, 0.1])
    steps = ubs_steps(3, 2, r=0.15 * np.log(10))
    by_hand = state_of(3, *steps[:2], (ops.Mismatch(0.8), 0), (ops.Mismatch(0.9), 1), *steps[2:])
    assert sf.Engine("ubs").run(prog).state.fock_prob([1, 2, 1]) == close(
        by_hand.fock_prob([1, 2, 1])
    )


SOURCES = {
    "pair_squeezing_db": 4.0,
    "herald_transmission": 0.7,
    "transmission": 0.8,
    "source_transmission": 0.9,
}


@pytest.mark.parametrize("sampler", ["forward", "heralded"])
@pytest.mark.parametrize(
    "options",
    [
        {"overlap": 0.7, "herald": "threshold"},
        {"purity": 0.45, "herald": "pnr"},
        {
            "purity": 0.7,
            "overlap": 0.9,
            "herald": Counting(efficiency=0.8, dark_counts=0.1, saturation=1),
        },
    ],
    ids=["overlap", "purity", "both"],
)
def test_the_samplers_for_large_circuits(sampler, options, monkeypatch):
    monkeypatch.setattr(
        shots, "SAMPLERS", [HeraldedSampler if sampler == "heralded" else ForwardSampler]
    )
    state = sf.Engine("ubs").run(sf_ubs.ubs_program(2, 2.0, haar(2), **SOURCES, **options)).state
    assert samples_p_value(state, 2500, detector=["pnr", Threshold(efficiency=0.8)]) > 1e-3


@pytest.mark.parametrize("overlap", [0, 0.7])
def test_shots_of_bunched_mismatched_photons(overlap, monkeypatch):
    monkeypatch.setattr(shots, "SAMPLERS", [ForwardSampler])
    steps = [
        (ops.Fock(2), 0),
        (ops.Fock(1), 1),
        (ops.LossChannel(0.8), 0),
        (ops.Mismatch(overlap), 0),
    ]
    state = state_of(2, *steps, (ops.Mismatch(0.5), 1), *ubs_steps(2, 0, 0.9), (ops.Dgate(0.3), 1))
    assert samples_p_value(state, 8000) > 1e-3


def test_a_local_oscillator_sees_the_reference_and_a_detector_sees_all():
    start = [(ops.Fock(2), 0), (ops.Dgate(0.4, 1), 0)]
    state = state_of(1, *start, (ops.Mismatch(0.6), 0))
    lossy, whole = state_of(1, *start, (ops.LossChannel(0.6), 0)), state_of(1, *start)
    for seen, expected, questions in (
        (
            state,
            lossy,
            [
                lambda s: s.dm(cutoff=3),
                lambda s: s.quad_expectation(0),
                lambda s: s.wigner(0, [1], [0]),
            ],
        ),
        (
            state,
            whole,
            [
                lambda s: s.all_fock_probs(cutoff=4),
                lambda s: s.mean_photon(0),
                lambda s: s.parity_expectation([0]),
            ],
        ),
    ):
        for ask in questions:
            assert ask(seen) == close(ask(expected))
    assert state.ket(cutoff=3) is None
    with pytest.raises(sf_ubs.UBSError, match="agree in the reference wavepacket"):
        _ = state == lossy


def test_a_preparation_discards_every_wavepacket_and_thermal_noise_joins_the_reference():
    other = (ops.InWavepacket(ops.Coherent(2.0), [0, 1]), 0)
    assert state_of(1, other, (ops.Fock(1), 0)).fock_prob([1]) == close(1)
    state = state_of(1, other, (ops.ThermalLossChannel(0.75, 0.4), 0))
    assert (state.mean_photon(0)[0], state.moment([1], [1])) == close((3.1, 0.1))


def test_an_operation_in_a_wavepacket_takes_parameters_and_inverses():
    with (prog := sf.Program(1)).context as q:
        squeezer = ops.InWavepacket(ops.Sgate(prog.params("r")), [0.7071, 0.7071j])
        squeezer | q
        squeezer | q
        squeezer.H | q
    state = sf.Engine("ubs").run(prog, args={"r": 0.5}).state
    assert state.mean_photon(0)[0] == close(np.sinh(0.5) ** 2)


def test_many_mismatched_photons_have_cheap_means():
    steps = ubs_steps(24, 24)
    state = state_of(24, *steps[:24], *((ops.Mismatch(0.5), k) for k in range(24)), *steps[24:])
    assert state.mean_photon(3)[0] == close(1 + 2 * np.sinh(0.3454) ** 2)


def test_gaussian_pulses_overlap_as_their_integrals_do():
    delays, widths, detunings = np.array([[0, 1, -0.5], [1, 0.7, 1.5], [0.3, -1, 0.8]])[..., None]
    t = np.linspace(-25, 25, 2001) - delays
    pulses = np.exp(-(t**2) / (4 * widths**2) - 1j * detunings * t)
    pulses /= np.linalg.norm(pulses, axis=1, keepdims=True)
    found = wavepackets.gaussian_pulses(
        delays[:, 0], widths=widths[:, 0], detunings=detunings[:, 0]
    )
    assert found.conj() @ found.T == pytest.approx(pulses.conj() @ pulses.T, abs=1e-12)
    assert found[0].tolist() == [1, 0, 0]


def test_a_typed_gram_matrix_of_low_rank():
    vectors = np.exp(1j * np.outer(range(4), [0, 1.1])) / 2**0.5
    found = wavepackets.from_gram((gram := vectors.conj() @ vectors.T).round(4))
    assert found.conj() @ found.T == pytest.approx(gram, abs=3e-4)
    assert wavepackets.from_gram(np.ones((3, 3))).tolist() == [[1]] * 3


def test_the_fock_backend_agrees_on_explicit_modes():
    steps = [
        (ops.InWavepacket(ops.Fock(1), [0.6, 0.8j]), 0),
        (ops.Fock(1), 1),
        (ops.Sgate(0.05), 0),
        SPLITTER,
    ]
    herald = (ops.Measure(Threshold(efficiency=0.8, dark_counts=0.1), select=1), 1)
    assert sf_ubs.compare(program(2, *steps, herald), 7, show=False).max_error < 1e-6
    with (prog := sf.Program(2)).context as q:
        ops.Fock(2) | q[0]
        ops.Mismatch(prog.params("overlap")) | q[0]
        ops.Dgate(0.1) | q[0]
        ops.BSgate(0.4) | q
    assert sf_ubs.compare(prog, 7, args={"overlap": 0.7}, show=False).max_error < 1e-6
    assert "would not fit" in sf_ubs.compare(prog, 200, args={"overlap": 0.7}, show=False).skipped


MIXED = [(ops.Fock(1), 0), (ops.Mismatch(0.5), 0)]


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: ops.Mismatch(1.2), "overlap must be from 0 to 1, got 1.2"),
        (lambda: ops.InWavepacket(ops.Fock(1), [0.7, 0.7]), "unit vector.*length 0.9899"),
        (lambda: ops.InWavepacket(ops.Fock(1), np.eye(2)), "unit vector"),
        (lambda: ops.InWavepacket(ops.BSgate(), [1]), "act on all wavepackets alike"),
        (lambda: state_of(2, *MIXED, (ops.CXgate(0.3), [0, 1])), "both squeezes and mixes"),
        (lambda: state_of(2, *MIXED, (ops.GraphEmbed(np.ones((2, 2))), [0, 1])), "both squeezes"),
        (lambda: state_of(1, *MIXED).symplectic, "one wavepacket for each mode"),
        (lambda: state_of(1, *MIXED).fock_prob([1], method="generating"), 'method="auto"'),
        (lambda: wavepackets.from_gram([[1, 1, 0], [1, 1, 1], [0, 1, 1]]), "not positive.*-0.414"),
        (lambda: wavepackets.from_gram([[1, 0.5j], [0.5j, 1]]), "Hermitian"),
        (lambda: wavepackets.from_gram([[2, 0], [0, 1]]), "1 on its diagonal"),
        (lambda: wavepackets.gaussian_pulses([0, 1], widths=0), "widths must be positive"),
        (lambda: wavepackets.gaussian_pulses([0, 1], widths=[1, 2, 3]), "one length"),
        (lambda: sf_ubs.ubs_program(1, 0, [[1]], purity=0.9), "pair_squeezing_db"),
        (lambda: sf_ubs.ubs_program(1, 0, [[1]], overlap=2), "overlap must be a fraction"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(sf_ubs.InvalidInputError, match=words):
        call()


@pytest.mark.parametrize("overlap", [0, 0.8])
def test_the_overlap_applies_to_every_schmidt_mode(overlap):
    balanced = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
    source = sf_ubs.ubs_program(2, 0, balanced, pair_squeezing_db=1e-3, purity=0.4, overlap=overlap)
    visibility = 1 - 2 * sf.Engine("ubs").run(source).state.click_prob([1, 1])
    assert visibility == pytest.approx(0.4 * overlap**2, abs=1e-7)
