"""Sigman and Yechiali, "Stationary remaining service time conditional on queue length".

pi(j) is P(L = j) and Lgt(j) is P(L > j); ER(j, n) is E(R_j^n) and ES(n) is E(S^n). LR1, LR1e and LSe are the
transforms of R_1, of its equilibrium distribution, and of that of S.
"""

from functools import cache, partial

import sympy

from symq.algebra.variables import S, put
from symq.distributions.families.general import General
from symq.papers import direct
from symq.papers.balance import Balance, moment
from symq.papers.claims import Claim, Paper, chain, claim, definition, premise
from symq.papers.notation import Names
from symq.papers.routes import Exact, Numerical


@cache
def _general() -> list[Names]:
    (lam, s), service = sympy.symbols("lambda s", positive=True), General("S")
    queue = Balance(lam, service)
    residual_moment = cache(lambda j, n: moment(queue.residual_given(j), n))
    names = {
        "lam": lam,
        "s": s,
        "rho": lam * service.mean(),
        "assume": lam * service.mean() < 1,
        "pi": queue.present,
        "Lgt": lambda j: 1 - sum(queue.present(i) for i in range(j + 1)),
        "ES": service.moment,
        "ER": residual_moment,
        "LR1": lambda s: put(queue.residual_given(1), {S: s}),
        "LR1e": lambda s: (1 - put(queue.residual_given(1), {S: s})) / (s * residual_moment(1, 1)),
        "LSe": service.equilibrium().lst,
    }
    return [names]


def _direct(lam: float, service: direct.Phases) -> Names:
    queue = direct.Stationary(lam, service)
    return {
        "case": service.name,
        "lam": lam,
        "rho": lam * service.mean,
        "pi": partial(direct.entry, queue.present),
        "Lgt": lambda j: queue.present[j + 1 :].sum(),
        "ES": service.time.moment,
        "ER": lambda j, n: queue.residual_given(j).moment(n),
        "LR1": queue.residual_given(1).lst,
        "LR1e": queue.residual_given(1).equilibrium().lst,
        "LSe": service.time.equilibrium().lst,
    }


CHAIN = Numerical(
    direct.FAMILIES,
    "the chain of (number, phase), solved directly",
    cache(lambda: [_direct(0.7, service) for service in direct.families()]),
    {"j": (1, 2, 3, 7, 15), "n": (2, 3, 6), "s": (0, 0.3, 2.5)},
)
_DENSITY = "the density of the remaining service, from the balance equations"
BOTH = (CHAIN, Exact("general service", _DENSITY, _general))
SOME_J = (CHAIN, Exact("general service, j = 1 to 3", _DENSITY, _general, {"j": (1, 2, 3)}))
SOME_N = (CHAIN, Exact("general service, n = 2 to 4", _DENSITY, _general, {"n": (2, 3, 4)}))

_CLAIMS = (
    definition("§1, R", "R(j) = (Sr | L = j); rho = lam/mu"),
    claim("(1.1)", "ER(j, 1) = (1 - rho)/lam*Lgt(j)/pi(j)", *SOME_J),
    premise("§1, RCL", "E(X') = lam*E(J)", "rate conservation"),
    premise("§2, rates", "lam1 = lam*pi(j+1); lam2 = lam*pi(j); lam3 = lam*pi(j+1)", "PASTA and level crossing"),
    claim("(2.2)", "pi(j+1) = -lam*pi(j+1)*ER(j+1, 1) + lam*pi(j)*ER(j, 1) + lam*pi(j+1)*ES(1)", *SOME_J),
    claim("(2.3)", "ER(j+1, 1) = 1/(lam*pi(j+1))*((1 - rho)*Lgt(j) - (1 - rho)*pi(j+1))", *SOME_J),
    claim("(2.4)", "ER(j+1, 1) = 1/(lam*pi(j+1))*((1 - rho)*Lgt(j+1))", *SOME_J),
    claim("(2.5)", "ER(j+1, 1) = (1 - rho)/lam*Lgt(j+1)/pi(j+1)", *SOME_J),
    *chain(
        "§2, pi(1)",
        "pi(1) =",
        "-lam*pi(1)*ER(1, 1) + lam*pi(0)*ES(1) + lam*pi(1)*ES(1)",
        "-lam*pi(1)*ER(1, 1) + rho*(pi(0) + pi(1))",
        by=BOTH,
    ),
    claim("§2, pi(0)", "pi(0) = 1 - rho", CHAIN),
    claim("§2, Lgt(0)", "Lgt(0) = rho", CHAIN),
    claim("§2, ER(1, 1)", "ER(1, 1) = (1 - rho)/lam*Lgt(1)/pi(1)", *BOTH),
    definition("§3, R(1)", "ER(1, 1) = E(Sr*I(L = 1))/pi(1)"),
    claim("§3, RCL", "ER(1, 1) = -lam/2*ER(1, 2) + lam*pi(0)/(2*pi(1))*ES(2) + lam/2*ES(2)", *BOTH),
    claim("(3.6)", "ER(1, 2) = (1 + pi(0)/pi(1))*ES(2) - 2/lam*ER(1, 1)", *BOTH),
    claim("(3.7)", "ER(1, n) = (1 + pi(0)/pi(1))*ES(n) - n/lam*ER(1, n-1) for n >= 2", *SOME_N),
    Claim(
        "(3.8)",
        "",
        "ER(2, n) = pi(j-1)/pi(j)*ER(1, n) + ES(n) - n/lam*ER(2, n-1) for n >= 2",
        SOME_N,
        "ER(2, n) = pi(1)/pi(2)*ER(1, n) + ES(n) - n/lam*ER(2, n-1) for n >= 2",
        "j is unbound, and must be 2",
    ),
    claim("(3.9)", "LR1(s) + lam*ER(1, 1)*LR1e(s) = rho*(1 + pi(0)/pi(1))*LSe(s)", *BOTH),
)

PAPER = Paper("sigman", 'Sigman and Yechiali, "Stationary remaining service time conditional on queue length"', _CLAIMS)
