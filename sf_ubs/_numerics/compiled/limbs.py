"""Emit machine code for numbers that are sums of a few doubles, called limbs.

Limb i is about 2^(−53 i) of the number, so k limbs hold 53 k bits. The sum and the product of two
doubles are exactly two doubles (Dekker, Numer. Math. 18, 224). The smaller is the rounding error,
which passes to the next limb, so only the last limb is rounded. The code has no branch, so each
limb may be a whole vector.

These functions compute nothing themselves. They add instructions to `builder`, with which Numba
writes a kernel for the compiler LLVM.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

# A real number is a sequence of LLVM values, largest limb first. An empty sequence stands for zero.
Limbs = Sequence[Any]


def call(builder: Any, name: str, *arguments: Any) -> Any:
    """Call one of LLVM's built-in functions on doubles, or on vectors of them."""
    argument_type = arguments[0].type
    suffix = f"v{argument_type.count}f64" if isinstance(argument_type, ir.VectorType) else "f64"
    signature = ir.FunctionType(argument_type, [argument_type] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def negated(builder: Any, limbs: Limbs) -> Limbs:
    return [builder.fneg(limb) for limb in limbs]


def rounded(builder: Any, limbs: Limbs) -> Limbs:
    """Round a number to one limb.

    Three or more limbs are all added, since the first two can have cancelled to zero.
    """
    return [reduce(builder.fadd, limbs)] if len(limbs) > 2 else limbs[:1]


def _difference(builder: Any, left: Any, right: Any) -> Any:
    """Emit `left` − `right` as a multiply-add, since the processor's adders are the bottleneck."""
    name = f"sf_ubs.minus_one.{getattr(left.type, 'count', 1)}"
    if name not in builder.module.globals:
        # The −1 is a variable, since LLVM would turn a product with a constant into a subtraction.
        variable = ir.GlobalVariable(builder.module, left.type, name)
        variable.linkage = "linkonce_odr"
        variable.initializer = left.type(-1.0)
    return call(builder, "fmuladd", right, builder.load(builder.module.globals[name]), left)


def _two_sum(builder: Any, left: Any, right: Any, *, ordered: bool = False) -> tuple[Any, Any]:
    """Emit the rounded sum of two doubles, and its rounding error.

    `ordered` says that `left` is expected to be the larger. The error then takes fewer steps, but
    may be off by the last bit of `right`.
    """
    total = builder.fadd(left, right)
    right_in_total = builder.fsub(total, left)
    error = builder.fsub(right, right_in_total)
    if not ordered:
        left_error = _difference(builder, left, _difference(builder, total, right_in_total))
        error = builder.fadd(error, left_error)
    return total, error


def sum_of_products(
    builder: Any, count: int, addends: Sequence[Limbs], products: Sequence[tuple[Limbs, Limbs]]
) -> Limbs:
    """Emit Σ addends + Σ products in `count` limbs, accurate to the largest term's last limb."""
    # Entry k lists the doubles that make up limb k of the result.
    orders = [[limbs[order] for limbs in addends if order < len(limbs)] for order in range(count)]
    last_products = []
    for left, right in products:
        for i, x in enumerate(left):
            for order, y in enumerate(right[: count - i], i):
                if order == count - 1:
                    last_products.append((x, y))
                    continue
                product = builder.fmul(x, y)
                orders[order].append(product)
                orders[order + 1].append(call(builder, "fma", x, y, builder.fneg(product)))
    # Each limb is summed, and its rounding errors join the terms of the next.
    result = []
    for order, terms in enumerate(orders[:-1]):
        total = terms[0] if terms else None
        for term in terms[1:]:
            total, error = _two_sum(builder, total, term)
            orders[order + 1].append(error)
        result += [total] if terms else []
    # Only the last limb drops its rounding errors.
    total = reduce(builder.fadd, orders[-1]) if orders[-1] else None
    for x, y in last_products:
        total = builder.fmul(x, y) if total is None else call(builder, "fmuladd", x, y, total)
    result += [] if total is None else [total]
    # Whatever has grown too large for its limb is carried to the limb before.
    for order in reversed(range(len(result) - 1)):
        pair = result[order : order + 2]
        result[order : order + 2] = _two_sum(builder, *pair, ordered=order == count - 2)
    return result
