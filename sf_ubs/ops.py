"""Operations for the "ubs" backend that Strawberry Fields lacks. The stock ones are here too.

Examples:
    The examples of all the members use these names:

    >>> import numpy as np
    >>> import strawberryfields as sf
    >>> from sf_ubs import detectors, ops
    >>> def state_after(*commands):
    ...     program = sf.Program(2)
    ...     for operation, modes in commands:
    ...         program.append(operation, modes)
    ...     return sf.Engine("ubs").run(program).state
    >>> first, second, splitter = (ops.Fock(1), [0]), (ops.Fock(1), [1]), (ops.BSgate(), [0, 1])
"""

from typing import Any as _Any

from strawberryfields import ops as _stock

from sf_ubs._strawberryfields.extra_operations import InWavepacket, Measure, Mismatch

__all__ = ["InWavepacket", "Measure", "Mismatch"]


def __getattr__(name: str) -> _Any:
    if name.startswith("__") or not hasattr(_stock, name):
        raise AttributeError(f"Neither sf_ubs.ops nor strawberryfields.ops has {name!r}.")
    return getattr(_stock, name)
