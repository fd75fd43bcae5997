"""What times and counts share: moments, arrays, and display."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy
from sympy import Expr

from symq import _limits
from symq._exact import bounded, brief, holds_infinity
from symq._numpy import numpy
from symq._progress import progress
from symq._record import Record
from symq.distributions.parameters import length, probability, whole
from symq.distributions.tilde import INFINITE, finite_branch, settled, unfold
from symq.errors import InvalidModelError
from symq.transforms.abstract import Abstract
from symq.transforms.answers import answer, shorter
from symq.transforms.curves import Floats, to_float
from symq.transforms.signs import root_of, sign

if TYPE_CHECKING:
    from symq.distributions.summary import Summary


class Law(Record):
    """A subclass gives `_formula` and `_moments_to`; the public methods validate, and turn those into answers."""

    _symbol = "X"  # the letter of the random variable, in LaTeX
    __array_ufunc__ = None  # so that numpy.float64(2) * law reaches __rmul__

    @property
    def _formula(self) -> Expr:
        raise NotImplementedError

    @cached_property
    def _transform(self) -> Expr:
        """The formula, with the transforms of other times written out."""
        return unfold(self._formula)

    @cached_property
    def _shown_transform(self) -> Expr:
        return shorter(self._transform)

    def _moments_to(self, order: int) -> list[Expr]:
        """The moments from order 0 to `order`."""
        raise NotImplementedError

    @cached_property
    def _known_moments(self) -> list[list[Expr]]:
        return [[sympy.S.One]]

    def _moments(self, order: int) -> list[Expr]:
        known = self._known_moments[0]
        if len(known) <= order:
            known = self._known_moments[0] = self._moments_to(order)
        return known[: order + 1]

    def _require_few_unknown_moments(self, order: int) -> None:
        """A moment of a result has a term for each partition of its order, if the moments of a part are symbols."""
        if order > _limits.UNKNOWN_MOMENTS and not isinstance(self._transform, Abstract):
            for general in self._transform.atoms(Abstract):
                name = "the order of the moment, less the number of moments given to General,"
                _limits.require(name, order - len(general.args[1]), _limits.UNKNOWN_MOMENTS)

    def _moment(self, k: int) -> Expr:
        return self._moments(k)[k]

    def _moment_formula(self, k: Expr) -> Expr:
        """The moment of an order that is a symbol, where the family has a formula."""
        raise InvalidModelError(f"k is {k}; this distribution has no formula for a general order, so give a number")

    @property
    def _mean(self) -> Expr:
        return self._moment(1)

    @property
    def _finite_mean(self) -> Expr:
        """The mean, where a symbol decides whether it is finite, on the assumption that it is."""
        return finite_branch(self._mean)

    @property
    def assumptions(self) -> tuple[Expr, ...]:
        """What is assumed of the symbols, beyond their being positive."""
        return ()

    def moment(self, k: Any) -> Expr:
        """E[X**k], for a whole k. An infinite moment is `oo`."""
        k = whole("k", k, 0, _limits.MOMENT_ORDER, symbolic=True)
        if k.is_Integer:
            self._require_few_unknown_moments(int(k))
        return answer(self._moment(int(k)) if k.is_Integer else self._moment_formula(k), cancel=True)

    def mean(self) -> Expr:
        """E[X]."""
        return self.moment(1)

    def var(self) -> Expr:
        """The variance."""
        return answer(self._from_two_moments(lambda first, second: second - first**2), cancel=True)

    def std(self) -> Expr:
        """The standard deviation."""
        variance = self._from_two_moments(lambda first, second: second - first**2)
        return answer(sympy.sqrt(variance) if holds_infinity(variance) else root_of(variance))

    def _from_two_moments(self, formula: Callable[[Expr, Expr], Expr]) -> Expr:
        first, second = (INFINITE**k if m is sympy.oo else m for k, m in enumerate(self._moments(2)[1:], 1))
        return sympy.oo if second.has(INFINITE) else settled(shorter(formula(first, second)))

    def quantile(self, p: Any) -> Any:
        """The least x with P(X <= x) >= p. For p = 0, the lower end of the support."""
        if is_array(p):
            return elementwise(lambda level: to_float(self.quantile(level)), p, "p")
        p = probability("p", p)
        if p in (0, 1):
            return answer(self._support[int(p)])
        return answer(self._quantile(p))

    def _quantile(self, p: Expr) -> Expr:
        raise NotImplementedError

    @property
    def _support(self) -> tuple[Expr, Expr]:
        """The least and the greatest possible value."""
        return sympy.S.Zero, sympy.oo

    def _outside(self, x: Expr, closed: bool) -> int:
        """-1 below the support, 1 above it (or, if not `closed`, on its upper end), else 0."""
        low, high = self._support
        if x.is_infinite:
            return 1 if x is sympy.oo else -1
        if sign(x - low) == -1:
            return -1
        return int(high is not sympy.oo and sign(x - high) in ((1,) if closed else (0, 1)))

    def _require_numbers(self, formula: Expr, variable: Expr | None = None) -> None:
        symbols = sorted(map(str, formula.free_symbols - {variable}))
        if symbols:
            raise InvalidModelError(f"this needs numbers, but the model has the symbols {', '.join(symbols)}")
        if formula.has(Abstract):
            raise InvalidModelError("this needs a particular distribution, but the model has a General time")

    def plot(
        self, what: str | None = None, *, upto: Any = None, log: bool = False, ax: Any = None, **style: Any
    ) -> Any:
        """Draw the distribution and return the matplotlib axes.

        `what` is "pdf" (or "pmf"), "cdf" or "sf". With `log`, the vertical axis is logarithmic and the default is
        the tail. `upto` is the right end; `style` goes to matplotlib.
        """
        from symq.distributions.plotting import plot

        return plot(self, what, upto, log, ax, style)

    def summary(self) -> "Summary":
        """The main formulas, as a table that prints, displays in a notebook and exports to LaTeX."""
        from symq.distributions.summary import summarise

        return summarise(self)

    def _repr_markdown_(self) -> str:
        return self.summary()._repr_markdown_()


def is_array(value: Any) -> bool:
    """Whether `value` asks for an array of floats."""
    return isinstance(value, list | tuple | range) or (
        not isinstance(value, sympy.Basic) and getattr(value, "ndim", 0) > 0
    )


def floats(values: Any, name: str) -> Floats:
    """An array of real numbers, each meaning what was typed."""
    _limits.require(f"the number of points in {name}", length(values), _limits.ARRAY_POINTS)
    try:
        array = numpy.asarray(values)
    except ValueError:
        raise InvalidModelError(f"{name} is {brief(values)}; the rows of an array must be equally long") from None
    _limits.require(f"the number of points in {name}", array.size, _limits.ARRAY_POINTS)
    if array.dtype.kind == "f" and array.dtype.itemsize < 8:
        array = array.astype(str).astype(float)
    try:
        if array.dtype.kind not in "fiuO":
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise InvalidModelError(f"{name} is {brief(values)}; an array must hold real numbers") from None
    if numpy.isnan(array).any():
        raise InvalidModelError(f"{name} holds NaN; an array must hold real numbers")
    return array


def elementwise(function: Callable[[float], float], values: Any, name: str) -> Floats:
    """`function` at every element."""
    array = floats(values, name)
    return numpy.array([function(float(x)) for x in progress(array.ravel(), "points")], dtype=float).reshape(
        array.shape
    )


def argument(name: str, value: Any) -> Expr:
    """A real number, an infinity or an expression in symbols."""
    x = bounded(value, name)
    if x.has(sympy.nan, sympy.zoo, sympy.I):
        raise InvalidModelError(f"{name} is {brief(value)}; give a real number, a symbol or an array")
    return x
