"""Refuse second derivatives. The interfaces take a Jacobian for a constant, and would return 0."""

from collections.abc import Iterator
from typing import Any

import pennylane as qml
from autograd.tracer import isbox

from sf_ubs.pennylane._errors import DerivativeError


def higher_derivative(cause: str = "a higher one was asked for") -> DerivativeError:
    return DerivativeError(
        f"The device gives first derivatives only, and {cause}. Take differences of exact "
        "gradients, or use diff_method='finite-diff' with max_diff=2."
    )


@qml.transform
def first_order_only(tape: Any) -> Any:
    if len({trace for value in tape.data for trace in _differentiations(value)}) > 1:
        raise higher_derivative()
    return [tape], lambda results: _guarded(results[0])


def _differentiations(value: Any) -> Iterator[Any]:
    """The passes of autograd or JAX that are differentiating `value`."""
    if isbox(value):
        yield value._trace
        yield from _differentiations(value._value)
    elif type(value).__name__.endswith("Tracer"):
        if hasattr(value, "primal"):
            yield id(value._trace)
        # `jax.vmap` keeps what it wraps in `val`.
        yield from _differentiations(getattr(value, "primal", getattr(value, "val", None)))


def _guarded(result: Any) -> Any:
    """PyTorch shows what it is after only in the backward pass."""
    if isinstance(result, tuple | list):
        for each in result:
            _guarded(each)
    elif getattr(result, "grad_fn", None) is not None:
        result.grad_fn.register_prehook(_refuse_a_graph)
    return result


def _refuse_a_graph(_: Any) -> None:
    import torch

    if torch.is_grad_enabled():
        raise higher_derivative(
            "create_graph=True prepares a higher one (in place of jvp, use "
            "torch.autograd.functional.jacobian)"
        )
