"""Imports point one way, as docs/development.md lays out."""

import ast
import graphlib

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "mcflow"

#: Any folder may import `common` besides.
MAY_IMPORT = {
    "common": (),
    "sun": (),
    "inversion": (),
    "store": (),
    "workflow": ("inversion.methods", "inversion.erf"),
    "engine": ("store",),
    "analysis": ("store.opening", "store.names"),
    "report": ("analysis", "store.opening", "store.names", "inversion.erf"),
    "study": ("sun", "inversion", "workflow", "store", "engine", "analysis"),
}
NEVER = {
    "sun": {"dask", "distributed", "zarr"},
    "inversion": {"dask", "distributed", "xarray", "zarr", "pathlib"},
    "store": {"dask", "distributed"},
    "analysis": {"matplotlib", "jinja2", "distributed", "numba"},
    "report": {"distributed", "numba"},
}


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {name_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    """All that it imports, inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, path
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in names}
    return found


def test_every_folder_has_its_rule():
    layers = {name.split(".")[1] for name in MODULES if "." in name}
    assert layers == {*MAY_IMPORT, "api", "cli", "figures", "__main__"}


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(layer):
    allowed = tuple(f"mcflow.{name}." for name in (layer, "common", *MAY_IMPORT[layer]))
    for module in (name for name in MODULES if f"{name}.".startswith(f"mcflow.{layer}.")):
        for name in imports(MODULES[module]):
            assert not name.startswith("mcflow.") or f"{name}.".startswith(allowed), (module, name)
            assert name.partition(".")[0] not in NEVER.get(layer, ()), (module, name)


def test_only_the_table_names_a_method():
    for module in MODULES:
        if not module.startswith("mcflow.inversion.methods"):
            named = {
                name for name in imports(MODULES[module]) if name.startswith("mcflow.inversion.methods.")
            }
            assert named <= {"mcflow.inversion.methods.interface"}, module


def test_benchmarks_import_nothing_from_the_tests():
    for path in (ROOT / "benchmarks").rglob("*.py"):
        assert "tests" not in {name.partition(".")[0] for name in imports(path)}, path


def test_there_is_no_circle():
    """The package's own __init__ is left out: it loads the public names only when they are used."""
    graph = {
        module: imports(MODULES[module]) & MODULES.keys() - {"mcflow"}
        for module in MODULES
        if module != "mcflow"
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)
