"""Compile kernels on first use, once for each installation, and free of the interpreter lock."""

import hashlib
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba import njit

from sf_ubs._checks import Array
from sf_ubs._numerics.running import compiling

compiling.announce()

_TEXTS = [path.read_bytes() for path in sorted(Path(__file__).parents[2].rglob("*.py"))]
_COMPILED = (text for text in _TEXTS if b"@kernel" in text or b"llvmlite" in text)
_SOURCES = hashlib.sha256(b"".join(_COMPILED)).hexdigest()

_TINY_OPERATIONS, _TINY_JOBS = 300, 100
_INTERPRETED: Counter[Any] = Counter()

# This decorates a step of an inner loop, where a call would cost more than the work.
inlined = njit(inline="always", error_model="numpy")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile `function` when it is first called, and cache it on disk where that is writable."""
    compiled = njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, AttributeError):
        compiled.enable_caching()
        # Numba watches only the kernel's own file, but its code holds copies of those it calls.
        compiled._cache._cache_file._source_stamp = _SOURCES
    return compiled


def unless_tiny(compiled: Any, operations: float) -> Any:
    """Return a kernel of doubles, or its Python body while a few tiny jobs are all that it has had.

    Those then wait neither for the compiler nor for the disk.
    """
    if compiled.signatures or operations > _TINY_OPERATIONS:
        return compiled
    _INTERPRETED[compiled] += 1
    return compiled.py_func if _INTERPRETED[compiled] <= _TINY_JOBS else compiled


def plain(array: Array) -> Array:
    """Return `array` contiguous and writable. Any other layout would compile a kernel again."""
    return array if array.flags.c_contiguous and array.flags.writeable else array.copy()
