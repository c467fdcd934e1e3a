"""`sf-ubs sample` draws exact samples, and keeps those that are finished if it stops early."""

import argparse
import contextlib
import io
import itertools
import re
import secrets
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._cli.detectors import Detectors
from sf_ubs._cli.output import WriteBytes, output_file, plot_file
from sf_ubs._cli.program import load, simulate
from sf_ubs._distribution import Distribution
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.messages import Place, note
from sf_ubs._sampling.readings import detector_columns

_PLOTTED_OUTCOMES = 20
# Text is written unless the suffix promises another format. The last choice is the end of a
# number, as in `shots_r0.5`.
_SUFFIX = re.compile(r"|\.(npy|tsv|csv|txt|dat|out|log|tmp|(?!7z)\d.*)")


def run(arguments: argparse.Namespace) -> None:
    source = load(arguments)
    output = arguments.output or Path("-")
    shots = arguments.shots or source.whole_option("shots") or 1
    with plot_file(arguments.plot, [*source.files, arguments.output]) as ax:
        with contextlib.ExitStack() as stack:
            write: WriteBytes = _print
            if str(output) != "-":
                write = stack.enter_context(output_file(output, [*source.files, arguments.plot]))
            if not _SUFFIX.fullmatch(suffix := output.suffix.lower()):
                raise InvalidInputError(
                    f"--output cannot write the format {output.suffix}, got {output}. End the name "
                    "in .csv, .tsv or .npy."
                )
            detectors = simulate(source, arguments)
            if not detectors.modes:
                raise Place(arguments.file).error(
                    "every mode is heralded or deleted, so there is nothing to sample."
                )
            drawn = detectors.sample_batches(shots, _seed(arguments.seed))
            batches: Iterable[Array] = filter(len, stack.enter_context(contextlib.closing(drawn)))
            if ax is not None:
                batches, plotted = itertools.tee(batches)
            if suffix == ".npy":
                _write_array(batches, write)
            else:
                _write_table(batches, write, detectors, "\t" if suffix == ".tsv" else ",")
        if ax is not None:
            _plot(ax, detectors, np.vstack(list(plotted)), arguments.max_seconds)


def _write_table(
    batches: Iterable[Array], write: WriteBytes, detectors: Detectors, separator: str
) -> None:
    """Write each batch at once. The header waits for a row, so that no row leaves no file."""
    header = separator.join(detectors.labels("q")) + "\n"
    for batch in batches:
        columns = (column.tolist() for column in detector_columns(batch, detectors.readouts))
        rows = "".join(separator.join(map(str, row)) + "\n" for row in zip(*columns))
        write((header + rows.replace("(", "").replace(")", "")).encode())
        header = ""


def _write_array(batches: Iterable[Array], write: WriteBytes) -> None:
    """Write the batches when the run ends or stops, since a .npy file begins with their size."""
    finished = []
    try:
        for batch in batches:
            finished.append(batch)
    finally:
        if finished:
            fields = np.lib.format.header_data_from_array_1_0(finished[0])
            shape = sum(map(len, finished)), finished[0].shape[1]
            fields |= {"shape": shape, "fortran_order": False}
            np.lib.format.write_array_header_1_0(header := io.BytesIO(), fields)
            write(header.getvalue())
            for batch in finished:
                write(batch.astype(finished[0].dtype, copy=False).tobytes())


def _plot(ax: Any, detectors: Detectors, samples: Array, max_seconds: float | None) -> None:
    """Draw the samples over the exact outcomes, or as histograms if they are continuous."""
    from sf_ubs import plot

    if samples.dtype.kind == "i":
        likeliest = detectors.likeliest(_PLOTTED_OUTCOMES, max_seconds)
        exact = Distribution(likeliest.patterns, likeliest.probabilities, likeliest.left_out)
        plot.distribution(exact, samples=samples, top=_PLOTTED_OUTCOMES, ax=ax)
        return
    for label, column in zip(detectors.labels("q"), detector_columns(samples, detectors.readouts)):
        if np.iscomplexobj(column):
            ax.hist(column.real, "auto", histtype="step", label=f"Re {label}")
            ax.hist(column.imag, "auto", histtype="step", label=f"Im {label}")
        else:
            ax.hist(column, "auto", histtype="step", label=label)
    ax.set(xlabel="reading", ylabel="shots")
    ax.legend()


def _seed(given: int | None) -> int:
    if given is None:
        given = secrets.randbits(63)
        note(f"to repeat this run, add --seed {given}")
    return given


def _print(piece: bytes) -> None:
    """Print rows in small writes, which a pipe takes whole, so no interrupt leaves half a row."""
    text = piece.decode()
    start = 0
    while start < len(text):
        end = text.find("\n", start + 256) + 1 or len(text)
        sys.stdout.write(text[start:end])
        sys.stdout.flush()
        start = end
