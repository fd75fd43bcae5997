"""The pickle format: a class name and its arguments (`load`), or a model and the name of its result (`member`).

The SymPy operations inside a node are stored as they stand (`verbatim`).

Stored pickles name this module and those functions, so they stay where they are. Classes may move freely. A class that
is renamed or changes its arguments needs a new FORMAT and a migration in `load`.
"""

import importlib
import pkgutil
from typing import Any

import sympy

from symq.errors import SymqError

FORMAT = 1
_CLASSES: dict[str, type] = {}


def register(cls: type) -> None:
    """Make one of symq's own classes loadable by name."""
    if cls.__module__.partition(".")[0] == "symq":
        if _CLASSES.get(cls.__name__, cls).__module__ != cls.__module__:
            raise TypeError(f"two stored classes are called {cls.__name__}")
        _CLASSES[cls.__name__] = cls


def classes() -> dict[str, type]:
    """Every stored class, including those of modules that `import symq` leaves for later."""
    for package in ("transforms", "distributions", "proofs", "queues", "simulation"):
        for module in pkgutil.walk_packages(importlib.import_module(f"symq.{package}").__path__, f"symq.{package}."):
            importlib.import_module(module.name)
    return _CLASSES


def dump(cls: type, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """The value for `__reduce__`."""
    if _CLASSES.get(cls.__name__) is not cls:
        return cls, arguments
    return load, (FORMAT, cls.__name__, arguments)


def load(version: int, name: str, arguments: tuple[Any, ...]) -> Any:
    """Rebuild a stored object."""
    if version > FORMAT or (name not in _CLASSES and name not in classes()):
        raise SymqError(f"this {name} was stored by a newer symq (format {version}); upgrade symq to open it")
    return _CLASSES[name](*arguments)


def verbatim(cls: Any, arguments: tuple[Any, ...]) -> Any:
    """Rebuild a SymPy operation as it stood."""
    return cls(*arguments) if cls is sympy.Tuple else cls(*arguments, evaluate=False)


class _Verbatim:
    def __init__(self, cls: type, arguments: tuple[Any, ...]) -> None:
        self.recipe = verbatim, (cls, arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return self.recipe


def unevaluated(expressions: tuple[Any, ...]) -> tuple[Any, ...]:
    """Stand-ins that open as `expressions`. SymPy's own pickles would evaluate them: write out gamma(10**9), say."""
    done: dict[int, Any] = {}

    def visit(e: Any) -> Any:
        function = isinstance(e, sympy.Function) and str(type(e).__module__).startswith("sympy.functions.")
        if not (function or type(e) in (sympy.Add, sympy.Mul, sympy.Pow, sympy.Tuple)) or e.is_Piecewise:
            return e
        if id(e) not in done:
            done[id(e)] = _Verbatim(type(e), tuple(map(visit, e.args)))
        return done[id(e)]

    return tuple(map(visit, expressions))


def member(version: int, owner: Any, name: str, arguments: tuple[Any, ...]) -> Any:
    """Rebuild a stored result by asking its model for it again."""
    if version > FORMAT or not hasattr(type(owner), name):
        raise SymqError(f"this {name} was stored by a newer symq (format {version}); upgrade symq to open it")
    found = getattr(owner, name)
    return found(*arguments) if callable(found) else found
