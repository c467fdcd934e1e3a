"""The repair of Strawberry Fields, what stays unloaded, the layers and the public names."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import sf_ubs

PACKAGE = Path(sf_ubs.__file__).parent
BASE = {"_errors", "_checks", "_display", "_hook"}
NUMERICS = BASE | {"_numerics"}
MODEL = NUMERICS | {"_model"}
ANSWERS = MODEL | {"_questions", "_methods", "_answers"}
STATE = ANSWERS | {"_state", "_distribution"}
PHYSICS = STATE | {"_sampling", "_gradients"}
# What each top-level module may import from the package, and which hosts it may know.
LAYERS = {
    **{
        name: (BASE, set())
        for name in BASE | {"_numerics", "_files", "_distribution", "wavepackets"}
    },
    "kernels": (NUMERICS, set()),
    "_model": (NUMERICS, set()),
    "detectors": ({"_model"}, set()),
    "_questions": (MODEL, set()),
    "_methods": (MODEL | {"_questions"}, set()),
    **{name: (ANSWERS, set()) for name in ("_answers", "_sampling", "_gradients", "_state")},
    "_validation": (STATE | {"_files"}, set()),
    "plot": (BASE | {"_files"}, set()),
    "_strawberryfields": (PHYSICS | {"_files"}, {"strawberryfields"}),
    "ops": ({"_strawberryfields"}, {"strawberryfields"}),
    "pennylane": (PHYSICS, {"pennylane"}),
    "paper": (PHYSICS | {"_strawberryfields", "kernels"}, {"strawberryfields"}),
    "_cli": (
        PHYSICS | {"_strawberryfields", "_files", "_validation", "detectors", "paper", "plot"},
        {"strawberryfields"},
    ),
    "__main__": ({"_cli"}, set()),
}


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_downwards():
    for path in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        below, hosts = LAYERS[layer]
        for root, inner, *_ in (f"{name}.".split(".") for name in imported_names(path)):
            if root == "sf_ubs" and inner in LAYERS:
                assert inner in below | {layer}, f"{path} imports {inner}"
            assert root not in {"strawberryfields", "pennylane"} - hosts, f"{path} imports {root}"


def test_no_modules_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    graph = {
        module: {own for name in imported_names(path) for own in (name, name.rpartition(".")[0])}
        & set(modules)
        for module, path in modules.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(modules)


def run_python(code, folder):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


@pytest.mark.parametrize(
    "order", ["strawberryfields as sf, sf_ubs", "sf_ubs, strawberryfields as sf"]
)
def test_either_import_order_works_and_leaves_nothing_behind(order, tmp_path):
    code = f"""
import sys, {order}, scipy.integrate
print(sf.Engine("ubs").run(sf.Program(1)).state.fock_prob([0]), len(sf.apps.data.Planted()) > 0)
print([m for m in ("pennylane", "matplotlib", "pkg_resources") if m in sys.modules])
print(hasattr(scipy.integrate, "simps"))
"""
    assert run_python(code, tmp_path).split() == ["1.0", "True", "[]", "False"]


def test_start_up_and_the_bare_import_load_nothing_heavy(tmp_path):
    code = """
import sys
print("sf_ubs" in sys.modules)
import sf_ubs
print([m for m in ("numpy", "scipy", "strawberryfields") if m in sys.modules])
"""
    assert run_python(code, tmp_path).split() == ["False", "[]"]


@pytest.mark.parametrize(
    "use",
    [
        'sf.Engine("ubs").run(sf.Program(1))',
        'sf.Program(1).compile(compiler="ubs")',
        'assert "Sgate" in sf.compilers.compiler_db["ubs"].primitives',
    ],
)
def test_the_backend_needs_no_import_and_loads_on_first_use(use, tmp_path):
    code = f"""
import sys, strawberryfields as sf
sf.Engine("gaussian").run(sf.Program(1))
print([m for m in sys.modules if m.startswith("sf_ubs")])
{use}
"""
    assert run_python(code, tmp_path) == "[]"


def test_a_sweep_on_workers_that_never_imported_the_package(tmp_path):
    code = """
import strawberryfields as sf, sf_ubs
from distributed import Client

def point(photons):
    program = sf.Program(1)
    with program.context as q:
        sf.ops.Fock(photons) | q[0]
    return sf.Engine("ubs").run(program).state.fock_prob([1])

dashboard = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": dashboard}
with Client(n_workers=1, threads_per_worker=2, **options) as client:
    print(*(round(p, 9) for p in client.gather(client.map(point, [0, 1]))))
"""
    assert run_python(code, tmp_path) == "0.0 1.0"


def test_the_hook_works_without_its_start_up_file_and_ignores_a_namesake(tmp_path):
    code = """
import sys
sys.meta_path[:] = [f for f in sys.meta_path if type(f).__module__ != "sf_ubs._hook"]
import sf_ubs, strawberryfields as sf
print(sf.Engine("ubs").backend_name)
"""
    assert run_python(code, tmp_path) == "ubs"
    (tmp_path / "strawberryfields.py").write_text("print('mine')")
    assert run_python("import strawberryfields, sf_ubs", tmp_path) == "mine"


def test_every_public_name_exists():
    assert all(getattr(sf_ubs, name) is not None for name in sf_ubs.__all__)
    with pytest.raises(AttributeError, match="missing"):
        _ = sf_ubs.missing
