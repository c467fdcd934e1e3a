"""Derivatives on delicate random circuits, against difference quotients of the exact reference.

For a longer run than pytest's: python tests/properties/test_gradient_properties.py 5000
"""

import random
import sys

import numpy as np
import pytest
from delicate_circuits import delicate_circuit
from exact_reference import Moved, Reference, precise
from test_properties import NUDGE_FACTOR, NUDGES, RAREST_HERALD

import sf_ubs
from sf_ubs._answers.heralds import require_possible_heralds
from sf_ubs._gradients.jacobian import as_outputs, jacobian
from sf_ubs._gradients.slots import without_zeros
from sf_ubs._gradients.trainable import on_fresh_rows
from sf_ubs._model.circuit import Circuit
from sf_ubs._model.observables import factors
from sf_ubs._model.operations import OPERATIONS, Parameter
from sf_ubs._model.readouts import PNR, THRESHOLD
from sf_ubs._model.record import Detection
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._strawberryfields.operations import MEASUREMENTS

# A slope may be off by this much of itself, by this much of the result, and by this much.
OF_SLOPE, OF_RESULT, ABSOLUTE = 1e-9, 1e-11, 1e-14


def event_of(name, arguments, modes):
    if name in MEASUREMENTS:
        return Detection(tuple(modes), arguments, MEASUREMENTS[name](None))
    values = [np.pi / 2] if name.startswith("Fourier") else arguments
    return OPERATIONS[name.removesuffix(".H")].step(values, modes, inverse=name.endswith(".H"))


@precise
def exact_slopes(circuit, slot, change, nudge, *question):
    (modes, steps), (place, index) = circuit, slot
    name, arguments, where = steps[place]
    moved = [*arguments[:index], Moved(arguments[index], change), *arguments[index + 1 :]]
    other = [*steps[:place], (name, moved, where), *steps[place + 1 :]]
    here, there = (
        Reference(modes, own, nudge).unrounded_means(*question) for own in (steps, other)
    )
    return here.astype(float), ((there - here) / change).astype(float)


def check(seed):
    """A report of what is wrong, "" if nothing is, or None if the circuit has nothing to ask."""
    circuit = modes, steps = delicate_circuit(seed)
    if any(name.removesuffix(".H") not in OPERATIONS | MEASUREMENTS for name, _, _ in steps):
        return None
    events, rng = [event_of(*step) for step in steps], random.Random(seed)
    slots = [
        (place, index)
        for place, (name, arguments, _) in enumerate(steps)
        for index, value in enumerate(arguments)
        if isinstance(value, float) and name not in MEASUREMENTS
    ]
    if not slots or Reference(*circuit).herald_prob < RAREST_HERALD:
        return None
    slot, mode, photons = rng.choice(slots), rng.randrange(modes), rng.randrange(3)
    rows, placed, outputs = on_fresh_rows(without_zeros(events, [slot]), modes)
    whole = Circuit(rows, is_trainable=True).run(*placed).experiment(outputs)
    resources = Resources(threads=1)
    try:
        require_possible_heralds(whole, resources)
    except sf_ubs.ImpossibleHeraldError:
        return None
    several = [
        factors.product_of([factors.projector((mode,), PNR, photons)]),
        factors.product_of([factors.projector((mode,), THRESHOLD, 1)]),
        factors.photon_product([(mode,)]),
        factors.quadrature(mode, 1 + 0j),
    ]
    step = events[slot[0]]
    is_full = step.operation.parameters[slot[1]] is Parameter.TRANSMISSION and step.values[slot[1]]
    change = (-1 if is_full else 1) * 2.0**-300
    values, expected = exact_slopes(circuit, slot, change, 0, mode, photons)
    try:
        sums = as_outputs(factors.as_sums(several), 4)
        found = jacobian(whole, [slot], sums, 4, resources)[slot]
    except sf_ubs.InvalidInputError as error:
        return "" if np.abs(expected).max() > 1e25 else f"seed {seed}: {circuit} {slot}: {error}"
    plain = OF_SLOPE * np.abs(expected) + OF_RESULT * np.abs(values) + ABSOLUTE
    errors, allowed = np.abs(found.real - expected), plain
    for nudge in NUDGES:
        if (errors <= allowed).all():
            return ""
        other = exact_slopes(circuit, slot, change, nudge, mode, photons)[1]
        allowed = np.maximum(allowed, plain + NUDGE_FACTOR * np.abs(other - expected))
    report = (
        f"seed {seed}: {circuit} {slot} {mode} {photons}\n  {found.real}\n  {expected}\n  {values}"
    )
    return "" if (errors <= allowed).all() else report


@pytest.mark.parametrize("chunk", range(2))
def test_derivatives_are_exact(chunk):
    reports = [check(seed) for seed in range(100 * chunk, 100 * (chunk + 1))]
    assert not any(reports), "\n".join(filter(None, reports))
    assert reports.count("") > 40


if __name__ == "__main__":
    results = [check(seed) for seed in range(int(sys.argv[1]))]
    print(*filter(None, results), f"{results.count('')} right", sep="\n")
