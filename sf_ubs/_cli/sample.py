"""`sf-ubs sample`: exact samples, which a run keeps even if it stops early."""

import argparse
import contextlib
import secrets
import sys
from pathlib import Path
from typing import Any

import numpy as np

from sf_ubs._checks import Array
from sf_ubs._cli.detectors import Detectors
from sf_ubs._cli.output import output_file, plot_file
from sf_ubs._cli.program import load, simulate
from sf_ubs._cli.sample_formats import WriteBytes, writer_for
from sf_ubs._files.messages import Place, ProgramError, note
from sf_ubs._sampling.readings import detector_columns
from sf_ubs._strawberryfields.distribution import Distribution

_PLOTTED_OUTCOMES = 20


def run(arguments: argparse.Namespace) -> None:
    source, output = load(arguments), arguments.output
    shots = arguments.shots or source.whole_option("shots") or 1
    with plot_file(arguments.plot, [*source.files, *filter(None, [output])]) as ax:
        with contextlib.ExitStack() as stack:
            write: WriteBytes = _print
            if output is not None and str(output) != "-":
                others = [*source.files, *filter(None, [arguments.plot])]
                write = stack.enter_context(output_file(output, others))
            writer = writer_for(output or Path("-"))
            detectors = simulate(source, arguments)
            if not detectors.modes:
                raise ProgramError(
                    Place(arguments.file),
                    "every mode is heralded or deleted, so there is nothing to sample.",
                )
            write_batch = stack.enter_context(writer(detectors, write))
            batches = detectors.sample_batches(shots, _seed(arguments.seed))
            plotted = []
            for batch in filter(len, stack.enter_context(contextlib.closing(batches))):
                write_batch(batch)
                if ax is not None:
                    plotted.append(batch)
        if ax is not None:
            _plot(ax, detectors, np.vstack(plotted), arguments.max_seconds)


def _plot(ax: Any, detectors: Detectors, samples: Array, max_seconds: float | None) -> None:
    from sf_ubs import plot

    if samples.dtype.kind == "i":
        found = detectors.likeliest(_PLOTTED_OUTCOMES, max_seconds)
        exact = Distribution(found.patterns, found.probabilities, found.left_out)
        plot.distribution(exact, samples=samples, top=_PLOTTED_OUTCOMES, ax=ax)
        return
    for label, column in zip(detectors.labels("q"), detector_columns(samples, detectors.readouts)):
        is_complex = np.iscomplexobj(column)
        parts = (
            {f"Re {label}": column.real, f"Im {label}": column.imag}
            if is_complex
            else {label: column}
        )
        for name, values in parts.items():
            ax.hist(values, "auto", histtype="step", label=name)
    ax.set(xlabel="reading", ylabel="shots")
    ax.legend()


def _seed(given: int | None) -> int:
    if given is not None:
        return given
    seed = secrets.randbits(63)
    note(f"to repeat this run, add --seed {seed}")
    return seed


def _print(piece: bytes) -> None:
    """A pipe takes a small write whole, so an interrupt cannot leave half a row in it."""
    text, start = piece.decode(), 0
    while start < len(text):
        end = text.find("\n", start + 256) + 1 or len(text)
        sys.stdout.write(text[start:end])
        sys.stdout.flush()
        start = end
