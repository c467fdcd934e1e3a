"""The device checks its options, and answers the calls that PennyLane makes on it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pennylane as qml
from pennylane.devices import Device, ExecutionConfig
from pennylane.devices.modifiers import simulator_tracking, single_tape_support

from sf_ubs import _checks
from sf_ubs._errors import InvalidInputError
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._sampling.shots import Seeds
from sf_ubs.pennylane._derivatives import Derivatives, KeptDerivatives
from sf_ubs.pennylane._diff_methods import EXACT_METHODS, configured, wrong_method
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
        max_seconds: Refuse or stop a calculation that takes longer on one core.
        max_memory: Refuse a calculation that is estimated to take more bytes.
        threads: The number of threads; by default, one for each core.
        executor: A `concurrent.futures.Executor` or a Dask client to share large calculations.
        progress: Whether long calculations show a bar on a terminal or in a notebook.

    Raises:
        InvalidInputError: An option has a value that cannot be used.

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
        """The name under which `qml.device` finds this device.

        Examples:
            >>> device.name
            'strawberryfields.ubs'
        """
        return "strawberryfields.ubs"

    def supports_derivatives(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether the device itself differentiates for this configuration.

        That includes circuits with shots, which are refused once a derivative is asked for:
        PennyLane would otherwise fall back on parameter shifts.

        Args:
            execution_config: PennyLane's `ExecutionConfig`, or None for the default.
            circuit: Not used.

        Returns:
            True for the device's own method.

        Raises:
            DeviceError: The method is "backprop" or "adjoint".

        Examples:
            >>> device.supports_derivatives()
            True
        """
        method = "device" if execution_config is None else execution_config.gradient_method
        if method in ("backprop", "adjoint"):
            # PennyLane's own refusal would not say what to use.
            raise wrong_method(method)
        return method in EXACT_METHODS

    def supports_vjp(self, execution_config: Any = None, circuit: Any = None) -> bool:
        """Whether `device_vjp=True` works for this configuration.

        Args:
            execution_config: PennyLane's `ExecutionConfig`, or None for the default.
            circuit: Not used.

        Returns:
            True for the device's own method.

        Raises:
            DeviceError: The method is "backprop" or "adjoint".

        Examples:
            >>> device.supports_vjp()
            True
        """
        return self.supports_derivatives(execution_config, circuit)

    def setup_execution_config(self, config: Any = None, circuit: Any = None) -> Any:
        """Choose the device's own gradients by default, and refuse methods that are not valid.

        Args:
            config: PennyLane's `ExecutionConfig`, or None for the default.
            circuit: The tape that is to run, if it is known.

        Returns:
            The configuration with its choices made.

        Raises:
            DeviceError: The gradient method does not hold for photons.

        Examples:
            >>> best = qml.devices.ExecutionConfig(gradient_method="best")
            >>> device.setup_execution_config(best).use_device_gradient
            True
        """
        return configured(config or ExecutionConfig(), circuit, self.preprocess_transforms)

    def preprocess_transforms(self, execution_config: Any = None) -> Any:
        """The transforms that check a tape, decompose its templates and split its batches.

        Args:
            execution_config: PennyLane's `ExecutionConfig`, or None for the default.

        Returns:
            A `qml.CompilePipeline`, which raises `DeviceError` for what the device cannot run.

        Examples:
            >>> tapes, _ = device.preprocess_transforms()([tape])
            >>> len(tapes)
            1
        """
        order = 1 if execution_config is None else execution_config.derivative_order
        transforms = pipeline(self.wires, self._options.cutoff, self._options.hbar, order)
        if kept := getattr(execution_config, "device_options", {}).get("kept"):
            transforms.add_transform(qml.transform(kept.with_own_operations))
        return transforms

    def execute(self, circuits: Any, execution_config: Any = None) -> Any:
        """The results of a preprocessed tape, or of each in a batch.

        Args:
            circuits: One tape, or a sequence of them for a tuple of answers.
            execution_config: Not used.

        Returns:
            A result for each measurement: a tuple, unless there is only one.

        Raises:
            ResourceLimitError: The calculation would pass `max_seconds` or `max_memory`.

        Examples:
            >>> float(device.execute(tape))
            2.0
        """
        return tuple(self._result(tape, Simulation(tape, self._options)) for tape in circuits)

    def _result(self, tape: Any, simulation: Simulation) -> Any:
        if not tape.shots:
            return _nested([[simulation.exact(measurement) for measurement in tape.measurements]])
        return _nested(sampled(simulation, tape, self._seeds.next()))

    def compute_derivatives(self, circuits: Any, execution_config: Any = None) -> Any:
        """The Jacobian of a preprocessed tape, or of each in a batch.

        Args:
            circuits: One tape, or a sequence of them for a tuple of answers.
            execution_config: Not used.

        Returns:
            Tuples by measurement and then by trainable parameter; a tuple of one is unwrapped.

        Raises:
            DeviceError: A trainable parameter has no derivative, or the tape has shots.

        Examples:
            >>> float(device.compute_derivatives(tape))
            2.0
        """
        return tuple(_nested(Derivatives(tape, self._options).jacobians()) for tape in circuits)

    def execute_and_compute_derivatives(self, circuits: Any, execution_config: Any = None) -> Any:
        """The results and the Jacobians, from one forward pass.

        Args:
            circuits: One tape, or a sequence of them for a tuple of answers.
            execution_config: Not used.

        Returns:
            What `execute` and `compute_derivatives` return, with the errors of both.

        Examples:
            >>> np.array(device.execute_and_compute_derivatives(tape))
            array([2., 2.])
        """
        results, jacobians = [], []
        for tape in circuits:
            derivatives = Derivatives(tape, self._options)
            results.append(self._result(tape, derivatives.simulation))
            jacobians.append(_nested(derivatives.jacobians()))
        return tuple(results), tuple(jacobians)

    def compute_vjp(self, circuits: Any, cotangents: Any, execution_config: Any = None) -> Any:
        """The vector-Jacobian product of a preprocessed tape, or of each in a batch.

        Args:
            circuits: One tape, or a sequence of them for a tuple of answers.
            cotangents: For each tape, weights in the shape of its results.
            execution_config: The tapes' `ExecutionConfig`, in which repeated products share work.

        Returns:
            The derivative of the weighted sum in each trainable parameter.

        Raises:
            DeviceError: A trainable parameter has no derivative, or the tape has shots.

        Examples:
            >>> np.ravel(device.compute_vjp(tape, 0.5))
            array([1.])
        """
        kept = getattr(execution_config, "device_options", {}).get("kept") or KeptDerivatives()
        return tuple(
            kept.of(place, tape, self._options).vector_product(
                weights if len(tape.measurements) > 1 else [weights]
            )
            for place, (tape, weights) in enumerate(zip(circuits, cotangents))
        )


def _nested(rows: Sequence[Sequence[Any]]) -> Any:
    """Return `rows` as PennyLane expects them: as tuples, with any tuple of one unwrapped."""
    tuples = tuple(row[0] if len(row) == 1 else tuple(row) for row in rows)
    return tuples[0] if len(tuples) == 1 else tuples
