"""The fidelity with a pure state is measured by a swap test, which a transform adds to the tape.

The target is prepared on further wires, and meets the light on balanced beamsplitters. The parity
of their differences is then the fidelity, and the target's parameters are trained like any others.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.measurements import ExpectationMP, VarianceMP
from pennylane.operation import Operation
from pennylane.ops import Prod, SProd, Sum
from pennylane.typing import TensorLike
from pennylane.wires import WiresLike

from sf_ubs._errors import InvalidInputError
from sf_ubs.pennylane._errors import UnsupportedError
from sf_ubs.pennylane._measurements import TargetWire
from sf_ubs.pennylane._observables import OpticalObservable
from sf_ubs.pennylane._operations import InterferometerUnitary
from sf_ubs.pennylane._preparations import FockStateVector
from sf_ubs.pennylane._steps import CLASSES
from sf_ubs.pennylane._translator import operands_of
from sf_ubs.pennylane._unpacked import Unpacked

_PURE = (
    "FockState",
    "FockStateVector",
    "CoherentState",
    "SqueezedState",
    "DisplacedSqueezedState",
    "CatState",
    "GKPState",
)
# A matrix stands for the nearest unitary, which is exactly balanced where a double's π/4 is not.
_BALANCED = np.array([[1, -1], [1, 1]]) / math.sqrt(2)
# A term is a coefficient times a product of observables.
_Term = tuple[Any, list[Any]]


class StateProjector(OpticalObservable, caption="|ψ⟩⟨ψ|"):
    """The projector |ψ⟩⟨ψ|, whose expectation value is the fidelity with the pure state ψ.

    It may be scaled, added to other observables, and multiplied by those on other wires. It sees
    the reference wavepacket, and needs `shots=None`.

    Args:
        state: A ket, as `FockStateVector` takes it. Or a pure preparation on as many wires, such
            as `CatState(...)` or `GKPState(...)`, which then does not act on the circuit. The
            parameters of either can be trained.
        wires: The wires that are compared with it. The others are traced out.

    Raises:
        InvalidInputError: `state` is an operation of another kind, or on another number of wires.

    Examples:
        >>> mean(StateProjector([0.6, 0.8], wires=0), photon)
        0.64
        >>> mean(StateProjector(CatState(1.0, 0.0, 1.0, wires=0), wires=0), photon)
        0.8509
    """

    num_wires = None

    def __init__(self, state: TensorLike | Operation, wires: WiresLike, **options: Any) -> None:
        if not len(qml.wires.Wires(wires)):
            raise InvalidInputError("StateProjector needs at least one wire, got none.")
        if isinstance(state, qml.operation.Operator):
            _require_pure(state, len(qml.wires.Wires(wires)))
            _take_out_of_circuit(state)
        else:
            state = _ket(state, wires)
        self.hyperparameters.update(preparation=state.name, **state.hyperparameters)
        self.num_params = state.num_params
        super().__init__(*state.data, wires=wires, **options)

    @classmethod
    def _unflatten(cls, data: Sequence[Any], metadata: Any) -> "StateProjector":
        wires, hyperparameters = metadata
        with qml.QueuingManager.stop_recording():
            return cls(_prepared(data, wires, **dict(hyperparameters)), wires)

    def __repr__(self) -> str:
        with qml.QueuingManager.stop_recording():
            return f"StateProjector({_prepared(self.data, self.wires, **self.hyperparameters)})"

    def label(
        self, decimals: int | None = None, base_label: str | None = None, cache: Any = None
    ) -> str:
        return base_label or str(self._caption)


@qml.ops.functions.bind_new_parameters.register
def _with_parameters(projector: StateProjector, data: Sequence[Any]) -> StateProjector:
    return projector._unflatten(data, projector._flatten()[1])


def _prepared(data: Sequence[Any], wires: WiresLike, preparation: str, **options: Any) -> Operation:
    """Return the operation that prepares a projector's state on `wires`."""
    return CLASSES[preparation](*data, wires=wires, **options)


def _ket(amplitudes: Any, wires: WiresLike) -> Operation:
    """Return the preparation of a target that is given by its Fock amplitudes."""
    parts = amplitudes if isinstance(amplitudes, list | tuple) else [amplitudes]
    if any(isinstance(part, qml.operation.Operator | type) for part in parts):
        raise InvalidInputError(
            f"StateProjector takes a ket or one preparation with parameters, got {amplitudes}. "
            "For a product of states, multiply their projectors."
        )
    try:
        with qml.QueuingManager.stop_recording():
            return FockStateVector(amplitudes, wires)
    except InvalidInputError as error:
        raise InvalidInputError(str(error).replace("FockStateVector", "StateProjector")) from None


def _take_out_of_circuit(preparation: Operation) -> None:
    """Keep a target from acting on the circuit, and refuse one that may be meant to act as well."""
    context = qml.QueuingManager.active_context()
    if context is not None and preparation in context and context.queue[-1] is not preparation:
        raise InvalidInputError(
            f"The target {preparation} stands earlier in the circuit, so it may be an input too. "
            "Write the target inside the call of StateProjector, or make it outside the QNode."
        )
    qml.QueuingManager.remove(preparation)


def _require_pure(preparation: Any, wires: int) -> None:
    """Refuse an operation that does not prepare one pure state of this many wires."""
    if "wavepacket" in preparation.hyperparameters:
        raise InvalidInputError(
            f"StateProjector sees the reference wavepacket, but {preparation} is in another. "
            "Leave InWavepacket out."
        )
    if preparation.name not in _PURE or preparation.batch_size:
        raise InvalidInputError(
            f"StateProjector takes a ket or one of {', '.join(_PURE)}, without a broadcast axis. "
            f"Got {preparation}."
        )
    if len(preparation.wires) != wires:
        raise InvalidInputError(
            f"StateProjector has {wires} wires, but its {preparation.name} has "
            f"{len(preparation.wires)}. Multiply projectors for a product of states."
        )


class SwapParity(OpticalObservable):
    """The parity of all the wires together, at the end of a swap test."""

    num_wires = None


def _has_projector(obs: Any) -> bool:
    """Tell whether a `StateProjector` stands anywhere in an observable."""
    if isinstance(obs, Unpacked):
        # Such a tape has been through this transform before.
        return False
    return isinstance(obs, StateProjector) or any(map(_has_projector, operands_of(obs) or ()))


def _terms(obs: Any) -> list[_Term]:
    """Multiply an observable out, until each of its projectors is a factor of a product."""
    if isinstance(obs, StateProjector) or not _has_projector(obs):
        return [(1.0, [obs])]
    if isinstance(obs, SProd) and "complex" not in qml.math.get_dtype_name(obs.scalar):
        return [(obs.scalar * coefficient, factors) for coefficient, factors in _terms(obs.base)]
    if isinstance(obs, Sum):
        return [term for operand in obs.operands for term in _terms(operand)]
    if isinstance(obs, Prod):
        return [
            (math.prod(term[0] for term in chosen), [f for term in chosen for f in term[1]])
            for chosen in itertools.product(*map(_terms, obs.operands))
        ]
    raise UnsupportedError(
        f"{obs} is not supported. Use sums, real multiples and products of a StateProjector."
    )


def _swap_test(tape: Any, factors: list[Any]) -> Any:
    """Return the tape that measures the mean of one product."""
    operations, measured = list(tape.operations), []
    for factor in factors:
        if not isinstance(factor, StateProjector):
            measured.append(factor)
            continue
        uses = sum(wire in other.wires for other in factors for wire in factor.wires)
        if uses > len(factor.wires):
            raise UnsupportedError(
                "A StateProjector cannot be multiplied by another observable on its wires "
                f"{factor.wires.tolist()}. Measure them apart."
            )
        targets = [TargetWire(wire) for wire in factor.wires]
        operations.append(_prepared(factor.data, targets, **factor.hyperparameters))
        operations += [
            InterferometerUnitary(_BALANCED, pair) for pair in zip(factor.wires, targets)
        ]
        measured.append(SwapParity(wires=factor.wires))
    product = qml.prod(*measured) if len(measured) > 1 else measured[0]
    return _new_tape(operations, [qml.expval(product)])


def _new_tape(operations: list[Any], measurements: list[Any]) -> Any:
    """Return a tape that trains the parameters which the framework is following."""
    tape = qml.tape.QuantumScript(operations, measurements)
    tape.trainable_params = qml.math.get_trainable_indices(tape.data)
    return tape


@qml.transform
def with_swap_tests(tape: Any) -> Any:
    """Give each product that holds a `StateProjector` a tape of its own."""
    terms_of = {
        place: _terms(measurement.obs)
        for place, measurement in enumerate(tape.measurements)
        if measurement.obs is not None and _has_projector(measurement.obs)
    }
    if not terms_of:
        return [tape], lambda results: results[0]
    for place in terms_of:
        _require_measurable(tape.measurements[place], terms_of[place], bool(tape.shots))
    others = [m for place, m in enumerate(tape.measurements) if place not in terms_of]
    with qml.QueuingManager.stop_recording():
        tapes = [_swap_test(tape, factors) for terms in terms_of.values() for _, factors in terms]
        tapes += [_new_tape(tape.operations, others)] if others else []

    def combined(results: Sequence[Any]) -> Any:
        means = iter(results)
        of_others = iter(results[-1] if len(others) > 1 else results[-1:])
        values = []
        for place, measurement in enumerate(tape.measurements):
            if place not in terms_of:
                values.append(next(of_others))
            elif isinstance(measurement, ExpectationMP):
                values.append(sum(coefficient * next(means) for coefficient, _ in terms_of[place]))
            else:
                fidelity = next(means)
                values.append(terms_of[place][0][0] ** 2 * fidelity * (1 - fidelity))
        return tuple(values) if len(values) > 1 else values[0]

    return tapes, combined


def _require_measurable(measurement: Any, terms: list[_Term], has_shots: bool) -> None:
    """Refuse shots of a projector, and the variance of anything but projectors alone."""
    if has_shots:
        raise UnsupportedError(
            "No detector measures a StateProjector in a shot. Use qml.expval with shots=None."
        )
    is_projector = len(terms) == 1 and all(isinstance(f, StateProjector) for f in terms[0][1])
    if isinstance(measurement, VarianceMP) and not is_projector:
        raise UnsupportedError(
            f"qml.var of {measurement.obs} is not supported: a StateProjector has a variance only "
            "alone, or times others of its kind. Measure the terms apart."
        )
