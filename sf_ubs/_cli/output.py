"""Write files so that a failed run loses neither what was there nor what it finished."""

import contextlib
import errno
import io
import itertools
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sf_ubs._errors import InvalidInputError
from sf_ubs._files.messages import note

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WriteBytes = Callable[[bytes], Any]
_DOTS_PER_INCH = 200


@contextlib.contextmanager
def output_file(path: Path, others: Sequence[Path | None] = ()) -> Iterator[WriteBytes]:
    """Yield a function that appends whole pieces to `path`, which must not be one of `others`.

    An existing file is replaced only on success; until then the pieces go to a file beside it.
    """
    if path.exists() and not path.is_file():
        with path.open("wb") as device:
            yield device.write
        return
    if path.exists() and any(other and other.exists() and path.samefile(other) for other in others):
        raise InvalidInputError(f"{path} is already used by this run. Name another output file.")
    final = path.resolve() if path.is_symlink() else path
    working = _new_file(final)
    finished = 0

    def write(piece: bytes) -> None:
        nonlocal finished
        with working.open("ab") as file:
            file.write(piece)
        finished += len(piece)

    try:
        yield write
        if working != final:
            shutil.copymode(final, working)
            working.replace(final)
    except BaseException:
        if finished:
            os.truncate(working, finished)
            unchanged = "" if working == final else f"; {path} is unchanged"
            note(f"what was finished is in {working}{unchanged}.")
        else:
            working.unlink(missing_ok=True)
        raise


def _new_file(path: Path) -> Path:
    """Create `path`, or if that exists the first free name like `samples.partial.csv`."""
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(path))
    candidate = path
    tags = itertools.chain([""], itertools.count(2))
    while True:
        try:
            candidate.touch(exist_ok=False)
            return candidate
        except FileExistsError:
            candidate = path.with_stem(f"{path.stem}.partial{next(tags)}")


def image(figure: "Figure", suffix: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=suffix, dpi=_DOTS_PER_INCH)
    return buffer.getvalue()


@contextlib.contextmanager
def plot_file(path: Path | None, others: Sequence[Path | None]) -> Iterator[Any]:
    """Yield axes that are saved to `path` at the end, or None without a path."""
    with figure_file(path, others) as figure:
        yield None if figure is None else figure.add_subplot()


@contextlib.contextmanager
def figure_file(path: Path | None, others: Sequence[Path | None]) -> Iterator["Figure | None"]:
    """Yield an empty figure that is saved to `path` at the end, or None without a path."""
    if path is None:
        yield None
        return
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    suffix = path.suffix[1:].lower()
    if suffix not in figure.canvas.get_supported_filetypes():
        raise InvalidInputError(f"--plot must end in .png, .pdf, .svg or the like, got {path}.")
    with output_file(path, others) as write:
        yield figure
        write(image(figure, suffix))
