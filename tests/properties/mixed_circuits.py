"""Small random circuits that mix every kind of input, wavepacket, noise and herald.

They aim at structure: tiny amplitudes, exact zeros, undone gates, nodes of wavefunctions, rare
heralds, bright light, and inputs that are normalised only to a double. A circuit is plain data, as
in `delicate_circuits`, whose `program_of` makes a program of it.
"""

import cmath
import math
import random

import numpy as np
from coherent_inputs import fock_sizes
from delicate_circuits import covariance, shift, unitary
from detector_effects import reading_count

# The reference's time grows with its number of Gaussians. Each circuit draws one of these bounds.
MOST_TERMS = (16, 36, 36, 72, 110)
MOST_WAVEPACKET_STEPS = 2


# Numbers. Each takes a `random.Random`.


def tiny(rng):
    return rng.choice([10.0 ** -rng.randint(4, 12), float(f"{10 ** rng.uniform(-12, -4):.2e}")])


def ordinary(rng, least, most):
    return round(rng.uniform(least, most), 3)


def size(rng, most=0.9):
    return rng.choices([0.0, tiny(rng), ordinary(rng, 0.05, most)], [1, 4, 6])[0]


def signed_size(rng, most=0.9):
    return rng.choice([1, 1, -1]) * size(rng, most) + 0.0


def angle(rng):
    special = rng.choice([0.0, math.pi / 4, math.pi / 4, math.pi / 2, math.pi])
    choices = [special, tiny(rng), special + tiny(rng), ordinary(rng, -3.1, 3.1)]
    return rng.choices(choices, [4, 2, 1, 5])[0]


def phase(rng):
    return rng.choice([0.0, angle(rng)])


def amplitude(rng):
    return rng.choices([size(rng, 1.5), ordinary(rng, 3, 30)], [14, 1])[0]


def point(rng):
    """A complex amplitude."""
    return complex(signed_size(rng), rng.choice([0.0, signed_size(rng)]))


def transmission(rng):
    choices = [0.0, tiny(rng), 1 - tiny(rng), 1.0, 0.5, ordinary(rng, 0.05, 0.99)]
    return rng.choices(choices, [0.6, 1, 1.5, 1, 2, 5])[0]


def unit_vector(rng, shape):
    """Its length is 1 only to a double."""
    vector = np.zeros(math.prod(shape), complex)
    if rng.random() < 0.35:
        pair = rng.choice([(0.6, 0.8), (0.8, -0.6), (0.6, 0.8j), (0.28, 0.96), (0.5**0.5,) * 2])
        vector[rng.sample(range(len(vector)), 2)] = pair
    else:
        for place in range(len(vector)):
            vector[place] = rng.choice([0, 1, -1, tiny(rng), cmath.rect(rng.random(), angle(rng))])
        vector[rng.randrange(len(vector))] = 1
        vector /= np.linalg.norm(vector)
    return (vector if vector.imag.any() else vector.real).reshape(shape)


def density_matrix(rng, shape):
    share = rng.choice([0.0, tiny(rng), 0.3, 0.5])
    kets = unit_vector(rng, shape), unit_vector(rng, shape)
    first, second = (np.multiply.outer(ket, ket.conj()) for ket in kets)
    alternating = np.arange(2 * len(shape)).reshape(2, -1).T.ravel()
    return (share * first + (1 - share) * second).transpose(alternating)


def detector(rng):
    """A photon detector, as (class, keywords)."""
    miss = rng.choice([0.0, tiny(rng), 0.1])
    kind, options = rng.choice(
        [
            ("Counting", {}),
            ("Counting", {}),
            ("Counting", {"saturation": rng.randint(1, 2)}),
            ("Threshold", {}),
            ("Threshold", {}),
            ("Multiplexed", {"bins": rng.randint(2, 3)}),
            ("Response", {"matrix": [[1 - miss, 0.2, miss], [miss, 0.8, 1 - miss]]}),
        ]
    )
    if rng.random() < 0.6:
        options["efficiency"] = transmission(rng)
    if rng.random() < 0.5:
        huge = rng.choice([30.0, 400.0, 745.0, 2000.0])
        choices = [tiny(rng), 10.0 ** -rng.randint(20, 110), ordinary(rng, 0.01, 2), huge]
        options["dark_counts"] = rng.choices(choices, [3, 1, 3, 1])[0]
    return kind, options


def reading(rng, detector):
    most = (reading_count(detector) or 4) - 1
    return min(rng.choices([0, 1, 2, 3], [3, 7, 2.5, 0.5])[0], most)


# Steps. Each takes a `random.Random` and the modes, in a random order, of which it uses the first.


def cat(rng):
    size_of_cat = rng.choices([tiny(rng), ordinary(rng, 0.1, 2), 6.0, 300.0], [8, 10, 1, 0.3])[0]
    parity = rng.choice([0.0, 0.0, 1.0, 1.0, 1.0, 0.5, 1 - tiny(rng), ordinary(rng, 0, 2)])
    return [size_of_cat, phase(rng), parity]


def gkp(rng):
    """It has three or five peaks for each state of the qubit."""
    angles = [rng.choice([0.0, 0.0, angle(rng)]), phase(rng)]
    return [angles, ordinary(rng, 0.4, 1), rng.choice([1e-2, 1e-2, 1e-7])]


def preparation(rng, modes):
    shape = rng.choice([(2,), (2,), (3,), (3,), (4,), (2, 2), (2, 2), (2, 3)])[: len(modes)]
    rows = [
        (5, "Fock", lambda: [rng.choice([1, 1, 1, 2])]),
        (6, "Catstate", lambda: cat(rng)),
        (1.5, "GKP", lambda: gkp(rng)),
        (5, "Ket", lambda: [unit_vector(rng, shape).tolist()]),
        (2.5, "DensityMatrix", lambda: [density_matrix(rng, shape).tolist()]),
        (2, "Coherent", lambda: [amplitude(rng), phase(rng)]),
        (2, "Squeezed", lambda: [signed_size(rng), phase(rng)]),
        (1, "DisplacedSqueezed", lambda: [amplitude(rng), phase(rng), size(rng), phase(rng)]),
        (1, "Thermal", lambda: [size(rng)]),
        (0.3, "Gaussian", lambda: [covariance(rng, 1).tolist(), shift(rng, 1).tolist()]),
    ]
    _, name, arguments = rng.choices(rows, [row[0] for row in rows])[0]
    return name, arguments(), modes[: len(shape) if name in ("Ket", "DensityMatrix") else 1]


def splitter(rng, modes):
    return "BSgate", [angle(rng), phase(rng)], modes[:2]


def active_gate(rng, modes):
    rows = [
        ("Dgate", [amplitude(rng), phase(rng)], modes[:1]),
        ("Sgate", [signed_size(rng), phase(rng)], modes[:1]),
        ("Pgate", [signed_size(rng)], modes[:1]),
        ("S2gate", [signed_size(rng), phase(rng)], modes[:2]),
    ]
    return rng.choices(rows, [4, 3, 0.5, 3 * (len(modes) > 1)])[0]


def gate(rng, modes):
    if len(modes) == 1:
        return rng.choice([active_gate(rng, modes), ("Rgate", [angle(rng)], modes)])
    rows = [
        active_gate(rng, modes),
        splitter(rng, modes),
        ("Rgate", [angle(rng)], modes[:1]),
        (rng.choice(["MZgate", "sMZgate"]), [angle(rng), phase(rng)], modes[:2]),
        (rng.choice(["CXgate", "CZgate"]), [signed_size(rng)], modes[:2]),
    ]
    return rng.choices(rows, [8, 8, 1.5, 1, 0.7])[0]


def channel(rng, modes):
    lossy = ("LossChannel", [transmission(rng)], modes[:1])
    return rng.choice([lossy, lossy, ("ThermalLossChannel", [*lossy[1], size(rng)], modes[:1])])


def in_wavepacket(rng, step):
    name, arguments, modes = step
    amplitudes = unit_vector(rng, rng.choice([(2,), (2,), (2,), (3,)]))
    return "InWavepacket", [(name, arguments), amplitudes.tolist()], modes


def photon_herald(rng, modes):
    """One detector, which now and then sees two modes."""
    if rng.random() < 0.3:
        name, most = rng.choice([("MeasureFock", 2), ("MeasureThreshold", 1)])
        return name, [rng.choice([0, 1, 1, most])], modes[:1]
    own, width = detector(rng), 2 if len(modes) > 2 and rng.random() < 0.3 else 1
    return "Measure", [own, reading(rng, own)], modes[:width]


def quadrature_herald(rng, modes):
    """Odd states have a node at 0, and two photons have theirs at ±1."""
    x = rng.choice([signed_size(rng, 2), signed_size(rng, 2), 1 + size(rng), 9.0])
    homodyne = ("MeasureHomodyne", [phase(rng), x], modes[:1])
    return rng.choice([homodyne, homodyne, ("MeasureHeterodyne", [point(rng)], modes[:1])])


def herald(rng, modes):
    return rng.choices([photon_herald, quadrature_herald], [3, 2])[0](rng, modes)


# Motifs. Each takes the same as a step, and gives a few steps.


def undone_gate(rng, modes):
    name, arguments, where = step = gate(rng, modes)
    between = rng.choice([[], [], [("Rgate", [tiny(rng)], where[:1])], [channel(rng, where)]])
    return [step, *between, (name + ".H", arguments, where)]


def mismatch(rng, modes):
    return [("Mismatch", [transmission(rng)], modes[:1])]


def interferometer(rng, modes):
    return [("Interferometer", [unitary(rng, len(modes)).tolist()], modes)]


def tapped_herald(rng, modes):
    return [splitter(rng, modes), herald(rng, modes)]


def rare_herald(rng, modes):
    weak = (rng.choice(["BSgate", "S2gate"]), [tiny(rng), phase(rng)], modes[:2])
    return [weak, photon_herald(rng, modes)]


def twins(rng, modes):
    """Two equal inputs interfere, so some outcomes nearly vanish."""
    name, arguments, _ = preparation(rng, modes[:1])
    balanced = ("BSgate", [math.pi / 4 + rng.choice([0.0, tiny(rng)]), phase(rng)], modes[:2])
    between = rng.choice([[], [], mismatch(rng, modes)])
    return [(name, arguments, modes[:1]), (name, arguments, modes[1:2]), *between, balanced]


def bright_homodyne(rng, modes):
    """A very bright beam is split, and one half is found near its mean."""
    brightness = 10.0 ** rng.randint(2, 5)
    x = 2**0.5 * brightness + signed_size(rng)
    return [
        ("Dgate", [brightness, 0.0], modes[:1]),
        ("BSgate", [math.pi / 4, 0.0], modes[:2]),
        ("MeasureHomodyne", [0.0, x], modes[1:2]),
    ]


# (weight, fewest modes, motif)
MOTIFS = [
    (9, 1, lambda rng, modes: [gate(rng, modes)]),
    (4, 1, lambda rng, modes: [channel(rng, modes)]),
    (0.7, 1, lambda rng, modes: [preparation(rng, modes)]),
    (1, 1, lambda rng, modes: [in_wavepacket(rng, active_gate(rng, modes))]),
    (1, 2, lambda rng, modes: [herald(rng, modes)]),
    (2, 1, mismatch),
    (1.5, 1, undone_gate),
    (0.7, 2, interferometer),
    (7, 2, tapped_herald),
    (1.5, 2, rare_herald),
]


def term_factor(name, arguments, _modes):
    """By how much a step multiplies the reference's number of Gaussians, at most."""
    if name == "InWavepacket":
        return term_factor(*arguments[0], _modes)
    if name in ("Fock", "Ket", "DensityMatrix"):
        return math.prod(fock_sizes(name, arguments)) ** 2
    if name == "GKP":
        return ((3 if arguments[2] == 1e-2 else 5) * (2 if arguments[0][0] else 1)) ** 2
    if name in ("Measure", "MeasureFock", "MeasureThreshold"):
        return arguments[-1] + 1
    return 4 if name == "Catstate" else 1


def is_allowed(steps, most_terms):
    """Whether the steps are cheap enough, and have no controlled gate among wavepackets."""
    names = [name for name, _, _ in steps]
    places = [k for k, name in enumerate(names) if name in ("Mismatch", "InWavepacket")]
    return (
        math.prod(term_factor(*step) for step in steps) <= most_terms
        and len(places) <= MOST_WAVEPACKET_STEPS
        and not (places and {"CXgate", "CZgate"} & set(names[places[0] :]))
    )


def mixed_circuit(seed):
    """Inputs on most modes, and then a few motifs."""
    rng = random.Random(seed)
    count, most_terms = rng.choices([1, 2, 3], [1, 7, 4])[0], rng.choice(MOST_TERMS)
    steps = []

    def add(more, bound):
        if allowed := is_allowed(steps + more, bound):
            steps.extend(more)
        return allowed

    def shuffled():
        return rng.sample(range(count), count)

    if count > 1 and rng.random() < 0.12:
        add(twins(rng, shuffled()), most_terms)
    for _ in range(count + 1):
        empty = [mode for mode in shuffled() if all(mode not in where for *_, where in steps)]
        if empty and (not steps or rng.random() < 0.7):
            step = preparation(rng, empty)
            # Half of the terms are left for the heralds.
            add([in_wavepacket(rng, step) if rng.random() < 0.12 else step], most_terms / 2)
    weights, _, motifs = zip(*(row for row in MOTIFS if row[1] <= count))
    for _ in range(rng.randint(1, 5)):
        while not add(rng.choices(motifs, weights)[0](rng, shuffled()), most_terms):
            pass
    if count > 1 and rng.random() < 0.03:
        steps += bright_homodyne(rng, shuffled())
    return count, steps
