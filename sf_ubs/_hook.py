"""Let Strawberry Fields 0.23 import on a current SciPy and without setuptools.

A `.pth` file runs this module whenever Python starts, so that the repair also works when
`strawberryfields` is imported before `sf_ubs`. It must stay tiny and import nothing until then.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from importlib.machinery import ModuleSpec
    from types import ModuleType
    from typing import Any


def _simps(y: "Any", x: "Any" = None, dx: float = 1.0, axis: int = -1) -> "Any":
    from scipy.integrate import simpson

    return simpson(y, x=x, dx=dx, axis=axis)


def _resource_filename(package: str, name: str) -> str:
    import os

    return os.path.join(sys.modules[package].__path__[0], name)


def _import_repaired(execute: "Callable[[ModuleType], None]", module: "ModuleType") -> None:
    """Run the package's import with stand-ins for what it misses, and leave none behind."""
    import scipy.integrate

    resources = type(sys)("pkg_resources")
    vars(resources)["resource_filename"] = _resource_filename
    stand_ins: list[tuple[dict[str, Any], str, Any]] = [
        (vars(scipy.integrate), "simps", _simps),
        (sys.modules, "pkg_resources", resources),
    ]
    lent = [entry for entry in stand_ins if entry[1] not in entry[0]]
    for namespace, name, stand_in in lent:
        namespace[name] = stand_in
    try:
        execute(module)
    finally:
        for namespace, name, _ in lent:
            del namespace[name]


class _Finder:
    """Finds `strawberryfields` as Python would, and wraps the execution of it."""

    def __init__(self, then: "Callable[[], None] | None") -> None:
        self._then = then

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name != "strawberryfields":
            return None
        for finder in sys.meta_path[sys.meta_path.index(self) + 1 :]:
            spec: Any = hasattr(finder, "find_spec") and finder.find_spec(name, path, target)
            if spec:
                self._wrap(spec.loader)
                return spec
        return None

    def _wrap(self, loader: "Any") -> None:
        execute = loader.exec_module

        def execute_repaired(module: "ModuleType") -> None:
            _import_repaired(execute, module)
            if self._then is not None:
                self._then()

        loader.exec_module = execute_repaired


def install(then: "Callable[[], None] | None" = None) -> None:
    """Repair Strawberry Fields when it is imported, and call `then` once it has been."""
    if "strawberryfields" not in sys.modules:
        sys.meta_path.insert(0, _Finder(then))
    elif then is not None:
        then()
