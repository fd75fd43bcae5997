"""Module-level imports point down the list of layers only."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "symq").rglob("*.py"))

# From the top. "public" is symq/__init__.py, and "base" is the other modules beside it.
LAYERS = ["cli", "public", "papers", "simulation", "queues", "proofs", "distributions", "transforms", "base"]


def layer_of(dotted):
    """The layer of a module, or of a name in one."""
    part = dotted.split(".")[1] if "." in dotted else "__init__"
    if part == "__main__":
        return "cli"
    if part in LAYERS or (ROOT / "symq" / part / "__init__.py").exists():
        return part
    return "base" if part != "__init__" and (ROOT / "symq" / f"{part}.py").exists() else "public"


def imports_run_on_loading(node, package):
    """Imports inside a function or under TYPE_CHECKING do not count."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING"):
        for child in node.orelse:
            yield from imports_run_on_loading(child, package)
    elif not isinstance(node, (ast.FunctionDef, ast.AsyncFunctionDef)):
        for child in ast.iter_child_nodes(node):
            yield from imports_run_on_loading(child, package)


def upward_imports(path, source):
    rank = LAYERS.index(layer_of(".".join(path.with_suffix("").parts)))
    imported = imports_run_on_loading(ast.parse(source), ".".join(path.parent.parts))
    return [name for name in imported if name.split(".")[0] == "symq" and LAYERS.index(layer_of(name)) < rank]


def test_every_package_is_a_layer():
    assert {path.parts[1] for path in MODULES if len(path.parts) > 2} <= set(LAYERS)


def test_imports_point_down():
    found = {str(path): upward_imports(path, (ROOT / path).read_text(encoding="utf-8")) for path in MODULES}
    assert found
    assert {path: names for path, names in found.items() if names} == {}


@pytest.mark.parametrize(
    ("source", "upward"),
    [
        ("from symq.queues.mg1 import MG1", True),
        ("from ..queues import mg1", True),
        ("from symq import MG1", True),
        ("import symq", True),
        ("try:\n    import symq.cli\nexcept ImportError:\n    pass", True),
        ("from symq import errors", False),
        ("from symq.transforms import roots", False),
        ("from . import sibling", False),
        ("def plot():\n    import symq.queues", False),
        ("if TYPE_CHECKING:\n    import symq.queues", False),
    ],
)
def test_the_check_tells_up_from_down(source, upward):
    assert bool(upward_imports(Path("symq/distributions/example.py"), source)) == upward
