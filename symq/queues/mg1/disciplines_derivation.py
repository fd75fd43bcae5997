"""The mean sojourn time under SJF, PSJF, SRPT and FB, by the mean value approach."""

from typing import TYPE_CHECKING

import sympy
from sympy import Expr

from symq._exact import holds_infinity
from symq.algebra.variables import put
from symq.derivations.endings import moment_of
from symq.derivations.quantity import named
from symq.distributions.formulas import formulas
from symq.distributions.truncated_moments import PDF, SF, integral, partial, stretches
from symq.errors import InvalidModelError
from symq.nodes.answers import answer
from symq.queues.mg1.disciplines import X

if TYPE_CHECKING:
    from symq.queues.mg1.derivation import QueueSheet


def _expectation(text: str, tex: str) -> Expr:
    return named(f"E[{text}]", rf"\mathrm{{E}}[{tex}]")


BELOW, UP_TO = _expectation("B; B < #", "B; B < #"), _expectation("B; B <= #", r"B; B \le #")
SQUARE, LARGER = _expectation("B^2; B <= #", r"B^2; B \le #"), named("P(B > #)", r"\mathrm{P}(B > #)")


def by_size(sheet: "QueueSheet", discipline: str) -> None:
    """First for a job of size x, keeping smaller and equal jobs apart, and then the average over the sizes."""
    lam, x, y = sheet.lam, sheet.variable("x", positive=True), sheet.y
    value = sheet.queue.mean_sojourn_time(discipline)
    if holds_infinity(value):
        raise InvalidModelError("the mean may be infinite for this model, and the derivation needs it finite")
    work, time = named("U(#)")(x), _expectation("S | B = #", r"S \mid B = #")(x)
    ahead, overtaking, squares = lam * UP_TO(x), lam * BELOW(x), SQUARE(x) + x**2 * LARGER(x)
    if discipline == "FB":
        ahead = overtaking = lam * (UP_TO(x) + x * LARGER(x))
    squares = {"SJF": sheet.service.moment(2), "PSJF": SQUARE(x)}.get(discipline, squares)
    what, then = {
        "SJF": ("the service in progress and waiting jobs that are no larger", "its own service is not interrupted"),
        "PSJF": ("the jobs that are no larger", "they stretch its own service too"),
        "SRPT": ("the jobs with no more left", "it then yields only to jobs smaller than what it has left"),
        "FB": ("every job's service up to that size", "they stretch its own service too"),
    }[discipline]
    reason = f"the mean work ahead of a job of a given size is that of {what} (PASTA, Little)"
    found = sheet.solve(work, "solve", [sheet.premise(work - lam * squares / 2, ahead * work, reason)])
    residence = sympy.Integral(1 / (1 - lam * BELOW(y)), (y, 0, x))
    own = {"SJF": x, "SRPT": residence}.get(discipline, x / (1 - overtaking))
    reason = f"arrivals who overtake stretch that work, and {then}"
    total = sheet.premise(time, work / (1 - overtaking) + own, reason)
    given = sheet.solve(time, "substitute", [total, found], shape=lambda e: e)
    general = put(sheet[total].rhs.xreplace({residence: 0}), {work: sheet[found].rhs})
    reason = f"average ({given + 1}) over this model's sizes"
    reason += "; a job passes through each remaining size below its own" * (discipline == "SRPT")
    mean = sheet.premise(moment_of("S", 1), answer(_average(sheet, general, x, discipline == "SRPT")), reason)
    if sheet[mean].rhs != value:
        sheet.claim(moment_of("S", 1), value, "tidy up", [mean])


def _average(sheet: "QueueSheet", general: Expr, x: Expr, with_residence: bool) -> Expr:
    """The mean of `general`, a function of the size x, atom by atom and between the kinks."""
    rate, service, terms = sheet.queue.arrival_rate, sheet.queue.service, []

    def at(size: Expr, probe: Expr, mass: Expr = sympy.S.Zero) -> Expr:
        first, second, larger = (partial(service, k, size, probe) if size != 0 else sympy.S.Zero for k in (1, 2, SF))
        values = {BELOW(x): first - size * mass, UP_TO(x): first, SQUARE(x): second, LARGER(x): larger}
        return general.xreplace(
            {**values, sheet.service.moment(2): formulas(service).moment(2), sheet.lam: rate, x: size}
        )

    for low, high, probe in stretches(service):
        if (mass := formulas(service).at("mass_at", low)) != 0:
            terms.append(mass * at(low, probe, mass))
        if low != formulas(service).support[1]:
            terms.append(integral(partial(service, PDF, X, probe) * at(X, probe), X, low, high))
            speed = 1 - rate * partial(service, 1, X, probe)
            terms.append(integral(int(with_residence) * partial(service, SF, X, probe) / speed, X, low, high))
    return sympy.Add(*terms)
