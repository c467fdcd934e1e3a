"""Rewrite any tape so that the device can run it and the interfaces can differentiate it."""

import copy
from collections.abc import Iterator
from typing import Any

import pennylane as qml
from pennylane.measurements import ProbabilityMP, SampleMP
from pennylane.ops import Adjoint

from sf_ubs.pennylane._diff_methods import first_order_only
from sf_ubs.pennylane._errors import UnsupportedError
from sf_ubs.pennylane._heralds import HomodyneHerald, as_herald_at_origin
from sf_ubs.pennylane._measurements import PhotonProbabilities, all_wires, require_supported
from sf_ubs.pennylane._state_projector import with_swap_tests
from sf_ubs.pennylane._steps import CLASSES, WithAmplitudes, refusal
from sf_ubs.pennylane._unpacked import Unpacked, unpacked


def pipeline(wires: Any, cutoff: int | None, hbar: float, derivative_order: int) -> Any:
    transforms = qml.CompilePipeline()
    transforms.add_transform(_standardise, wires=wires, cutoff=cutoff, hbar=hbar)
    transforms.add_transform(with_swap_tests)
    transforms.add_transform(qml.transforms.broadcast_expand)
    transforms.add_transform(_unpack)
    if derivative_order == 1:
        transforms.add_transform(first_order_only)
    return transforms


@qml.transform
def _standardise(tape: Any, wires: Any, cutoff: int | None, hbar: float) -> Any:
    """Convert operations to ours, which know their batch sizes, and give measurements wires."""
    wires = all_wires(tape, wires)
    operations: list[Any] = []
    with qml.QueuingManager.stop_recording():
        for written in tape.operations:
            for op in _decomposed(written, written):
                is_homodyne = isinstance(op, HomodyneHerald)
                operations += as_herald_at_origin(op, hbar) if is_homodyne else [op]
        for measurement in tape.measurements:
            require_supported(measurement, bool(tape.shots), cutoff)
        measurements = [_sized(measurement, wires, cutoff) for measurement in tape.measurements]
    return _rewritten(tape, operations, measurements)


@qml.transform
def _unpack(tape: Any) -> Any:
    """Split the trainable arrays of operations and observables into real scalars."""
    with qml.QueuingManager.stop_recording():
        measurements = [copy.copy(measurement) for measurement in tape.measurements]
        for measurement in measurements:
            if measurement.obs is not None:
                measurement.obs = unpacked(measurement.obs)
        return _rewritten(tape, [unpacked(op) for op in tape.operations], measurements)


def _rewritten(tape: Any, operations: list[Any], measurements: list[Any]) -> Any:
    """Return a transform's result: a new tape, and the function that passes its result on."""
    new = qml.tape.QuantumScript(operations, measurements, shots=tape.shots)
    same_places = len(operations) == len(tape.operations) and len(new.data) == len(tape.data)
    new.trainable_params = (
        tape.trainable_params if same_places else qml.math.get_trainable_indices(new.data)
    )
    return [new], lambda results: results[0]


def _decomposed(op: Any, written: Any) -> Iterator[Any]:
    """Yield `op` as operations of this package. Errors name what the user has `written`."""
    if isinstance(op, Unpacked | HomodyneHerald | WithAmplitudes):
        yield op
    elif op.name in CLASSES:
        our_class = CLASSES[op.name]
        yield op if isinstance(op, our_class) else our_class(*op.data, wires=op.wires)
    elif isinstance(op, Adjoint):
        for inner in reversed(list(_decomposed(op.base, written))):
            if inner.has_decomposition:
                yield from (piece.adjoint() for piece in reversed(inner.decomposition()))
            elif inner.has_adjoint:
                yield inner.adjoint()
            else:
                raise UnsupportedError(
                    f"{inner.name} has no inverse, so {written.name} cannot run. Take the adjoint "
                    "of the gates alone, without preparations, loss or heralds."
                )
    elif op.name != "Identity":
        # Only qubit gates have a matrix, and their decompositions may go round in circles.
        if op.has_matrix or not op.has_decomposition:
            raise refusal(written if op.has_matrix else op)
        for inner in op.decomposition():
            yield from _decomposed(inner, written)


def _sized(measurement: Any, wires: Any, cutoff: int | None) -> Any:
    """Return the measurement with the shape and type that it has for photons."""
    obs = measurement.obs
    if isinstance(measurement, ProbabilityMP) and cutoff is not None:
        return PhotonProbabilities(measurement.wires or wires, cutoff)
    measurement = copy.copy(measurement)
    if obs is None:
        measurement._wires = measurement.wires or wires
    elif isinstance(measurement, SampleMP) and obs.name in ("NumberOperator", "TensorN"):
        measurement._dtype = measurement._dtype or int
    return measurement
