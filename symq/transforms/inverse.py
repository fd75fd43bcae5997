"""The inverse Laplace transform as a node. It picks its method from the structure of the transform."""

from typing import Any

import sympy
from flint import arb
from sympy import Expr

from symq._precision import Ball
from symq.errors import PrecisionError
from symq.transforms.balls import Values, ball
from symq.transforms.node import Node
from symq.transforms.rational import invert_laplace, is_rational
from symq.transforms.signs import sign
from symq.transforms.variables import T, fresh, put


class Inverse(Node):
    """Inverse(F, s, t, c): the function with transform F at t. F is analytic where Re s > c."""

    binds = True

    def __new__(cls, transform: Expr, s: Expr, t: Expr, growth: Expr = sympy.S.Zero) -> Any:
        return super().__new__(cls, transform, s, t, growth)

    def _explicit(self, eager: bool) -> Expr | None:
        transform, s, t, _ = self.args
        if t.is_number and sign(t) == -1:
            return sympy.S.Zero
        time = fresh(T, transform)
        return put(invert_laplace(transform, s, time), {time: t}) if is_rational(transform, s) else None

    def _ball(self, values: Values) -> Ball:
        transform, s, t, _ = self.args
        at = ball(t, values)
        if at < 0:
            return arb(0)
        if not is_rational(transform, s):
            raise PrecisionError("symq inverts rational transforms only")
        time = fresh(T, self)
        return ball(invert_laplace(transform, s, time), {**values, time: at})

    def _eval_derivative(self, symbol: Expr) -> Expr:
        transform, s, t, growth = self.args
        return Inverse(transform.diff(symbol) + s * transform * t.diff(symbol), s, t, growth)

    def _sympystr(self, printer: Any) -> str:
        return f"InverseLaplace({', '.join(printer._print(a) for a in self.args[:3])})"

    def _latex(self, printer: Any) -> str:
        transform, s, t = (printer._print(a) for a in self.args[:3])
        return rf"\mathcal{{L}}^{{-1}}_{{{s}}}\left[{transform}\right]\left({t}\right)"
