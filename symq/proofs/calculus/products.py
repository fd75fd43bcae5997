"""Finite products, and the place where the terms of a sum, a product or an integral change their case."""

from collections.abc import Iterator

import sympy
from sympy import Expr
from sympy.core.relational import Relational

from symq.algebra.rational_functions import linear
from symq.algebra.variables import put
from symq.proofs.calculus.context import Context

_WRITTEN_OUT = 6


def kinks(body: Expr, k: Expr) -> Iterator[Expr]:
    """The whole values of k at which the two sides of a minimum or a maximum meet, also at the end of a product."""
    for inner in sympy.ordered(body.atoms(sympy.Product)):
        j, _, last = inner.limits[0]
        yield from kinks(put(inner.function, {j: last}), k) if last.has(k) else ()
    for e in sympy.ordered(body.atoms(sympy.Min, sympy.Max)):
        gap = e.args[0] - e.args[1]
        line = linear(gap, k) if gap.is_polynomial(k) and gap.free_symbols <= body.free_symbols else None
        if line and line[0] in (1, -1) and line[1].is_integer:
            yield -line[1] * line[0]


def steps(body: Expr, x: Expr) -> Iterator[Expr]:
    """The places at which a function in an integrand changes from one case to another, where they are on a line."""
    gaps = {e.args[0] - e.args[1] for e in body.atoms(sympy.Min, sympy.Max, Relational)}
    for gap in sympy.ordered(gaps | {e.args[0] for e in body.atoms(sympy.Heaviside, sympy.Abs)}):
        line = linear(gap, x) if gap.is_polynomial(x) and gap.free_symbols <= body.free_symbols else None
        if line and line[0].is_nonzero:
            yield -line[1] / line[0]


def in_one_case(body: Expr, k: Expr, low: Expr, high: Expr, context: Context) -> Expr:
    """`body` without a minimum or a maximum of two lines that are in the same order at both ends."""
    for e in sympy.ordered(body.atoms(sympy.Min, sympy.Max)):
        for a, b in (e.args, e.args[::-1]) if len(e.args) == 2 and e.free_symbols <= body.free_symbols else ():
            gap = (a - b) * (1 if isinstance(e, sympy.Max) else -1)
            is_a_line = gap.is_polynomial(k) and linear(gap, k) and high is not sympy.oo
            if is_a_line and all(context.holds(put(gap, {k: end}), ">=") for end in (low, high)):
                body = body.xreplace({e: a})
    return body


def product(body: Expr, k: Expr, low: Expr, high: Expr, context: Context) -> Expr:
    """That of `body` from k = low to high, which is at least low - 1."""
    count = high - low + 1
    if k not in body.free_symbols:
        return body**count
    if count.is_Integer and count <= _WRITTEN_OUT:
        return sympy.Mul(*(put(body, {k: low + j}) for j in range(count)))
    if body.is_Mul:
        return sympy.Mul(*(product(f, k, low, high, context) for f in body.args))
    if body.is_Pow and body.exp.is_Integer:
        return product(body.base, k, low, high, context) ** body.exp
    line = linear(body, k) if body.is_polynomial(k) else None
    if line and line[0] in (1, -1) and line[1].is_integer:
        least, most = (put(body, {k: end}) for end in (low, high)[:: line[0]])
        if context.holds(least - 1, ">="):
            return sympy.factorial(most) / sympy.factorial(least - 1)
    # In a normal form, so that products which differ by a few factors can be compared.
    j = sympy.Dummy("j", integer=True, positive=True)
    term, (shift, end) = put(body, {k: low + j - 1}), count.as_coeff_Add()
    odd = [put(term, {j: end + i}) for i in range(min(shift, 0) + 1, max(shift, 0) + 1)] if abs(shift) < 9 else []
    if odd and context.holds(end, ">=") and (shift > 0 or all(context.holds(f, "!=") for f in odd)):
        return sympy.Product(term, (j, 1, end)) * sympy.Mul(*odd) ** sympy.sign(shift)
    return sympy.Product(term, (j, 1, count))
