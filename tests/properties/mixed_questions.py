"""Every question that a state answers, with its exact answer and the manual's tolerance.

A question is drawn by a function of a `random.Random`, the state and its `MixedReference`, which
gives None where it cannot be asked. The tolerances are those of "Accuracy" in docs/limits.md.
"""

import functools
import sys
from collections.abc import Callable
from typing import NamedTuple

import gmpy2
import mixed_circuits as draw
import numpy as np
import strawberryfields as sf
from delicate_circuits import program_of
from mixed_reference import CLICKER, COUNTER, MixedReference

from sf_ubs import detectors

RELATIVE = 1e-9
# Absolute errors: of any number, of an array's entry, and of the overlap of two states.
UNDERFLOW, ENTRY, OVERLAP = sys.float_info.min, 1e-15, 1e-30
# The absolute error of a moment, and that of a covariance in units of the standard deviations.
MOMENT, COVARIANCE = 1e-14, 1e-13
# A purity costs the reference the square of its number of Gaussians.
MOST_TERMS_FOR_PURITY = 36


class Question(NamedTuple):
    """A call, how to make it, and its exact answer from a reference.

    The error allowed is `RELATIVE` of the answer, plus `absolute`, which may be a function of the
    reference.
    """

    call: str
    ask: Callable
    exact: Callable
    absolute: float | Callable = UNDERFLOW
    # Given the reference, whether the manual says that the question is refused.
    is_refused: Callable = lambda reference: False


def method(state, name, arguments, exact, read=lambda result: result, **tolerances):
    """The question `read(state.name(**arguments))`."""
    call = f"{name}({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"
    return Question(call, lambda: read(getattr(state, name)(**arguments)), exact, **tolerances)


def state_of(modes, steps):
    options = {"threads": 1, "progress": False, "max_seconds": 60}
    return sf.Engine("ubs", backend_options=options).run(program_of(modes, steps)).state


def flat(arrays):
    return np.concatenate([np.ravel(array) for array in arrays])


# Random arguments.


def some_modes(rng, state, most=3):
    return rng.sample(range(state.num_modes), rng.randint(1, min(state.num_modes, most)))


def pattern(rng, count):
    """At most three photons."""
    places = rng.choices(range(count), k=rng.choice([0, 1, 1, 2, 2, 3]))
    return [places.count(place) for place in range(count)]


def real_detectors(rng, state):
    """One or two detectors: the modes that each sees, their data, and the state's arguments."""
    modes = some_modes(rng, state)
    if len(modes) == 3 or (len(modes) == 2 and rng.random() < 0.4):
        modes = [modes[:2], *modes[2:]]
    own = [draw.detector(rng) for _ in modes]
    built = [getattr(detectors, kind)(**options) for kind, options in own]
    return modes, own, {"modes": modes, "detector": built}


def array_cutoff(state):
    return {1: 4, 2: 3}.get(state.num_modes, 2)


# Probabilities.


def herald_prob(rng, state, reference):
    return Question("herald_prob", lambda: state.herald_prob, lambda exact: exact.herald_prob)


def ideal_probability(name, detector, modes, readings, state):
    return method(
        state,
        name,
        {"pattern": readings, "modes": modes},
        lambda exact: exact.probability(readings, modes, [detector] * len(modes)),
    )


def fock_prob(rng, state, reference):
    modes = list(range(state.num_modes))
    return ideal_probability("fock_prob", COUNTER, modes, pattern(rng, len(modes)), state)


def marginal_fock_prob(rng, state, reference):
    modes = some_modes(rng, state, 2)
    return ideal_probability("fock_prob", COUNTER, modes, pattern(rng, len(modes)), state)


def click_prob(rng, state, reference):
    modes = some_modes(rng, state)
    return ideal_probability("click_prob", CLICKER, modes, rng.choices([0, 1], k=len(modes)), state)


def probabilities(rng, state, reference):
    modes, own, arguments = real_detectors(rng, state)
    readings = [draw.reading(rng, detector) for detector in own]
    return method(
        state,
        "probabilities",
        {"readings": readings, **arguments},
        lambda exact: exact.probability(readings, modes, own),
    )


def all_probabilities(rng, state, reference):
    """Counters of single modes without dark counts or saturation have the error of an array."""
    modes, own, arguments = real_detectors(rng, state)
    is_array = all(
        kind == "Counting" and set(options) <= {"efficiency"} and np.ndim(entry) == 0
        for (kind, options), entry in zip(own, modes)
    )
    return method(
        state,
        "all_probabilities",
        {**arguments, "cutoff": 3},
        lambda exact: exact.all_probabilities(modes, own, 3),
        absolute=ENTRY if is_array else UNDERFLOW,
    )


def total_photon_probs(rng, state, reference):
    modes = some_modes(rng, state)
    return method(
        state,
        "total_photon_probs",
        {"max_photons": 3, "modes": modes},
        lambda exact: exact.all_probabilities([modes], [COUNTER], 4),
    )


# Arrays.


def all_fock_probs(rng, state, reference):
    modes, cutoff = range(state.num_modes), array_cutoff(state)
    return method(
        state,
        "all_fock_probs",
        {"cutoff": cutoff},
        lambda exact: exact.all_probabilities(modes, [COUNTER] * len(modes), cutoff),
        absolute=ENTRY,
    )


def matrix_entries(rng, state, name, arguments, modes):
    """A few entries of a density matrix, which the call's text lists."""
    places = [tuple(rng.choices(range(arguments["cutoff"]), k=2 * len(modes))) for _ in range(5)]
    question = method(
        state,
        name,
        arguments,
        lambda exact: exact.elements([(place[::2], place[1::2]) for place in places], modes),
        lambda result: [result[place] for place in places],
        absolute=ENTRY,
    )
    return question._replace(call=f"{question.call} at {places}")


def dm(rng, state, reference):
    return matrix_entries(rng, state, "dm", {"cutoff": array_cutoff(state)}, range(state.num_modes))


def reduced_dm(rng, state, reference):
    modes = some_modes(rng, state, 2)
    arguments = {"modes": modes, "cutoff": 5 - len(modes)}
    return matrix_entries(rng, state, "reduced_dm", arguments, modes)


def ket(rng, state, reference):
    """The global phase is fixed by making the largest amplitude positive."""
    if (amplitudes := state.ket(cutoff=array_cutoff(state))) is None:
        return None
    rows = list(np.ndindex(amplitudes.shape))
    anchor = max(rows, key=lambda row: abs(amplitudes[row]))

    def exact_amplitudes(exact):
        column = exact.elements([(row, anchor) for row in rows], range(state.num_modes))
        return column / (gmpy2.sqrt(abs(column[rows.index(anchor)])) or 1)

    return Question(
        f"ket(cutoff={array_cutoff(state)})",
        lambda: amplitudes * np.exp(-1j * np.angle(amplitudes[anchor])),
        exact_amplitudes,
        ENTRY,
    )


# Moments.


def expectation(state, name, **arguments):
    """A moment that the reference has under the same name."""

    def exact(reference):
        return getattr(reference, name)(**arguments)

    return method(state, name, arguments, exact, absolute=MOMENT)


def mean_photon(rng, state, reference):
    mode = rng.randrange(state.num_modes)
    return method(
        state,
        "mean_photon",
        {"mode": mode},
        lambda exact: exact.number_expectation([mode]),
        absolute=MOMENT,
    )


def number_expectation(rng, state, reference):
    modes = rng.sample(range(state.num_modes), min(state.num_modes, 2))
    return expectation(state, "number_expectation", modes=modes)


def moment(rng, state, reference):
    create, other = pattern(rng, state.num_modes), pattern(rng, state.num_modes)
    return expectation(
        state, "moment", create=create, annihilate=rng.choice([create, other, other])
    )


def means(rng, state, reference):
    return method(state, "means", {}, lambda exact: exact.means_and_cov[0], absolute=MOMENT)


def cov(rng, state, reference):
    def allowed(exact):
        deviations = np.sqrt(np.array(exact.means_and_cov[1], complex).real.diagonal())
        return COVARIANCE * np.outer(deviations, deviations)

    return method(state, "cov", {}, lambda exact: exact.means_and_cov[1], absolute=allowed)


def quad_expectation(rng, state, reference):
    mode = rng.randrange(state.num_modes)
    return expectation(state, "quad_expectation", mode=mode, phi=draw.angle(rng))


def poly_quad_expectation(rng, state, reference):
    size = 2 * state.num_modes
    A, d = np.zeros((size, size)), np.zeros(size)
    for _ in range(rng.randint(1, 2)):
        i, j = rng.choices(range(size), k=2)
        A[i, j] = A[j, i] = rng.choice([1.0, -1.0, draw.ordinary(rng, -1, 1)])
    d[rng.randrange(size)] = draw.signed_size(rng)
    arguments = {"A": A.tolist(), "d": d.tolist(), "k": rng.choice([0.0, 0.5])}
    return expectation(state, "poly_quad_expectation", **arguments, phi=draw.phase(rng))


def correlations(rng, state, reference):
    """A covariance has the error of the mean product of its two readings."""
    modes, own, arguments = real_detectors(rng, state)
    if rng.random() < 0.4:
        own, arguments = [COUNTER] * len(modes), {"modes": modes}
    moments = functools.cache(lambda exact: exact.reading_moments(modes, own))
    return method(
        state,
        "correlations",
        arguments,
        lambda exact: flat(moments(exact)[::2]),
        flat,
        absolute=lambda exact: RELATIVE * abs(flat([[0] * len(modes), moments(exact)[1]])) + MOMENT,
    )


# Phase space and overlaps.


def parity_expectation(rng, state, reference):
    question = expectation(state, "parity_expectation", modes=some_modes(rng, state))
    return question._replace(absolute=ENTRY)


def marginal(rng, state, reference):
    """The density of a quadrature is the factor by which its herald changes that of the others."""
    mode, x, phi = rng.randrange(state.num_modes), draw.signed_size(rng, 2), draw.angle(rng)
    steps = [*reference.steps, ("MeasureHomodyne", [phi, x], [mode])]

    def density(exact):
        heralded = MixedReference(state.num_modes, steps, exact.accuracy, exact.nudge)
        return [heralded.herald_prob / exact.herald_prob]

    arguments = {"mode": mode, "xvec": [x], "phi": phi}
    return method(state, "marginal", arguments, density, absolute=ENTRY)


def distribution(rng, state, reference):
    modes = some_modes(rng, state, 2)
    patterns = state.distribution(2, modes=modes).patterns.tolist
    return Question(
        f"distribution(2, modes={modes})",
        lambda: state.distribution(2, modes=modes).probabilities,
        lambda exact: [exact.probability(row, modes, [COUNTER] * len(modes)) for row in patterns()],
    )


def wigner(rng, state, reference):
    mode = rng.randrange(state.num_modes)
    xs, p = [0.0, draw.ordinary(rng, -2, 2)], draw.signed_size(rng, 2)
    return method(
        state,
        "wigner",
        {"mode": mode, "xvec": xs, "pvec": [p]},
        lambda exact: [exact.wigner(mode, x, p) for x in xs],
        absolute=ENTRY,
    )


def purity(rng, state, reference):
    if reference.term_count > MOST_TERMS_FOR_PURITY:
        return None
    modes = some_modes(rng, state)
    return method(state, "purity", {"modes": modes}, lambda exact: exact.purity(modes))


def is_pure(rng, state, reference):
    """True must mean that 1 − tr ρ² is lost in a double, and False that it is not exactly 0."""
    if reference.term_count > MOST_TERMS_FOR_PURITY:
        return None
    impurity = functools.cache(lambda exact: abs(1 - exact.purity(range(state.num_modes))))
    if state.is_pure:
        return Question("is_pure is True: 1 − purity", lambda: 0.0, impurity, ENTRY)
    return Question(
        "is_pure", lambda: False, lambda exact: impurity(exact) < gmpy2.exp2(-exact.accuracy / 2)
    )


def fidelity_with_array(rng, state, reference):
    modes = some_modes(rng, state, 2)
    other = draw.unit_vector(rng, (3,) if len(modes) == 1 else (2, 2)).tolist()
    arguments = {"other_state": other, "mode": modes}
    return method(
        state, "fidelity", arguments, lambda exact: exact.fidelity(other, modes), absolute=ENTRY
    )


def fidelity_with_cat(rng, state, reference):
    mode, steps = rng.randrange(state.num_modes), [("Catstate", draw.cat(rng), [0])]

    def exact_fidelity(exact):
        return exact.overlap(MixedReference(1, steps, exact.accuracy, exact.nudge), [mode], [0])

    call = f"fidelity(state_of(1, {steps}), {mode})"
    return Question(call, lambda: state.fidelity(state_of(1, steps), mode), exact_fidelity, OVERLAP)


def fidelity_vacuum(rng, state, reference):
    origin = [0.0] * state.num_modes
    return method(state, "fidelity_vacuum", {}, lambda exact: exact.fidelity_coherent(origin))


def fidelity_coherent(rng, state, reference):
    alphas = [draw.point(rng) for _ in range(state.num_modes)]
    arguments = {"alpha_list": alphas}
    return method(
        state, "fidelity_coherent", arguments, lambda exact: exact.fidelity_coherent(alphas)
    )


QUESTIONS = [
    *(herald_prob, fock_prob, marginal_fock_prob, click_prob, probabilities, all_probabilities),
    *(total_photon_probs, all_fock_probs, dm, reduced_dm, ket),
    *(mean_photon, number_expectation, moment, means, cov, quad_expectation),
    *(poly_quad_expectation, correlations, parity_expectation, wigner, purity, is_pure),
    *(marginal, distribution),
    *(fidelity_with_array, fidelity_with_cat, fidelity_vacuum, fidelity_coherent),
]
