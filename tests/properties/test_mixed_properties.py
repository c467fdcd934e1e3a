"""Every answer and gradient, on circuits that mix all features, against a reference with no cutoff.

An answer may be off by what docs/limits.md allows, which includes what the reference shows a change
of the parameters in their last digit to cause. For a longer run than pytest's, over the seeds from
START up to STOP:

    python tests/properties/test_mixed_properties.py START STOP

It prints each wrong answer and each refusal with its circuit. `--shrink` also prints that circuit
without the steps that the fault does not need. Each circuit is asked half of the questions, unless
`--all` or `--only QUESTION ...` is given. To look at a circuit, paste it into `state_of(*circuit)`
and `MixedReference(*circuit)`, or into `check(circuit, seed)`. The seed fixes the questions.
"""

import argparse
import functools
import itertools
import random
import sys
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from mixed_circuits import mixed_circuit
from mixed_gradients import DEVICE_QUESTIONS
from mixed_questions import QUESTIONS, RELATIVE, state_of
from mixed_reference import MixedReference

import sf_ubs

EVERY_QUESTION = {question.__name__: question for question in QUESTIONS + DEVICE_QUESTIONS}
# The reference's accuracies, in bits. The first settles most answers, and the last any double.
QUICK, CAREFUL, FINAL = 130, 400, 1200
# The careful reference leaves less than this of an exact zero.
ZERO = 1e-100
# Random changes in the last digit, each both ways.
NUDGES = (1, -1, 2, -2, 3, -3, 4, -4)
# A herald vanishes by interference if a nudge changes its chance by this part.
UNSTEADY_HERALD = 0.01
# More circuits with fewer questions each find more, since a fault seldom spoils only one answer.
SHARE_ASKED = 0.5
SEEDS_IN_TESTS = 24


class Fault(NamedTuple):
    """`kind` is "wrong", "refused" for a `UBSError`, or "crashed" for any other exception."""

    kind: str
    question: str
    details: str


def doubles(values):
    return np.ravel(np.array(values, object)).astype(complex)


def shown(value):
    return repr(complex(value) if value.imag else float(value.real))


class Trial:
    """One circuit, with its references, the questions that it was asked, and the faults found."""

    def __init__(self, circuit, seed):
        self.circuit, self.seed, self.asked, self.faults = circuit, seed, [], []
        self.reference = functools.cache(functools.partial(MixedReference, *circuit))

    def report(self):
        lines = [f"  {fault.kind} {fault.question}: {fault.details}" for fault in self.faults]
        return "\n".join([f"seed {self.seed}: {self.circuit!r}", *lines])

    def note_exception(self, name, call, error):
        kind = "refused" if isinstance(error, sf_ubs.UBSError) else "crashed"
        self.faults.append(Fault(kind, name, f"{call}: {error!r}"))

    def _herald_changes(self, first, second):
        one, other = self.reference(*first).herald_prob, self.reference(*second).herald_prob
        return not abs(one - other) < UNSTEADY_HERALD * abs(other)

    def is_impossible(self):
        """An impossible herald has only the rings' echo, which changes with their accuracy."""
        pairs = ((QUICK,), (QUICK + 24,)), ((CAREFUL,), (FINAL,))
        return all(self._herald_changes(*pair) for pair in pairs)

    def is_unsteady(self):
        """Whether the last digits of the parameters decide the chance of the heralds."""
        return any(self._herald_changes((CAREFUL,), (CAREFUL, nudge)) for nudge in NUDGES)

    def run(self):
        """The state, or None if there is none to ask. Judges whether the heralds are possible."""
        try:
            state = state_of(*self.circuit)
        except Exception as error:
            is_herald = isinstance(error, sf_ubs.ImpossibleHeraldError)
            if not (is_herald and (self.is_impossible() or self.is_unsteady())):
                chance = self.reference(CAREFUL).herald_prob
                self.note_exception("run", f"heralds of chance {chance:.6g}", error)
            return None
        if not self.is_impossible():
            return state
        if self._herald_changes((CAREFUL, 1), (FINAL, 1)):
            self.faults.append(Fault("wrong", "run", "impossible heralds were accepted"))
        return None

    def _errors(self, question, got, accuracy):
        """The exact entries, the errors of `got`, and those allowed for exact parameters."""
        reference, absolute = self.reference(accuracy), question.absolute
        expected = doubles(question.exact(reference))
        absolute = doubles(absolute(reference) if callable(absolute) else absolute).real
        allowed = np.maximum(RELATIVE * abs(expected), absolute)
        if accuracy > QUICK:
            allowed = np.where((got == 0) & (abs(expected) < ZERO), ZERO, allowed)
        return expected, abs(got - expected), allowed

    def mismatch(self, question, got):
        """Describe the worst entry of `got`, if neither the tolerance nor the nudges explain it.

        The reference's accuracy is raised until it is clear that the error is not its own.
        """
        rough, error, plain = self._errors(question, got, QUICK)
        if (error <= plain).all():
            return None
        for settled, higher in itertools.pairwise([QUICK, CAREFUL, FINAL]):
            expected, error, plain = self._errors(question, got, higher)
            if ((error <= plain) | (abs(rough - expected) < 1e-6 * error)).all():
                break
            settled, rough = higher, expected
        allowed = plain
        for nudge in NUDGES:
            if not (error <= allowed).all():
                nudged = doubles(question.exact(self.reference(settled, nudge)))
                allowed = np.fmax(allowed, plain + abs(nudged - rough))
        if (error <= allowed).all():
            return None
        worst = max(np.flatnonzero(~(error <= allowed)), key=lambda k: error[k] / allowed[k])
        return (
            f"entry {worst} is {shown(got[worst])}, expected {shown(expected[worst])}, "
            f"off by {error[worst]:.2g} where {allowed[worst]:.2g} is allowed"
        )

    def ask(self, state, name):
        rng, question = random.Random(f"{self.seed} {name}"), None
        try:
            if (question := EVERY_QUESTION[name](rng, state, self.reference(QUICK))) is None:
                return
            self.asked.append(name)
            got = doubles(question.ask())
        except Exception as error:
            is_refusal = question and isinstance(error, sf_ubs.UBSError)
            if not (is_refusal and question.is_refused(self.reference(CAREFUL))):
                self.note_exception(name, question.call if question else "", error)
            return
        with np.errstate(all="ignore"):
            if mismatch := self.mismatch(question, got):
                self.faults.append(Fault("wrong", name, f"{question.call}: {mismatch}"))


def check(circuit, seed, names=None):
    """Ask the named questions about one circuit, or the seed's share of all. Gives the `Trial`."""
    trial, rng = Trial(circuit, seed), random.Random(f"{seed} share")
    if names is None:
        names = [name for name in EVERY_QUESTION if rng.random() < SHARE_ASKED]
    with warnings.catch_warnings():
        # Those of a probability below the range of a double are the manual's. NumPy's are faults.
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", ".* encountered in", RuntimeWarning)
        if (state := trial.run()) is not None:
            for name in names:
                trial.ask(state, name)
    return trial


def shrunk(trial):
    """The trial of the first fault's question, without the steps that the fault does not need."""
    kind, name, _ = trial.faults[0]
    modes, steps = trial.circuit
    for place in reversed(range(len(steps))):
        fewer = steps[:place] + steps[place + 1 :]
        other = check((modes, fewer), trial.seed, {name} - {"run"})
        if any(fault[:2] == (kind, name) for fault in other.faults):
            trial, steps = other, fewer
    return trial


def test_answers_are_exact():
    trials = [check(mixed_circuit(seed), seed) for seed in range(SEEDS_IN_TESTS)]
    if reports := [trial.report() for trial in trials if trial.faults]:
        pytest.fail("\n".join(reports), pytrace=False)
    assert {name for trial in trials for name in trial.asked} == set(EVERY_QUESTION)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("start", type=int, help="the first seed")
    parser.add_argument("stop", type=int, help="the seed after the last")
    parser.add_argument("--shrink", action="store_true", help="also print a smaller circuit")
    parser.add_argument("--all", action="store_true", help="ask every question, not half of them")
    parser.add_argument("--only", nargs="+", choices=EVERY_QUESTION, metavar="QUESTION")
    options = parser.parse_args()
    seeds, start = range(options.start, options.stop), time.process_time()
    asked, faults, failed = Counter(), Counter(), []
    for seed in seeds:
        trial = check(mixed_circuit(seed), seed, EVERY_QUESTION if options.all else options.only)
        asked.update(["run", *trial.asked])
        faults.update(fault[:2] for fault in trial.faults)
        if trial.faults:
            failed.append(seed)
            print(trial.report(), flush=True)
            if options.shrink and (smaller := shrunk(trial)) is not trial:
                print("shrunk", smaller.report(), flush=True)
    each = (time.process_time() - start) / len(seeds)
    print(f"\n{len(seeds)} circuits at {each:.2f} s each. Seeds with a fault: {failed}\n")
    kinds = ("wrong", "refused", "crashed")
    print(f"{'question':24}", *(f"{title:>8}" for title in ("asked", *kinds)))
    for name, count in asked.items():
        print(f"{name:24} {count:8}", *(f"{faults[kind, name]:8}" for kind in kinds))
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
