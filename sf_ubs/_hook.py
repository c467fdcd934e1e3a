"""Let Strawberry Fields 0.23 import on a current SciPy and without setuptools, and add "ubs" to it.

A `.pth` file runs this module whenever Python starts, so that both also happen in a process that
imports `sf_ubs` later or never, such as a worker. It must stay tiny and import nothing until then.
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


class _Entry:
    """Stands for our class in one of Strawberry Fields' tables, until it is first used."""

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
    """Finds `strawberryfields` as Python would, and wraps the execution of it."""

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
            _register(module)

        loader.exec_module = execute_repaired


def install() -> None:
    """Repair Strawberry Fields and register the backend, now or when it is imported."""
    if "strawberryfields" in sys.modules:
        _register(__import__("strawberryfields"))
    else:
        sys.meta_path.insert(0, _Finder())
