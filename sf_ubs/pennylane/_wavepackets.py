"""Move an operation to another wavepacket than the reference."""

import pennylane as qml
from numpy.typing import ArrayLike
from pennylane.operation import Operation

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._model.wavepackets import acts_in_one_wavepacket
from sf_ubs.pennylane._steps import CLASSES, ROWS, WithAmplitudes
from sf_ubs.pennylane._unpacked import is_traced


def InWavepacket(operation: Operation, amplitudes: ArrayLike) -> Operation:
    """A preparation, squeezer or displacement in another wavepacket than the reference.

    Args:
        operation: The result replaces this operation in the circuit. Parameters stay trainable.
        amplitudes: As in `sf_ubs.ops.InWavepacket`. They can be trained, as one array.

    Returns:
        An operation of the same class, unless the amplitudes are being trained.

    Raises:
        InvalidInputError: The operation is of another kind, or `amplitudes` is no unit vector.

    Examples:
        >>> mean(QuadX(0), InWavepacket(CoherentState(1.0, 0.0, wires=0), [0.6, 0.8]))
        1.2
    """
    name = getattr(operation, "name", None)
    is_moved = "wavepacket" in getattr(operation, "hyperparameters", ())
    if name not in ROWS or not acts_in_one_wavepacket(ROWS[name].name) or is_moved:
        raise InvalidInputError(
            f"InWavepacket takes a plain preparation, squeezer or displacement, got {operation}. "
            "Passive gates and loss act on all wavepackets alike."
        )
    if any(map(is_traced, amplitudes if isinstance(amplitudes, list | tuple) else [amplitudes])):
        qml.QueuingManager.remove(operation)
        options = {"operation": name, "options": tuple(operation.hyperparameters.items())}
        return WithAmplitudes(*operation.data, amplitudes, wires=operation.wires, **options)
    wavepacket = tuple(_checks.unit_vector(amplitudes, "amplitudes").tolist())
    qml.QueuingManager.remove(operation)
    options = {**operation.hyperparameters, "wavepacket": wavepacket}
    return CLASSES[name](*operation.data, wires=operation.wires, **options)
