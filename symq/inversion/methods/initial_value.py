"""The value just after 0."""

from __future__ import annotations

from typing import TYPE_CHECKING

from sympy import Expr

from symq.inversion.method import Method
from symq.transforms.at_infinity import initial_value
from symq.transforms.kendall_identity import is_smooth

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse


class InitialValue(Method):
    """The initial value theorem. It raises where the limit of the transform cannot be found."""

    proved = True

    def applies(self, f: Inverse) -> bool:
        transform, s, t, _ = f.args
        return t == 0 and is_smooth(transform, s)

    def formula(self, f: Inverse, eager: bool) -> Expr | None:
        return initial_value(*f.args[:2])
