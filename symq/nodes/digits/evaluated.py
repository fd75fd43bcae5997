"""`evalf`, `float` and `round` of an answer that knows its own error."""

from collections.abc import Mapping
from functools import cached_property

import sympy
from mpmath import libmp
from sympy import Expr
from sympy.core.evalf import evalf, evalf_table

from symq._exact import DefaultDigits, parts_of
from symq.errors import PrecisionError
from symq.nodes.callers import only_to_sort
from symq.nodes.digits.few_digits import best_effort, enclose, sure_digits
from symq.numerics.precision import to_sympy


def _evalf_at(node: Expr, prec: int, options: dict[str, Mapping[Expr, Expr]]) -> object:
    """The step of SymPy's `evalf` for a node. Its own would lose track of the error after `subs=`."""
    values = options["subs"]  # without them, the KeyError sends SymPy to `_eval_evalf`
    return evalf(node.subs(values), prec, {key: value for key, value in options.items() if key != "subs"})


class Evaluated(sympy.Expr):
    """The part of a node that gives digits. A tail from unrounded measurements may have only a few."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        evalf_table[cls] = _evalf_at

    @property
    def _has_many_kinks(self) -> bool:
        """Whether its own value may come from a method in floats."""
        return False

    @cached_property
    def _may_lack_digits(self) -> bool:
        """Whether it is a number that may have only a few."""
        return self.is_number and any(isinstance(part, Evaluated) and part._has_many_kinks for part in parts_of(self))

    def evalf(
        self, n: int | None = None, subs: Mapping[Expr, object] | None = None, *others: object, **options: object
    ) -> Expr:
        """SymPy's `evalf`. If `n` is left out and 15 digits cannot be had, it gives those that can, and warns."""
        is_bare, digits = n is None or isinstance(n, DefaultDigits), 15 if n is None else n
        if subs or not (is_bare and self._may_lack_digits) or only_to_sort():
            try:
                return super().evalf(n, subs, *others, **options)
            except PrecisionError as error:
                if error.digits is None:
                    raise
        enclosure = enclose(self.subs(subs) if subs else self, digits, or_fewer=is_bare)
        with best_effort():
            return to_sympy(enclosure, libmp.dps_to_prec(sure_digits(enclosure, digits)))

    n = evalf

    def __float__(self) -> float:
        with best_effort():
            number = self.evalf()
        if number.is_Float and number._prec < 53:
            return float(str(number))  # no digits but the sure ones
        return float(number) if number.is_Number else float(super().__float__())

    def round(self, n: int | None = None) -> Expr:
        """SymPy's `round`, which `format` uses too, without its need for 16 digits."""
        if not self._may_lack_digits or (size := abs(self.evalf(1))) == 0:
            return super().round(n)
        return self.evalf(max((n or 0) + int(sympy.floor(sympy.log(size, 10))) + 2, 1)).round(n)

    __round__ = round
