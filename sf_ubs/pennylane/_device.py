"""The device: its options, and the calls that PennyLane makes on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.resources import Resources
from sf_ubs._sampling.shots import Seeds
from sf_ubs.pennylane._configuration import EXACT_METHODS, configured, wrong_method
from sf_ubs.pennylane._derivatives import Derivatives
from sf_ubs.pennylane._preprocess import pipeline
from sf_ubs.pennylane._shots import sampled
from sf_ubs.pennylane._simulation import Options, Simulation


@simulator_tracking
@single_tape_support
class UBSDevice(Device):
    """Exact simulation of photons in Gaussian circuits, with analytic gradients.

    Create it with `qml.device("strawberryfields.ubs", wires=...)`.

    Args:
        wires: A number of wires, their labels, or None for the wires of each circuit.
        shots: Deprecated by PennyLane; use `qml.set_shots`.
        cutoff_dim: `qml.probs` lists photon numbers below this. No value depends on it.
        seed: Fixes the samples of a sequence of executions: an integer, or a NumPy generator to
            draw one from. None or "global" uses NumPy's global generator.
        hbar: The value of ħ in [x, p] = iħ.
        max_seconds: Refuse a calculation that is estimated to take longer on one core.
        max_memory: Refuse a calculation that is estimated to take more bytes.
        threads: The number of threads; by default, one for each core.
        executor: A `concurrent.futures.Executor` or a Dask client to share large calculations.
        progress: Whether long calculations show a bar on a terminal or in a notebook.

    Examples:
        >>> import pennylane as qml
        >>> from sf_ubs.pennylane import FockStateProjector, TwoModeSqueezing
        >>> @qml.qnode(qml.device("strawberryfields.ubs", wires=2))
        ... def one_pair(r):
        ...     TwoModeSqueezing(r, 0.0, wires=[0, 1])
        ...     return qml.expval(FockStateProjector([1, 1], wires=[0, 1]))
        >>> r = qml.numpy.array(0.5)
        >>> print(f"{one_pair(r):.6f} {qml.grad(one_pair)(r):.6f}")
        0.167948 0.416416
    """

    def __init__(
        self,
        wires: Any = None,
        *,
        shots: Any = None,
        cutoff_dim: int | None = None,
        seed: int | np.random.Generator | str | None = None,
        hbar: float = 2.0,
        max_seconds: float | None = None,
        max_memory: float | None = None,
        threads: int | None = None,
        executor: Any = None,
        progress: bool = True,
    ) -> None:
        super().__init__(wires=wires, shots=shots)
        if cutoff_dim is not None:
            cutoff_dim = _checks.whole_number(cutoff_dim, "cutoff_dim", least=1)
        hbar = _checks.real_number(hbar, "hbar")
        if hbar <= 0:
            raise InvalidInputError(f"hbar must be positive, got {hbar:g}.")
        resources = Resources().with_options(
            max_seconds=max_seconds,
            max_memory=max_memory,
            threads=threads,
            executor=executor,
            progress=progress,
        )
        self._options = Options(self.wires, cutoff_dim, hbar, resources)
        if isinstance(seed, np.random.Generator):
            seed = int(seed.integers(2**63))
        is_global = isinstance(seed, str) and seed == "global"
        self._seeds = Seeds(None if is_global else _checks.seed_of(seed))

    @property
    def name(self) -> str:
        """The name under which `qml.device` finds this device."""
        return "strawberryfields.ubs"

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether the device itself differentiates for this configuration.

        That includes circuits with shots, which are refused once a derivative is asked for:
        PennyLane would otherwise fall back on parameter shifts.
        """
        method = "device" if execution_config is None else execution_config.gradient_method
        if method in ("backprop", "adjoint"):
            # PennyLane's own refusal would not say what to use.
            raise wrong_method(method)
        return method in EXACT_METHODS

    def supports_vjp(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether `device_vjp=True` works for this configuration."""
        return self.supports_derivatives(execution_config, circuit)

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """Choose the device's own gradients by default, and refuse methods that are not valid."""
        return configured(config or ExecutionConfig(), circuit, self.preprocess_transforms)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """The transforms that check a tape, decompose its templates and split its batches."""
        order = 1 if execution_config is None else execution_config.derivative_order
        return pipeline(self.wires, self._options.cutoff, order)

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        """The results of a preprocessed tape, or of each in a batch."""
        return tuple(self._result(tape, Simulation(tape, self._options)) for tape in circuits)

    def _result(self, tape: Any, simulation: Simulation) -> Any:
        if not tape.shots:
            return _lone_or_tuple([simulation.exact(each) for each in tape.measurements])
        return _nested(sampled(simulation, tape, self._seeds.next()))

    def compute_derivatives(self, circuits: Any, execution_config: Any = None) -> Any:
        """The Jacobian of a preprocessed tape, or of each in a batch."""
        return tuple(_nested(Derivatives(tape, self._options).jacobians()) for tape in circuits)

    def execute_and_compute_derivatives(self, circuits: Any, execution_config: Any = None) -> Any:
        """The results and the Jacobians, from one forward pass."""
        results, jacobians = [], []
        for tape in circuits:
            derivatives = Derivatives(tape, self._options)
            results.append(self._result(tape, derivatives.simulation))
            jacobians.append(_nested(derivatives.jacobians()))
        return tuple(results), tuple(jacobians)

    def compute_vjp(self, circuits: Any, cotangents: Any, execution_config: Any = None) -> Any:
        """The vector-Jacobian product of a preprocessed tape, or of each in a batch."""
        return tuple(
            Derivatives(tape, self._options).vector_product(
                own if len(tape.measurements) > 1 else [own]
            )
            for tape, own in zip(circuits, cotangents)
        )


def _lone_or_tuple(items: Sequence[Any]) -> Any:
    return items[0] if len(items) == 1 else tuple(items)


def _nested(rows: Sequence[Sequence[Any]]) -> Any:
    return _lone_or_tuple([_lone_or_tuple(row) for row in rows])
