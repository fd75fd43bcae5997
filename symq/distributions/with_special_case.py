"""A time whose formulas have symbols, and do not hold for every value of them."""

from collections.abc import Callable

import sympy
from sympy import Expr

from symq._exact import Scalar
from symq.algebra.short_forms import shortest
from symq.distributions.formulas import Function, formulas
from symq.distributions.time import Distribution
from symq.nodes.answers import Guarded, answer, source_of
from symq.nodes.special_case import Unless


class WithSpecialCase(Distribution):
    """If `_special` is (gap, time), a substitution that makes gap negative gives the results of that time.

    With None for the time they are undefined there: nan.
    """

    _special: tuple[Expr, Distribution | None] | None = None

    _special_kind: type[Unless] = Unless

    def _either(self, usual: Expr, result: Callable[[Distribution], Expr]) -> Expr:
        if self._special is None or usual is sympy.oo:
            return usual
        gap, other = self._special
        return self._special_kind(usual, gap, 0, sympy.nan if other is None else result(other))

    def _source(self, name: Function, t: Expr) -> Expr:
        return self._either(super()._source(name, t), lambda other: formulas(other).at(name, t))

    def _publicly(self, name: str, *arguments: Scalar) -> Expr:
        usual = getattr(super(), name)(*arguments)
        if self._special is None:
            return usual
        found = self._either(source_of(usual), lambda other: source_of(getattr(other, name)(*arguments)))
        whole = answer(found, cancel=True)
        if isinstance(whole, Guarded) and isinstance(usual, Guarded):  # which has its short form
            return Guarded(shortest(whole.form, usual.form), whole.source)
        return whole

    def _lst(self, s: Expr) -> Expr:
        return self._publicly("_lst", s)

    def moment(self, k: Scalar) -> Expr:
        """E[X**k], for a whole k. An infinite moment is `oo`."""
        return self._publicly("moment", k)

    def var(self) -> Expr:
        """The variance."""
        return self._publicly("var")

    def std(self) -> Expr:
        """The standard deviation."""
        return self._publicly("std")
