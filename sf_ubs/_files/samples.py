"""Read a laboratory's file of samples, whatever its format."""

import io
import math
import os
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from sf_ubs._checks import Array, show
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.columns import columns_for, named_groups
from sf_ubs._files.messages import Place
from sf_ubs._files.shots import (
    Shots,
    are_whole,
    refuse_time_tags,
    require_room,
    without_spatial_axis,
)
from sf_ubs._files.table import read_table
from sf_ubs._files.text import LARGEST_SAMPLES_MB, read_bytes, text_of


def read_samples(path: str | os.PathLike[str]) -> Array:
    """Read the shots in a `.npy` file or a table of text, such as the CSV of `sf-ubs sample`.

    A table has one row for each shot, or is a histogram with a column named `count`. Its readings
    are separated by commas, semicolons, tabs or spaces, or are bit strings such as 0101. Titles,
    comments, empty rows and pandas' index are skipped.

    Args:
        path: The file, of at most 250 MB and 100 million readings. Its content decides the format.

    Returns:
        Integers of shape (shots, detectors). Columns that are named after modes, as in `q2` or
        `q0+q1`, are in ascending order of their lowest mode. Others keep the file's order.

    Raises:
        InvalidInputError: The file cannot be read, is too large, or holds something wrong or
            ambiguous. The message gives the line and what to do.

    Examples:
        >>> import pathlib, tempfile
        >>> import sf_ubs
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "run.csv")
        ...     _ = path.write_text("Monday's run\\nq1;q0;count\\n0;1;2\\n3;0;1\\n")
        ...     sf_ubs.read_samples(path)
        array([[1, 0],
               [1, 0],
               [0, 3]])
    """
    if not isinstance(path, str | os.PathLike):
        raise InvalidInputError(f"path must be the name of a file, got {show(path)}.")
    shots = read_shots(Path(path))
    groups = named_groups(shots)
    return shots.readings if groups is None else columns_for(shots, sorted(groups))


def read_shots(path: Path) -> Shots:
    """Return the file's shots, with the names of their columns and their lines."""
    data = read_bytes(path, LARGEST_SAMPLES_MB, "Split the shots among several files.")
    if data.startswith(npy.MAGIC_PREFIX):
        return _read_npy(Place(path), data)
    text = text_of(path, data, "Save the samples as CSV, or with numpy.save as one .npy array.")
    # The bytes are as large as the text, and would stay for the whole reading.
    del data
    return read_table(Place(path), text)


def _read_npy(place: Place, data: bytes) -> Shots:
    """Read NumPy's .npy format, and check the shape and the type before the data."""
    file = io.BytesIO(data)
    damaged = place.error("this .npy file is damaged or cut short. Save it again.")
    try:
        is_version_1 = npy.read_magic(file) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(file)
    except (ValueError, TypeError, SyntaxError, TokenError):
        raise damaged from None
    if dtype.kind not in "biuf":
        raise place.error(
            f"the array must hold plain real numbers, got the type {dtype}. Save it as "
            "numpy.array(samples, dtype=int). Pickles are never loaded."
        )
    if len(shape) not in (2, 3) or min(shape) < 1:
        example = ": samples.reshape(-1, 1) is one detector" if len(shape) == 1 else ""
        raise place.error(
            f"the array must have the shape (shots, detectors), with at least one of each, got "
            f"{shape}. Reshape it so that each row is one shot{example}."
        )
    require_room(place, shape[0], math.prod(shape[1:]))
    spare_bytes = len(data) - file.tell() - math.prod(shape) * dtype.itemsize
    if spare_bytes < 0:
        raise damaged
    if spare_bytes > 0:
        raise place.error("more data follow the first array. Save all the shots as one.")
    values = np.frombuffer(data, dtype, offset=file.tell())
    values = without_spatial_axis(place, values.reshape(shape, order="F" if by_column else "C"))
    refuse_time_tags(place, values)
    if not (whole := are_whole(values)).all():
        shot, column = np.unravel_index(whole.argmin(), values.shape)
        raise place.error(
            f"a reading must be whole and non-negative (0, 1, 2, ...), got {values[shot, column]} "
            f"at [{shot}, {column}]. Correct or remove that shot."
        )
    return Shots(values.astype(np.int64, order="C"), place)
