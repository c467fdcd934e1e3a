"""Let Strawberry Fields 0.23 import on a current SciPy and without setuptools, and add "ubs" to it.

A `.pth` file runs this module whenever Python starts, so that both also happen in a process that
imports `sf_ubs` later or never, such as a worker. So it stays tiny, and loads no further module.
"""

import os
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
    return os.path.join(sys.modules[package].__path__[0], name)


def _import_repaired(execute: "Callable[[ModuleType], None]", module: "ModuleType") -> None:
    """Import Strawberry Fields with temporary stand-ins for what it misses, and add "ubs" to it."""
    import scipy.integrate

    resources = type(sys)("pkg_resources")
    vars(resources)["resource_filename"] = _resource_filename
    stand_ins: list[tuple[dict[str, Any], str, Any]] = [
        (vars(scipy.integrate), "simps", _simps),
        (sys.modules, "pkg_resources", resources),
    ]
    lent = [(names, name, stand_in) for names, name, stand_in in stand_ins if name not in names]
    for names, name, stand_in in lent:
        names[name] = stand_in
    try:
        execute(module)
    finally:
        for names, name, _ in lent:
            del names[name]
    _register(module)


class _Entry:
    """A placeholder for our class in a table of Strawberry Fields, which loads it on first use."""

    def __init__(self, table: "dict[str, Any]") -> None:
        self._table = table

    def _load(self) -> "Any":
        from importlib import import_module

        import_module("sf_ubs._strawberryfields.backend").register()
        return self._table["ubs"]

    def __call__(self) -> "Any":
        return self._load()()

    def __getattr__(self, name: str) -> "Any":
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._load(), name)


def _register(package: "ModuleType") -> None:
    for module, name in (("backends", "local_backends"), ("compilers", "compiler_db")):
        # Anything else that is imported under this name has no such tables, and is left alone.
        table = getattr(getattr(package, module, None), name, {})
        table.setdefault("ubs", _Entry(table))


class _Finder:
    """An import finder that has `strawberryfields` executed by `_import_repaired`."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "ModuleSpec | None":
        if name != "strawberryfields":
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (one.find_spec(name, path, target) for one in later if hasattr(one, "find_spec"))
        spec: Any = next(filter(None, specs), None)
        if spec:
            execute = spec.loader.exec_module
            spec.loader.exec_module = lambda module: _import_repaired(execute, module)
        return spec


def install() -> None:
    """Repair Strawberry Fields and register the backend, now or when it is imported."""
    if "strawberryfields" in sys.modules:
        _register(__import__("strawberryfields"))
    else:
        sys.meta_path.insert(0, _Finder())
