"""The mean sojourn time in M/G/1 under other orders of service.

The size-based ones are priority queues with a class for each size. A job meets the load of smaller jobs and also
waits for equal ones that came first, so the formulas keep "below x" and "up to x" apart: that makes them right for
service times with atoms.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq._exact import Scalar, brief
from symq.algebra.field import in_field, tidy, total
from symq.algebra.signs import sign
from symq.algebra.variables import Bound
from symq.distributions.formulas import formulas
from symq.distributions.tilde import finite_branch, settled
from symq.distributions.truncated_moments import PDF, SF, integral, partial, stretches
from symq.errors import InvalidModelError
from symq.inputs.parameters import nonnegative
from symq.nodes.node import outer_nodes
from symq.queues.model import traffic

if TYPE_CHECKING:
    from symq.queues.mg1.model import MG1

X = Bound("y")


def gathered(expr: Expr) -> Expr:
    """A short sum of polynomials times exponentials, with one term for each exponential."""
    modes = expr.atoms(sympy.Function)
    if not 0 < len(modes) <= 4 or outer_nodes(expr) or not all(isinstance(e, sympy.exp) for e in modes):
        return expr
    held = {e: sympy.Dummy() for e in modes}
    flat = expr.xreplace(held)
    if sympy.count_ops(flat) > 80 or not flat.is_polynomial(*held.values()):
        return expr
    terms = sympy.Poly(flat, *held.values()).terms()
    return sympy.Add(
        *(
            (tidy(c) if any(powers) else sympy.expand(c))
            * sympy.Mul(*(e**k for e, k in zip(held, powers, strict=True)))
            for powers, c in terms
        )
    )


@dataclass(frozen=True)
class Job:
    """What a job of size x meets."""

    x: Expr
    below: Expr  # the load of the smaller jobs
    up_to: Expr  # the load of the jobs that are no larger
    square: Expr  # the arrival rate times E[B**2; B <= x]
    larger: Expr  # the arrival rate of the larger jobs
    every_square: Expr  # the arrival rate times E[B**2]

    def behind(self, squares: Expr) -> Expr:
        """The mean wait behind the work that is found, while smaller jobs overtake."""
        return squares / (1 - self.below) / (1 - self.up_to) * sympy.S.Half

    @property
    def capped_square(self) -> Expr:
        """The arrival rate times E[min(B, x)**2]."""
        return gathered(self.square + self.larger * self.x**2)


def _foreground_background(job: Job) -> Expr:
    idle = gathered(1 - job.up_to - job.larger * job.x)
    return job.capped_square / idle**2 / 2 + job.x / idle


# For SRPT this is the wait alone: its residence time is an integral over the remaining size.
BY_SIZE: dict[str, Callable[[Job], Expr]] = {
    "SJF": lambda job: job.behind(job.every_square) + job.x,
    "PSJF": lambda job: job.behind(job.square) + job.x / (1 - job.below),
    "SRPT": lambda job: job.behind(job.capped_square),
    "FB": _foreground_background,
}
DISCIPLINES = ("FCFS", "LCFS", "PLCFS", "PS", *BY_SIZE)


def discipline_of(name: object, allowed: tuple[str, ...] = DISCIPLINES) -> str:
    """The discipline's name in capitals."""
    if not isinstance(name, str) or name.upper() not in allowed:
        raise InvalidModelError(f"discipline is {brief(name)}; give one of {', '.join(map(repr, allowed))}")
    return name.upper()


def mean_sojourn_time(queue: "MG1", discipline: object, size: Scalar | None) -> Expr:
    """See `MG1.mean_sojourn_time`."""
    discipline, service = discipline_of(discipline), queue.service
    x = formulas(service).finite_mean if size is None else nonnegative("size", size)
    traffic(queue).require_stable()
    if discipline in ("FCFS", "LCFS"):
        return settled(formulas(queue.waiting_time).mean + x)
    if discipline in ("PLCFS", "PS"):
        return x / (1 - traffic(queue).load)
    if discipline == "SJF" and formulas(service).moment(2) is sympy.oo:
        return sympy.oo
    by_size = _BySize(queue, discipline)
    found = by_size.overall() if size is None else by_size.given(x)
    second = formulas(service).moment(2)
    if discipline == "SJF" and isinstance(second, sympy.Piecewise):
        return sympy.Piecewise((found, second.args[0].cond), (sympy.oo, True))
    return found


class _BySize:
    def __init__(self, queue: "MG1", discipline: str) -> None:
        self.rate, self.service, self.discipline = queue.arrival_rate, queue.service, discipline
        self.stretches = stretches(self.service)

    def part(self, k: int, x: Expr, probe: Expr) -> Expr:
        if x == 0 and k > 0:
            return sympy.S.Zero
        return formulas(self.service).at("sf", x) if x == 0 and k == SF else partial(self.service, k, x, probe)

    def formula(self, x: Expr, probe: Expr, mass: Expr = sympy.S.Zero) -> Expr:
        up_to, square, larger = (gathered(self.rate * self.part(k, x, probe)) for k in (1, 2, SF))
        every = self.rate * finite_branch(formulas(self.service).moment(2))
        return BY_SIZE[self.discipline](Job(x, up_to - self.rate * x * mass, up_to, square, larger, every))

    def residence(self, low: Expr, high: Expr, probe: Expr, weight: Expr = sympy.S.One) -> Expr:
        """Under SRPT, a job with x left is served whenever no smaller one is present."""
        if self.discipline != "SRPT":
            return sympy.S.Zero
        return integral(weight / (1 - gathered(self.rate * self.part(1, X, probe))), X, low, high)

    def overall(self) -> Expr:
        terms, end = [], formulas(self.service).support[1]
        for low, high, probe in self.stretches:
            if (mass := formulas(self.service).at("mass_at", low)) != 0:
                terms.append(mass * self.formula(low, probe, mass))
            if low != end:
                terms.append(self.residence(low, high, probe, self.part(SF, X, probe)))
                if (density := self.part(PDF, X, probe)) != 0:
                    terms.append(integral(density * self.formula(X, probe), X, low, high))
        return _sum(terms)

    def given(self, x: Expr) -> Expr:
        cases, spent = [], sympy.S.Zero
        for low, high, probe in self.stretches:
            if sign(x - low) in (0, None) and ((mass := formulas(self.service).at("mass_at", low)) != 0 or x == low):
                cases.append((self.formula(low, probe, mass) + spent, sympy.Eq(x, low)))
                if x == low:
                    break
            side = -1 if high is sympy.oo else sign(x - high)
            if side in (-1, None):
                cases.append((self.formula(x, probe) + spent + self.residence(low, x, probe), side == -1 or x < high))
                if side == -1:
                    break
            spent += self.residence(low, high, probe)
        return sympy.Piecewise(*cases)


def _sum(terms: list[Expr]) -> Expr:
    """Thousands of fractions are summed pairwise, by FLINT."""
    fractions, others = sympy.sift(terms, lambda term: bool(term.is_Rational), binary=True)
    return in_field(lambda field: field.expr(total(map(field, fractions)))) + sympy.Add(*others)
