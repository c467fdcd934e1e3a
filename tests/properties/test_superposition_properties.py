"""Kets, cats, GKP states and quadrature heralds with zeros and near zeros, against dense matrices.

For a longer run than pytest's:

    python tests/properties/test_superposition_properties.py COUNT [START]
"""

import random
import sys

import numpy as np
import pytest
import strawberryfields as sf
from dense_reference import Dense
from scipy.integrate import cumulative_trapezoid
from scipy.stats import kstest

import sf_ubs
from sf_ubs.detectors import Homodyne

PREPARATIONS = ("Ket", "DensityMatrix", "Catstate", "GKP", "Fock")
HERALDS = ("MeasureHomodyne", "MeasureHeterodyne", "MeasureFock", "MeasureThreshold")


def angle(rng):
    return rng.choice(
        [0.0, np.pi / 4, np.pi / 2, np.pi, 1e-7, rng.uniform(-3, 3), rng.uniform(-3, 3)]
    )


def size(rng, most):
    return rng.choice([0.0, 1e-6, most, rng.uniform(-most, most), rng.uniform(-most, most)])


def ket(rng, shape):
    entries = [
        rng.choice([0, 0, 1, -1, 1e-6, complex(rng.gauss(), rng.gauss())])
        for _ in np.ndindex(shape)
    ]
    entries[rng.randrange(len(entries))] = 1
    return np.reshape(entries, shape) / np.linalg.norm(entries)


def preparation(rng, modes):
    name = rng.choice(PREPARATIONS[:2] if len(modes) == 2 else PREPARATIONS)
    shape = tuple(rng.randint(2, 5 - len(modes)) for _ in modes)
    if name == "DensityMatrix":
        share, axes = rng.choice([0, 1e-6, 0.3]), np.arange(2 * len(modes)).reshape(2, -1).T.ravel()
        first, second = (np.multiply.outer(k, k.conj()) for k in (ket(rng, shape), ket(rng, shape)))
        return name, [(share * first + (1 - share) * second).transpose(axes)], modes
    values = {
        "Ket": [ket(rng, shape)],
        "Catstate": [size(rng, 1.2) or 1e-3, angle(rng), rng.choice([0, 1, 1, 0.5, 0.3])],
        "GKP": [[angle(rng), angle(rng)], rng.choice([0.6, 0.9])],
        "Fock": [rng.randint(0, 2)],
    }
    return name, values[name], modes


def circuit(seed):
    rng = random.Random(seed)
    steps = [preparation(rng, own) for own in rng.choice([[[0], [1]], [[0], [1]], [[1, 0]]])]
    for _ in range(rng.randint(1, 5)):
        pair, kind = rng.sample([0, 1], 2), rng.choice("BBBBSDTULLHHHP")
        herald = rng.choice(HERALDS[:1] + HERALDS)
        selects = [
            [angle(rng), size(rng, 1.5)],
            [complex(size(rng, 1), size(rng, 1))],
            [rng.randint(0, 2)],
            [rng.randint(0, 1)],
        ]
        gate = (rng.choice(["BSgate", "S2gate"]), [size(rng, 0.2), angle(rng)], pair)
        steps += {
            "B": [("BSgate", [angle(rng), angle(rng)], pair)],
            "S": [("Sgate", [size(rng, 0.2), angle(rng)], pair[:1])],
            "D": [("Dgate", [size(rng, 0.4), angle(rng)], pair[:1])],
            "T": [gate],
            "U": [gate, (gate[0], [-gate[1][0], gate[1][1]], pair)],
            "L": [("LossChannel", [rng.choice([0.0, 1e-6, 0.7, 0.7, 1 - 1e-6])], pair[:1])],
            "H": [
                ("BSgate", [angle(rng), 0.0], pair),
                (herald, selects[HERALDS.index(herald)], pair[:1]),
            ],
            "P": [preparation(rng, pair[:1])],
        }[kind]
    return steps


def state_after(steps):
    program = sf.Program(2)
    for name, values, modes in steps:
        program.append(getattr(sf_ubs.ops, name)(*values), modes)
    return sf.Engine("ubs").run(program).state


def failures(seed):
    """None if the reference cannot tell."""
    steps, mode, grid = circuit(seed), seed % 2, np.linspace(-14, 14, 2801)
    exact = Dense(steps)
    if exact.herald_prob < 1e-7 or exact.left_out > 1e-17:
        return None
    state, table, (means, cov) = state_after(steps), exact.table, exact.means_and_cov()
    cumulative = cumulative_trapezoid(exact.quadrature_density(mode, 0.4, grid), grid, initial=0)

    def quadratures_fit():
        x = state.sample(1000, modes=[mode], detector=Homodyne(0.4), seed=seed).ravel()
        return kstest(x, lambda at: np.interp(at, grid, cumulative)).pvalue > 1e-5

    photons, target = np.arange(len(table)), ket(random.Random(seed), (2, 3))
    marginal = table.sum(axis=1 - mode)
    questions = {
        "herald_prob": (lambda: state.herald_prob / exact.herald_prob, 1),
        "fock_prob": (lambda: state.fock_prob([2, 1]), table[2, 1]),
        "click_prob": (lambda: state.click_prob([1, 1]), table[1:, 1:].sum()),
        "all_fock_probs": (lambda: state.all_fock_probs(cutoff=4), table[:4, :4]),
        "totals": (lambda: state.total_photon_probs(2)[2], np.trace(table[:3, 2::-1])),
        "dm": (lambda: state.dm(cutoff=3), exact.dm(3)),
        "reduced_dm": (lambda: state.reduced_dm(mode, cutoff=6), exact.reduced_dm(mode)[:6, :6]),
        "mean_photon": (
            lambda: state.mean_photon(mode),
            [marginal @ photons, marginal @ photons**2 - (marginal @ photons) ** 2],
        ),
        "parity": (lambda: state.parity_expectation([mode]), marginal @ (-1) ** photons),
        "means": (state.means, means),
        "cov": (state.cov, cov),
        "purity": (state.purity, exact.purity()),
        "fidelity": (
            lambda: state.fidelity(target),
            np.linalg.norm(np.tensordot(target.conj(), exact.F[:2, :3])) ** 2,
        ),
        "wigner": (
            lambda: state.wigner(mode, [0, 1.1], [-0.6])[0],
            [exact.wigner(mode, x, -0.6) for x in (0.0, 1.1)],
        ),
        "quadratures": (quadratures_fit, True),
        "counts": (lambda: table[tuple(state.sample(50, seed=seed).T)].min() > 1e-9, True),
    }
    found = []
    for name, (ask, value) in questions.items():
        try:
            if not np.allclose(ours := ask(), value, rtol=1e-8, atol=1e-8):
                found.append((name, np.abs(np.subtract(ours, value, dtype=complex)).max()))
        except sf_ubs.UBSError as error:
            found.append((name, str(error)))
    return found and [seed, found, steps]


@pytest.mark.parametrize("chunk", range(2))
def test_answers_are_exact(chunk):
    results = [failures(seed) for seed in range(8 * chunk, 8 * chunk + 8)]
    assert not [each for each in results if each]
    assert results.count(None) < 6


if __name__ == "__main__":
    count, start = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    for result in filter(None, map(failures, range(start, start + count))):
        print(result, flush=True)
