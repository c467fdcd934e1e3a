"""`sf-ubs sample` writes its shots in the format that the suffix of `--output` names."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from numpy.lib import format as npy

from sf_ubs._checks import Array
from sf_ubs._cli.detectors import Detectors
from sf_ubs._errors import InvalidInputError
from sf_ubs._sampling.readings import detector_columns

WriteBytes = Callable[[bytes], Any]
WriteBatch = Callable[[Array], Any]
Writer = Callable[[Detectors, WriteBytes], AbstractContextManager[WriteBatch]]

# These suffixes promise no other format. The last is the end of a number, as in `shots_r0.5`.
_CSV_SUFFIX = re.compile(r"|\.(csv|txt|dat|out|log|tmp|(?!7z)\d.*)")


def writer_for(path: Path) -> Writer:
    """The suffix chooses the writer, or is refused."""
    suffix = path.suffix.lower()
    if suffix == ".npy":
        return _array_writer
    if suffix == ".tsv":
        return partial(_table_writer, separator="\t")
    if _CSV_SUFFIX.fullmatch(suffix):
        return partial(_table_writer, separator=",")
    raise InvalidInputError(
        f"--output cannot write the format {path.suffix}, got {path}. End the name in .csv, .tsv "
        "or .npy."
    )


@contextlib.contextmanager
def _table_writer(detectors: Detectors, write: WriteBytes, separator: str) -> Iterator[WriteBatch]:
    """Each batch is written at once. The header waits for a row, so that no row is no file."""
    header = separator.join(detectors.labels("q")) + "\n"

    def write_batch(batch: Array) -> None:
        nonlocal header
        columns = (column.tolist() for column in detector_columns(batch, detectors.readouts))
        rows = "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns))
        rows = rows.replace("(", "").replace(")", "")
        write((header + rows).encode())
        header = ""

    yield write_batch


@contextlib.contextmanager
def _array_writer(detectors: Detectors, write: WriteBytes) -> Iterator[WriteBatch]:
    """The batches are written when the run ends or stops, since the file begins with their size."""
    batches: list[Array] = []
    try:
        yield batches.append
    finally:
        if batches:
            header = io.BytesIO()
            shape = sum(map(len, batches)), len(detectors.readouts)
            kind = batches[0].dtype
            npy.write_array_header_1_0(
                header, {"descr": kind.str, "fortran_order": False, "shape": shape}
            )
            write(header.getvalue())
            for batch in batches:
                write(batch.astype(kind, copy=False).tobytes())
