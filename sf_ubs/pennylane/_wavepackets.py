"""Move an operation to another wavepacket than the reference."""

import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operation

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.wavepackets import acts_in_one_wavepacket
from sf_ubs.pennylane._steps import CLASSES, ROWS
from sf_ubs.pennylane._unpacked import is_traced


def InWavepacket(operation: Operation, amplitudes: ArrayLike) -> Operation:
    """A preparation, squeezer or displacement in another wavepacket than the reference.

    Args:
        operation: The result replaces this operation in the circuit. Parameters stay trainable.
        amplitudes: As in `sf_ubs.ops.InWavepacket`. They cannot be trained; `Mismatch` can.

    Returns:
        An operation of the same class.

    Raises:
        InvalidInputError: The operation is of another kind, or `amplitudes` is no unit vector.

    Examples:
        >>> mean(QuadX(0), InWavepacket(CoherentState(1.0, 0.0, wires=0), [0.6, 0.8]))
        1.2
    """
    name = getattr(operation, "name", None)
    if name not in ROWS or not acts_in_one_wavepacket(ROWS[name].name) or operation.hyperparameters:
        raise InvalidInputError(
            f"InWavepacket takes a plain preparation, squeezer or displacement, got {operation}. "
            "Passive gates and loss act on all wavepackets alike."
        )
    if any(map(is_traced, amplitudes if isinstance(amplitudes, list | tuple) else [amplitudes])):
        raise InvalidInputError(
            "The amplitudes of InWavepacket have no derivative. Pass them as plain numbers, and "
            "train an overlap with Mismatch."
        )
    wavepacket = tuple(_checks.unit_vector(amplitudes, "amplitudes").tolist())
    qml.QueuingManager.remove(operation)
    return CLASSES[name](*operation.data, wires=operation.wires, wavepacket=wavepacket)
