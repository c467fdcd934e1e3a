"""`sf-ubs paper` writes each of the paper's figures as an image, with its data as CSV."""

import argparse
import contextlib
import csv
import errno
import io
import os
import re
from typing import Any

from matplotlib import pyplot

from sf_ubs import paper
from sf_ubs._cli.output import image, output_file
from sf_ubs._errors import InvalidInputError
from sf_ubs._files.messages import note

# Whoever names one of these formats expects a file, and would get a folder.
_FILE_SUFFIX = re.compile(
    r"\.(png|pdf|svg|e?ps|jpe?g|tiff?|html|csv|tsv|txt|dat|json|np[yz]|h5|mat|xlsx?|zip|tar|t?gz)",
    re.I,
)


def run(arguments: argparse.Namespace) -> None:
    folder = arguments.output
    if _FILE_SUFFIX.fullmatch(folder.suffix) and not folder.is_dir():
        raise InvalidInputError(
            f"--output must name a folder, which gets a .png and a .csv for each figure, got "
            f"{folder}. Leave out {folder.suffix}."
        )
    folder.mkdir(parents=True, exist_ok=True)
    if not os.access(folder, os.W_OK | os.X_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(folder))
    written = []
    # One stack holds all the files, so that a failed run leaves no mixture of old and new figures.
    with contextlib.ExitStack() as stack:
        for data in paper.all_figures(seed=arguments.seed, quick=arguments.quick):
            figure = data.plot()
            contents = {"csv": _table(data.columns), "png": image(figure, "png")}
            pyplot.close(figure)
            for suffix, content in contents.items():
                written.append(folder / f"{data.name}.{suffix}")
                stack.enter_context(output_file(written[-1]))(content)
            note(f"finished {data.name}")
    print(*written, sep="\n")


def _table(columns: dict[str, Any]) -> bytes:
    text = io.StringIO()
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    return text.getvalue().encode()
