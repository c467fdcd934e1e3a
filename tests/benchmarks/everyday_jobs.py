"""Ordinary scripts, each of which runs on a stock simulator and, by one changed name, on "ubs".

In a job's name, "c" is the cutoff. Jobs named "shots" return means, which differ by sampling noise.
"""

from functools import partial
from itertools import pairwise

import numpy as np
import strawberryfields as sf
from scipy.stats import unitary_group
from strawberryfields import ops

import sf_ubs

JOBS = {}  # name -> function(backend), which returns an array
PEERS = {}  # name -> the backend that "ubs" replaces
GRID = np.linspace(-6, 6, 100)


def job(peer, name, **arguments):
    def register(function):
        JOBS[name], PEERS[name] = partial(function, **arguments), peer
        return function

    return register


def engine(backend, cutoff=None):
    return sf.Engine(backend, backend_options={"cutoff_dim": cutoff} if cutoff else {})


def state_of(program, backend, cutoff=None):
    return engine(backend, cutoff).run(program).state


def haar(modes):
    return unitary_group.rvs(modes, random_state=1)


def random_ket(cutoff, modes=1, seed=0):
    """Dense, and fading to 1e-4 at the cutoff, so that the Fock backend truncates little."""
    shape = (cutoff,) * modes
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    ket = (real + 1j * imaginary) * 1e-4 ** (np.indices(shape).sum(axis=0) / cutoff)
    return ket / np.linalg.norm(ket)


def random_dm(cutoff, modes=1):
    kets = [random_ket(cutoff, modes, seed) for seed in range(4)]
    dm = sum(np.multiply.outer(ket, ket.conj()) for ket in kets) / len(kets)
    return dm.transpose(np.arange(2 * modes).reshape(2, -1).T.ravel())


def mix(q, transmission=1):
    for k in range(len(q) - 1):
        ops.BSgate(0.7, 0.3 * k) | (q[k], q[k + 1])
    for mode in q if transmission < 1 else ():
        ops.LossChannel(transmission) | mode


def probabilities(state):
    return state.all_fock_probs()


def first_dm(state):
    return state.reduced_dm(0)


def wigner(state):
    return state.wigner(0, GRID, GRID)


def mean_photons(state):
    return np.array([state.mean_photon(k)[0] for k in range(state.num_modes)])


# Dense kets and density matrices


@job("fock", "ket c30, loss, wigner", ask=wigner, prepare=ops.Ket(random_ket(30)))
@job("fock", "dm c30, loss, dm", ask=first_dm, prepare=ops.DensityMatrix(random_dm(30)))
def one_dense_mode(backend, prepare, ask):
    with (program := sf.Program(1)).context as q:
        prepare | q[0]
        ops.Sgate(0.1) | q[0]
        ops.LossChannel(0.8) | q[0]
    return ask(state_of(program, backend, 30))


@job("fock", "2 kets c10, loss, probs", cutoff=10, ask=probabilities)
def two_kets(backend, cutoff, ask):
    with (program := sf.Program(2)).context as q:
        for k in range(2):
            ops.Ket(random_ket(cutoff, seed=k)) | q[k]
        mix(q, 0.8)
    return ask(state_of(program, backend, cutoff))


@job("fock", "2-mode ket c30, probs", modes=2, cutoff=30, ask=probabilities)
@job("fock", "4-mode ket c6, probs", modes=4, cutoff=6, ask=probabilities)
@job("fock", "3-mode ket c8, mean_photon", modes=3, cutoff=8, ask=mean_photons)
def joint_ket(backend, modes, cutoff, ask, transmission=1):
    with (program := sf.Program(modes)).context as q:
        ops.Ket(random_ket(cutoff, modes)) | q
        mix(q, transmission)
    return ask(state_of(program, backend, cutoff))


# GKP states and cats


@job("bosonic", "GKP, loss, wigner", cutoff=None, ask=wigner, epsilon=0.1)
@job("fock", "GKP c50, loss, dm", cutoff=50, ask=first_dm, epsilon=0.25)
def lossy_gkp(backend, cutoff, ask, epsilon):
    with (program := sf.Program(1)).context as q:
        ops.GKP(epsilon=epsilon) | q[0]
        ops.LossChannel(0.9) | q[0]
    return ask(state_of(program, backend, cutoff))


@job("bosonic", "GKP, loss, 1000 homodyne shots")
def gkp_shots(backend):
    with (program := sf.Program(1)).context as q:
        ops.GKP(epsilon=0.1) | q[0]
        ops.LossChannel(0.9) | q[0]
        ops.MeasureX | q[0]
    return np.cos(np.sqrt(np.pi / 2) * engine(backend).run(program, shots=1000).samples).mean()


@job("bosonic", "GKP error correction, wigner")
def gkp_correction(backend):
    with (program := sf.Program(2)).context as q:
        ops.GKP(epsilon=0.25) | q[0]
        ops.GKP([np.pi / 2, 0], epsilon=0.25) | q[1]
        ops.LossChannel(0.95) | q[0]
        ops.CXgate(1) | q
        ops.MeasureHomodyne(0, select=0.3) | q[1]
        ops.Xgate(-0.3) | q[0]
    return state_of(program, backend).wigner(0, GRID[::5], GRID[::5])


@job("fock", "GKP teleportation c14, dm")
def gkp_teleportation(backend):
    with (program := sf.Program(3)).context as q:
        for mode in q:
            ops.GKP([np.pi / 2, 0], epsilon=0.5) | mode
        ops.LossChannel(0.95) | q[0]
        ops.BSgate() | (q[1], q[2])
        ops.BSgate() | (q[0], q[1])
        ops.MeasureHomodyne(0, select=0.1) | q[0]
        ops.MeasureHomodyne(np.pi / 2, select=0.2) | q[1]
    return state_of(program, backend, 14).reduced_dm(2)


@job("bosonic", "breeding 6 lossy cats, wigner")
def breeding(backend):
    with (program := sf.Program(6)).context as q:
        for mode in q:
            ops.Catstate(1.5) | mode
            ops.LossChannel(0.95) | mode
        for k in range(1, 6):
            ops.BSgate(np.arctan(k**-0.5)) | (q[0], q[k])
            ops.MeasureHomodyne(np.pi / 2, select=0.1) | q[k]
    return wigner(state_of(program, backend))


# Heralds and feed-forward


@job("fock", "4 lossy subtractions c24, wigner")
def subtractions(backend):
    with (program := sf.Program(2)).context as q:
        ops.Sgate(0.4) | q[0]
        for _ in range(4):
            ops.BSgate(0.3) | q
            ops.LossChannel(0.8) | q[1]
            ops.MeasureFock(select=1) | q[1]
            ops.LossChannel(0.95) | q[0]
    return wigner(state_of(program, backend, 24))


def repeated(program, backend, cutoff, ask, runs=200):
    own, found = engine(backend, cutoff), []
    for _ in range(runs):
        found.append(ask(own.run(program).state))
        own.reset()
    return np.mean(found, axis=0)


@job("gaussian", "teleport coherent, 200 shots", prepare=ops.Coherent(1))
@job("bosonic", "teleport cat, 200 shots", prepare=ops.Catstate(1.5))
def teleportation(backend, prepare):
    with (program := sf.Program(3)).context as q:
        prepare | q[0]
        ops.Squeezed(-1.5) | q[1]
        ops.Squeezed(1.5) | q[2]
        ops.BSgate(np.pi / 4, np.pi) | (q[1], q[2])
        ops.BSgate(np.pi / 4, np.pi) | (q[0], q[1])
        ops.MeasureX | q[0]
        ops.MeasureP | q[1]
        ops.Xgate(np.sqrt(2) * q[0].par) | q[2]
        ops.Zgate(-np.sqrt(2) * q[1].par) | q[2]
    return repeated(program, backend, None, lambda state: np.real(state.mean_photon(2)[0]))


@job("fock", "count and feed forward c6, 200 shots")
def adaptive_counting(backend):
    with (program := sf.Program(2)).context as q:
        ops.Fock(2) | q[0]
        ops.Fock(1) | q[1]
        ops.BSgate(0.5) | q
        ops.LossChannel(0.9) | q[1]
        ops.MeasureFock() | q[1]
        ops.Dgate(0.1 * q[1].par) | q[0]
    return repeated(program, backend, 6, lambda state: state.mean_photon(0)[0])


@job("fock", "loop, 14 bins, a click shot", bins=14)
def photon_loop(backend, bins):
    """The Fock backend has no click detector, so it counts."""
    program = sf.TDMProgram(N=2)
    with program.context([0.6] * bins) as (angle, q):
        ops.Fock(1) | q[1]
        ops.BSgate(angle[0], 0.2) | (q[0], q[1])
        ops.LossChannel(0.9) | q[1]
        (ops.MeasureThreshold if backend == "ubs" else ops.MeasureFock)() | q[0]
    return np.mean(engine(backend, 8).run(program).samples > 0)


# Sweeps of tiny circuits


@job("fock", "HOM dip c3, 1000 runs")
def dip(backend):
    found = []
    for theta in np.linspace(0, np.pi / 2, 1000):
        with (program := sf.Program(2)).context as q:
            ops.Fock(1) | q[0]
            ops.Fock(1) | q[1]
            ops.BSgate(theta) | q
        found.append(state_of(program, backend, 3).fock_prob([1, 1]))
    return np.array(found)


# Arrays at usual cutoffs, and many photons


@job("fock", "squeezed photons, 4 modes c6, loss, probs", modes=4, cutoff=6, ask=probabilities)
@job("fock", "squeezed photons, 2 modes c15, loss, dm", modes=2, cutoff=15, ask=lambda s: s.dm())
@job("fock", "squeezed photons, 3 modes c8, loss, dm", modes=3, cutoff=8, ask=lambda s: s.dm())
def squeezed_photons(backend, modes, cutoff, ask):
    with (program := sf.Program(modes)).context as q:
        for mode in q:
            ops.Fock(1) | mode
            ops.Sgate(0.1) | mode
            ops.Dgate(0.1) | mode
        mix(q, 0.8)
    return ask(state_of(program, backend, cutoff))


@job("fock", "Fock 10+10, loss, probs", photons=(10, 10), ask=probabilities)
@job("fock", "Fock 15+15, loss, probs", photons=(15, 15), ask=probabilities)
@job("fock", "Fock 50+50, probs", photons=(50, 50), ask=probabilities, transmission=1)
def many_photons(backend, photons, ask, transmission=0.8):
    ket = np.zeros([sum(photons) + 1] * 2)
    ket[photons] = 1
    with (program := sf.Program(2)).context as q:
        ops.Ket(ket) | q
        mix(q, transmission)
    return ask(state_of(program, backend, len(ket)))


@job("fock", "Fock 100, loss, dm")
def lossy_number_state(backend):
    with (program := sf.Program(1)).context as q:
        ops.Fock(100) | q[0]
        ops.LossChannel(0.8) | q[0]
    return state_of(program, backend, 101).dm()


# Large Gaussian circuits


def cluster(q):
    for mode in q:
        ops.Squeezed(-1) | mode
    for left, right in pairwise(q):
        ops.CZgate(1) | (left, right)


@job("gaussian", "cluster of 200, homodyne shots")
def cluster_shot(backend):
    with (program := sf.Program(200)).context as q:
        cluster(q)
        for k, mode in enumerate(q):
            ops.MeasureHomodyne(k % 2 * np.pi / 2) | mode
    x = engine(backend).run(program).samples[0]
    return np.var(x[1:-1:2] - x[:-2:2] - x[2::2])


@job("gaussian", "cluster wire of 50, feed-forward shots")
def cluster_wire(backend):
    with (program := sf.Program(50)).context as q:
        cluster(q)
        for left, right in pairwise(q):
            ops.MeasureP | left
            ops.Xgate(-left.par) | right
    return np.array(state_of(program, backend).quad_expectation(49)[1])


@job("gaussian", "100 lossy modes, mean_photon", ask=mean_photons)
@job("gaussian", "100 lossy modes, cov", ask=lambda state: state.cov())
def large_gaussian(backend, ask):
    with (program := sf.Program(100)).context as q:
        for mode in q:
            ops.Sgate(0.5) | mode
        mix(q, 0.8)
    return ask(state_of(program, backend))


@job("gaussian", "TDM, 500 bins, homodyne shots", bins=500, shots=1)
def time_domain(backend, bins, shots):
    program = sf.TDMProgram(N=2)
    with program.context([np.pi / 4] * bins, [0, np.pi / 2] * (bins // 2)) as (p, q):
        ops.Sgate(1.0, 0) | q[1]
        ops.BSgate(p[0]) | (q[0], q[1])
        ops.LossChannel(0.9) | q[0]
        ops.MeasureHomodyne(p[1]) | q[0]
    return np.log(np.var(engine(backend).run(program, shots=shots).samples))


# Imperfect photons, against Perceval


@job("perceval", "4 photons in 8, loss, mismatch", photons=4, modes=8, visibility=0.92)
@job("perceval", "6 photons in 12, loss", photons=6, modes=12, visibility=1)
@job("perceval", "8 photons in 16", photons=8, modes=16, visibility=1, transmission=1)
def boson_sampling(backend, photons, modes, visibility, transmission=0.8):
    """The hundred largest probabilities of the whole distribution."""
    if backend == "perceval":
        import perceval as pcvl

        noise = pcvl.NoiseModel(transmittance=transmission, indistinguishability=visibility)
        processor = pcvl.Processor("SLOS", pcvl.Unitary(pcvl.Matrix(haar(modes))), noise=noise)
        processor.with_input(pcvl.BasicState([1] * photons + [0] * (modes - photons)))
        processor.min_detected_photons_filter(0)
        return np.sort(list(processor.probs(precision=0)["results"].values()))[-100:]
    with (program := sf.Program(modes)).context as q:
        for mode in q[:photons]:
            ops.Fock(1) | mode
            sf_ubs.ops.Mismatch(visibility**0.5) | mode
            ops.LossChannel(transmission) | mode
        ops.Interferometer(haar(modes)) | q
    return np.sort(state_of(program, backend).distribution(photons).probabilities)[-100:]


# Further cases of the same kinds


def second_round(backend, ask):
    """Two cats are bred, and two copies of the density matrix that results are bred again."""
    prepare = ops.Catstate(1.2, 0, 1)
    for _ in range(2):
        with (program := sf.Program(2)).context as q:
            for mode in q:
                prepare | mode
                ops.LossChannel(0.95) | mode
            ops.BSgate() | q
            ops.MeasureHomodyne(np.pi / 2, select=0.1) | q[1]
        state = state_of(program, backend, 30)
        matrix = state.reduced_dm(0)
        prepare = ops.DensityMatrix(matrix / matrix.trace())
    return ask(state)


job("fock", "second round of breeding c30, wigner", ask=wigner)(second_round)
job(
    "fock",
    "second round of breeding c30, density",
    ask=lambda s: s.x_quad_values(0, GRID, 2 * GRID),
)(second_round)
job("fock", "dm c30, loss, wigner", ask=wigner, prepare=ops.DensityMatrix(random_dm(30)))(
    one_dense_mode
)
job("fock", "3-mode ket c8, loss, probs", modes=3, cutoff=8, ask=probabilities, transmission=0.8)(
    joint_ket
)
job("fock", "2-mode ket c15, loss, dm", modes=2, cutoff=15, ask=lambda s: s.dm(), transmission=0.8)(
    joint_ket
)
job("fock", "3-mode ket c8, wigner", modes=3, cutoff=8, ask=wigner)(joint_ket)
job("fock", "4-mode ket c6, first dm", modes=4, cutoff=6, ask=first_dm)(joint_ket)
job("fock", "2-mode ket c20, fock_prob", modes=2, cutoff=20, ask=lambda s: s.fock_prob([2, 3]))(
    joint_ket
)
job("fock", "2-mode ket c20, parity", modes=2, cutoff=20, ask=lambda s: s.parity_expectation([0]))(
    joint_ket
)
job(
    "fock", "2-mode ket c12, n0 n1", modes=2, cutoff=12, ask=lambda s: s.number_expectation([0, 1])
)(joint_ket)
job(
    "fock",
    "2-mode ket c15, fidelity",
    modes=2,
    cutoff=15,
    ask=lambda s: s.fidelity(random_ket(15), 0),
)(joint_ket)
job("fock", "Fock 10+10, loss, wigner", photons=(10, 10), ask=wigner)(many_photons)
job("fock", "Fock 8+8, loss, dm", photons=(8, 8), ask=lambda s: s.dm())(many_photons)
job("fock", "loop, 30 bins, a click shot", bins=30)(photon_loop)
job(
    "gaussian",
    "100 lossy modes, quadratures",
    ask=lambda s: [s.quad_expectation(k) for k in range(100)],
)(large_gaussian)
job("gaussian", "100 lossy modes, wigner", ask=wigner)(large_gaussian)
job("gaussian", "TDM, 20 bins, 50 homodyne shots", bins=20, shots=50)(time_domain)
job("perceval", "6 photons in 12, loss, mismatch", photons=6, modes=12, visibility=0.92)(
    boson_sampling
)
job("perceval", "6 photons in 12", photons=6, modes=12, visibility=1, transmission=1)(
    boson_sampling
)


@job("fock", "ket c20, subtraction, wigner", ask=wigner, measure=ops.MeasureFock(select=1))
@job(
    "fock", "ket c20, homodyne herald, dm", ask=first_dm, measure=ops.MeasureHomodyne(0, select=0.3)
)
def tapped_ket(backend, ask, measure):
    with (program := sf.Program(2)).context as q:
        ops.Ket(random_ket(20)) | q[0]
        ops.Sgate(0.1) | q[1]
        mix(q, 0.9)
        measure | q[1]
    return ask(state_of(program, backend, 20))


@job("fock", "2-mode ket c10, 100 counted shots", measure=ops.MeasureFock())
@job("fock", "2-mode ket c10, 100 homodyne shots", measure=ops.MeasureX)
def measured_ket(backend, measure):
    with (program := sf.Program(2)).context as q:
        ops.Ket(random_ket(10, 2)) | q
        mix(q)
        measure | q[1]
    return repeated(program, backend, 10, lambda state: state.mean_photon(0)[0], 100)


@job("fock", "lossy loop of 30 bins, a shot of counts")
def counted_loop(backend):
    program = sf.TDMProgram(N=2)
    with program.context([0.6] * 30) as (angle, q):
        ops.Fock(1) | q[1]
        ops.BSgate(angle[0], 0.2) | (q[0], q[1])
        ops.LossChannel(0.9) | q[1]
        ops.MeasureFock() | q[0]
    return np.mean(engine(backend, 8).run(program).samples)


@job("bosonic", "two GKP states, a gate, wigner")
def gkp_gate(backend):
    with (program := sf.Program(2)).context as q:
        for mode in q:
            ops.GKP(epsilon=0.3) | mode
        ops.CXgate(1) | q
    return state_of(program, backend).wigner(1, GRID[::5], GRID[::5])


@job("gaussian", "squeezer sweep, 300 runs, fock_prob", ask=lambda s: s.fock_prob([1, 1]))
@job("gaussian", "squeezer sweep, 300 runs, mean_photon", ask=lambda s: s.mean_photon(0))
@job("fock", "squeezer sweep c8, 300 runs, probs", ask=probabilities)
def squeezer_sweep(backend, ask):
    found = []
    for r in np.linspace(0.01, 0.15, 300):
        with (program := sf.Program(2)).context as q:
            ops.S2gate(r) | q
            mix(q, 0.8)
        found.append(ask(state_of(program, backend, 8)))
    return np.array(found)
