"""Convert arguments to arrays and numbers, or say what is wrong with them."""

import numbers
import re
import reprlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sf_ubs._errors import InvalidInputError

Array: TypeAlias = NDArray[Any]

# Numbers that were typed to four digits may miss their norm or their sum by this much.
TYPED = 1e-3


def show(value: Any) -> str:
    """Return a short form of a received value, for an error message."""
    return reprlib.repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)


def finite_array(value: Any, name: str) -> Array:
    """Return `value` as a float or complex array without NaN or infinity."""
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "biufcO":
            raise TypeError
        array = array.astype(complex if array.dtype.kind in "cO" else float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InvalidInputError(
            f"{name} must be a number or a rectangular array of numbers, got {show(value)}."
        ) from None
    if not np.isfinite(array).all():
        raise InvalidInputError(f"{name} must be finite (no NaN or infinity), got {show(value)}.")
    return array


def real_array(value: Any, name: str) -> Array:
    """Return `value` as a finite float array."""
    array = finite_array(value, name)
    if array.dtype.kind == "c" and array.imag.any():
        raise InvalidInputError(f"{name} must be real, got {show(value)}.")
    return array.real


def real_number(value: Any, name: str) -> float:
    """Return `value` as one finite float."""
    if isinstance(value, float | int) and abs(value) < 1e300:
        return float(value)
    array = real_array(value, name)
    if array.size != 1:
        raise InvalidInputError(f"{name} must be one number, got {show(value)}.")
    return float(array.item())


def share(value: Any, name: str) -> float:
    """Return `value` as one float from 0 to 1."""
    number = real_number(value, name)
    if not 0 <= number <= 1:
        advice = " Give a percentage as a fraction." if 1 < number <= 100 else ""
        raise InvalidInputError(f"{name} must be from 0 to 1, got {number:.9g}.{advice}")
    return number


def unit_vector(value: Any, name: str) -> Array:
    """Return `value` as a complex unit vector. Its length may differ from 1 by `TYPED` at most."""
    vector = np.atleast_1d(finite_array(value, name)).astype(complex)
    length = np.linalg.norm(vector)
    if vector.ndim != 1 or abs(length - 1) > TYPED:
        raise InvalidInputError(
            f"{name} must be a unit vector, got {show(value)} with the shape {vector.shape} and "
            f"the length {length:.6g}. Divide a list of numbers by its length."
        )
    return vector / length


def whole_array(value: Any, name: str) -> Array:
    """Return `value` as an array of non-negative integers; 2.0 counts as 2."""
    if type(value) in (list, tuple) and all(type(n) is int and 0 <= n < 2**53 for n in value):
        return np.array(value, np.int64)
    # A laboratory's shots can be many, and need no copy as floats.
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind in "biu" and value.size > 0
    if is_whole and value.min() >= 0 and value.max() < 2**53:
        return value.astype(np.int64, copy=value.size <= 1000)
    array = real_array(value, name)
    if (wrong := (array < 0) | (array != np.floor(array)) | (array >= 2.0**53)).any():
        place = np.argwhere(wrong)[0].tolist()
        received = f"{array[tuple(place)]:g} at {place}" if array.size > 6 else show(value)
        raise InvalidInputError(
            f"{name} must be whole and non-negative (0, 1, 2, ...), got {received}."
        )
    return array.astype(np.int64)


def whole_number(value: Any, name: str, least: int = 0) -> int:
    """Return `value` as one integer, `least` or more."""
    number = real_number(value, name)
    if number != int(number) or not least <= number < 2.0**53:
        raise InvalidInputError(
            f"{name} must be a whole number, from {least} to 2**53, got {show(value)}."
        )
    return int(number)


def square_matrix(value: Any, name: str, advice: str = "") -> Array:
    """Return `value` as a finite square matrix. `advice` ends the error for another shape."""
    matrix = finite_array(value, name)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InvalidInputError(
            f"{name} must be a square matrix, got shape {matrix.shape}.{advice}"
        )
    return matrix


def symmetric_matrix(value: Any, name: str, tolerance: float = 1e-10) -> Array:
    """Return `value` as a symmetric matrix. `tolerance` is relative to its largest entry."""
    matrix = square_matrix(value, name)
    deviation = np.abs(matrix - matrix.T).max(initial=0)
    if deviation == 0:
        return matrix
    if deviation > tolerance * np.abs(matrix).max():
        raise InvalidInputError(
            f"{name} must be symmetric, but it differs from its transpose by {deviation:.3g}."
        )
    return (matrix + matrix.T) / 2


def mode_list(modes: Any, count: int) -> tuple[int, ...]:
    """Return distinct modes below `count` in the order given, or all of them for None."""
    if modes is None:
        return tuple(range(count))
    array = np.atleast_1d(whole_array(modes, "modes"))
    if array.ndim != 1 or (array >= count).any():
        raise InvalidInputError(f"modes must be a list from 0 to {count - 1}, got {show(modes)}.")
    chosen = tuple(array.tolist())
    if len(set(chosen)) != len(chosen):
        raise InvalidInputError(f"modes are repeated in {show(modes)}; name each mode once.")
    return chosen


def pattern_of(pattern: Any, count: int, name: str = "pattern") -> Array:
    """Return one photon number for each of `count` modes."""
    _refuse_unordered_labels(pattern, name)
    array = np.atleast_1d(whole_array(pattern, name))
    if array.shape != (count,):
        raise InvalidInputError(
            f"{name} must have length {count}, one entry for each mode, got {show(pattern)} "
            f"with shape {array.shape}."
        )
    return array


def _refuse_unordered_labels(pattern: Any, name: str) -> None:
    """Refuse a pandas Series with labels such as q1, q0, since a pattern is read by position."""
    if not hasattr(pattern, "iloc"):
        return
    labels = [label for label in pattern.index if isinstance(label, str)]
    modes = [int(digits[0]) for label in labels if (digits := re.search(r"\d+", label))]
    if modes != sorted(modes):
        raise InvalidInputError(
            f"{name} is read by position here, but its labels {show(labels)} are not in ascending "
            "order. Put them in the order of the modes, and pass to_numpy() of the result."
        )


def one_of(value: Any, name: str, choices: tuple[str, ...]) -> str:
    """Return `value`, if it is one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        allowed = " or ".join(map(repr, choices))
        raise InvalidInputError(f"{name} must be {allowed}, got {show(value)}.")
    return value


def seed_of(seed: Any) -> int | None:
    """Return `seed` as a non-negative integer of any size, or None."""
    if seed is None:
        return None
    if not isinstance(seed, numbers.Integral) or int(seed) < 0:
        raise InvalidInputError(f"seed must be a non-negative integer or None, got {show(seed)}.")
    return int(seed)


def flag(value: Any, name: str) -> bool:
    """Return `value`, if it is True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InvalidInputError(f"{name} must be True or False, got {show(value)}.")
    return bool(value)
