"""The chapter "M/G/1 queue".

Bt, St and Wt are the transforms with a tilde; PL and PA generate L^d and A; EB(n) is E(B^n), and so on.
"""

from collections.abc import Callable
from functools import cache, partial

import sympy
from numpy.polynomial.polynomial import polyval
from sympy import Expr

from symq.algebra.variables import S, Z, put
from symq.distributions.families.general import General
from symq.distributions.families.phase_type import Erlang, Exponential, Hyperexponential
from symq.distributions.time import Distribution
from symq.papers import direct
from symq.papers.balance import Balance, moment
from symq.papers.claims import Claim, Misprint, Paper, chain, claim, definition, premise
from symq.papers.deductions.model import WORK
from symq.papers.notation import Names
from symq.papers.routes import Exact, Numerical, Route
from symq.queues.mg1.model import MG1

_lam, _mu, _s, _t, _z = sympy.symbols("lambda mu s t z", positive=True)
_n, _r = sympy.Symbol("n", integer=True, nonnegative=True), sympy.Symbol("r", integer=True, positive=True)


@cache
def _exact(lam: Expr, service: Distribution) -> list[Names]:
    queue, balance = MG1(lam, service), Balance(lam, service)
    names = {"lam": lam, "mu": _mu, "s": _s, "t": _t, "z": _z, "n": _n, "r": _r}
    names |= {"rho": queue.load, "assume": [*queue.assumptions, _z < 1]}
    names |= {
        "Bt": lambda s: put(balance.lst, {S: s}),
        "PA": lambda z: put(balance.arrivals, {Z: z}),
        "PL": lambda z: put(balance.left_behind, {Z: z}),
        "St": lambda s: put(balance.work * balance.lst, {S: s}),
        "Wt": lambda s: put(balance.work, {S: s}),
        "d": lambda n: put(balance.left_behind, {Z: n}) if n == 0 else queue.number_in_system.pmf(n),
        "FS": lambda t: queue.sojourn_time.cdf(t),
        "FW": lambda t: queue.waiting_time.cdf(t),
        "EB": service.moment,
        "ELq": moment(put(balance.left_behind, {Z: 1 - S}), 1) - 1 + put(balance.left_behind, {Z: sympy.S.Zero}),
        "EW": lambda n: moment(balance.work, n),
        "ER": lambda n: moment(balance.residual, n),
        "varB": service.var(),
        "cB2": service.scv(),
    }
    return [names]


@cache
def _direct(lam: float, service: direct.Phases) -> Names:
    queue, time = direct.Stationary(lam, service), service.time
    arrivals, sojourn = service.arrivals(lam, 200), queue.wait + time
    return {
        "case": service.name,
        "lam": lam,
        "mu": service.rate,
        "r": len(service.initial),
        "rho": lam * service.mean,
        "alpha": partial(direct.entry, arrivals),
        "d": partial(direct.entry, queue.left_behind),
        "p": partial(direct.entry, queue.present),
        "PA": lambda z: polyval(z, arrivals),
        "PL": lambda z: polyval(z, queue.left_behind),
        "ELq": sum(n * p for n, p in enumerate(queue.present[1:])),
        "varB": time.moment(2) - service.mean**2,
        "cB2": time.moment(2) / service.mean**2 - 1,
        "fX": lambda x: x * time.pdf(x) / service.mean,
    } | {
        name.replace("#", letter): function
        for letter, law in {"B": time, "S": sojourn, "W": queue.wait, "R": queue.residual}.items()
        for name, function in {"#t": law.lst, "F#": law.cdf, "f#": law.pdf, "E#": law.moment}.items()
    }


def _geometric() -> list[Names]:
    present = MG1(1, Exponential(2)).number_in_system
    return [{"case": "M/M/1 at load 1/2", "PL": present.pgf, "d": cache(lambda n: float(present.pmf(n)))}]


_GRID = {"n": (0, 1, 2, 5), "z": (-0.4, 0.6), "s": (0.3, 2.5), "t": (0.4, 1.7)}
_CHAIN, _BALANCE = "the chain of (number, phase), solved directly", "the balance equations, solved exactly"
CHAIN = Numerical(direct.FAMILIES, _CHAIN, cache(lambda: [_direct(0.7, b) for b in direct.families()]), _GRID)
_NUMBER = ["§4.2, L", "(5), link 4"]
_PRESUMES = {
    "PA": ["(5), link 4"],
    "PL": _NUMBER,
    "ELq": [*_NUMBER, "§4.1, d = p"],
    "d": ["(6)"],
    "St": [WORK.label, "§4.4, S"],
    "FS": ["(7)"],
    "Wt": [WORK.label],
    "EW": [WORK.label],
    "FW": ["(9)"],
    "ER": ["§4.6, fR, link 2"],
}
GENERAL = Exact("general service", _BALANCE, lambda: _exact(_lam, General("B")), presumes=_PRESUMES)
BY_THE_NUMBER = Exact(
    "general service",
    f"{_BALANCE}, with St from the number left behind",
    lambda: [{**case, "St": lambda s, case=case: case["PL"](1 - s / _lam)} for case in GENERAL.cases()],
    presumes=_PRESUMES | {"St": [*_NUMBER, "§4.3, PL"]},
)
BOTH = (CHAIN, GENERAL)
SERIES = Numerical("exponential service", "the series, summed term by term", cache(_geometric), {"z": (-3, -1, 0.5)})


def _example(
    scope: str, lam: Expr, service: Callable[[], Distribution], at: float, phases: Expr
) -> tuple[Route, Route]:
    return (
        Numerical(scope, _CHAIN, lambda: [_direct(at, phases)], _GRID),
        Exact(
            scope,
            f"{_BALANCE}; symq's inversion for a distribution",
            lambda: _exact(lam, service()),
            presumes=_PRESUMES,
        ),
    )


_QUARTER = sympy.Rational(1, 4)
MM1 = _example("exponential service", _lam, lambda: Exponential(_mu), 0.7, direct.exponential(1.9))
ME2 = _example("Erlang-2 service", _lam, lambda: Erlang(2, _mu), 0.7, direct.erlang(2, 3))
THIRD = _example("Erlang-2 service at load 1/3", _mu / 6, lambda: Erlang(2, _mu), 0.5, direct.erlang(2, 3))
E26 = _example("MG1(1, Erlang(2, 6))", 1, lambda: Erlang(2, 6), 1, direct.erlang(2, 6))
MH2 = _example(
    "MG1(1, Hyperexponential([1/4, 3/4], [1, 2]))",
    1,
    lambda: Hyperexponential([_QUARTER, 1 - _QUARTER], [1, 2]),
    1,
    direct.hyperexponential(0.25, 1, 2),
)
ERLANG = _example("Erlang service", _lam, lambda: Erlang(_r, _mu), 0.7, direct.erlang(3, 5))

_DEPARTURES = [
    definition("(1)", "rho = lam*EB(1)"),
    definition("§4.1, d", "d(n), p(n), a(n) = the limits of P(L = n) at departures, in time and at arrivals"),
    premise("§4.1, a", "a(n) = p(n)", "PASTA"),
    claim("§4.1, d = p", "d(n) = p(n)", CHAIN),
    premise("§4.2, L", "L(k+1) = L(k) - 1 + A(k+1) if L(k) > 0, else A(k+1)", "the dynamics of the queue"),
    premise("§4.2, P", "p(0,j) = alpha(j); p(i,j) = alpha(j-i+1) for j >= i-1 >= 0, else 0", "the same, as a matrix"),
    claim("(2)", "alpha(n) = Int((lam*t)^n/factorial(n)*exp(-lam*t)*fB(t), t, 0, oo)", CHAIN),
    claim("(3), link 1", "d(n) = d(n+1)*alpha(0) + Sum(d(i)*alpha(n+1-i), i, 1, n) + d(0)*alpha(n)", CHAIN),
    claim("(3), link 2", "d(n) = Sum(d(n+1-k)*alpha(k), k, 0, n) + d(0)*alpha(n)", CHAIN),
    definition("§4.2, PA", "PA(z) = Sum(alpha(n)*z^n, n, 0, oo)"),
    Claim(
        "§4.2",
        "range of z",
        "PL(z) = Sum(d(n)*z^n, n, 0, oo) for z <= 1",
        (SERIES,),
        "PL(z) = Sum(d(n)*z^n, n, 0, oo) for abs(z) <= 1",
        "the modulus is missing",
    ),
    *chain(
        "§4.2, PL",
        "PL(z) =",
        "Sum((Sum(d(n+1-k)*alpha(k), k, 0, n) + d(0)*alpha(n))*z^n, n, 0, oo)",
        "z^-1*Sum(Sum(d(n+1-k)*z^(n+1-k)*alpha(k)*z^k, k, 0, n), n, 0, oo) + Sum(d(0)*alpha(n)*z^n, n, 0, oo)",
        "z^-1*Sum(Sum(d(n+1-k)*z^(n+1-k)*alpha(k)*z^k, n, k, oo), k, 0, oo) + d(0)*PA(z)",
        "z^-1*Sum(alpha(k)*z^k*Sum(d(n+1-k)*z^(n+1-k), n, k, oo), k, 0, oo) + d(0)*PA(z)",
        "z^-1*PA(z)*(PL(z) - d(0)) + d(0)*PA(z)",
        by=[CHAIN],
    ),
    claim("§4.2, PL solved", "PL(z) = d(0)*PA(z)*(1 - z^-1)/(1 - z^-1*PA(z))", *BOTH),
    claim("§4.2, d(0)", "d(0) = 1 - rho", *BOTH),
    claim("(4)", "PL(z) = (1 - rho)*PA(z)*(1 - z)/(PA(z) - z)", *BOTH),
    *chain(
        "(5)",
        "PA(z) =",
        "Sum(Int((lam*t)^n/factorial(n)*exp(-lam*t)*fB(t), t, 0, oo)*z^n, n, 0, oo)",
        "Int(Sum((lam*t*z)^n/factorial(n), n, 0, oo)*exp(-lam*t)*fB(t), t, 0, oo)",
        Misprint(
            "Int(Sum(exp(-(lam - lam*z)*t), n, 0, oo)*fB(t), t, 0, oo)",
            "Int(exp(-(lam - lam*z)*t)*fB(t), t, 0, oo)",
            "a stray sum over n",
        ),
        "Bt(lam - lam*z)",
        by=[CHAIN],
    ),
    claim("(6)", "PL(z) = (1 - rho)*Bt(lam - lam*z)*(1 - z)/(Bt(lam - lam*z) - z)", *BOTH),
    claim("Example 4.1, Bt", "Bt(s) = mu/(mu + s)", *MM1),
    *chain(
        "Example 4.1, PL",
        "PL(z) =",
        "(1 - rho)*mu/(mu + lam - lam*z)*(1 - z)/(mu/(mu + lam - lam*z) - z)",
        "(1 - rho)*mu*(1 - z)/(mu - z*(mu + lam - lam*z))",
        "(1 - rho)*mu*(1 - z)/((mu - lam*z)*(1 - z))",
        "(1 - rho)/(1 - rho*z)",
        by=MM1,
    ),
    claim("Example 4.1, d", "d(n) = (1 - rho)*rho^n", *MM1),
    claim("Example 4.2, Bt", "Bt(s) = (mu/(mu + s))^2", *ME2),
    *chain(
        "Example 4.2, PL",
        "PL(z) =",
        "(1 - rho)*(mu/(mu + lam - lam*z))^2*(1 - z)/((mu/(mu + lam - lam*z))^2 - z)",
        "(1 - rho)*mu^2*(1 - z)/(mu^2 - z*(mu + lam - lam*z)^2)",
        "(1 - rho)*(1 - z)/(1 - z*(1 + rho*(1 - z)/2)^2)",
        "(1 - rho)/(1 - rho*z - rho^2*z*(1 - z)/4)",
        by=ME2,
    ),
    *chain(
        "Example 4.2, PL at load 1/3",
        "PL(z) =",
        "(2/3)/(1 - z/3 - z*(1 - z)/36)",
        "24/(36 - 13*z + z^2)",
        "24/((4 - z)*(9 - z))",
        "(24/5)/(4 - z) - (24/5)/(9 - z)",
        "(6/5)/(1 - z/4) - (8/15)/(1 - z/9)",
        by=THIRD,
    ),
    claim("Example 4.2, d", "d(n) = 6/5*(1/4)^n - 8/15*(1/9)^n", *THIRD),
    *chain("Example 4.3, EB", "EB(1) =", "1/4*1 + 3/4*(1/2)", "5/8", by=MH2),
    *chain("Example 4.3, Bt", "Bt(s) =", "1/4*1/(1 + s) + 3/4*2/(2 + s)", "1/4*(8 + 7*s)/((1 + s)*(2 + s))", by=MH2),
    *chain(
        "Example 4.3, PL",
        "PL(z) =",
        "3/8*(15 - 7*z)/(4*(2 - z)*(3 - z))*(1 - z)/(1/4*(15 - 7*z)/((2 - z)*(3 - z)) - z)",
        "3/8*(15 - 7*z)*(1 - z)/((15 - 7*z) - 4*z*(2 - z)*(3 - z))",
        "3/8*(15 - 7*z)/((3 - 2*z)*(5 - 2*z))",
        Misprint(
            "3/8*(9/4)/(3 - 2*z) + 3/8*(5/4)/(5 - 2*z/5)",
            "3/8*(9/4)/(3 - 2*z) + 3/8*(5/4)/(5 - 2*z)",
            "5 - 2z/5 for 5 - 2z",
        ),
        "(9/32)/(1 - 2*z/3) + (3/32)/(1 - 2*z/5)",
        by=MH2,
    ),
    claim("Example 4.3, d", "d(n) = 9/32*(2/3)^n + 3/32*(2/5)^n", *MH2),
]

_TIMES = [
    claim("§4.3, d", "d(n) = Int((lam*t)^n/factorial(n)*exp(-lam*t)*fS(t), t, 0, oo)", CHAIN),
    claim("§4.3, PL", "PL(z) = St(lam - lam*z)", CHAIN),
    claim("§4.3, St", "St(lam - lam*z) = (1 - rho)*Bt(lam - lam*z)*(1 - z)/(Bt(lam - lam*z) - z)", *BOTH),
    claim("(7)", "St(s) = (1 - rho)*Bt(s)*s/(lam*Bt(s) + s - lam)", *BOTH),
    claim("Example 4.4, Bt", "Bt(s) = mu/(mu + s)", *MM1),
    *chain(
        "Example 4.4, St",
        "St(s) =",
        "(1 - rho)*mu/(mu + s)*s/(lam*mu/(mu + s) + s - lam)",
        "(1 - rho)*mu*s/(lam*mu + (s - lam)*(mu + s))",
        "(1 - rho)*mu*s/((mu - lam)*s + s^2)",
        "mu*(1 - rho)/(mu*(1 - rho) + s)",
        by=MM1,
    ),
    claim("Example 4.4, FS", "FS(t) = 1 - exp(-mu*(1 - rho)*t)", *MM1),
    claim("Example 4.5, EB", "EB(1) = 1/3", *E26),
    claim("Example 4.5, Bt", "Bt(s) = (6/(6 + s))^2", *E26),
    claim("Example 4.5, FS", "FS(t) = 8/5*(1 - exp(-3*t)) - 3/5*(1 - exp(-8*t))", *E26),
    claim("Example 4.6", "FS(t) = 27/32*(1 - exp(-t/2)) + 5/32*(1 - exp(-3*t/2))", *MH2),
    premise("§4.4, S", "S = W + B, with W and B independent", "service in order of arrival"),
    claim("(8)", "St(s) = Wt(s)*Bt(s)", BY_THE_NUMBER),  # not by the chain, whose sojourn is built as this sum
    claim("(9)", "Wt(s) = (1 - rho)*s/(lam*Bt(s) + s - lam)", *BOTH),
    claim("Example 4.7, Bt", "Bt(s) = mu/(mu + s)", *MM1),
    claim("Example 4.7, Wt", "Wt(s) = (1 - rho) + rho*mu*(1 - rho)/(mu*(1 - rho) + s)", *MM1),
    claim("Example 4.7, FW", "FW(t) = (1 - rho) + rho*(1 - exp(-mu*(1 - rho)*t))", *MM1),
]

_MEANS = [
    claim("§4.5, EW", "EW(1) = ELq*EB(1) + rho*ER(1)", *BOTH),
    claim("§4.5, ELq", "ELq = lam*EW(1)", *BOTH),
    claim("(10)", "EW(1) = rho*ER(1)/(1 - rho)", *BOTH),
    claim("(11)", "ER(1) = EB(2)/(2*EB(1))", *BOTH),
    *chain("(12)", "ER(1) =", "EB(2)/(2*EB(1))", "(varB + EB(1)^2)/(2*EB(1))", "1/2*(cB2 + 1)*EB(1)", by=BOTH),
    premise("§4.6, fX", "fX(x) = C*x*fB(x) = x*fB(x)/EB(1)", "a long service is met more often"),
    claim("§4.6, C", "Int(x*fB(x), x, 0, oo) = EB(1)", CHAIN),
    premise("§4.6, R given X", "P(t <= R <= t + dt | X = x) = dt/x for t <= x", "the arrival is uniform in a service"),
    *chain(
        "§4.6, fR",
        "fR(t) =",
        "Int(1/x*fX(x), x, t, oo)",
        "Int(fB(x)/EB(1), x, t, oo)",
        "(1 - FB(t))/EB(1)",
        by=[CHAIN],
    ),
    *chain(
        "§4.6, ER",
        "ER(1) =",
        "Int(t*fR(t), t, 0, oo)",
        "1/EB(1)*Int(t*(1 - FB(t)), t, 0, oo)",
        "1/EB(1)*Int(1/2*t^2*fB(t), t, 0, oo)",
        "EB(2)/(2*EB(1))",
        by=[CHAIN],
    ),
    claim("§4.6, moments", "ER(n) = EB(n+1)/((n + 1)*EB(1))", *BOTH),
    claim("Example 4.8, EB", "EB(1) = r/mu", *ERLANG),
    claim("Example 4.8, varB", "varB = r/mu^2", *ERLANG),
    *chain("Example 4.8, EB(2)", "EB(2) =", "varB + EB(1)^2", "r*(1 + r)/mu^2", by=ERLANG),
    claim("Example 4.8, ER", "ER(1) = (1 + r)/(2*mu)", *ERLANG),
]

PAPER = Paper("chapter", 'Chapter 4, "M/G/1 queue" (our copy names no author)', (*_DEPARTURES, *_TIMES, *_MEANS))
