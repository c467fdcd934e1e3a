"""Machine code for numbers that are sums of a few doubles, called limbs.

Limb i is about 2^(−53 i) of the number, so k limbs hold 53 k bits. The sum and the product of two
doubles are exactly two doubles (Dekker, Numer. Math. 18, 224). Their second halves pass to the next
limb, and only the last limb is rounded. There is no branch, so each limb may be a whole vector.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

from llvmlite import ir
from numba.core import cgutils

# The limbs of one real number, as LLVM values. No limbs stand for zero.
Limbs = Sequence[Any]


def call(builder: Any, name: str, *arguments: Any) -> Any:
    """One of LLVM's own functions, on doubles or on vectors of them."""
    kind = arguments[0].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    shape = ir.FunctionType(kind, [kind] * len(arguments))
    function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.{suffix}")
    return builder.call(function, arguments)


def negated(builder: Any, limbs: Limbs) -> Limbs:
    return [builder.fneg(limb) for limb in limbs]


def rounded(builder: Any, limbs: Limbs) -> Limbs:
    """The number as one limb. Of three or more, the first two can have cancelled to zero."""
    return [reduce(builder.fadd, limbs)] if len(limbs) > 2 else limbs[:1]


def _difference(builder: Any, left: Any, right: Any) -> Any:
    """`left` − `right` on the multiplier, since the adders are what these kernels wait for."""
    name = f"sf_ubs.minus_one.{getattr(left.type, 'count', 1)}"
    if name not in builder.module.globals:
        # LLVM would turn a product with a constant back into a subtraction.
        variable = ir.GlobalVariable(builder.module, left.type, name)
        variable.linkage, variable.initializer = "linkonce_odr", left.type(-1.0)
    return call(builder, "fmuladd", right, builder.load(builder.module.globals[name]), left)


def _two_sum(builder: Any, left: Any, right: Any, *, ordered: bool = False) -> tuple[Any, Any]:
    """The rounded sum and its error. If `ordered`, that may be off by the last bit of `right`."""
    total = builder.fadd(left, right)
    taken = builder.fsub(total, left)
    error = builder.fsub(right, taken)
    if not ordered:
        rest = _difference(builder, left, _difference(builder, total, taken))
        error = builder.fadd(error, rest)
    return total, error


def sum_of_products(
    builder: Any, count: int, addends: Sequence[Limbs], products: Sequence[tuple[Limbs, Limbs]]
) -> Limbs:
    """Σ addends + Σ products in `count` limbs, right to the last limb of the largest term."""
    orders = [[own[order] for own in addends if order < len(own)] for order in range(count)]
    last = []
    for left, right in products:
        for i, x in enumerate(left):
            for order, y in enumerate(right[: count - i], i):
                if order == count - 1:
                    last.append((x, y))
                    continue
                product = builder.fmul(x, y)
                orders[order].append(product)
                orders[order + 1].append(call(builder, "fma", x, y, builder.fneg(product)))
    result = []
    for order, terms in enumerate(orders):
        total = terms[0] if terms else None
        for term in terms[1:]:
            if order == count - 1:
                total = builder.fadd(total, term)
            else:
                total, error = _two_sum(builder, total, term)
                orders[order + 1].append(error)
        for x, y in last if order == count - 1 else ():
            total = builder.fmul(x, y) if total is None else call(builder, "fmuladd", x, y, total)
        result += [] if total is None else [total]
    for order in reversed(range(len(result) - 1)):
        pair = result[order : order + 2]
        result[order : order + 2] = _two_sum(builder, *pair, ordered=order == count - 2)
    return result
