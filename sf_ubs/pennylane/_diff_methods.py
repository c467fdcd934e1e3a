"""Choose how a circuit is differentiated, and refuse invalid methods and second derivatives."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pennylane as qml
from autograd.tracer import isbox
from pennylane.math import Interface
from pennylane.measurements import CountsMP, ProbabilityMP

from sf_ubs.pennylane._derivatives import KeptDerivatives
from sf_ubs.pennylane._errors import DerivativeError, UnsupportedError
from sf_ubs.pennylane._unpacked import shiftable

EXACT_METHODS = ("best", "device")
# These methods need qubit generators, or observables of at most second order in Gaussian states.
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


def _higher_derivative(cause: str = "a higher one was asked for") -> DerivativeError:
    return DerivativeError(
        f"The device gives first derivatives only, and {cause}. Take differences of exact "
        "gradients, or use diff_method='finite-diff' with max_diff=2."
    )


def configured(config: Any, tape: Any, pipeline: Callable[[Any], Any]) -> Any:
    """Return `config` with the device's choices. `pipeline(config)` gives the preprocessing."""
    values, measurements = ([], []) if tape is None else (tape.data, tape.measurements)
    if config.interface == Interface.JAX and any(map(qml.math.is_abstract, values)):
        # Under `jax.vmap` the values are as unknown as under `jax.jit`, and need the same route.
        config = replace(config, interface=Interface.JAX_JIT)
    if config.interface == Interface.JAX_JIT and any(isinstance(m, CountsMP) for m in measurements):
        raise UnsupportedError(
            "qml.counts has no fixed shape, which jax.jit and jax.vmap need. Use qml.sample."
        )
    method = config.gradient_method
    if method in (qml.gradients.finite_diff, qml.gradients.spsa_grad):
        return replace(config, gradient_method=_with_all_shifts(method, pipeline(config)))
    name = getattr(method, "__name__", method)
    if (name := _SHIFT_RULES.get(name, name)) in _SHIFT_RULES.values():
        raise wrong_method(name)
    if method is None:
        # With this flag, the tapes are preprocessed before JAX asks for the shapes of results.
        return replace(config, use_device_gradient=True)
    if method not in EXACT_METHODS:
        return config

    if config.derivative_order > 1:
        raise _higher_derivative()
    # A cost seldom uses all of `qml.probs`, so a vector-Jacobian product is cheaper than the whole
    # Jacobian. JAX would lose its forward mode, so there the user must ask for the product.
    is_reverse = config.interface in (Interface.AUTOGRAD, Interface.TORCH)
    if is_reverse and any(isinstance(m, ProbabilityMP) for m in measurements):
        options = {**config.device_options, "kept": KeptDerivatives()}
        config = replace(config, use_device_jacobian_product=True, device_options=options)
    if config.grad_on_execution is None and tape is not None:
        # Autograd boxes values only while it differentiates, so the Jacobian is sure to be needed.
        config = replace(config, grad_on_execution=any(map(isbox, values)) and not tape.shots)
    return replace(config, gradient_method="device", use_device_gradient=True)


def _with_all_shifts(method: Any, pipeline: Any) -> Any:
    """Wrap a numerical method so that it sees preprocessed tapes and shifts every parameter.

    PennyLane skips a gate from which no wire leads to a measurement, but a herald carries that
    gate's effect to the other wires.
    """

    def preprocess(tape: Any, **_: Any) -> Any:
        tapes, postprocess = pipeline([tape])
        return tapes, lambda results: postprocess(results)[0]

    def differentiate(tape: Any, **options: Any) -> Any:
        operations = [shiftable(op) for op in tape.operations]
        tape = tape.copy(operations=operations, trainable_params=tape.trainable_params)
        return method(tape, **{"validate_params": False, **options})

    return qml.transform(differentiate, expand_transform=preprocess, final_transform=True)


@qml.transform
def first_order_only(tape: Any) -> Any:
    """Refuse a second derivative. The interfaces take our Jacobian for constant, and return 0."""
    if len({trace for value in tape.data for trace in _differentiations(value)}) > 1:
        raise _higher_derivative()
    return [tape], lambda results: _guarded_in_torch(results[0])


def _differentiations(value: Any) -> Iterator[Any]:
    """Yield the passes of autograd or JAX that are differentiating `value`."""
    if isbox(value):
        yield value._trace
        yield from _differentiations(value._value)
    elif type(value).__name__.endswith("Tracer"):
        if hasattr(value, "primal"):
            yield id(value._trace)
        # `jax.vmap` keeps what it wraps in `val`.
        yield from _differentiations(getattr(value, "primal", getattr(value, "val", None)))


def _guarded_in_torch(result: Any) -> Any:
    """Hook a check into `result`, since PyTorch reveals the order only in its backward pass."""
    if isinstance(result, tuple | list):
        for part in result:
            _guarded_in_torch(part)
    elif getattr(result, "grad_fn", None) is not None:
        result.grad_fn.register_prehook(_refuse_create_graph)
    return result


def _refuse_create_graph(_: Any) -> None:
    import torch

    if torch.is_grad_enabled():
        raise _higher_derivative(
            "create_graph=True prepares a higher one (in place of jvp, use "
            "torch.autograd.functional.jacobian)"
        )
