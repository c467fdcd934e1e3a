"""`sf-ubs example` lists or prints the example programs, for those who have no clone."""

import argparse
import sys
from pathlib import Path

from sf_ubs._display import Table
from sf_ubs._errors import InvalidInputError

# A wheel has its own copy of the manual's folder, which an editable install reads in place.
_FOLDERS = Path(__file__).parent / "examples", Path(__file__).parents[2] / "docs" / "examples"


def run(arguments: argparse.Namespace) -> None:
    folder = next(filter(Path.is_dir, _FOLDERS))
    paths = sorted(path for path in folder.iterdir() if path.suffix in (".xbb", ".xir", ".py"))
    if arguments.name is None:
        rows = [(path.name, path.read_text("utf-8").split("\n")[0].strip('#/" ')) for path in paths]
        advice = "To keep one: sf-ubs example heralded > heralded.xbb"
        print(Table("The example programs:", (), rows, [advice]).text())
        return
    for path in paths:
        if arguments.name.lower() in (path.stem, path.name):
            sys.stdout.write(path.read_text("utf-8"))
            return
    raise InvalidInputError(
        f"there is no example {arguments.name!r}. Name one of "
        f"{', '.join(path.stem for path in paths)}."
    )
