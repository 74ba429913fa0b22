"""No file of the package imports itself by way of others, even for type checking or in a function.

`lint-imports` checks the order of the packages. This checks the files within them too.
"""

import ast
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import censel


def source_files(package):
    """The Python files and the kernels' stubs, by the name of their module."""
    files = {}
    for path in [*package.rglob("*.py"), *package.rglob("*.pyi")]:
        name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
        files[name.removesuffix(".__init__")] = path
    return files


def imported_modules(module, files):
    path = files[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    found = set()
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                submodule = f"{origin}.{alias.name}"
                found.add(submodule if submodule in files else origin)
    return found & set(files)


def import_order(package):
    """Raises CycleError, which lists the circle, if there is no such order."""
    files = source_files(package)
    imports = {module: imported_modules(module, files) for module in files}
    return list(TopologicalSorter(imports).static_order())


def test_the_package_has_no_import_circle():
    order = import_order(Path(censel.__file__).parent)
    assert order.index("censel._core.dense") < order.index("censel._fit") < order.index("censel")


@pytest.mark.parametrize(
    "way_back",
    [
        "import ring.first",
        "from ring import first",
        "from .first import value",
        "from ring import value",
        "if TYPE_CHECKING:\n    from ring.first import value",
        "def later():\n    from ring.first import value",
    ],
)
def test_a_circle_is_found(way_back, tmp_path):
    package = tmp_path / "ring"
    package.mkdir()
    (package / "__init__.py").write_text("from ring.first import value")
    (package / "first.py").write_text("from ring.second import value")
    (package / "second.py").write_text(way_back)
    with pytest.raises(CycleError):
        import_order(package)
