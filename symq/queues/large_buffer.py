"""Full buffers as the capacity grows: de Boer, Nicola and van Ommeren, "The Remaining Service Time upon Reaching a
High Level in M/G/1 Queues". K1 < K2 are the two roots of V(K) = K; one of them is 1."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import sympy
from sympy import Expr

from symq import _limits
from symq.distributions.interrupted import Intensity, V, exponential_intensity
from symq.distributions.parameters import whole
from symq.distributions.results import DerivedCount, Result
from symq.distributions.summary import Summary
from symq.errors import NoDecayRootError
from symq.queues.critical_load import first_hit_intensity, limit_at_load_one
from symq.queues.hit import Hit, consecutive_loss
from symq.transforms.answers import answer
from symq.transforms.coefficient import Coefficient
from symq.transforms.unless import Unless
from symq.transforms.variables import Bound, S, Z, put

if TYPE_CHECKING:
    from symq.proofs.derivation import Derivation
    from symq.queues.mg1b import MG1B

Y = Bound("y")


class LargeBuffer(Result):
    """What `MG1B.asymptotic` returns. If symbols leave the load open, a formula shows the case below 1.

    >>> from symq import MG1B, Exponential
    >>> from sympy import Symbol
    >>> MG1B(1, Exponential(2), Symbol("B")).asymptotic.first_hit.probability
    2**(-B)
    """

    def __init__(self, queue: "MG1B") -> None:
        super().__init__(queue, "asymptotic")
        self.__dict__.update(_queue=queue, _unlimited=queue._unlimited, _drift=queue._unlimited._drift)

    @property
    def assumptions(self) -> tuple[Expr, ...]:
        """What is assumed of the symbols, beyond their being positive."""
        return self._unlimited.assumptions

    @cached_property
    def _overloaded(self) -> "LargeBuffer":
        """The same formulas for a load above 1, where the symbols leave it open."""
        twin = LargeBuffer(self._queue)
        twin.__dict__["_drift"] = 1
        return twin

    def _at_either_load(self, result: "Callable[[LargeBuffer], Expr]", at_one: Expr) -> Expr:
        if self._drift is not None:
            return answer(result(self), cancel=True)
        slack = 1 - self._queue._load
        return answer(Unless(result(self), slack, 1, Unless(result(self._overloaded), -slack, 1, at_one)), cancel=True)

    @cached_property
    def _root(self) -> Expr:
        if self._drift == 0:
            raise NoDecayRootError(
                "the load is 1, where the two roots of V(K) = K meet and this formula has no meaning; "
                "use the exact result, without .asymptotic"
            )
        answer(self._unlimited._root)  # raises if there is none
        return self._unlimited._root

    @property
    def _lower(self) -> Expr:
        """K1."""
        return self._root if self._drift == 1 else sympy.S.One

    @property
    def _upper(self) -> Expr:
        """K2."""
        return sympy.S.One if self._drift == 1 else self._root

    def _slope(self, root: Expr) -> Expr:
        """V'(root)."""
        return self._unlimited._load if root == 1 else self._unlimited._slope_at_root

    def unbounded_visits(self, state: Any) -> Expr:
        """r_i: the mean number of services that start in `state`, any integer, in a queue that starts in 0 and may
        go negative (Theorem 1, and exact above 0 too)."""
        state = whole("state", state, -(10**18), _limits.SERIES_TERMS, symbolic=True)
        if self._drift == 0:
            return sympy.oo
        above = Coefficient(self._queue._scale(V), V, state - 1)
        if not state.is_number:
            above = sympy.Piecewise((0, state <= 0), (above, True))
        return self._at_either_load(lambda q: q._lower**-state / (1 - q._slope(q._lower)) - above, sympy.oo)

    def unbounded_visits_asymptote(self, state: Any) -> Expr:
        """What r_i approaches, in ratio, as the state grows (Theorem 1)."""
        state = whole("state", state, -(10**18), 10**18, symbolic=True)
        return self._at_either_load(lambda q: q._upper**-state / (q._slope(q._upper) - 1), sympy.nan)

    @cached_property
    def first_hit(self) -> Hit:
        """The first time in a busy cycle that the buffer fills: Theorems 2 and 4, and (23)."""
        return FirstOfLarge(self, self._queue, first=True)

    @cached_property
    def subsequent_hit(self) -> Hit:
        """Any later time in the same busy cycle: Theorems 3 and 5, (24) and (25)."""
        return SubsequentOfLarge(self, self._queue, first=False)

    def consecutive_loss(self, n: Any) -> Expr:
        """The probability that n arrivals in a row are lost at least once in a busy cycle: (26) to (28)."""
        return consecutive_loss(self.first_hit, self.subsequent_hit, n)

    def derive(self, name: str) -> "Derivation":
        """The steps to "first_hit", "subsequent_hit.remaining_service" and the like, or to "load_one_limit"."""
        from symq.queues.derivations.large_buffer import derive

        return derive(self, name)

    def summary(self) -> Summary:
        """The results, as a table that prints, displays in a notebook and exports to LaTeX."""
        parts = {name: getattr(self, name).summary() for name in ("first_hit", "subsequent_hit")}
        rows = [
            replace(row, name=f"{name}.{row.name}", symbol=rf"\text{{{name.partition('_')[0]}: }}{row.symbol}")
            for name, part in parts.items()
            for row in part.rows
        ]
        return Summary(repr(self), tuple(rows), tuple(dict.fromkeys(n for part in parts.values() for n in part.notes)))

    def _repr_markdown_(self) -> str:
        return self.summary()._repr_markdown_()


class HitOfLarge(Hit):
    """A subclass gives `_intensity`, the function H(Y), scaled so that the densities have mass 1."""

    @property
    def _intensity(self) -> Expr:
        raise NotImplementedError

    @property
    def _special(self) -> tuple[Expr, Hit] | None:
        if self._owner._drift is not None:
            return None
        twin = self._owner._overloaded
        return 1 - self._queue._load, twin.first_hit if self._first else twin.subsequent_hit

    @cached_property
    def _looks(self) -> tuple[Intensity, Expr]:
        return exponential_intensity(self._intensity, Y), sympy.S.One

    def _loses(self, n: Expr) -> Expr:
        lam = self._queue.arrival_rate
        generating = put(self.remaining_service._transform, {S: lam - lam * Z})
        arrivals = DerivedCount(generating, "A", self, "remaining_service")
        return self._probability * arrivals._sf(n - 1)


class FirstOfLarge(HitOfLarge):
    """The first hit of a large buffer."""

    def _choose(self, usual: Expr, gap: Expr, other: Expr) -> Expr:
        return Unless(usual, gap, 1, Unless(other, -gap, 1, sympy.nan))  # (23) has no meaning at load 1

    @property
    def _probability(self) -> Expr:
        large, load = self._owner, self._queue._load
        root = large._root
        if large._drift == 1:
            return 1 - root
        return (root - 1) * (1 - load) / (large._slope(root) - 1) * root ** (1 - self._queue.capacity)

    def _visits(self, state: Expr) -> Expr:
        large, size = self._owner, self._queue.capacity
        lower, upper, below = large._lower, large._upper, size - state - 1
        return (upper - lower) / (large._slope(upper) - 1) * upper ** (1 - size) * (upper**below - lower**below)

    @property
    def _intensity(self) -> Expr:
        queue = self._queue
        if self._owner._drift == 0:
            return limit_at_load_one(queue.service, Y).intensity
        if queue._load is sympy.oo:
            raise NoDecayRootError("the mean service time is infinite, so the first hit has no limiting distribution")
        return first_hit_intensity(queue.arrival_rate, queue._load, self._owner._root, Y)


class SubsequentOfLarge(HitOfLarge):
    """A later hit of a large buffer. Up to load 1 it does not involve K, and holds for a heavy tail too."""

    @property
    def _probability(self) -> Expr:
        large = self._owner
        if large._drift != 1:
            return self._queue._load
        return 1 - (1 - large._slope(large._lower)) * large._lower ** (self._queue.capacity - 1)

    def _visits(self, state: Expr) -> Expr:
        return self._owner._lower ** (self._queue.capacity - state - 1)

    @property
    def _intensity(self) -> Expr:
        lam = self._queue.arrival_rate
        return (
            lam * sympy.exp(lam * (self._owner._lower - 1) * Y) / (1 if self._owner._drift == 1 else self._queue._load)
        )
