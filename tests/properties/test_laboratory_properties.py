"""Delicate circuits with wavepackets and real detectors, against the exact reference.

For a longer run than pytest's:

    python tests/properties/test_laboratory_properties.py COUNT [START]
"""

import itertools
import random
import sys

import delicate_circuits as circuits
import numpy as np
import pytest
from laboratory_reference import IN_THE_REFERENCE, Laboratory
from test_properties import ENTRY, ZERO, Question, Trial, ask, run

from sf_ubs import detectors

# These both squeeze and mix, and so are refused beside other wavepackets.
AMBIGUOUS = {"CXgate", "CZgate", "Ggate", "GaussianTransform", "GraphEmbed", "BipartiteGraphEmbed"}
CHUNKS, CHUNK_SIZE = 2, 30


def amplitudes(rng):
    entries = [0.0, 1.0, circuits.tiny(rng), complex(rng.gauss(), rng.gauss())]
    chosen = np.array(rng.choices(entries, [2, 2, 1, 3], k=rng.choice([2, 2, 3])))
    return (chosen / np.linalg.norm(chosen)).tolist() if chosen.any() else [0.0, 1.0]


def detector(rng):
    """Its class and options, and the highest reading to ask of it."""
    options = {
        "efficiency": rng.choice([1.0, circuits.transmission(rng)]),
        "dark_counts": rng.choice([0.0, 0.0, circuits.tiny(rng), rng.uniform(0, 0.5)]),
    }
    columns = [rng.choice([[1, 0], [0, 1], [0.25, 0.75]]) for _ in range(rng.randint(1, 3))]
    return rng.choice(
        [
            (("Counting", options), 2),
            (("Counting", options | {"saturation": 2}), 2),
            (("Threshold", options), 1),
            (("Multiplexed", options | {"bins": rng.choice([2, 3])}), 2),
            (("Response", options | {"matrix": np.transpose(columns).tolist()}), 1),
        ]
    )


def in_wavepacket(draft):
    table = {name: circuits.GATES[name] for name in sorted(IN_THE_REFERENCE)}
    name, arguments, modes = draft.draw(draft.rng.choice([table, circuits.PREPARATIONS]))
    return [("InWavepacket", [(name, arguments), amplitudes(draft.rng)], modes)]


def mismatch(draft):
    return [("Mismatch", [circuits.transmission(draft.rng)], draft.pair()[:1])]


def schmidt_modes(draft):
    rng, modes = draft.rng, draft.pair()
    sources = [("S2gate", [circuits.size(rng) / 3, 0.0]) for _ in range(2)]
    steps = [("InWavepacket", [each, own], modes) for each, own in zip(sources, ([1], [0, 1]))]
    kind, highest = detector(rng)
    return [*steps, ("Measure", [kind, rng.randint(0, highest)], modes[1:])]


def real_herald(draft):
    kind, highest = detector(draft.rng)
    modes = draft.pair()[: draft.rng.choice([1, 1, 2])]
    return [("Measure", [kind, draft.rng.randint(0, highest)], modes)]


def splitter(draft):
    return [("BSgate", [circuits.angle(draft.rng), circuits.phase(draft.rng)], draft.pair())]


MOTIFS = [(12, in_wavepacket), (8, mismatch), (3, schmidt_modes), (6, real_herald), (14, splitter)]
MOTIFS += [(weight, motif) for weight, _, motif in circuits.MOTIFS[:-2]]


def laboratory_circuit(seed):
    """It prepares or heralds at most three photons, since the reference is slow for more."""
    rng = random.Random(seed)
    draft, length = circuits.Draft(rng, rng.choice([2, 2, 3])), rng.randint(4, 8)
    draft.steps = [draft.draw(circuits.PREPARATIONS)]
    while len(draft.steps) < length:
        weights, motifs = zip(*MOTIFS)
        steps = draft.steps + rng.choices(motifs, weights)[0](draft)
        inner = [own[0] if name == "InWavepacket" else (name, own) for name, own, _ in steps]
        photons = sum(sum(own) for name, own in inner if name in ("Fock", *circuits.DETECTORS))
        photons += sum(max(own[1], 1) for name, own in inner if name == "Measure")
        if photons <= 3 and AMBIGUOUS.isdisjoint(name.removesuffix(".H") for name, _ in inner):
            draft.steps = steps
    return len(draft.live), draft.steps


def readouts(trial):
    modes = trial.modes(most=3)
    modes = [modes[:2], *modes[2:]] if len(modes) == 3 or trial.rng.random() < 0.3 else modes
    kinds, highest = zip(*(detector(trial.rng) for _ in modes))
    objects = [getattr(detectors, kind)(**options) for kind, options in kinds]
    return {"modes": modes, "detector": objects}, kinds, highest


def probabilities(trial):
    arguments, kinds, highest = readouts(trial)
    readings = [trial.rng.randint(0, own) for own in highest]
    return Question(
        {"readings": readings} | arguments,
        lambda exact: exact.probability(readings, arguments["modes"], kinds),
    )


def all_probabilities(trial):
    arguments, kinds, highest = readouts(trial)
    rows = [row for row in itertools.product(*(range(k + 1) for k in highest)) if sum(row) < 3]
    return Question(
        {"cutoff": 3} | arguments,
        lambda exact: [exact.probability(row, arguments["modes"], kinds) for row in rows],
        lambda table: [table[row] for row in rows],
    )


def total_photon_probs(trial):
    modes = trial.modes()
    return Question(
        {"max_photons": 2, "modes": modes},
        lambda exact: [exact.probability([n], [modes], [("Counting", {})]) for n in range(3)],
    )


def number_expectation(trial):
    modes = trial.modes(most=2)
    return Question({"modes": modes}, lambda exact: exact.number_expectation(modes))


def parity_expectation(trial):
    modes = trial.modes()
    return Question({"modes": modes}, lambda exact: exact.parity_expectation(modes))


def reduced_dm(trial):
    mode, places = trial.mode(), [(0, 0), (0, 1), (2, 0), (1, 1)]
    return Question(
        {"modes": [mode], "cutoff": 3},
        lambda exact: [exact.element(*place, mode) for place in places],
        lambda matrix: [matrix[place] for place in places],
    )


def sample(trial):
    """No drawn pattern is impossible."""
    arguments, kinds, _ = readouts(trial)
    if sum(trial.exact.number_expectation([mode])[0] for mode in range(trial.count)) > 6:
        return None

    def impossible(rows):
        small = {tuple(row) for row in rows.tolist() if sum(row) < 3}
        return [r for r in small if trial.exact.probability(r, arguments["modes"], kinds) < ZERO]

    return Question({"shots": 4, "seed": trial.seed} | arguments, lambda exact: [], impossible)


QUESTIONS = [
    ("herald_prob", ZERO, lambda trial: Question({}, lambda exact: exact.herald_prob)),
    ("probabilities", ZERO, probabilities),
    ("probabilities", ZERO, probabilities),
    ("all_probabilities", ENTRY, all_probabilities),
    ("total_photon_probs", ZERO, total_photon_probs),
    ("number_expectation", ENTRY, number_expectation),
    ("parity_expectation", ENTRY, parity_expectation),
    ("reduced_dm", ENTRY, reduced_dm),
    ("sample", ZERO, sample),
]


def check(seed):
    trial = Trial(laboratory_circuit(seed), seed, model=Laboratory)
    run(trial)
    for row, question in enumerate(QUESTIONS if trial.state is not None else ()):
        trial.rng.seed(f"{seed} {row}")
        ask(trial, *question)
    return trial


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_answers_are_exact(chunk):
    trials = list(map(check, range(chunk * CHUNK_SIZE, (chunk + 1) * CHUNK_SIZE)))
    assert not [trial.report() for trial in trials if trial.failures]
    assert not [trial.refusals for trial in trials if trial.refusals]


if __name__ == "__main__":
    count, start = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    for trial in map(check, range(start, start + count)):
        if trial.failures or trial.refusals:
            print(trial.report(), trial.refusals, flush=True)
