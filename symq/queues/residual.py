"""The service that remains when j customers are present.

Sigman and Yechiali, "Stationary remaining service time conditional on queue length", find its moments by rate
conservation. With m(j, n) = pi_j E[R_j**n], their recursion for every j and n is

    m(j, n) = m(j-1, n) + c_j E[B**n] - (n / lambda) m(j, n-1),

where lambda c_j is the rate at which services start with j present. Its terms cancel more as j grows, so it runs as
a power series in ball arithmetic.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq.distributions.discrete import Deterministic
from symq.distributions.interrupted import Remaining, V, poisson_intensity
from symq.distributions.results import DerivedTime
from symq.distributions.special_case import WithSpecialCase
from symq.distributions.tilde import settled, unfold
from symq.transforms.abstract import Abstract, Named
from symq.transforms.algebra import tidy
from symq.transforms.coefficient import Coefficient
from symq.transforms.series import INFINITE, taylor
from symq.transforms.variables import Bound

if TYPE_CHECKING:
    from symq.queues.mg1 import MG1

_MOST_NAMED = 200


class ResidualGiven(Remaining):
    """What `MG1.residual_service(given=j)` returns."""

    def __init__(self, queue: "MG1", j: Expr) -> None:
        present = queue.number_in_system
        intensity = poisson_intensity(
            queue.arrival_rate, lambda z: starts(present._generating(z), 1 - queue._load, z), j
        )
        symbol = f"R_{{{sympy.latex(j)}}}"
        super().__init__(queue.service, intensity, present._pmf(j), symbol, queue, "residual_service", j)
        self.__dict__.update(_queue=queue, _j=j, _special=(j - 1, None) if _may_be_zero(j) else None)

    def _moments_to(self, order: int) -> list[Expr]:
        queue, j = self._queue, self._j
        if isinstance(queue.service._transform, Abstract) and j.is_Integer and j <= _MOST_NAMED:
            states = [state_probability(queue, sympy.Integer(i)) for i in range(j + 1)]
            present = sympy.Add(*(p * V**i for i, p in enumerate(states)))
            return self._by_rate_conservation(
                present, states[0], order, lambda m: tidy(taylor(m, V, j + 1, first=j)[0] / states[j])
            )
        present = unfold(queue.number_in_system._generating(V))
        return self._by_rate_conservation(present, 1 - queue._load, order, lambda m: Coefficient(m, V, j) / self._total)

    def _by_rate_conservation(
        self, present: Expr, empty: Expr, order: int, given_j: Callable[[Expr], Expr]
    ) -> list[Expr]:
        queue = self._queue
        m, found = present - empty, [sympy.S.One]
        for n, moment in enumerate(queue.service._moments(order)[1:], 1):
            moment = INFINITE if moment is sympy.oo else moment
            m = (starts(present, empty, V) * moment - n / queue.arrival_rate * m) / (1 - V)
            found.append(settled(given_j(m)))
        return found


class WaitGiven(DerivedTime, WithSpecialCase):
    """What `MG1.waiting_time_given(j)` returns."""

    @property
    def _special(self) -> tuple[Expr, Deterministic] | None:  # type: ignore[override]
        (j,) = self._fields["arguments"]
        return (j - 1, Deterministic(0)) if _may_be_zero(j) else None

    def _mass_at(self, t: Expr) -> Expr:
        return super()._mass_at(t) if self._fields["arguments"] == (0,) else sympy.S.Zero

    def _atom_at_level(self, p: Expr) -> Expr | None:
        return None  # the residual service has no atom

    def _source(self, name: str, t: Expr) -> Expr:
        queue, (j,) = self._fields["owner"], self._fields["arguments"]
        return queue.residual_service(1)._source(name, t) if j == 1 else super()._source(name, t)


def _may_be_zero(j: Expr) -> bool:
    """A plain symbol is taken to be positive, so this is for one declared nonnegative, or for a difference."""
    return not j.is_number and not j.is_positive and bool(j.is_nonnegative or not j.is_Symbol)


def starts(present: Expr, empty: Expr, z: Expr) -> Expr:
    """The generating function of the number present when a service starts, from that of the number left behind."""
    return present + empty * (z - 1)


def state_probability(queue: "MG1", j: Expr) -> Expr:
    """pi_j, shown by that name. `doit()` writes it out."""
    return Named(Bound(f"pi_{j}"), queue.number_in_system._pmf(j))
