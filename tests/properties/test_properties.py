"""Every answer of a state, on delicate random circuits, against the exact reference.

An answer may be off by 1e-9 of its size, plus what a change of the parameters in their last digit
explains. For a longer run than pytest's:

    python tests/properties/test_properties.py --circuits 20000 --start 0

To look at one circuit, paste it into `check(circuit, seed)`. The seed fixes the questions.
"""

import argparse
import itertools
import math
import random
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pytest
import strawberryfields as sf
from delicate_circuits import (
    CHANNELS,
    DETECTORS,
    GATES,
    PREPARATIONS,
    angle,
    delicate_circuit,
    program_of,
    strength,
)
from exact_reference import Reference, patterns_of

import sf_ubs

RELATIVE = 1e-9
# Absolute errors. The first is all that a probability gets.
ZERO, ENTRY, WIGNER = 1e-100, 1e-13, 1e-11
# Three random nudges, each both ways: at the edge of the physical states only one way has effect.
NUDGES, NUDGE_FACTOR = (1, -1, 2, -2, 3, -3), 30
IMPURE = 1e-25
# A herald may be called impossible if it is rarer than this, or if nudges change it by this part.
RAREST_HERALD, UNSTEADY_HERALD = 1e-26, 0.01
# The refusals of docs/limits.md, by their messages, and the part of all circuits that may meet one.
LIMITS = {
    "time or memory": "is estimated to take",
    "squeezing above r = 17": "Squeezing must be at most|total gain",
    "a large gain undone": "undoes a gain",
    "too many photons in a mode": "photons in one mode",
}
MOST_REFUSED = 0.02
CHUNKS, CHUNK_SIZE = 4, 50


class Failure(NamedTuple):
    question: str
    call: str
    got: Any
    expected: Any
    allowed: float = 0.0

    @property
    def is_residue(self):
        """Whether the error is of the size of a squared rounding error. It fails all the same."""
        return isinstance(self.got, np.floating) and abs(self.got - self.expected) < 1e-28


class Question(NamedTuple):
    """A method's arguments, the exact answer from a `Reference`, and what to read of a result."""

    arguments: dict
    exact: Callable
    read: Callable = lambda result: result


@dataclass
class Trial:
    """One circuit: its state and reference, the choice of questions, and what came of them."""

    circuit: tuple
    seed: int
    model: type = Reference
    state: Any = None
    failures: list = field(default_factory=list)
    refusals: list = field(default_factory=list)
    notes: list = field(default_factory=list)
    asked: list = field(default_factory=list)

    def __post_init__(self):
        self.rng = random.Random(self.seed)
        self.reference = cache(lambda nudge: self.model(*self.circuit, nudge))
        self.exact = self.reference(0)
        self.count = self.exact.num_modes
        # The size of arrays of all modes.
        self.cutoff = {1: 4, 2: 3}.get(self.count, 2)

    def report(self):
        lines = [f"seed {self.seed}: {self.circuit!r}"]
        lines += [
            f"  {failure.question}{failure.call}: got {failure.got}, "
            f"expected {failure.expected}, allowed {failure.allowed:.3g}"
            for failure in self.failures
        ]
        return "\n".join(lines)

    def compare(self, name, call, got, exact, absolute):
        """Note the worst entry of `got`, if rounding and nudges do not explain its error."""
        got, expected = np.ravel(got), np.ravel(exact(self.exact))
        if got.shape != expected.shape:
            self.failures.append(Failure(name, call, got, expected))
            return
        error, plain = np.abs(got - expected), RELATIVE * np.abs(expected) + absolute
        allowed = plain
        for nudge in NUDGES:
            # Where a nudge makes the heralds impossible, it explains any answer.
            if (error <= allowed).all() or self.reference(nudge).herald_prob < ZERO:
                return
            change = np.abs(np.ravel(exact(self.reference(nudge))) - expected)
            allowed = np.maximum(allowed, plain + NUDGE_FACTOR * change)
        if not (error <= allowed).all():
            worst = np.argmax(error / allowed)
            call += f"[{worst}]" * (len(got) > 1)
            self.failures.append(Failure(name, call, got[worst], expected[worst], allowed[worst]))

    def stopped(self, name, call, error):
        """Note an exception, which is a failure unless it is one of the documented limits."""
        limits = [limit for limit, words in LIMITS.items() if re.search(words, str(error))]
        if limits and isinstance(error, sf_ubs.UBSError):
            self.refusals.append(f"{name}: {limits[0]}")
        else:
            self.failures.append(Failure(name, call, repr(error), "an answer"))

    # Random arguments.

    def mode(self):
        return self.rng.randrange(self.count)

    def modes(self, most=4):
        """Some modes, in any order."""
        return self.rng.sample(range(self.count), self.rng.randint(1, min(self.count, most)))

    def pattern(self, modes):
        total = self.rng.choice([0, 1, 1, 2, 2, 3])
        return list(self.rng.choice(patterns_of(total, modes)))

    def below_cutoff(self):
        return list(itertools.product(range(self.cutoff), repeat=self.count))


# Questions. Each takes a `Trial`, and gives None where it is not defined.


def fock_prob(trial, method, marginal):
    modes = trial.modes() if marginal else None
    pattern = trial.pattern(len(modes) if marginal else trial.count)
    arguments = {"pattern": pattern, "modes": modes, "method": method}
    return Question(arguments, lambda exact: exact.fock_prob(pattern, modes))


def fock_probs(trial):
    rows = [trial.pattern(trial.count) for _ in range(3)]
    return Question({"patterns": rows}, lambda exact: [exact.fock_prob(row) for row in rows])


def click_prob(trial, method):
    modes = trial.modes()
    pattern = [trial.rng.randint(0, 1) for _ in modes]
    arguments = {"pattern": pattern, "modes": modes, "method": method}
    return Question(arguments, lambda exact: exact.click_prob(pattern, modes))


def all_probabilities(trial):
    modes = trial.modes()
    rows = list(itertools.product((0, 1), repeat=len(modes)))
    arguments = {"modes": modes, "detector": "threshold"}
    return Question(
        arguments, lambda exact: [exact.click_prob(row, modes) for row in rows], np.ravel
    )


def distribution(trial):
    most = 2 if trial.count < 4 else 1
    rows = sorted(n for total in range(most + 1) for n in patterns_of(total, trial.count))

    def read(result):
        table = dict(zip(map(tuple, result.patterns.tolist()), result.probabilities))
        assert sorted(table) == rows, "other patterns than those asked for"
        assert abs(result.left_out + sum(table.values()) - 1) <= RELATIVE, "the sum is not 1"
        return [table[row] for row in rows]

    return Question({"max_photons": most}, lambda exact: list(map(exact.fock_prob, rows)), read)


def total_photon_probs(trial):
    modes = trial.modes()
    most = 3 if len(modes) == 1 else 2
    return Question(
        {"max_photons": most, "modes": modes},
        lambda exact: [exact.total_photon_prob(total, modes) for total in range(most + 1)],
    )


def all_fock_probs(trial):
    rows = trial.below_cutoff()
    return Question({"cutoff": trial.cutoff}, lambda exact: list(map(exact.fock_prob, rows)))


def trace(trial):
    rows = trial.below_cutoff()
    return Question({"cutoff": trial.cutoff}, lambda exact: sum(map(exact.fock_prob, rows)))


def ket(trial):
    """The global phase is fixed by making the largest amplitude positive."""
    if not trial.state.is_pure:
        return None
    anchor = max(trial.below_cutoff(), key=trial.exact.fock_prob)
    rows = [anchor, *trial.rng.sample(trial.below_cutoff(), 3)]

    def amplitudes(exact):
        largest = math.sqrt(max(exact.fock_prob(anchor), ZERO))
        return [exact.element(row, anchor) / largest for row in rows]

    def read(result):
        return [result[row] * np.exp(-1j * np.angle(result[anchor])) for row in rows]

    return Question({"cutoff": trial.cutoff}, amplitudes, read)


def density_matrix(trial, marginal):
    modes = trial.modes(most=2) if marginal else None
    cutoff, count = (3, len(modes)) if marginal else (trial.cutoff, trial.count)
    places = [tuple(trial.rng.choices(range(cutoff), k=2 * count)) for _ in range(3)]
    return Question(
        {"cutoff": cutoff} | ({"modes": modes} if marginal else {}),
        lambda exact: [exact.element(place[::2], place[1::2], modes) for place in places],
        lambda result: [result[place] for place in places],
    )


def moment(trial):
    create, annihilate = trial.pattern(trial.count), trial.pattern(trial.count)
    arguments = {"create": create, "annihilate": trial.rng.choice([create, annihilate])}
    return Question(arguments, lambda exact: exact.moment(**arguments))


def mean_photon(trial):
    mode = trial.mode()
    return Question({"mode": mode}, lambda exact: exact.number_expectation([mode]))


def number_expectation(trial):
    modes = trial.modes(most=2)
    return Question({"modes": modes}, lambda exact: exact.number_expectation(modes))


def parity_expectation(trial):
    modes = trial.modes()
    return Question({"modes": modes}, lambda exact: exact.parity_expectation(modes))


def quad_expectation(trial):
    arguments = {"mode": trial.mode(), "phi": angle(trial.rng)}
    return Question(arguments, lambda exact: exact.quad_expectation(**arguments))


def poly_quad_expectation(trial):
    rng, size = trial.rng, 2 * trial.count
    A, d = np.zeros((size, size)), np.zeros(size)
    for _ in range(rng.randint(1, 2)):
        i, j = rng.choices(range(size), k=2)
        A[i, j] = A[j, i] = rng.choice([1.0, -1.0, rng.uniform(-1, 1)])
    d[rng.randrange(size)] = rng.choice([0.0, rng.uniform(-1, 1)])
    arguments = {"A": A.tolist(), "d": d.tolist(), "k": rng.choice([0.0, 0.5]), "phi": angle(rng)}
    return Question(arguments, lambda exact: exact.poly_quad_expectation(**arguments))


def wigner(trial):
    rng = random.Random(trial.seed)
    mode = rng.randrange(trial.count)
    xs, ps = [0.0, rng.uniform(0.1, 2)], [-rng.uniform(0.1, 2), rng.choice([0.0, 0.3])]
    return Question(
        {"mode": mode, "xvec": xs, "pvec": ps},
        lambda exact: np.array([[exact.wigner(mode, x, p) for x in xs] for p in ps]),
    )


def fidelity(trial):
    rng, mode = trial.rng, trial.mode()
    other = np.array([rng.choice([0, 1, complex(rng.gauss(), rng.gauss())]) for _ in range(3)])
    other = (other / np.linalg.norm(other)).tolist() if other.any() else [0.0, 1.0]
    return Question({"other_state": other, "mode": mode}, lambda exact: exact.fidelity(other, mode))


def fidelity_vacuum(trial):
    return Question({}, lambda exact: exact.fock_prob([0] * trial.count))


def fidelity_coherent(trial):
    alphas = [complex(strength(trial.rng), strength(trial.rng)) / 2 for _ in range(trial.count)]
    return Question({"alpha_list": alphas}, lambda exact: exact.fidelity_coherent(alphas))


def histories(trial):
    """For each mode, the names of the operations on it."""
    modes, steps = trial.circuit
    found = {mode: [] for mode in range(modes)}
    for name, _, where in steps:
        for mode in where:
            found.setdefault(mode, []).extend([name.removesuffix(".H")] * (name != "New"))
    return list(found.values())


def generating_function(trial):
    """Defined if no light is thrown away. A measured mode that is prepared again may be refused."""
    lines = histories(trial)
    before = [a for line in lines for a, b in itertools.pairwise(line) if b in PREPARATIONS]
    if any("Del" in line for line in lines) or not set(before) <= set(DETECTORS):
        return None
    # These two are not one definite gate on vacuum, so they only have a meaning at x = 0.
    x = [
        0.0
        if line[:1] in (["Thermal"], ["Gaussian"])
        else trial.rng.choice([0.0, 1e-6, trial.rng.uniform(-0.5, 0.9), trial.rng.uniform(0, 0.9)])
        for line in lines
    ]
    arguments = {"x": x, "pattern": trial.pattern(trial.count)}
    if before:
        try:
            trial.state.generating_function(**arguments)
        except sf_ubs.InvalidInputError:
            trial.notes.append("generating_function refuses a second preparation")
            return None
    return Question(arguments, lambda exact: exact.generating_function(**arguments))


def symplectic(trial):
    """Defined for gates on pure inputs."""
    inputs = {"Vacuum", "Fock", "Coherent", "Squeezed", "DisplacedSqueezed", *GATES}
    if all(set(line[:1]) <= inputs and set(line[1:]) <= set(GATES) for line in histories(trial)):
        return Question({}, Reference.symplectic)
    return None


def sample(trial, detector):
    """No drawn pattern is impossible. Of a large pattern, only the clicks are checked."""
    modes, once = trial.modes(), np.eye(trial.count, dtype=int).tolist()
    if sum(trial.exact.moment(row, row).real for row in once) > 6:
        return None

    def impossible(row):
        small = detector == "pnr" and sum(row) <= 4
        return (trial.exact.fock_prob if small else trial.exact.click_prob)(row, modes) < ZERO

    def read(result):
        assert result.shape == (4, len(modes)), f"the shape is {result.shape}"
        return [row for row in result.tolist() if impossible(row)]

    arguments = {"shots": 4, "modes": modes, "detector": detector, "seed": trial.seed}
    return Question(arguments, lambda exact: [], read)


# (method or property of the state, absolute error allowed, question)
QUESTIONS = [
    ("herald_prob", ZERO, lambda trial: Question({}, lambda exact: exact.herald_prob)),
    ("fock_prob", ZERO, partial(fock_prob, method="auto", marginal=False)),
    ("fock_prob", ZERO, partial(fock_prob, method="auto", marginal=True)),
    ("fock_prob", ZERO, partial(fock_prob, method="generating", marginal=False)),
    ("fock_prob", ZERO, partial(fock_prob, method="generating", marginal=True)),
    ("fock_probs", ZERO, fock_probs),
    ("click_prob", ZERO, partial(click_prob, method="auto")),
    ("click_prob", ZERO, partial(click_prob, method="generating")),
    ("distribution", ZERO, distribution),
    ("total_photon_probs", ZERO, total_photon_probs),
    ("generating_function", ZERO, generating_function),
    ("all_fock_probs", ENTRY, all_fock_probs),
    ("trace", ENTRY, trace),
    ("ket", ENTRY, ket),
    ("dm", ENTRY, partial(density_matrix, marginal=False)),
    ("reduced_dm", ENTRY, partial(density_matrix, marginal=True)),
    ("moment", ENTRY, moment),
    ("mean_photon", ENTRY, mean_photon),
    ("number_expectation", ENTRY, number_expectation),
    ("parity_expectation", ENTRY, parity_expectation),
    ("quad_expectation", ENTRY, quad_expectation),
    ("poly_quad_expectation", ENTRY, poly_quad_expectation),
    ("wigner", WIGNER, wigner),
    ("fidelity", ENTRY, fidelity),
    ("fidelity_vacuum", ENTRY, fidelity_vacuum),
    ("fidelity_coherent", ENTRY, fidelity_coherent),
    ("symplectic", ENTRY, symplectic),
    ("sample", ZERO, partial(sample, detector="pnr")),
    ("sample", ZERO, partial(sample, detector="threshold")),
    ("all_probabilities", ZERO, all_probabilities),
]


def run(trial):
    """Run the program, and judge whether its heralds were rightly refused or accepted."""
    herald = trial.exact.herald_prob
    engine = sf.Engine("ubs", backend_options={"threads": 1, "progress": False})
    program = program_of(*trial.circuit)
    try:
        state = engine.run(program).state
    except sf_ubs.ImpossibleHeraldError:
        changes = (abs(trial.reference(nudge).herald_prob - herald) for nudge in NUDGES)
        if herald < RAREST_HERALD or any(change > UNSTEADY_HERALD * herald for change in changes):
            trial.notes.append("heralds rightly refused")
        else:
            trial.failures.append(Failure("possible herald", "", "ImpossibleHeraldError", herald))
    except Exception as error:
        trial.stopped("run", "", error)
    else:
        if herald < ZERO:
            got = state.herald_prob
            trial.failures.append(Failure("impossible herald", "", got, "ImpossibleHeraldError"))
        else:
            trial.state = state


def check_purity(trial):
    trial.asked.append("is_pure")
    try:
        pure = trial.state.is_pure
    except Exception as error:
        trial.stopped("is_pure", "", error)
        return
    if pure:
        trial.compare("is_pure", " (impurity)", 0.0, Reference.impurity, IMPURE)
    else:
        trial.compare("is_pure", "", 0.0, lambda exact: float(abs(exact.impurity()) < ZERO), 0)


def ask(trial, name, absolute, choose):
    call = ""
    try:
        if (question := choose(trial)) is None:
            return
        trial.asked.append(name)
        call = f"({', '.join(f'{key}={value!r}' for key, value in question.arguments.items())})"
        member = getattr(trial.state, name)
        got = question.read(member(**question.arguments) if callable(member) else member)
    except Exception as error:
        trial.stopped(name, call, error)
    else:
        trial.compare(name, call, got, question.exact, absolute)


def check(circuit, seed):
    """Ask every question about one circuit, and return the `Trial`."""
    trial = Trial(circuit, seed)
    run(trial)
    if trial.state is not None:
        check_purity(trial)
        for row, question in enumerate(QUESTIONS):
            trial.rng.seed(f"{seed} {row}")
            ask(trial, *question)
    return trial


@pytest.mark.parametrize("chunk", range(CHUNKS))
def test_answers_are_exact_or_refused(chunk):
    reports, refused = [], 0
    for seed in range(chunk * CHUNK_SIZE, (chunk + 1) * CHUNK_SIZE):
        trial = check(delicate_circuit(seed), seed)
        reports += [trial.report()] * bool(trial.failures)
        refused += bool(trial.refusals)
    if reports:
        pytest.fail("\n".join(reports), pytrace=False)
    assert refused <= MOST_REFUSED * CHUNK_SIZE


def test_the_circuits_use_every_operation():
    circuits = map(delicate_circuit, range(CHUNKS * CHUNK_SIZE))
    used = {name.removesuffix(".H") for _, steps in circuits for name, _, _ in steps}
    assert used == {*PREPARATIONS, *GATES, *CHANNELS, *DETECTORS, "New", "Del"}
    host_names = {"New": "_New_modes", "Del": "_Delete"}
    # Other tests have these.
    used |= {"InWavepacket", "Measure", "Mismatch", "MeasureHomodyne", "MeasureHeterodyne"}
    used |= {"Ket", "DensityMatrix", "Catstate", "GKP", "MSgate"}
    assert {host_names.get(name, name) for name in used} == sf.compilers.compiler_db[
        "ubs"
    ].primitives


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--circuits", type=int, default=1000, help="how many to draw")
    parser.add_argument("--start", type=int, default=0, help="the first seed")
    options = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    asked, failures, residues, refusals, notes = (Counter() for _ in range(5))
    failed, refused, start = 0, 0, time.process_time()
    for seed in range(options.start, options.start + options.circuits):
        trial = check(delicate_circuit(seed), seed)
        if trial.failures:
            print(trial.report(), flush=True)
        failed, refused = failed + bool(trial.failures), refused + bool(trial.refusals)
        asked.update(trial.asked)
        failures.update(failure.question for failure in trial.failures)
        residues.update(failure.question for failure in trial.failures if failure.is_residue)
        refusals.update(trial.refusals)
        notes.update(trial.notes)
    each = 1000 * (time.process_time() - start) / options.circuits
    print(f"\n{options.circuits} circuits at {each:.0f} ms: {failed} failed, {refused} met a limit")
    print(f"\n{'question':24}{'asked':>8}{'failed':>8}{'of which by under 1e-28':>26}")
    for name in asked | failures:
        print(f"{name:24}{asked[name] or options.circuits:8}{failures[name]:8}{residues[name]:26}")
    for title, counts in (("Refusals", refusals), ("Notes", notes)):
        print(
            f"\n{title}", *(f"{count:8}  {what}" for what, count in counts.most_common()), sep="\n"
        )
    return int(failed > 0 or refused > MOST_REFUSED * options.circuits)


if __name__ == "__main__":
    sys.exit(main())
