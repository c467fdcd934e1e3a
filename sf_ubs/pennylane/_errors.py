"""The device's errors are also of the types that PennyLane raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pennylane.exceptions import DeviceError, QuantumFunctionError, WireError

from sf_ubs._checks import show
from sf_ubs._errors import InvalidInputError, UBSError


class UnsupportedError(UBSError, DeviceError):
    """The circuit holds an operator or a measurement that the device cannot simulate."""


class DerivativeError(UnsupportedError, QuantumFunctionError):
    """A derivative does not exist, or cannot be had by the method asked for."""


class UnknownWireError(UBSError, WireError):
    """The circuit uses a wire that the device does not have."""


@contextmanager
def naming(op: Any) -> Iterator[None]:
    """Put the name and wires of `op` before the message of any `InvalidInputError`."""
    try:
        yield
    except InvalidInputError as error:
        raise InvalidInputError(f"{op.name} on wires {show(op.wires.tolist())}: {error}") from None
