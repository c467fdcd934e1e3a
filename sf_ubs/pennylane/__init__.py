"""The PennyLane device "strawberryfields.ubs", and the operators that it runs.

An operator's parameters are single numbers unless a shape is given, from any of PennyLane's
interfaces. Those of an operation may have a leading axis to broadcast over. `**options` are
PennyLane's own, such as `id`, and so are an operator's methods, such as `label` and `adjoint`.

A value of the wrong shape or range raises `InvalidInputError` when the circuit runs, if PennyLane
has not refused it before. An impossible `Herald` raises `ImpossibleHeraldError`.

Examples:
    The examples of all the members use these names, and ħ = 2. `mean` gives the expectation value
    of an observable after some operations on vacuum:

    >>> import numpy as np
    >>> import pennylane as qml
    >>> from sf_ubs.pennylane import *
    >>> device = qml.device("strawberryfields.ubs")
    >>> def mean(observable, *operations):
    ...     tape = qml.tape.QuantumScript(operations, [qml.expval(observable)])
    ...     return round(float(qml.execute([tape], device)[0]), 4)
    >>> photon, laser = FockState(1, wires=0), CoherentState(1.0, 0.0, wires=0)
    >>> tape = qml.tape.QuantumScript([laser], [qml.expval(QuadX(0))], trainable_params=[0])
"""

from sf_ubs.pennylane._device import UBSDevice
from sf_ubs.pennylane._heralds import DetectorHerald, Herald, HomodyneHerald
from sf_ubs.pennylane._observables import (
    ClickProjector,
    DetectorProjector,
    FockStateProjector,
    NumberOperator,
    PolyXP,
    QuadOperator,
    QuadP,
    QuadX,
    TensorN,
)
from sf_ubs.pennylane._operations import (
    Beamsplitter,
    ControlledAddition,
    ControlledPhase,
    Displacement,
    InterferometerUnitary,
    LossChannel,
    MachZehnder,
    Mismatch,
    PassiveChannel,
    QuadraticPhase,
    Rotation,
    Squeezing,
    SymmetricMachZehnder,
    ThermalLossChannel,
    TwoModeSqueezing,
)
from sf_ubs.pennylane._preparations import (
    CatState,
    CoherentState,
    DisplacedSqueezedState,
    FockDensityMatrix,
    FockState,
    FockStateVector,
    GaussianState,
    GKPState,
    SqueezedState,
    ThermalState,
)
from sf_ubs.pennylane._state_projector import StateProjector
from sf_ubs.pennylane._wavepackets import InWavepacket

__all__ = [
    "Beamsplitter",
    "CatState",
    "ClickProjector",
    "CoherentState",
    "ControlledAddition",
    "ControlledPhase",
    "DetectorHerald",
    "DetectorProjector",
    "DisplacedSqueezedState",
    "Displacement",
    "FockDensityMatrix",
    "FockState",
    "FockStateProjector",
    "FockStateVector",
    "GKPState",
    "GaussianState",
    "Herald",
    "HomodyneHerald",
    "InWavepacket",
    "InterferometerUnitary",
    "LossChannel",
    "MachZehnder",
    "Mismatch",
    "NumberOperator",
    "PassiveChannel",
    "PolyXP",
    "QuadOperator",
    "QuadP",
    "QuadX",
    "QuadraticPhase",
    "Rotation",
    "SqueezedState",
    "Squeezing",
    "StateProjector",
    "SymmetricMachZehnder",
    "TensorN",
    "ThermalLossChannel",
    "ThermalState",
    "TwoModeSqueezing",
    "UBSDevice",
]
