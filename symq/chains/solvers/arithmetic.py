"""The two kinds of number in which a chain is solved: exact ones, and balls."""

import sympy
from flint import fmpq
from sympy import Expr

from symq.algebra.field import Element, Field, Ratio
from symq.algebra.signs import root_of
from symq.algebra.surds import shortest_at_a_root, without_conjugate_divisors
from symq.algebra.variables import Bound, R, Z, put
from symq.chains.solvers.elimination import Number
from symq.nodes.quadratic_root import QuadraticRoot
from symq.numerics.balls import Values, ball

_ROOTS = (Bound("root1"), Bound("root2"))
_MOST_TERMS, _MOST_BITS = 600, 40_000
_MOST_DEGREE = 40  # in a named root, whose powers are not taken down


class TooLong(Exception):
    """The exact answer is out of reach, or too long to be of use."""


class Balls:
    """A result is a ball too."""

    is_exact = False

    def number(self, e: Expr, values: Values | None = None) -> Number:
        """`e` as a number to solve with."""
        return ball(e, values)

    def result(self, x: Number) -> Number:
        return x

    def constant(self, e: Expr, values: Values) -> Number:
        """`e` as a result."""
        return ball(e, values)

    def settle(self, x: Number) -> Number:
        return x

    def require_short(self, x: Number) -> None:
        """Raise TooLong for a number that has grown beyond use."""


class Exact(Balls):
    """Rational functions of the symbols, of Z, and of up to two algebraic numbers. A result is an expression."""

    is_exact = True

    def __init__(self, field: Field) -> None:
        self.field = field
        self.roots: dict[Expr, Expr] = {}
        self._squares: dict[int, Element] = {}  # of the generators that are square roots
        self._radicals: dict[Expr, Expr] = {}  # each of those in terms of its root, where that is kept whole
        self._equations: dict[Expr, Expr] = {}  # of the roots that are kept whole
        for x in (*_ROOTS, Z):  # the roots come first, so that FLINT's remainder takes their powers down
            field.generator(x)

    def _letter(self, root: Expr) -> Expr:
        if root not in self.roots.values():
            if len(self.roots) == len(_ROOTS):
                raise TooLong
            self.roots[_ROOTS[len(self.roots)]] = root
        return next(letter for letter, value in self.roots.items() if value == root)

    def adjoin(self, root: Expr, equation: Expr) -> Element:
        """A root between -1 and 1 of the polynomial `equation` in R."""
        letter = self._letter(root)
        self._equations[letter] = put(equation, {R: letter})
        return self.field.generator(letter)

    def adjoin_quadratic(self, a: Expr, b: Expr, c: Expr) -> Element:
        """The smaller root of a r**2 - b r + c, for b > 0. The work is in its radical; results are in r."""
        outside, radical = _square_root(b**2 - 4 * a * c)
        root = QuadraticRoot(a, b, c)
        letter = self._letter(radical if root.is_number else root)
        self._squares[_ROOTS.index(letter)] = self.field(radical**2)
        if not root.is_number:
            self._radicals[letter], self._equations[letter] = (b - 2 * a * letter) / outside, root.equation(letter)
        return (self.field(b) - self.field(outside) * self.field.generator(letter)) / self.field(2 * a)

    def number(self, e: Expr, values: Values | None = None) -> Number:
        return self.field(e)

    def result(self, x: Number) -> Expr:
        x = self.settle(x)
        found = put(self.field.expr(x if isinstance(x, Ratio) else fmpq(x)), self._radicals)
        for root, equation in self._equations.items():
            found = shortest_at_a_root(found, root, equation)
        return without_conjugate_divisors(put(found, self.roots)) if self._squares else put(found, self.roots)

    def constant(self, e: Expr, values: Values) -> Expr:
        return sympy.S(e)

    def settle(self, x: Number) -> Number:
        """With no square of a square root, and no such root under the bar, unless Z is there too."""
        if self._equations and isinstance(x, Ratio) and max(x.bottom.degrees()[: len(_ROOTS)]) > _MOST_DEGREE:
            raise TooLong
        if not (self._squares and isinstance(x, Ratio)):
            return x
        top, bottom = x.top, x.bottom
        for i, square in self._squares.items():
            root = self.field.context.gen(i)
            relation = root**2 - self.field.parts(square)[0]
            top, bottom = top % relation, bottom % relation
            if bottom.degrees()[i] > 0 and bottom.degrees()[len(_ROOTS)] <= 0:
                conjugate = bottom - 2 * root * bottom.derivative(i)
                top, bottom = top * conjugate % relation, bottom * conjugate % relation
        return Ratio.of(top, bottom)

    def require_short(self, x: Number) -> None:
        if len(x.top) > _MOST_TERMS if isinstance(x, Ratio) else fmpq(x).height_bits() > _MOST_BITS:
            raise TooLong


def _square_root(square: Expr) -> tuple[Expr, Expr]:
    """The square root as a rational factor, and the root of a polynomial."""
    radicals, others = sympy.sift(
        sympy.Mul.make_args(root_of(square)), lambda f: f.is_Pow and not f.exp.is_Integer, binary=True
    )
    inside = sympy.Mul(*radicals) ** 2
    radical = sympy.sqrt(sympy.expand(inside))
    if not radical.is_Pow or sympy.denom(inside) != 1:
        raise TooLong
    return sympy.Mul(*others), radical
