"""Induction on a whole number, for sums up to n and for recursions alike."""

from collections.abc import Callable
from typing import TypeVar

import sympy
from sympy import Expr

from symq.algebra.variables import put
from symq.proofs.binding import at_values
from symq.proofs.calculus.context import Context
from symq.proofs.calculus.facts import Fact, unknowns_in
from symq.proofs.domain import Conditions, Domain

Found = TypeVar("Found")


def by_induction(
    claim: Fact, n: Expr, first: Expr, conditions: Conditions, prove: Callable[[Fact, Fact | None, Conditions], Found]
) -> Found | None:
    """The proof of the step, if `prove` shows the equation at n = `first`, and at each later n from the one before.

    `prove` takes a claim, the hypothesis if there is one, and conditions. Those on n may only bound its range.
    """
    m = sympy.Dummy("m", integer=True, nonnegative=True)  # every whole number, even if n is odd
    places = (first, first + m, first + m + 1)
    start, now, then = (Fact(*(at_values(side, {n: place}) for side in (claim.lhs, claim.rhs))) for place in places)
    early, late = (
        [c for c in ((put(gap, {n: at}), op) for gap, op in conditions) if not _is_evident(*c)] for at in places[::2]
    )
    context = Context(Domain(c for c in late if not unknowns_in(c[0])))
    sides = sympy.Tuple(now.lhs, now.rhs)
    divisors = (p.base for p in sides.atoms(sympy.Pow) if p.exp.is_negative and p.base.has(m))
    if sympy.Tuple(start.lhs, start.rhs).has(sympy.nan, sympy.zoo) or not all(context.holds(d, "!=") for d in divisors):
        return None  # the chain would break where the claim is undefined
    return (prove(start, None, early) and prove(then, now, late)) or None


def _is_evident(gap: Expr, op: str) -> bool:
    return op in (">", ">=") and bool(gap.is_positive or (op == ">=" and gap.is_nonnegative))
