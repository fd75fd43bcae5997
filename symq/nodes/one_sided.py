"""A formula as one of its symbols falls to 0: which of its cases holds there, and its series.

SymPy's `limit` and `series` move every point to 0 and then ask each part for this.
"""

from collections.abc import Callable, Iterator

import sympy
from sympy import Expr
from sympy.core.relational import Relational

from symq._deadline import within
from symq.algebra.series import NotAnalytic, laurent
from symq.algebra.signs import sign
from symq.algebra.variables import Bound, dependents, put
from symq.errors import UnsupportedOperationError

Finish = Callable[[Expr], Expr]  # makes a coefficient explicit, so that a 0 shows
_SECONDS = 10
_LENGTHS = (1, 3, 6, 12)


def unsupported(operation: str, advice: str) -> UnsupportedOperationError:
    """The error for an operation that symq cannot be sure of."""
    return UnsupportedOperationError(f"symq cannot find {operation} of this answer; {advice}")


def no_series() -> UnsupportedOperationError:
    """The error for a limit or a series."""
    return unsupported(
        "that limit or series",
        "it has no power series there that symq knows. For the value itself, give the point to the method, as in "
        "sf(oo) or pdf(0)",
    )


def _terms(expr: Expr, x: Expr, length: int, finish: Finish) -> Iterator[tuple[int, Expr]]:
    try:
        expansion = within(_SECONDS, lambda: laurent(expr, x, length))
    except NotAnalytic:
        return
    if expansion is None:
        raise unsupported("that limit or series", f"it takes over {_SECONDS} seconds, so use diff and subs")
    low, found = expansion
    for power, c in enumerate(map(finish, found), low):
        if c.has(sympy.nan, sympy.zoo) or c.is_infinite:
            return
        yield power, sympy.S.Zero if c.is_number and c.args and sign(c) == 0 else c


def leading(expr: Expr, x: Expr, finish: Finish) -> tuple[Expr, int]:
    """(c, k) such that `expr` behaves as c x**k; (0, 0) only if it is 0 all along."""
    expr = decided(expr, x, finish)
    if x not in expr.free_symbols:
        return finish(expr), 0
    for length in _LENGTHS:
        for power, c in _terms(expr, x, length, finish):
            if c != 0:
                return c, power
    raise no_series()


def series(expr: Expr, x: Expr, order: int, finish: Finish) -> Expr:
    """The terms below x**order. The next one must be finite too, or what is left out would be larger than that."""
    expr = decided(expr, x, finish)
    if x not in expr.free_symbols:
        return finish(expr)
    for extra in _LENGTHS:
        found = list(_terms(expr, x, max(order, 0) + extra, finish))
        if found and found[-1][0] >= order:
            return sympy.Add(*(c * x**k for k, c in found if k < order)) + sympy.Order(x**order, x)
    raise no_series()


def value_near(expr: Expr, x: Expr, finish: Finish) -> Expr | None:
    """The finite limit, or None if the series does not give one."""
    expr = decided(expr, x, finish)
    for length in _LENGTHS:
        for power, c in _terms(expr, x, length, finish):
            if power >= 0 or c != 0:
                return c if power == 0 else sympy.S.Zero if power > 0 else None
    return None


def side_near(gap: Expr, x: Expr, finish: Finish) -> int:
    """The sign of `gap` just to the right of 0."""
    if finish(gap) == 0:
        return 0
    try:
        found = sign(leading(gap, x, finish)[0])
    except UnsupportedOperationError:  # such as a root or a logarithm of x
        positive = sympy.Dummy(positive=True)
        found = sign(put(put(gap, {x: positive}).as_leading_term(positive), {positive: sympy.Rational(1, 10**50)}))
    if found is None:
        raise unsupported("that limit or series", f"it depends on the sign of {gap}, so give numbers for the rest")
    return found


def decided(expr: Expr, x: Expr, finish: Finish) -> Expr:
    """`expr` without the cases, steps and maxima that x decides just to the right of 0."""

    def side(gap: Expr) -> int:
        return side_near(gap, x, finish)

    for e in sorted(dependents(expr, x), key=sympy.count_ops):
        if isinstance(e, (*_CHOICES, Relational)) or hasattr(e, "_decided"):
            inside_a_node = any(isinstance(y, Bound) and y not in expr.free_symbols for y in e.free_symbols)
            if not inside_a_node and (found := _choice(e, x, side, finish)) is not e:
                return decided(put(expr, {e: found}), x, finish)
    return expr


_CHOICES = (sympy.Max, sympy.Min, sympy.Abs, sympy.floor, sympy.KroneckerDelta)


def _choice(e: Expr, x: Expr, side: Callable[[Expr], int], finish: Finish) -> Expr:
    if hasattr(e, "_decided"):
        return e._decided(x, side)
    if isinstance(e, Relational):
        return e.func(side(e.lhs - e.rhs), 0)
    if isinstance(e, sympy.Abs):
        return side(e.args[0]) * e.args[0]
    if isinstance(e, sympy.floor):
        start = value_near(e.args[0], x, finish)
        if start is None or not start.is_number:
            raise no_series()
        return sympy.floor(start) - int(side(e.args[0] - sympy.floor(start)) < 0)
    first, second, *others = e.args
    if isinstance(e, sympy.KroneckerDelta):
        return sympy.Integer(side(first - second) == 0)
    return e.func(first if (side(first - second) > 0) == isinstance(e, sympy.Max) else second, *others)
