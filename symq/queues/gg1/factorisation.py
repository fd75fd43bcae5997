"""The Wiener-Hopf factorisation of 1 - A(-s) B(s), where A or B is rational.

The rational transform has as many poles as that function has zeros on their side, and those zeros fix the wait.
"""

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr

from symq.algebra.field import Field, in_field
from symq.algebra.rational_functions import fraction, is_rational
from symq.algebra.signs import sign
from symq.algebra.variables import S, put
from symq.distributions.formulas import formulas
from symq.distributions.tilde import unfold
from symq.distributions.time import Distribution
from symq.errors import UnstableQueueError
from symq.proofs.counterexamples.sample_points import Point, at_point
from symq.queues.own.constants import Constants
from symq.queues.own.witness import witness
from symq.transforms.solved import HALF_PLANE


@dataclass(frozen=True)
class Quotient:
    """A rational transform in S. Its denominator is a product of factors, and is 1 at 0."""

    top: Expr
    bottom: Expr
    degree: int


def quotient_of(time: Distribution) -> Quotient | None:
    """The transform of `time`, if it is rational."""

    def work(field: Field) -> Quotient:
        top, bottom = fraction(field, transform, S)
        above, below = (field.expr(field.element(p)) for p in (top, bottom))
        scale = put(below, {S: sympy.S.Zero})
        return Quotient(above / scale, below / scale, int(bottom.degrees()[0]))

    transform = formulas(time).transform
    return in_field(work) if is_rational(transform, S) else None


@dataclass(frozen=True)
class Factorisation:
    """`side` is the transform of the service time if `by_service`, and else that of the interarrival time."""

    interarrival: Distribution
    service: Distribution
    side: Quotient
    by_service: bool
    load: Expr

    @cached_property
    def unknowns(self) -> list[Expr]:
        return [sympy.Symbol(f"c_{k}", real=True) for k in range(self.side.degree)]

    @cached_property
    def polynomial(self) -> Expr:
        """What vanishes at the zeros in the open right half-plane. It is monic if `by_service`."""
        return sympy.Add(*(c * S**k for k, c in enumerate(self.unknowns)), S**self.side.degree * int(self.by_service))

    def kernel(self, other: Expr) -> Expr:
        """The function to factorise, cleared of fractions, given the `other` transform."""
        return put(self.side.bottom, {S: -S}) - put(self.side.top, {S: -S}) * other

    @cached_property
    def fixed(self) -> Constants:
        other = formulas(self.interarrival if self.by_service else self.service)
        expr = S * self.polynomial / self.kernel(other.transform if is_rational(other.transform, S) else other.tilde(S))

        def check(point: Point) -> None:
            if sign(at_point(self.load, point) - 1) != -1:
                raise UnstableQueueError("the load is 1 or more")

        point = witness(unfold(expr), (S, *self.unknowns), check)
        return Constants(expr, S, self.unknowns, HALF_PLANE, point, mass=not self.by_service)

    def shape(self, service: Expr) -> Expr:
        """The transform of the wait, with its unknowns, given that of the service time."""
        if self.by_service:
            return self.side.bottom * self.unknowns[0] / put(self.polynomial, {S: -S})
        return S * self.polynomial / self.kernel(service)

    @cached_property
    def wait(self) -> Expr:
        return put(self.shape(formulas(self.service).tilde(S)), self.fixed.values)
