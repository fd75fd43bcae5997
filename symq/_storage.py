"""The pickle format: a class name and its arguments (`load`), or a model and the name of its result (`member`).

Stored pickles name this module and those functions, so they stay where they are. Classes may move freely. A class that
is renamed or changes its arguments needs a new FORMAT and a migration in `load`.
"""

from typing import Any

from symq.errors import SymqError

FORMAT = 1
_CLASSES: dict[str, type] = {}


def register(cls: type) -> None:
    """Make one of symq's own classes loadable by name."""
    if cls.__module__.partition(".")[0] == "symq":
        _CLASSES[cls.__name__] = cls


def dump(cls: type, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    """The value for `__reduce__`."""
    if _CLASSES.get(cls.__name__) is not cls:
        return cls, arguments
    return load, (FORMAT, cls.__name__, arguments)


def load(version: int, name: str, arguments: tuple[Any, ...]) -> Any:
    """Rebuild a stored object."""
    if version > FORMAT or name not in _CLASSES:
        raise SymqError(f"this {name} was stored by a newer symq (format {version}); upgrade symq to open it")
    return _CLASSES[name](*arguments)


def member(version: int, owner: Any, name: str, arguments: tuple[Any, ...]) -> Any:
    """Rebuild a stored result by asking its model for it again."""
    if version > FORMAT or not hasattr(type(owner), name):
        raise SymqError(f"this {name} was stored by a newer symq (format {version}); upgrade symq to open it")
    found = getattr(owner, name)
    return found(*arguments) if callable(found) else found
