"""Derivations for the busy period of M/G/1, and for the orders of service."""

from typing import TYPE_CHECKING

import sympy
from sympy import Expr
from sympy.functions.combinatorial.numbers import stirling

from symq import _limits
from symq.distributions.general import General
from symq.errors import InvalidModelError
from symq.proofs.endings import finish, generating_function_of, moment_of, transform_of
from symq.proofs.quantity import named, parameter
from symq.proofs.rules import Root
from symq.proofs.sheet import Part
from symq.queues.disciplines import discipline_of
from symq.transforms.algebra import tidy
from symq.transforms.variables import put

if TYPE_CHECKING:
    from symq.queues.derivations.mg1 import QueueSheet

NAMES = ("busy_period", "customers_per_busy_period", "mean_sojourn_time", "waiting_time_under", "sojourn_time_under")
_MOST_ORDER = 6


def write(sheet: "QueueSheet", head: str, arguments: tuple[Expr, ...], asked: list[Part]) -> None:
    """Write the steps for one of NAMES."""
    if head == "mean_sojourn_time":
        _mean_sojourn_time(sheet, discipline_of(arguments[0] if arguments else None))
    elif head.endswith("_under"):
        discipline_of(arguments[0] if arguments else None, ("LCFS",))
        _last_come_first_served(sheet, head, asked)
    else:
        _branching(sheet, head, asked)


def _branching(sheet: "QueueSheet", head: str, asked: list[Part]) -> None:
    """The transform solves an equation, and its derivatives follow by implicit differentiation."""
    law, lam, counts = getattr(sheet.queue, head), sheet.lam, head != "busy_period"
    letter, x = ("N", sheet.z) if counts else ("P", sheet.s)
    own = (generating_function_of if counts else transform_of)(letter)
    reason = "each arrival during the first service starts a busy period of its own (Kendall and Takács)"
    equation = sheet.premise(
        own(x), x * sheet.lst(lam - lam * own(x)) if counts else sheet.lst(x + lam - lam * own(x)), reason
    )
    name, arguments = asked[0] if asked else ("mean", ())
    order = {"mean": 1, "var": 2}.get(name) or (arguments[0] if name == "moment" and arguments else 0)
    if len(asked) > 1 or not sympy.S(order).is_Integer or (order < 1 and name not in ("lst", "pgf")):
        raise InvalidModelError(
            f"the name ends in .{name}; give .mean, .var, .moment(k) or {'.pgf' if counts else '.lst'}"
        )
    if not order:
        value = law.pgf(x) if counts else law.lst(x)
        sheet.claim(own(x), value, "take the root that is at most 1", [equation, *sheet.givens(equation)], Root)
        return
    _limits.require("the order of a derived moment", order, _MOST_ORDER, "moment(k) itself goes much higher.")
    point, general = sympy.Integer(counts), getattr(type(sheet.queue)(_RATE, sheet.service), head)
    found = [sheet.premise(own(point), 1, "below load 1, the busy period ends")]
    slopes = [put(own(x).diff(x, k), {x: point}) for k in range(1, order + 1)]
    for k, slope in enumerate(slopes, 1):
        signed = (stirling(k, i, kind=1, signed=True) if counts else (-1) ** k * (i == k) for i in range(k + 1))
        value = put(tidy(sum(c * general.moment(i) for i, c in enumerate(signed))), {_RATE: lam})
        found.append(sheet.claim(slope, value, "differentiate the equation", [equation, *found], expand=(x, point, k)))

    def raw(k: int) -> Expr:
        return sum(stirling(k, i) * slopes[i - 1] for i in range(1, k + 1)) if counts else (-1) ** k * slopes[k - 1]

    lhs = named(f"Var[{letter}]", rf"\mathrm{{Var}}[{letter}]") if name == "var" else moment_of(letter, order)
    link = sheet.define(
        lhs, raw(2) - raw(1) ** 2 if name == "var" else raw(order), "moments are derivatives of the transform"
    )
    sheet.conclude(
        lhs, law.var() if name == "var" else law.moment(order), [sheet.solve(lhs, "substitute", [link, *found[1:]])]
    )


_RATE = sympy.Dummy("rate", positive=True)


def _last_come_first_served(sheet: "QueueSheet", head: str, asked: list[Part]) -> None:
    queue, s, lam, load = sheet.queue, sheet.s, sheet.lam, sheet.load
    busy = sheet.time("P", queue.busy_period, "the busy period").lst(s)
    stretched, W = s + lam - lam * busy, transform_of("W")(s)
    kendall = sheet.premise(sheet.lst(stretched), busy, "the busy period solves the Kendall-Takács equation")
    wait = sheet.premise(
        W,
        1 - sheet.rho + sheet.rho * (1 - sheet.lst(stretched)) / (stretched * sheet.service.mean()),
        "an arrival waits for the residual service, and for the busy periods of all who come meanwhile",
    )
    last = sheet.solve(W, "substitute", [wait, kendall, load])
    if head == "sojourn_time_under":
        total = sheet.premise(transform_of("S")(s), W * sheet.lst(s), "a sojourn is a wait and an independent service")
        last = sheet.solve(sheet[total].lhs, "substitute", [total, last])
    finish(sheet, getattr(queue, head)("LCFS"), "S" if head == "sojourn_time_under" else "W", [last], asked)


def _mean_sojourn_time(sheet: "QueueSheet", discipline: str) -> None:
    """By the mean value approach: overall where the size does not matter, else for a job of size x."""
    lam, T, W, service = sheet.lam, moment_of("S", 1), moment_of("W", 1), sheet.service
    sheet.queue._require_stable()
    if discipline in ("FCFS", "LCFS"):
        load = sheet.load
        reason = (
            "the residual service, and those found waiting (PASTA, Little)"
            if discipline == "FCFS"
            else "the residual service, and those who come during the wait"
        )
        wait = sheet.solve(
            W, "solve", [sheet.premise(W - lam * service.moment(2) / 2, sheet.rho * W, f"a wait is {reason}")]
        )
        total = sheet.premise(T, W + service.mean(), "a sojourn is a wait and a service")
        uses = [sheet.solve(T, "substitute", [total, wait], shape=sympy.expand_mul), load]
    elif discipline in ("PLCFS", "PS"):
        load = sheet.load
        reason = (
            "a job stays for its own service and that of all who come meanwhile"
            if discipline == "PLCFS"
            else "every job is slowed by the same factor, that of the work that comes meanwhile"
        )
        uses = [sheet.solve(T, "solve", [sheet.premise(T - service.mean(), sheet.rho * T, reason)]), load]
    else:
        _by_size(sheet, discipline)
        return
    sheet.conclude(T, sheet.queue.mean_sojourn_time(discipline), uses)


def _by_size(sheet: "QueueSheet", discipline: str) -> None:
    """For a service time with a density."""
    lam, x, u, y, service = sheet.lam, sheet.variable("x", positive=True), sheet.u, sheet.y, sheet.service
    if not isinstance(sheet.queue.service, General):
        service = General(service.name)
    capped = discipline in ("SRPT", "FB")
    load, second, work = parameter("rho(#)"), named("m_2(#)", "m_{2}(#)"), named("U(#)")(x)
    sheet.define(
        load(y),
        lam * sympy.Integral(u * service.pdf(u), (u, 0, y)) + lam * y * service.sf(y) * int(discipline == "FB"),
        "the load that a job of this size has to yield to",
    )
    truncated = sympy.Integral(u**2 * service.pdf(u), (u, 0, x)) + x**2 * service.sf(x) * int(capped)
    sheet.define(
        second(x),
        service.moment(2) if discipline == "SJF" else truncated,
        "the second moment of the work that can be in its way",
    )
    found = sheet.premise(
        work - lam * second(x) / 2,
        load(x) * work,
        "the work ahead that it finds is a residual piece and whole pieces (PASTA, Little)",
    )
    found = sheet.solve(work, "solve", [found])
    T = named("E[S | B = #]", r"\mathrm{E}[S \mid B = #]")(x)
    own = {"SJF": x, "SRPT": sympy.Integral(1 / (1 - load(y)), (y, 0, x))}.get(discipline, x / (1 - load(x)))
    reason = {
        "SJF": "its own service is not interrupted",
        "SRPT": "it then yields only to jobs smaller than what it has left",
    }.get(discipline, "so is its own service")
    total = sheet.premise(T, work / (1 - load(x)) + own, f"that work is stretched by those who overtake, and {reason}")
    sheet.solve(T, "substitute", [total, found], shape=lambda value: value)
