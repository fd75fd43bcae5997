"""Arithmetic for long formulas with one recurring divisor, as the high moments of a queue have 1 - rho.

Over a common denominator such a formula is many times longer, and each step needs a greatest common divisor. Here the
reciprocal q of the divisor d is a generator. The remainder on division by q d - 1 is a normal form, so zeros show.
"""

import sympy
from flint import fmpq
from sympy import Expr

from symq.algebra.field import Element, Field, Polynomial, Ratio

_RECIPROCAL = sympy.Dummy("q")
_FEW_TERMS = 150


class DivisorField(Field):
    """The divisor is the first sum that is divided by."""

    def __init__(self, room: int) -> None:
        super().__init__(room)
        self.q = self.parts(self.generator(_RECIPROCAL))[0]
        self.divisor: Polynomial | None = None

    def reciprocal(self, x: Element) -> Element:
        top, bottom = self.parts(super().reciprocal(self._plain(x)))
        if self.divisor is None and len(bottom) <= _FEW_TERMS:
            self.divisor = next((factor for factor, _ in bottom.factor()[1] if len(factor) > 1), None)
        while self.divisor is not None and (bottom % self.divisor).is_zero():
            top, bottom = top * self.q, bottom / self.divisor
        return Ratio.of(top, bottom)

    def _reduced(self, p: Polynomial) -> Polynomial:
        return p if self.divisor is None else p % (self.q * self.divisor - 1)

    def _plain(self, x: Element) -> Element:
        """Without q."""
        if self.divisor is None or not isinstance(x, Ratio):
            return x
        divisor, values = self.element(self.divisor), []
        for p in (x.top, x.bottom):
            digits, total = self.coefficients(self._reduced(p)), fmpq(0)
            for digit in digits:
                total = total * divisor + digit
            values.append(total / divisor ** (len(digits) - 1))
        return values[0] / values[1]

    def is_zero(self, x: Element) -> bool:
        return super().is_zero(self.element(self._reduced(x.top)) if isinstance(x, Ratio) else x)

    def expr(self, x: Element) -> Expr:
        """A long element is written in powers of the divisor."""
        top, bottom = self.parts(x)
        if (
            self.divisor is None
            or len(bottom) > 1
            or bottom.degrees()[0]
            or len(top := self._reduced(top)) <= _FEW_TERMS
        ):
            return super().expr(self._plain(x))
        below, divisor = self.element(bottom), self.element(self.divisor)
        terms = []
        for k, digit in enumerate(self.coefficients(top)):
            number, scale = Field.expr(self, 1 / (below * divisor**k)).as_coeff_Mul()
            terms.append(self.expanded(self.parts(digit * self(number))[0]) * scale)
        return sympy.Add(*terms)
