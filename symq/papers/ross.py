"""Ross and Seshadri, "Hitting Time in an M/G/1 Queue".

Wlt(x), H(x) and Wgt(x) are Pr{W < x}, Pr{W <= x} and Pr{W > x}; WSlt(x) and WSle(x) are the first two for W + S, so
Pr{x - S <= W < x} is Wlt(x) - WSlt(x). IH is I o H, and excessW(x) is E[(W - x)+]. Ps, Gs and Fs are the transforms
with a star. dF(g, b) integrates g against F over [0, b]; here g is always `shifted(f, a)`, that is u -> f(a - u).
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy
import sympy

from symq.distributions.families.discrete import Deterministic
from symq.distributions.families.phase_type import Exponential, Hypoexponential
from symq.papers import direct
from symq.papers.claims import Claim, Misprint, Paper, chain, claim, definition, premise, table_entry
from symq.papers.direct_level import Passage
from symq.papers.notation import FLOATING, Names
from symq.papers.routes import Exact, Limit, Numerical, Rounded, Simulated
from symq.queues.mg1.model import MG1


def _shifted(f: Callable[[Any], Any], a: Any) -> Callable[[Any], Any]:
    return lambda u: f(a - u)


@cache
def _renewals(service: direct.Phases) -> Callable[[int], direct.Steps]:
    """n -> X_1 + ... + X_n."""
    term = service.time.equilibrium()
    total: Any = cache(lambda n: total(n - 1) + term if n else direct.Steps(numpy.array([1.0, 0]), term.rate))
    return total


def _direct(lam: float, service: direct.Phases, x: float) -> Names:
    queue, level, rho, sums = (
        direct.Stationary(lam, service),
        Passage(lam, service, x),
        lam * service.mean,
        _renewals(service),
    )
    wait, both, integral = queue.wait, queue.wait + service.time, FLOATING["Int"]

    def given_two(f: Callable[[direct.Steps], direct.Array]) -> float:
        return sum((1 - rho) * rho ** (n - 2) * f(sums(n)) for n in range(2, 50))

    def overshoot(n: int) -> float:
        return sums(n).excess(x) - sums(n - 1).excess(x) - sums(1).moment(1) * sums(n - 1).sf(x)

    return {
        "case": f"{service.name}, x = {x}",
        "lam": lam,
        "mu": 1 / service.mean,
        "rho": rho,
        "x": x,
        "ES": service.time.moment,
        "cycle": queue.cycle,
        "p": level.p,
        "q": level.q,
        "P": level.stays_below,
        "G": level.hitting_time,
        "Delta": level.later_overshoot,
        "Delta0": level.first_overshoot,
        "Vx": level.time_to_exceed,
        "V0": level.time_to_empty,
        "L": queue.cycle * wait.sf(x),
        "H": wait.cdf,
        "Wgt": wait.sf,
        "WSlt": both.cdf,
        "WSle": both.cdf,
        "EW": wait.moment(1),
        "excessW": wait.excess,
        "excessX": sums(1).excess,
        "Fec": sums(1).sf,
        "Fs": service.lst,
        "Wlt": lambda y: wait.cdf(y) * (y > 0),
        "IH": lambda y: queue.present[0] * y + integral(lambda u: (y - u) * wait.pdf(u), 0, y, 1),
        "dF": lambda g, b: integral(lambda u: g(u) * service.time.pdf(u), 0, b, 1),
        "shifted": _shifted,
        "Ps": lambda s: level.transforms(s)[0],
        "Gs": lambda s: level.transforms(s)[1],
        "Wgt_given_2": lambda y: given_two(lambda total: total.sf(y)),
        "excessW_given_2": lambda y: given_two(lambda total: total.excess(y)),
        "E_rhoM": sum(rho**n * (sums(n).sf(x) - sums(n - 1).sf(x)) for n in range(1, 50)),
        "E_OrhoM": sum(rho**n * overshoot(n) for n in range(1, 50)),
    }


@cache
def _atom() -> list[Names]:
    """Service takes exactly x, so the work exceeds x in a busy period if and only if someone comes in its first x."""
    lam, x, rho = 0.25, 2, 0.5
    queue, nobody = MG1(lam, Deterministic(x)), math.exp(-lam * x)
    wait, both = queue.waiting_time, queue.sojourn_time
    names = {
        "case": "deterministic service of length x",
        "lam": lam,
        "x": x,
        "rho": rho,
        "p": 1 - nobody,
        "q": 1 - nobody,
        "shifted": _shifted,
        "P": lambda y: math.exp(-lam * (x - y)),
        "G": lambda y: (1 + math.exp(-lam * (x - y)) / (1 - nobody)) / lam,
        "dF": lambda g, b: g(x) * (x <= b),
        "H": lambda y: float(wait.cdf(y)),
        "Wgt": lambda y: float(wait.sf(y)),
        "Wlt": lambda y: float(wait.cdf(y) - wait.mass_at(y)),
        "WSle": lambda y: float(both.cdf(y)),
        "WSlt": lambda y: float(both.cdf(y) - both.mass_at(y)),
        "IH": cache(lambda y: FLOATING["Int"](wait.cdf, 0, y, 1)),
    }
    return [names]


@cache
def _exponential() -> list[Names]:
    lam, mu, x = sympy.symbols("lambda mu x", positive=True)
    level = MG1(lam, Exponential(mu)).workload_level(x)
    names = {
        "lam": lam,
        "mu": mu,
        "x": x,
        "rho": lam / mu,
        "assume": lam < mu,
        "G": lambda y: level.mean_hitting_time(x - y),
    }
    return [names | {"Delta": level.mean_later_overshoot, "Delta0": level.mean_first_overshoot}]


@cache
def _counts(x: int) -> list[Names]:
    """E[M(x)], from the chance that each uniformised step ends a term."""
    cases: list[Names] = []
    for service in direct.families():
        term, count = service.time.equilibrium(), int(1.5 * service.rate * x) + 60
        gaps, renews = numpy.append(term.weights, numpy.zeros(count)), numpy.eye(1, count)[0]
        for k in range(1, count):
            renews[k] = renews[:k] @ gaps[k:0:-1]
        mean = FLOATING["Poisson"](numpy.arange(count), service.rate * x) @ numpy.cumsum(renews)
        cases.append({"case": service.name, "x": x, "EM": mean, "EX": term.moment(1), "ES": service.time.moment})
    return cases


_PASSAGE = "first passage through the phases, and the wait from the chain of (number, phase)"
_GRID = {"y": (0, 0.3, "x"), "s": (0.4, 2.5)}
LEVEL = Numerical(
    direct.FAMILIES, _PASSAGE, cache(lambda: [_direct(0.7, b, x) for b in direct.families() for x in (0.5, 1.8)]), _GRID
)
ATOM = Numerical("deterministic of length x", "the chance that nobody arrives, and symq's wait", _atom, _GRID)
MM1 = (
    Numerical("exponential service", _PASSAGE, cache(lambda: [_direct(0.7, direct.exponential(1.9), 1.3)])),
    Exact(
        "exponential service",
        "symq's inversion of the transforms",
        _exponential,
        presumes={"Delta": ["(12)"], "Delta0": ["(14)"], "G": ["(15), Theorem 2.2"]},
    ),
)
RENEWAL = Limit(direct.FAMILIES, "the renewal equation, as x grows", _counts, {}, (4, 40, 400), 1e-2, "x")

_STRICT = "< for <=, which matters if the service time has an atom at x"
_FIRST_STEP = "conditioning on an arrival in the next instant"

_HITTING = [
    claim("(1), cycle", "cycle = ES(1)/(1 - rho) + 1/lam", LEVEL),
    claim("(1), closed form", "ES(1)/(1 - rho) + 1/lam = 1/(lam*(1 - rho))", LEVEL),
    *chain(
        "(2), Theorem 2.1",
        "p =",
        Misprint("(Wlt(x) - WSlt(x))/Wlt(x)", "(H(x) - WSle(x))/H(x)", _STRICT),
        by=[LEVEL, ATOM],
    ),
    claim("(3), Theorem 2.1", "q = (Wlt(x) - (1 - rho))/Wlt(x)", LEVEL, ATOM),
    premise("(4)", "-D(P(y), y) = -lam*P(y) + lam*dF(shifted(P, y), y) for 0 <= y < x", _FIRST_STEP),
    claim("§2, Ps", "Ps(s) = (1 - q)/(s - lam + lam*Fs(s))", LEVEL),
    *chain(
        "§2, P",
        "P(y) =",
        Misprint("(1 - q)/(1 - rho)*Wlt(y)", "(1 - q)/(1 - rho)*H(y)", "W < y for W <= y, which matters at y = 0"),
        by=[LEVEL, ATOM],
    ),
    claim("(5)", "1 - q = (1 - rho)/Wlt(x)", LEVEL, ATOM),
    claim("(6)", "1 - p = dF(shifted(P, x), x)", LEVEL, ATOM),
    *chain(
        "(7)",
        "1 - p =",
        Misprint("(1 - q)/(1 - rho)*dF(shifted(Wlt, x), x)", "(1 - q)/(1 - rho)*dF(shifted(H, x), x)", _STRICT),
        Misprint("(1 - q)*WSlt(x)/(1 - rho)", "(1 - q)*WSle(x)/(1 - rho)", _STRICT),
        by=[LEVEL, ATOM],
    ),
    *chain("§2, 1 - p", "1 - p =", Misprint("WSlt(x)/Wlt(x)", "WSle(x)/H(x)", _STRICT), by=[LEVEL, ATOM]),
    premise("§2, G", "-D(G(y), y) = 1 - lam*G(y) + lam*dF(shifted(G, y), y)", _FIRST_STEP),
    claim("§2, Gs", "-s*Gs(s) + G(0) = 1/s - lam*Gs(s) + lam*Gs(s)*Fs(s)", LEVEL),
    claim("§2, Gs solved", "Gs(s) = (G(0) - 1/s)/(s*(1 - rho))*(s*(1 - rho))/(s - lam + lam*Fs(s))", LEVEL),
    claim("(8)", "G(y) = 1/(1 - rho)*(G(0)*H(y) - IH(y))", LEVEL, ATOM),
    claim("(9)", "x/(1 - rho) = q*Vx + q*((x + Delta)/(1 - rho)) + (1 - q)*V0", LEVEL),
    claim("(10)", "G(0) = q*Vx + (1 - q)*V0 + (1 - q)*G(x)", LEVEL),
    claim("(11)", "G(0) = ((1 - q)*x - q*Delta)/(1 - rho) + (1 - q)*G(x)", LEVEL),
    claim(
        "§2, (11) in (8)",
        "(1 - rho)*G(x) = (((1 - q)*x - q*Delta)/(1 - rho) + (1 - q)*G(x))*Wlt(x) - IH(x)",
        LEVEL,
    ),
    claim("(12)", "Delta = (1 - rho)*(x - IH(x))/(Wlt(x) - (1 - rho))", LEVEL),
    claim("§2, Delta for M/M/1", "Delta = 1/mu", *MM1),
    claim("§2, IH", "IH(x) = x - Int(Wgt(y), y, 0, x)", LEVEL),
    claim("(13)", "L = p*(Delta0/(1 - rho) + q/(1 - q)*Delta/(1 - rho))", LEVEL),
    premise("§2, L", "L*lam*(1 - rho) = Wgt(x)", "renewal-reward and PASTA"),
    claim("(14)", "Delta0 = Wgt(x)/(lam*p) - (x - IH(x))", LEVEL),
    claim("§2, Delta0 for M/M/1", "Delta0 = 1/mu", *MM1),
    claim("§2, G by cycles", "G(x) = 1/(lam*p*(1 - rho)) - (x + Delta0)/(1 - rho)", LEVEL),
    claim("(15), Theorem 2.2", "G(x) = 1/(lam*p*(1 - rho)) - (Wgt(x)/(lam*p) + IH(x))/(1 - rho)", LEVEL, ATOM),
    claim(
        "§2, G for M/M/1",
        "G(x) = (1 - rho*exp(-(mu - lam)*x))/(lam*(1 - rho)^2*exp(-(mu - lam)*x)) - (x + 1/mu)/(1 - rho)",
        *MM1,
    ),
    claim("(16)", "IH(x) = x - EW + excessW(x)", LEVEL),
    definition("§3, N and M", "Pr{N = n} = rho^n*(1 - rho); M(x) = min{n: X1 + ... + Xn > x}; O = X1 + ... + XM - x"),
    claim("§3, low load", "Wgt(x) = rho*(1 - rho)*Fec(x) + rho^2*Wgt_given_2(x)", LEVEL),
    claim("§3, low load excess", "excessW(x) = rho*(1 - rho)*excessX(x) + rho^2*excessW_given_2(x)", LEVEL),
    claim("§3, unbiased", "Wgt(x) = E_rhoM", LEVEL),
    claim("§3, consistent", "excessW(x) = Wgt(x)*(EW + E_OrhoM/E_rhoM)", LEVEL),
    *chain("§3, EM", "EM ~=", "x/EX", "2*ES(1)*x/ES(2)", by=[RENEWAL]),
]

_PILOT_RUNS = 20_000
_UNPRINTED = "the larger of the row's standard error and that of symq's estimate from as many runs"


@cache
def _table() -> list[Names]:
    """The arrival rates are not printed. We take 1 for the first model, and for the second what makes its load 0.9."""
    stages = Hypoexponential([3.66, 10.11, 4.7, 6.7, 6])
    queues = {"exponential": MG1(1, Exponential(1.1)), "sum_of_5": MG1(sympy.Rational(9, 10) / stages.mean(), stages)}

    def error(queue: MG1, x: Any, runs: Any, printed: Any) -> float:
        pilot = queue.workload_level(x).estimate(_PILOT_RUNS, method="renewal").mean_hitting_time()
        return max(float(printed), pilot.standard_error * math.sqrt(_PILOT_RUNS / runs))

    exact = cache(lambda queue, x: queue.workload_level(x).mean_hitting_time().evalf(25))
    return [queues | {"load": lambda queue: queue.load, "G": exact, "error": cache(error)}]


# Service, x, n; then G(x), seconds and standard error by direct simulation; then G(x) and seconds by section 3.
# "printed>right" marks an entry that differs.
_TABLE_1 = """
exponential  0.5  50000  1.697    0.35     0.0077  1.686    0.46
exponential  2.0  50000  5.771    1.77     0.0252  5.677    0.77
exponential 16.0  50000  297.314>303.317  32.19    1.2202  298.969  3.58
sum_of_5     0.5 500000  1.183    15.87    0.0017  1.180    21.8
sum_of_5     2.0 500000  6.665>6.628    80.37    0.0088  6.60     58.11
sum_of_5    16.0 500000  924.611  11100.10 1.2477  923.145  219.20
"""


def _table_1() -> list[Claim]:
    load = Rounded("the model of the row", "the exact load at arrival rate 1", _table)
    claims = [
        table_entry("Table 1", "exponential, load", "load(exponential)", "0.909", load),
        definition("Table 1, sum_of_5, load", "load(sum_of_5) = 0.900"),
    ]
    for line in _TABLE_1.strip().splitlines():
        service, x, runs, plain, plain_time, error, suggested, time = line.split()
        for column, entry, spread, source in (
            ("direct", plain, error, "the printed standard error"),
            ("suggested", suggested, f"error({service}, {x}, {runs}, {error})", _UNPRINTED),
        ):
            route = Simulated("the model of the row", f"the exact value, and {source}", _table, {}, spread)
            claims.append(table_entry("Table 1", f"{service}, x = {x}, {column}", f"G({service}, {x})", entry, route))
        measured = f"seconds = {plain_time} and {time}; standard error = {error}"
        claims.append(premise(f"Table 1, {service}, x = {x}, measured", measured, "the authors' measurements"))
    return claims


PAPER = Paper("ross", 'Ross and Seshadri, "Hitting Time in an M/G/1 Queue"', (*_HITTING, *_table_1()))
