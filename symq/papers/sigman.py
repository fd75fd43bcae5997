"""Sigman and Yechiali, "Stationary remaining service time conditional on queue length".

pi(j) is P(L = j) and Lgt(j) is P(L > j); ER(j, n) is E(R_j^n) and ES(n) is E(S^n). LR1, LR1e and LSe are the
transforms of R_1, of its equilibrium distribution, and of that of S.
"""

from collections.abc import Mapping
from functools import cache, partial

import sympy

from symq.algebra.variables import S, put
from symq.distributions.families.general import General
from symq.papers import direct
from symq.papers.balance import Balance
from symq.papers.claims import Claim, Paper, chain, claim, definition, premise
from symq.papers.deductions.model import NUMBER, REMAINING
from symq.papers.deductions.route import Deduced, Setting
from symq.papers.notation import Names
from symq.papers.routes import Exact, Numerical


@cache
def _general() -> list[Names]:
    (lam, s), service = sympy.symbols("lambda s", positive=True), General("S")
    queue = Balance(lam, service)
    one = sympy.S.One
    names = {
        "lam": lam,
        "s": s,
        "j": sympy.Symbol("j", integer=True, positive=True),
        "n": sympy.Symbol("n", integer=True, positive=True),
        "rho": lam * service.mean(),
        "assume": lam * service.mean() < 1,
        "pi": queue.present,
        "Lgt": queue.beyond,
        "ES": service.moment,
        "ER": cache(queue.residual_moment),
        "LR1": lambda s: put(queue.residual_given(one), {S: s}),
        "LR1e": lambda s: (1 - put(queue.residual_given(one), {S: s})) / (s * queue.residual_moment(one, one)),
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
_PRESUMES = {name: [NUMBER.label] for name in ("pi", "Lgt")}
_PRESUMES |= {name: [NUMBER.label, REMAINING.label] for name in ("ER", "LR1", "LR1e")}
BOTH = (CHAIN, Exact("general service", _DENSITY, _general, presumes=_PRESUMES))


def _for_all(scope: str, reading: Mapping[str, str] | None = None) -> Deduced:
    setting = Setting(_general, "j n", reading or {})
    return Deduced(f"general service, {scope}", _DENSITY, _general, setting=setting, presumes=_PRESUMES)


_AT_ANY_LENGTH = {"ER(2, ": "ER(j+1, ", "ER(1, ": "ER(j, ", "pi(1)": "pi(j)", "pi(2)": "pi(j+1)"}
ALL_J, ALL_N = (CHAIN, _for_all("every j")), (CHAIN, _for_all("every n"))
ALL_J_AND_N = (CHAIN, _for_all("every n, and every j >= 2 in place of 2", reading=_AT_ANY_LENGTH))

_CLAIMS = (
    definition("§1, R", "R(j) = (Sr | L = j); rho = lam/mu"),
    claim("(1.1)", "ER(j, 1) = (1 - rho)/lam*Lgt(j)/pi(j)", *ALL_J),
    premise("§1, RCL", "E(X') = lam*E(J)", "rate conservation"),
    premise("§2, rates", "lam1 = lam*pi(j+1); lam2 = lam*pi(j); lam3 = lam*pi(j+1)", "PASTA and level crossing"),
    claim("(2.2)", "pi(j+1) = -lam*pi(j+1)*ER(j+1, 1) + lam*pi(j)*ER(j, 1) + lam*pi(j+1)*ES(1)", *ALL_J),
    claim("(2.3)", "ER(j+1, 1) = 1/(lam*pi(j+1))*((1 - rho)*Lgt(j) - (1 - rho)*pi(j+1))", *ALL_J),
    claim("(2.4)", "ER(j+1, 1) = 1/(lam*pi(j+1))*((1 - rho)*Lgt(j+1))", *ALL_J),
    claim("(2.5)", "ER(j+1, 1) = (1 - rho)/lam*Lgt(j+1)/pi(j+1)", *ALL_J),
    *chain(
        "§2, pi(1)",
        "pi(1) =",
        "-lam*pi(1)*ER(1, 1) + lam*pi(0)*ES(1) + lam*pi(1)*ES(1)",
        "-lam*pi(1)*ER(1, 1) + rho*(pi(0) + pi(1))",
        by=BOTH,
    ),
    claim("§2, pi(0)", "pi(0) = 1 - rho", *BOTH),
    claim("§2, Lgt(0)", "Lgt(0) = rho", *BOTH),
    claim("§2, ER(1, 1)", "ER(1, 1) = (1 - rho)/lam*Lgt(1)/pi(1)", *BOTH),
    definition("§3, R(1)", "ER(1, 1) = E(Sr*I(L = 1))/pi(1)"),
    claim("§3, RCL", "ER(1, 1) = -lam/2*ER(1, 2) + lam*pi(0)/(2*pi(1))*ES(2) + lam/2*ES(2)", *BOTH),
    claim("(3.6)", "ER(1, 2) = (1 + pi(0)/pi(1))*ES(2) - 2/lam*ER(1, 1)", *BOTH),
    claim("(3.7)", "ER(1, n) = (1 + pi(0)/pi(1))*ES(n) - n/lam*ER(1, n-1) for n >= 2", *ALL_N),
    Claim(
        "(3.8)",
        "",
        "ER(2, n) = pi(j-1)/pi(j)*ER(1, n) + ES(n) - n/lam*ER(2, n-1) for n >= 2",
        ALL_J_AND_N,
        "ER(2, n) = pi(1)/pi(2)*ER(1, n) + ES(n) - n/lam*ER(2, n-1) for n >= 2",
        "j is unbound, and must be 2",
    ),
    claim("(3.9)", "LR1(s) + lam*ER(1, 1)*LR1e(s) = rho*(1 + pi(0)/pi(1))*LSe(s)", *BOTH),
)

PAPER = Paper(
    "sigman",
    'Sigman and Yechiali, "Stationary remaining service time conditional on queue length"',
    _CLAIMS,
    (NUMBER, REMAINING),
)
