"""The number present in a finite buffer."""

import itertools

import sympy
from sympy import Expr

from symq._record import Record
from symq.algebra.variables import Z
from symq.coefficients.coefficient import Coefficient
from symq.distributions.count import CountDistribution
from symq.distributions.interrupted_service import V
from symq.distributions.results import Result
from symq.queues.mg1b.series import BufferSeries


class Occupancy(Result, CountDistribution):
    """What `MG1B.number_in_system` returns."""

    _symbol = "L"
    _right_outside = True

    _series: BufferSeries
    _offered: Expr
    _top: Expr

    def __init__(self, queue: Record, series: BufferSeries) -> None:
        super().__init__(queue, "number_in_system")
        self.__dict__.update(_series=series, _offered=series.offered, _top=series.capacity)

    @property
    def _support(self) -> tuple[Expr, Expr]:
        return sympy.S.Zero, self._top

    def _mean_of(self, weights: Expr, at_top: Expr) -> Expr:
        """E[g(L)], where `weights` generates g(B-1), g(B-2), ... and g(B) is `at_top`."""
        below = Coefficient(self._series.left_behind(V) * weights, V, self._top - 1)
        return below / self._offered + at_top * self._series.blocking

    @property
    def _formula(self) -> Expr:
        below = Coefficient(self._series.left_behind(V * Z) / (1 - V), V, self._top - 1)
        return below / self._offered + Z**self._top * self._series.blocking

    def _moments_to(self, order: int) -> list[Expr]:
        found = [sympy.S.One]
        for k in range(1, order + 1):
            row, terms = [(self._top - 1 - m) ** k for m in range(k + 1)], []
            for r in range(k + 1):  # Newton's series for a polynomial sequence
                terms.append(sympy.expand(row[0]) * V**r / (1 - V) ** (r + 1))
                row = [b - a for a, b in itertools.pairwise(row)]
            found.append(self._mean_of(sympy.Add(*terms), self._top**k))
        return found

    def _unless_full(self, n: Expr, below: Expr, full: Expr, above: Expr = sympy.S.Zero) -> Expr:
        if (n - self._top).is_number:
            return below if n < self._top else full if n == self._top else above
        return sympy.Piecewise((below, n < self._top), (full, n <= self._top), (above, True))

    def _pmf(self, n: Expr) -> Expr:
        return self._unless_full(
            n, Coefficient(self._series.left_behind(V), V, n) / self._offered, self._series.blocking
        )

    def _cdf(self, n: Expr) -> Expr:
        below = Coefficient(self._series.left_behind(V) / (1 - V), V, n) / self._offered
        return self._unless_full(n, below, sympy.S.One, sympy.S.One)

    def _sf(self, n: Expr) -> Expr:
        return 1 - self._cdf(n)
