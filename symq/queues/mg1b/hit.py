"""The moment a finite buffer becomes full: de Boer, Nicola and van Ommeren, "The Remaining Service Time upon Reaching
a High Level in M/G/1 Queues"."""

from collections.abc import Callable
from functools import cached_property

import sympy
from sympy import Expr

from symq import _limits
from symq._exact import Scalar
from symq._record import Record
from symq.algebra.signs import sign
from symq.distributions.interrupted_service import Intensity, Past, Remaining
from symq.distributions.results import Result
from symq.distributions.summary import rows_of
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError, NoDecayRootError
from symq.inputs.parameters import whole
from symq.nodes.answers import answer
from symq.nodes.special_case import Assuming, Unless
from symq.printing.summary import Row, Summary, assumed
from symq.queues.mg1b.series import BufferSeries


class Hit(Result):
    """The first time in a busy cycle that the buffer fills, or a later one, counted from the departure before it."""

    _series: BufferSeries
    _first: bool

    def __init__(self, owner: Record, series: BufferSeries, first: bool) -> None:
        super().__init__(owner, "first_hit" if first else "subsequent_hit")
        self.__dict__.update(_series=series, _first=first)

    @property
    def _probability(self) -> Expr:
        raise NotImplementedError

    def _visits(self, state: Expr) -> Expr:
        raise NotImplementedError

    @property
    def _looks(self) -> tuple[Intensity, Expr]:
        """The intensity H with which the buffer fills during a service, and its total."""
        raise NotImplementedError

    def _loses(self, n: Expr) -> Expr:
        """The probability of the hit, and of n or more arrivals before the service in progress ends."""
        raise NotImplementedError

    @property
    def _special(self) -> "tuple[Expr, Hit] | None":
        """If symbols leave it open whether these formulas hold: what is negative where they fail, and the hit there."""
        return None

    def _either(self, result: "Callable[[Hit], Expr]") -> Expr:
        if self._special is None:
            return result(self)
        return self._choose(result(self), self._special[0], result(self._special[1]))

    def _choose(self, usual: Expr, gap: Expr, other: Expr) -> Expr:
        return Assuming(usual, gap, 0, other)

    def _part(self, kind: type[Past] | type[Remaining], symbol: str, name: str) -> Distribution:
        part = kind(self._series.unlimited.service, *self._looks, symbol, self, name)
        if self._special is not None:
            part.__dict__["_special_kind"] = Assuming
            gap, other = self._special
            try:
                part.__dict__["_special"] = gap, getattr(other, name)
            except InvalidModelError:
                part.__dict__["_special"] = gap, None
        return part

    @property
    def probability(self) -> Expr:
        """The probability that the buffer fills before the system is empty."""
        return answer(self._either(lambda hit: hit._probability), cancel=True)

    def visits(self, state: Scalar) -> Expr:
        """E_i: the mean number of services that start with `state` present, until the system is full or empty."""
        state = whole("state", state, 0, 10**18, symbolic=True)
        if state == 0 or sign(self._series.capacity - state) in (0, -1):
            return sympy.S.Zero
        visits = self._either(lambda hit: hit._visits(state))
        for gap in (self._series.capacity - state, state):
            visits = Unless(visits, gap, 1, sympy.S.Zero)
        return answer(visits, cancel=True)

    @cached_property
    def past_service(self) -> Distribution:
        """How long the service in progress has lasted when the buffer fills, given that it does."""
        return self._part(Past, "Y", "past_service")

    @cached_property
    def remaining_service(self) -> Distribution:
        """How long the buffer then stays full."""
        return self._part(Remaining, "Z", "remaining_service")

    def summary(self) -> Summary:
        """The results, as a table that prints, displays in a notebook and exports to LaTeX."""
        rows, notes = [], assumed(self.assumptions)
        for name in ("probability", "past_service", "remaining_service"):
            try:
                found = getattr(self, name)
                rows += rows_of(found, f"{name}.") if name != "probability" else [Row(name, self._letter, found)]
            except (NoDecayRootError, InvalidModelError) as error:
                notes += (f"No {name}: {error}.",)
        return Summary(repr(self), tuple(rows), notes, self._where, self.assumptions)

    @property
    def _letter(self) -> str:
        return r"\gamma" if self._first else r"\phi"

    def _repr_markdown_(self) -> str:
        return self.summary()._repr_markdown_()


def consecutive_loss(first: Hit, subsequent: Hit, n: Scalar) -> Expr:
    """The paper's (26): either the first full period loses n, or one of a geometric number of later ones does."""
    n = whole("n", n, 1, _limits.SERIES_TERMS, symbolic=True)
    loss = _loses_in_a_cycle(first, subsequent, n)
    if first._special is not None and subsequent._special is not None:
        loss = first._choose(loss, first._special[0], _loses_in_a_cycle(first._special[1], subsequent._special[1], n))
    return answer(loss, cancel=True)


def _loses_in_a_cycle(first: Hit, subsequent: Hit, n: Expr) -> Expr:
    at_once, later = first._loses(n), subsequent._loses(n)
    return at_once + (first._probability - at_once) * later / (1 - subsequent._probability + later)
