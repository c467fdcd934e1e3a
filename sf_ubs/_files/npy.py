"""Read samples from NumPy's .npy format, looking at the shape and the type before the data."""

import io
import math
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from sf_ubs._files.messages import Place, ProgramError
from sf_ubs._files.shots import Shots, are_whole, require_room, without_spatial_axis
from sf_ubs._files.time_tags import refuse_tag_numbers


def read_npy(path: Path, data: bytes) -> Shots:
    place, file = Place(path), io.BytesIO(data)
    damaged = ProgramError(place, "this .npy file is damaged or cut short. Save it again.")
    try:
        first = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise damaged from None
    if dtype.kind not in "biuf":
        raise ProgramError(
            place,
            f"the array must hold plain real numbers, got the type {dtype}. Save it as "
            "numpy.array(samples, dtype=int). Pickles are never loaded.",
        )
    if len(shape) not in (2, 3) or min(shape) < 1:
        advice = "Reshape it so that each row is one shot"
        if len(shape) == 1:
            advice += ": samples.reshape(-1, 1) is one detector"
        raise ProgramError(
            place,
            f"the array must have the shape (shots, detectors), with at least one of each, got "
            f"{shape}. {advice}.",
        )
    require_room(place, shape[0], math.prod(shape[1:]))
    size = math.prod(shape) * dtype.itemsize
    held = len(data) - file.tell()
    if held < size:
        raise damaged
    if held > size:
        raise ProgramError(place, "more data follow the first array. Save all the shots as one.")
    values = np.frombuffer(data, dtype, offset=file.tell())
    values = without_spatial_axis(place, values.reshape(shape, order="F" if by_column else "C"))
    refuse_tag_numbers(place, values)
    whole = are_whole(values)
    if not whole.all():
        shot, column = np.unravel_index(whole.argmin(), values.shape)
        raise ProgramError(
            place,
            f"a reading must be whole and non-negative (0, 1, 2, ...), got {values[shot, column]} "
            f"at [{shot}, {column}]. Correct or remove that shot.",
        )
    return Shots(values.astype(np.int64, order="C"), None, place, None)
