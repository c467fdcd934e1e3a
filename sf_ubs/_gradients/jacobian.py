"""The derivatives of outputs in the parameters of any number of gates, from one backward pass."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array

from sf_ubs._answers.expectations import term_values
from sf_ubs._answers.probabilities import log_herald_probability
from sf_ubs._checks import Array
from sf_ubs._errors import InvalidInputError
from sf_ubs._gradients.cotangents import Cotangent, Scale, cotangent
from sf_ubs._gradients.families import LOSS
from sf_ubs._gradients.recording import Recording, Step
from sf_ubs._model.observables import Group, Kind, Outputs
from sf_ubs._numerics.error_control import LOG_ARRAY_ERROR
from sf_ubs._numerics.resources import Resources
from sf_ubs._numerics.structure import components

# Outputs and terms go in batches whose working arrays have about this many entries.
_BATCH_ENTRIES = 2**22
# The bookkeeping for one pair of ladder operations on one term, hafnians aside.
_MOVE_SECONDS = 1e-7
# Transmissions whose square roots are below the rounding error of 1.
_VANISHING = (1e-40, 1e-50)


def jacobian(
    recording: Recording,
    steps: Sequence[Step],
    trainable: Collection[int],
    outputs: Outputs,
    count: int,
    resources: Resources,
) -> dict[int, list[Array]]:
    """For each `trainable` step and each of its values, the derivatives of the `count` outputs.

    `recording` is that of `steps` and `trainable`. An output changes by the real part of
    derivative · change.
    """
    opaque = {i for i in trainable if steps[i].family is LOSS and steps[i].values[0] == 0}
    found = _pulled_back(recording, steps, set(trainable) - opaque, outputs, count, 0.0, resources)
    for index in opaque:
        modes = recording.result.modes
        found[index] = [_at_zero_transmission(steps, modes, index, outputs, count, resources)]
    return found


def _at_zero_transmission(
    steps: Sequence[Step],
    modes: int,
    index: int,
    outputs: Outputs,
    count: int,
    resources: Resources,
) -> Array:
    """The limit from above. An output is smooth in √T, so its slope in T settles or diverges."""
    slopes = []
    for transmission in _VANISHING:
        nudged = list(steps)
        nudged[index] = steps[index]._replace(gate=LOSS.build(transmission), values=[transmission])
        recording = Recording(nudged, modes, resources, {index})
        margin = math.log(transmission) / 2
        found = _pulled_back(recording, nudged, {index}, outputs, count, margin, resources)
        slopes.append(found[index][0].real)
    if not np.allclose(slopes[0], slopes[1], rtol=1e-9, atol=1e-15):
        raise InvalidInputError(
            "The derivative in a transmission has no finite limit at 0: this result depends on "
            "the amplitude √T. Start from a transmission above 0."
        )
    return slopes[-1]


def _pulled_back(
    recording: Recording,
    steps: Sequence[Step],
    wanted: Collection[int],
    outputs: Outputs,
    count: int,
    log_margin: float,
    resources: Resources,
) -> dict[int, list[Array]]:
    if not wanted:
        return {}
    entries = count * sum(np.size(value) for index in wanted for value in steps[index].values)
    resources.require(f"A Jacobian of {entries:.3g} entries", 1e-7 * entries, 48.0 * entries)
    batches: dict[int, list[list[Array]]] = {index: [] for index in wanted}
    size = max(1, _BATCH_ENTRIES // (4 * recording.size) ** 2)
    for start in range(0, count, size):
        some = outputs if count <= size else [(g, w[start : start + size]) for g, w in outputs]
        final = _final_cotangents(recording, some, min(size, count - start), log_margin, resources)
        for index, of_gate in recording.backwards(*final):
            family = steps[index].family
            if index in batches and family is not None:
                batches[index].append(family.pull_back(of_gate, steps[index].values))
    return {index: list(map(np.concatenate, zip(*own))) for index, own in batches.items()}


def _final_cotangents(
    recording: Recording, outputs: Outputs, count: int, log_margin: float, resources: Resources
) -> tuple[Array, Array, Array]:
    """The cotangents of K, δ and T, over all the rows and inputs of the recording."""
    size, occupied = recording.size, recording.result.photons > 0
    K, T = np.zeros((2, count, 2 * size, 2 * size), complex)
    delta = np.zeros((count, 2 * size), complex)
    for group, weights in _in_batches(recording, outputs, resources):
        for rows, found in _group_cotangents(recording, group, weights, log_margin, resources):
            own = recording.result_rows[rows]
            inputs = np.flatnonzero(recording.reach[rows].any(axis=0) & occupied)
            own, inputs = np.append(own, own + size), np.append(inputs, inputs + size)
            K[:, own[:, None], own] += found.K
            T[:, own[:, None], inputs] += found.T
            delta[:, own] += found.delta
    return K, delta, T


def _in_batches(
    recording: Recording, outputs: Outputs, resources: Resources
) -> Iterator[tuple[Group, csr_array]]:
    """The terms that have a weight and can change."""
    whole = recording.result
    for group, weights in outputs:
        used = np.unique(weights.indices[weights.data != 0])
        if not len(group.modes) or not len(used):
            continue
        operations = 2 * (
            len(group.modes) + len(whole.heralds) + len(np.flatnonzero(whole.photons))
        )
        seconds = _MOVE_SECONDS * len(used) * float(operations) ** 2
        resources.require(f"The gradient of {len(used):.3g} terms", seconds)
        size = max(1, 2 * _BATCH_ENTRIES // operations**3)
        for terms in np.split(used, range(size, len(used), size)):
            yield group.only(terms), weights if len(terms) == len(group.kets) else weights[:, terms]


def _group_cotangents(
    recording: Recording, group: Group, weights: csr_array, log_margin: float, resources: Resources
) -> Iterator[tuple[Array, Cotangent]]:
    """Rows of the result with their cotangents, by the product rule over independent pieces.

    A parameter at zero can leave modes independent and still couple them in the derivative, so the
    pieces follow the wiring, not the values.
    """
    whole, measured = recording.result, len(group.modes)
    rows = np.r_[group.modes, whole.modes : whole.rows]
    reach = recording.reach[rows].astype(np.float32)
    pieces = [piece for piece in components(reach @ reach.T > 0) if piece[0] < measured]
    groups = [group.on(piece[piece < measured]) for piece in pieces]
    values = np.array([term_values(whole, own, resources) for own in groups])
    for index, (piece, own) in enumerate(zip(pieces, groups)):
        scaled = weights
        if len(pieces) > 1:
            scaled = csr_array(weights * np.delete(values, index, axis=0).prod(axis=0))
        largest = min(np.abs(values[index]).max(), 1)
        log_size = math.log(largest) if largest else LOG_ARRAY_ERROR
        heralded = rows[piece[piece >= measured]]
        yield from _conditional(recording, own, heralded, scaled, log_size, log_margin, resources)


def _conditional(
    recording: Recording,
    group: Group,
    heralded: Array,
    weights: csr_array,
    log_size: float,
    log_margin: float,
    resources: Resources,
) -> Iterator[tuple[Array, Cotangent]]:
    """The quotient rule for <terms · heralds> / <heralds>, in units of <heralds>."""
    whole = recording.result
    heralds = tuple(whole.heralds[row - whole.modes] for row in heralded)
    log_herald = log_herald_probability(whole.select(heralded, heralds), resources)

    def of(own: Group, own_weights: csr_array, own_size: float) -> Cotangent:
        inputs = np.flatnonzero(recording.reach[own.modes].any(axis=0))
        part = whole.select(own.modes, ()).with_inputs(inputs)
        scale = Scale(log_herald, own_size, log_margin)
        return cotangent(part, own, own_weights, scale, resources)

    kinds = np.array([Kind.CLICK if herald.click else Kind.COUNT for herald in heralds], np.int64)
    counts = np.array([[0 if herald.click else herald.photons for herald in heralds]], np.int64)
    repeated = counts.repeat(len(group.kets), axis=0)
    joint = Group(*map(np.hstack, zip(group, (heralded, kinds, repeated, repeated))))
    numerator = of(joint, weights, log_size)
    yield joint.modes, numerator
    if heralds:
        denominator = Group(heralded, kinds, counts, counts)
        yield heralded, of(denominator, csr_array(-numerator.value[:, None]), 0.0)
