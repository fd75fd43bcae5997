"""Imports point down the list of layers only, and what checks a formula does not import it."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MODULES = sorted(path.relative_to(ROOT) for path in (ROOT / "symq").rglob("*.py"))

# From the top. "public" is symq/__init__.py, and "base" is the other modules beside it.
LAYERS = [
    *(
        "cli",
        "papers",
        "manuscript",
        "interpreter",
        "public",
        "queues",
        "chains",
        "simulation",
        "derivations",
        "proofs",
    ),
    *("distributions", "printing", "inversion", "transforms", "coefficients", "inputs", "reading", "nodes"),
    *("algebra", "numerics", "base"),
]
# The operators of a base class return its own subclasses, as SymPy's do.
CIRCLES = {
    "nodes.node",
    "nodes.answers",
    "nodes.plain_forms",
    "nodes.quadratic_root",
    "distributions.time",
    "distributions.compound",
    "distributions.families.discrete",
}


def layer_of(dotted):
    """The layer of a module, or of a name in one."""
    part = dotted.split(".")[1] if "." in dotted else "__init__"
    if part == "__main__":
        return "cli"
    if part in LAYERS or (ROOT / "symq" / part / "__init__.py").exists():
        return part
    return "base" if part != "__init__" and (ROOT / "symq" / f"{part}.py").exists() else "public"


def imports_that_run(node, package):
    """Those inside a function count too; those under TYPE_CHECKING do not."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        module = resolve_name("." * node.level + (node.module or ""), package)
        yield from (f"{module}.{alias.name}" for alias in node.names)
    elif isinstance(node, ast.If) and ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING"):
        for child in node.orelse:
            yield from imports_that_run(child, package)
    else:
        for child in ast.iter_child_nodes(node):
            yield from imports_that_run(child, package)


def upward_imports(path, source):
    rank = LAYERS.index(layer_of(".".join(path.with_suffix("").parts)))
    imported = imports_that_run(ast.parse(source), ".".join(path.parent.parts))
    return [name for name in imported if name.split(".")[0] == "symq" and LAYERS.index(layer_of(name)) < rank]


def test_every_package_is_a_layer():
    assert {path.parts[1] for path in MODULES if len(path.parts) > 2} <= set(LAYERS)


def test_imports_point_down():
    found = {str(path): upward_imports(path, (ROOT / path).read_text(encoding="utf-8")) for path in MODULES}
    assert found
    assert {path: names for path, names in found.items() if names} == {}


def reached_from(start):
    seen, todo = set(), [start]
    while todo:
        new = IMPORTED[todo.pop()] - seen
        seen |= new
        todo += new
    return seen


def modules_imported(path):
    names = imports_that_run(ast.parse((ROOT / path).read_text(encoding="utf-8")), ".".join(path.parent.parts))
    return {name if name in NAMES else name.rpartition(".")[0] for name in names} & set(NAMES)


NAMES = {".".join(path.with_suffix("").parts).removesuffix(".__init__"): path for path in MODULES}
IMPORTED = {name: modules_imported(path) for name, path in NAMES.items()}


def test_no_other_modules_import_each_other():
    assert {name.removeprefix("symq.") for name in NAMES if name in reached_from(name)} == CIRCLES


def test_no_simulator_or_derivation_imports_a_model():
    checkers = [name for name in NAMES if name.startswith("symq.queues.") and name.endswith(("ator", "derivation"))]
    assert len(checkers) > 15
    for name in checkers:
        assert [m for m in reached_from(name) if m.count(".") == 3 and m.endswith(".model")] == [], name


@pytest.mark.parametrize(
    ("source", "upward"),
    [
        ("from symq.queues.mg1 import MG1", True),
        ("from ..queues import mg1", True),
        ("from symq import MG1", True),
        ("import symq", True),
        ("try:\n    import symq.cli\nexcept ImportError:\n    pass", True),
        ("from symq import errors", False),
        ("from symq.algebra import series", False),
        ("from . import sibling", False),
        ("def plot():\n    import symq.queues", True),
        ("if TYPE_CHECKING:\n    import symq.queues", False),
    ],
)
def test_the_check_tells_up_from_down(source, upward):
    assert bool(upward_imports(Path("symq/distributions/example.py"), source)) == upward
