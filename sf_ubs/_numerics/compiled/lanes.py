"""Move numbers between memory and vector lanes.

The compiler does not vectorise the kernels' short loops by itself. Memory is counted in cells of
one real number. Eight complex numbers take a block of cells: their real parts, and then their
imaginary parts. LLVM splits the vectors on narrower processors.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sf_ubs._checks import Array
from sf_ubs._numerics.compiled.compilation import kernel
from sf_ubs._numerics.compiled.wide import INDEX, joined, number_type, parts, retyped, shape_of

LANES = 8
BLOCK = 2 * LANES


@intrinsic
def cells(typing: Any, floats: Any, example: Any) -> Any:
    """`floats` as memory for numbers with as many limbs as `example` has."""
    result = floats.copy(dtype=number_type(shape_of(example)[0], 1, False))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return retyped(context, builder, floats, result, arguments[0])

    return result(floats, example), emit


def _addresses(
    context: Any, builder: Any, signature: Any, arguments: Any, kind: Any, spacing: int
) -> list[Any]:
    """Of each limb of a value of type `kind`. Each limb of `spacing` numbers stands together."""
    memory, index = arguments[:2]
    count, lanes, is_complex = shape_of(kind)
    data = context.make_array(signature.args[0])(context, builder, memory).data
    start = builder.mul(index, index.type(count))
    if lanes == 1 and count > 1:
        within = builder.and_(index, index.type(spacing - 1))
        start = builder.sub(start, builder.mul(within, index.type(count - 1)))
    first = builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [start])
    pointer = _limb_type(lanes).as_pointer()
    places = range(0, spacing * count * (1 + is_complex), spacing)
    return [builder.bitcast(builder.gep(first, [index.type(at)]), pointer) for at in places]


def _limb_type(lanes: int) -> Any:
    return ir.VectorType(ir.DoubleType(), lanes) if lanes > 1 else ir.DoubleType()


def _access(lanes: int, is_complex: bool) -> tuple[Any, Any]:
    """Functions that read and write such values, given the memory and their first cell."""
    spacing = LANES if is_complex else BLOCK

    @intrinsic
    def read(typing: Any, memory: Any, cell: Any) -> Any:
        count = shape_of(memory.dtype)[0]
        kind = number_type(count, lanes, is_complex)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            addresses = _addresses(context, builder, signature, arguments, kind, spacing)
            found = [builder.load(at, align=8, typ=_limb_type(lanes)) for at in addresses]
            return joined(context, builder, kind, found[:count], found[count:])

        return kind(memory, types.int64), emit

    @intrinsic
    def write(typing: Any, memory: Any, cell: Any, value: Any) -> Any:
        kind = number_type(shape_of(memory.dtype)[0], lanes, is_complex)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            addresses = _addresses(context, builder, signature, arguments, kind, spacing)
            real, imaginary = parts(context, builder, kind, arguments[2], lanes)
            for limb, at in zip((*real, *imaginary), addresses):
                builder.store(limb, at, align=8)

        return types.void(memory, types.int64, kind), emit

    return read, write


# A block of eight complex numbers, and one of them, known by the cell of its real part.
load, store = _access(LANES, True)
lane, set_lane = _access(1, True)
# A block of sixteen real numbers, and one of them.
load_real, store_real = _access(BLOCK, False)
real_lane, set_real_lane = _access(1, False)


@intrinsic
def prefetch(typing: Any, memory: Any, cell: Any) -> Any:
    """Start to fetch the complex number at `cell` into the cache. It need not lie in `memory`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        kind = number_type(shape_of(memory.dtype)[0], 1, True)
        pointer = ir.IntType(8).as_pointer()
        declared = ir.FunctionType(ir.VoidType(), [pointer, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], declared)
        for at in _addresses(context, builder, signature, arguments, kind, LANES):
            builder.call(function, [builder.bitcast(at, pointer), INDEX(0), INDEX(3), INDEX(1)])

    return types.void(memory, types.int64), emit


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """`number` in each of eight complex lanes."""
    kind = number_type(shape_of(number)[0], LANES, True)
    return kind(kind), lambda context, builder, signature, arguments: arguments[0]


@kernel
def position(index: int) -> int:
    """The cell of the real part of entry `index` of a row."""
    return index + (index & -LANES)


@kernel
def aligned(memory: Array) -> Array:
    """`memory` from its first cache-line boundary on; it loses fewer than LANES entries."""
    return memory[(-np.int64(memory.ctypes.data) >> 3) & (LANES - 1) :]
