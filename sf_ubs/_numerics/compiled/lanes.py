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
from sf_ubs._numerics.compiled import wide
from sf_ubs._numerics.compiled.compilation import inlined, kernel
from sf_ubs._numerics.compiled.wide import INDEX, joined, limb_type, number_type, parts, shape_of

LANES = 8
BLOCK = 2 * LANES


@intrinsic
def cells(typing: Any, floats: Any, example: Any) -> Any:
    """View `floats` as cells for numbers with as many limbs as `example` has."""
    result = floats.copy(dtype=number_type(shape_of(example)[0], 1, False))
    return result(floats, example), wide.retyped


def _addresses(
    context: Any, builder: Any, signature: Any, arguments: Any, dtype: Any, spacing: int
) -> list[Any]:
    """Return the address of each limb of a value, given the memory and its cell in `arguments`.

    Memory holds `spacing` first limbs in a row, then as many second limbs, and so on.
    """
    memory, index = arguments[:2]
    count, lanes, is_complex = shape_of(dtype)
    data = context.make_array(signature.args[0])(context, builder, memory).data
    start = builder.mul(index, index.type(count))
    if lanes == 1 and count > 1:
        within = builder.and_(index, index.type(spacing - 1))
        start = builder.sub(start, builder.mul(within, index.type(count - 1)))
    first = builder.gep(builder.bitcast(data, ir.DoubleType().as_pointer()), [start])
    pointer = limb_type(lanes).as_pointer()
    places = range(0, spacing * count * (1 + is_complex), spacing)
    return [builder.bitcast(builder.gep(first, [index.type(at)]), pointer) for at in places]


def _access(lanes: int, is_complex: bool) -> tuple[Any, Any]:
    """Make the functions that read and write such values, given the memory and their first cell."""
    spacing = LANES if is_complex else BLOCK

    @intrinsic
    def read(typing: Any, memory: Any, cell: Any) -> Any:
        count = shape_of(memory.dtype)[0]
        dtype = number_type(count, lanes, is_complex)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            addresses = _addresses(context, builder, signature, arguments, dtype, spacing)
            limbs = [builder.load(at, align=8, typ=limb_type(lanes)) for at in addresses]
            return joined(context, builder, dtype, limbs[:count], limbs[count:])

        return dtype(memory, types.int64), emit

    @intrinsic
    def write(typing: Any, memory: Any, cell: Any, value: Any) -> Any:
        dtype = number_type(shape_of(memory.dtype)[0], lanes, is_complex)

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
            addresses = _addresses(context, builder, signature, arguments, dtype, spacing)
            real, imaginary = parts(context, builder, dtype, arguments[2], lanes)
            for limb, at in zip((*real, *imaginary), addresses):
                builder.store(limb, at, align=8)

        return types.void(memory, types.int64, dtype), emit

    return read, write


# These move a block of eight complex numbers, or one of them, known by the cell of its real part.
load, store = _access(LANES, True)
lane, set_lane = _access(1, True)
# These move a block of sixteen real numbers, or one of them.
load_real, store_real = _access(BLOCK, False)
real_lane, set_real_lane = _access(1, False)


@intrinsic
def prefetch(typing: Any, memory: Any, cell: Any) -> Any:
    """Start to fetch the complex number at `cell` into the cache. It need not lie in `memory`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        dtype = number_type(shape_of(memory.dtype)[0], 1, True)
        pointer = ir.IntType(8).as_pointer()
        declared = ir.FunctionType(ir.VoidType(), [pointer, INDEX, INDEX, INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", [pointer], declared)
        for at in _addresses(context, builder, signature, arguments, dtype, LANES):
            builder.call(function, [builder.bitcast(at, pointer), INDEX(0), INDEX(3), INDEX(1)])

    return types.void(memory, types.int64), emit


@intrinsic
def spread(typing: Any, number: Any) -> Any:
    """Return `number` in each of eight complex lanes."""
    dtype = number_type(shape_of(number)[0], LANES, True)
    return dtype(dtype), lambda context, builder, signature, arguments: arguments[0]


@kernel
def position(index: int) -> int:
    """Return the cell of the real part of entry `index` of a row."""
    return index + (index & -LANES)


@kernel
def aligned(memory: Array) -> Array:
    """Return `memory` from its first cache-line boundary on, which drops under LANES entries."""
    return memory[(-np.int64(memory.ctypes.data) >> 3) & (LANES - 1) :]


@inlined
def zeros(count: int, example: Any) -> Array:
    """Return `count` aligned cells of zero, with as many limbs as `example` has."""
    return cells(aligned(np.zeros(wide.limb_count(example) * count + LANES)), example)
