"""The transform of a time that is left unspecified, and its derivatives."""

import math
from typing import Any

import sympy
from sympy import Expr

from symq import _storage
from symq._precision import Ball
from symq.errors import PrecisionError
from symq.transforms.node import Kernel
from symq.transforms.variables import Bound, put


class Moment(sympy.Symbol):
    """The symbol E[B^k], a positive number. `General("B").moment(k)` returns it, for use in `subs`."""

    def __new__(cls, name: str, **assumptions: Any) -> Any:
        return super().__new__(cls, name, positive=True)

    def __reduce_ex__(self, protocol: object) -> tuple[Any, ...]:
        return _storage.dump(Moment, (self.name,))

    @property
    def of(self) -> tuple[str, str]:
        """The name of the time, and the order."""
        name, _, order = self.name[2:-1].partition("^")
        return name, order or "1"

    def _latex(self, printer: Any, **options: Any) -> str:
        name, order = self.of
        inside = printer._print(Bound(name))
        return rf"\mathrm{{E}}[{inside}]" if order == "1" else rf"\mathrm{{E}}[{{{inside}}}^{{{order}}}]"


_storage.register(Moment)


def moment_of(name: str, given: tuple[Expr, ...], k: int) -> Expr:
    """The k-th moment: its given value, or its symbol."""
    if k <= len(given):
        return given[k - 1] if k else sympy.S.One
    return Moment(f"E[{name}]" if k == 1 else f"E[{name}^{k}]")


class Abstract(Kernel):
    """Abstract(name, given moments, k, s): the k-th derivative of the transform of the time called `name`."""

    _abstract = True

    def __new__(cls, name: Expr, given: Expr, order: Any, s: Expr) -> Any:
        if s == 0:
            return (-1) ** order * moment_of(name.name, tuple(given), int(order))
        return super().__new__(cls, name, given, order, s)

    @property
    def free_symbols(self) -> set[Expr]:
        return self.args[1].free_symbols | self.argument.free_symbols

    @property
    def _positive(self) -> bool:
        return bool(self.args[2] % 2 == 0)

    def _put(self, values: Any) -> Expr:
        name, given, order, s = self.args
        return self._with(name, put(given, values), order, put(s, values))

    def _at(self, x: Ball) -> Ball:
        raise PrecisionError(f"{self.args[0]} is unspecified, so this has no digits; use a particular distribution")

    def _slope(self) -> Expr:
        name, given, order, s = self.args
        return Abstract(name, given, order + 1, s)

    def _taylor_at(self, point: Expr, count: int) -> list[Expr]:
        name, given, order, _ = self.args
        return [Abstract(name, given, order + k, point) / math.factorial(k) for k in range(count)]

    def _sympystr(self, printer: Any) -> str:
        name, _, order, s = self.args
        marks = "'" * int(order) if order < 3 else f"^({order})"
        return f"{name}~{marks}({printer._print(s)})"

    def _latex(self, printer: Any) -> str:
        name, _, order, s = self.args
        marks = "'" * int(order) if order < 3 else f"^{{({order})}}"
        return rf"\tilde{{{printer._print(name)}}}{marks}\left({printer._print(s)}\right)"
