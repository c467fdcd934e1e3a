"""Choose how a circuit is differentiated, and refuse the methods that are not valid for photons."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pennylane as qml
from autograd.tracer import isbox
from pennylane.math import Interface
from pennylane.measurements import CountsMP, ProbabilityMP

from sf_ubs.pennylane._derivatives import KeptDerivatives
from sf_ubs.pennylane._errors import DerivativeError, UnsupportedError
from sf_ubs.pennylane._first_order import higher_derivative
from sf_ubs.pennylane._unpacked import shiftable

EXACT_METHODS = ("best", "device")
_NUMERICAL_METHODS = (qml.gradients.finite_diff, qml.gradients.spsa_grad)
# These rest on qubit generators, or on observables of at most second order in Gaussian states.
_SHIFT_RULES = {
    "param_shift": "parameter-shift",
    "param_shift_cv": "parameter-shift",
    "hadamard_grad": "hadamard",
}


def wrong_method(method: str) -> DerivativeError:
    return DerivativeError(
        f"diff_method={method!r} is not valid on strawberryfields.ubs. Use the default, "
        "diff_method='device', which is exact, or 'finite-diff'."
    )


def configured(config: Any, circuit: Any, pipeline: Callable[[Any], Any]) -> Any:
    """`config` with the device's choices. `pipeline(config)` gives the preprocessing transforms."""
    method, values = config.gradient_method, [] if circuit is None else circuit.data
    if config.interface == Interface.JAX and any(map(qml.math.is_abstract, values)):
        # Under `jax.vmap` the values are as unknown as under `jax.jit`, and need the same route.
        config = replace(config, interface=Interface.JAX_JIT)
    measurements = [] if circuit is None else circuit.measurements
    if config.interface == Interface.JAX_JIT and any(isinstance(m, CountsMP) for m in measurements):
        raise UnsupportedError(
            "qml.counts has no fixed shape, which jax.jit and jax.vmap need. Use qml.sample."
        )
    if method in _NUMERICAL_METHODS:
        return replace(config, gradient_method=_for_photons(method, lambda: pipeline(config)))
    name = getattr(method, "__name__", method)
    if name in _SHIFT_RULES or name in _SHIFT_RULES.values():
        raise wrong_method(_SHIFT_RULES.get(name, name))
    if method is None:
        # This has the tapes preprocessed before JAX asks for the shapes of their results.
        return replace(config, use_device_gradient=True)
    if method not in EXACT_METHODS:
        return config

    if config.derivative_order > 1:
        raise higher_derivative()
    # A cost seldom uses all of `qml.probs`. JAX would lose its forward mode, so it must be asked.
    is_reverse = config.interface in (Interface.AUTOGRAD, Interface.TORCH)
    if is_reverse and any(isinstance(each, ProbabilityMP) for each in measurements):
        options = {**config.device_options, "kept": KeptDerivatives()}
        config = replace(config, use_device_jacobian_product=True, device_options=options)
    at_once = config.grad_on_execution
    if at_once is None and circuit is not None:
        # Autograd boxes values only while it differentiates, so the Jacobian is sure to be needed.
        at_once = any(map(isbox, values)) and not circuit.shots
    return replace(
        config, gradient_method="device", use_device_gradient=True, grad_on_execution=at_once
    )


def _for_photons(method: Any, pipeline: Callable[[], Any]) -> Any:
    """A numerical method that sees preprocessed tapes, and that shifts every parameter.

    PennyLane skips a gate from which no wire leads to a measurement, but a herald carries that
    gate's effect to the other wires.
    """

    def preprocess(tape: Any, **_: Any) -> Any:
        tapes, postprocess = pipeline()([tape])
        return tapes, lambda results: postprocess(results)[0]

    def differentiate(tape: Any, **options: Any) -> Any:
        operations = [shiftable(op) for op in tape.operations]
        tape = tape.copy(operations=operations, trainable_params=tape.trainable_params)
        return method(tape, **{"validate_params": False, **options})

    return qml.transform(differentiate, expand_transform=preprocess, final_transform=True)
