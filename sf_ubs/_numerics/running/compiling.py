"""Show a bar while Numba compiles one of our kernels, since that can take many seconds."""

from typing import Any

from numba.core import event

from sf_ubs._numerics.running.clock import Clock
from sf_ubs._numerics.running.resources import Resources
from sf_ubs._numerics.running.workers import progress_bar

NOTICE = "sf-ubs is compiling a kernel, which it keeps for later runs"


class _Notice(event.Listener):
    """A listener that holds a bar from the start of the outermost compilation to its end."""

    def __init__(self) -> None:
        self._bars: list[Any] = []

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        bar = None
        if module.startswith("sf_ubs.") and not any(bar is not None for bar in self._bars):
            resources = Resources(progress=Clock.shows_progress)
            bar = progress_bar(1, "kernel", resources, delay=0, bar_format=NOTICE)
        self._bars.append(bar)

    def on_end(self, _: Any) -> None:
        if self._bars and (bar := self._bars.pop()) is not None:
            bar.close()


def announce() -> None:
    """Start to listen for compilations."""
    event.register("numba:compile", _Notice())
