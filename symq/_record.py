"""The base of distributions and models: immutable, and defined by the arguments of their constructor."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

from symq import _storage

_SHOWN_ITEMS = 8


class Record:
    """Subclasses validate in `__init__` and pass the clean arguments, in order, to `_define`."""

    _fields: dict[str, Any]

    def __init_subclass__(cls) -> None:
        _storage.register(cls)

    def __init__(self) -> None:
        raise TypeError(f"{type(self).__name__} is an interface; build one of its families, such as Exponential(2)")

    def _define(self, **fields: Any) -> None:
        self.__dict__.update(fields, _fields=fields)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one to change {name}")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Record) and type(self) is type(other) and self._fields == other._fields
        )

    @cached_property
    def _hash(self) -> int:
        return hash((type(self).__name__, *self._fields.values()))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.dump(type(self), tuple(self._fields.values()))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={show(value)}' for name, value in self._fields.items())})"


def show(value: object) -> str:
    """An argument as it would be typed; a long list is cut short."""
    if not isinstance(value, tuple):
        return repr(value)
    if len(value) > 4 * _SHOWN_ITEMS:
        return f"[{', '.join(map(show, value[:_SHOWN_ITEMS]))}, ... {len(value)} in all]"
    return f"[{', '.join(map(show, value))}]"
