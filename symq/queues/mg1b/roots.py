"""The two roots K1 < K2 of V(K) = K, on which the formulas for a large buffer rest. One of them is 1."""

from functools import cached_property

import sympy
from sympy import Expr

from symq._record import Cached
from symq.errors import NoDecayRootError
from symq.nodes.answers import answer
from symq.queues.mg1 import MG1
from symq.queues.model import traffic


class Roots(Cached):
    """`drift` is the sign of load - 1. None, where the symbols leave it open, stands for a load below 1."""

    def __init__(self, queue: MG1, drift: int | None) -> None:
        self.queue, self.drift = queue, drift

    @cached_property
    def root(self) -> Expr:
        """The one that is not 1."""
        if self.drift == 0:
            raise NoDecayRootError(
                "the load is 1, where the two roots of V(K) = K meet and this formula has no meaning; "
                "use the exact result, without .asymptotic"
            )
        answer(self.queue._root)  # raises if there is none
        return self.queue._root

    @property
    def lower(self) -> Expr:
        """K1."""
        return self.root if self.drift == 1 else sympy.S.One

    @property
    def upper(self) -> Expr:
        """K2."""
        return sympy.S.One if self.drift == 1 else self.root

    def slope(self, root: Expr) -> Expr:
        """V'(root)."""
        return traffic(self.queue).load if root == 1 else self.queue._slope_at_root
