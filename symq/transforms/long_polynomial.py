"""A polynomial with many terms as one node, so that its series is read off and not built power by power."""

from functools import lru_cache
from typing import Any

import sympy
from flint import arb_series
from sympy import Expr

from symq._precision import Ball
from symq.transforms.balls import ball, horner
from symq.transforms.node import Kernel
from symq.transforms.variables import put


class LongPolynomial(Kernel):
    """LongPolynomial(p, v, x): the polynomial p in v, with numbers as coefficients, at x."""

    binds = True

    def _explicit(self, eager: bool) -> Expr | None:
        polynomial, v, x = self.args
        return None if eager and not x.is_number else put(polynomial, {v: x})

    def _at(self, x: Ball) -> Ball:
        coefficients = [ball(c) for c in _coefficients(*self.args[:2])]
        if isinstance(x, arb_series) and x.coeffs() == [0, 1]:
            return arb_series(coefficients[: x.prec], prec=x.prec)
        return horner(coefficients, x)

    def _slope(self) -> Expr:
        polynomial, v, x = self.args
        return LongPolynomial(polynomial.diff(v), v, x)

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self._explicit(eager=False))})"

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self._explicit(eager=False))}\right)"


@lru_cache(maxsize=16)
def _coefficients(polynomial: Expr, v: Expr) -> list[Expr]:
    terms = {int(k): c for c, k in (term.as_coeff_exponent(v) for term in sympy.Add.make_args(polynomial))}
    return [terms.get(k, sympy.S.Zero) for k in range(max(terms) + 1)]
