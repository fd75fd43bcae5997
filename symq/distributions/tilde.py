"""The transform of a distribution as one opaque symbol, so that a formula is written once for any service time.

A formula in `Tilde`s gives its moments from the moments of its parts, with no series of their transforms, and is
`unfold`ed to be inverted. No answer holds a Tilde.
"""

import math
from typing import Any

import sympy
from sympy import Expr

from symq.transforms.algebra import tidy
from symq.transforms.answers import source_of
from symq.transforms.node import Kernel
from symq.transforms.series import INFINITE, taylor
from symq.transforms.variables import S, U, fresh, put


class Holder(sympy.Atom):
    """Carries a distribution inside a SymPy expression."""

    held: Any

    def __new__(cls, held: Any) -> Any:
        self = super().__new__(cls)
        self.held = held
        return self

    def __getnewargs__(self) -> tuple[Any]:
        return (self.held,)

    def _hashable_content(self) -> tuple[Any, ...]:
        return (_Ordered(self.held),)

    def _sympystr(self, printer: Any) -> str:
        return repr(self.held)


class _Ordered:
    """SymPy sorts the terms of a sum by their hashable content."""

    def __init__(self, held: Any) -> None:
        self.held = held

    def __hash__(self) -> int:
        return hash(self.held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Ordered) and self.held == other.held

    def __lt__(self, other: "_Ordered") -> bool:
        return hash(self) < hash(other)

    def __gt__(self, other: "_Ordered") -> bool:
        return hash(self) > hash(other)


class Tilde(Kernel):
    """Tilde(Holder(X), s) is E[exp(-sX)]."""

    _abstract = True

    @property
    def law(self) -> Any:
        return self.args[0].held

    def _taylor_at(self, point: Expr, count: int) -> list[Expr]:
        if point != 0:
            u = fresh(U, point)
            return taylor(put(self.law._transform, {S: point + u}), u, count)
        return [(-1) ** k * _finite_stand_in(m) / math.factorial(k) for k, m in enumerate(self.law._moments(count - 1))]


def _finite_stand_in(moment: Expr) -> Expr:
    return INFINITE if moment is sympy.oo else moment


def settled(moment: Expr) -> Expr:
    """A moment found from the moments of the parts is infinite exactly if it involves an infinite one."""
    if moment.has(INFINITE, sympy.oo) and not moment.has(sympy.Piecewise):
        return sympy.oo
    conditional = [p for p in moment.atoms(sympy.Piecewise) if p.args[-1].expr is sympy.oo]
    if not conditional:
        return sympy.oo if moment.has(INFINITE) else moment
    finite = settled(tidy(moment.xreplace({p: p.args[0].expr for p in conditional})))
    return sympy.Piecewise((finite, sympy.And(*(p.args[0].cond for p in conditional))), (sympy.oo, True))


def unfold(expr: Expr) -> Expr:
    """`expr` with each transform written out."""
    found = {t: put(t.law._transform, {S: unfold(t.argument)}) for t in expr.atoms(Tilde)}
    return source_of(put(expr, found))
