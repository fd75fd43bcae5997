"""The variants of M/G/1 with Erlang-2 service: a third moment, and a tail value to 30 digits.

The baselines work on the textbook transforms with mpmath: numerical differentiation, and Talbot's method.
"""

import mpmath

from benchmarks import Case
from symq import GM1, MG1, BatchMG1, Erlang, Exponential, Geometric, MG1Setup, MG1Vacations, PriorityMG1

AT = 3


def service(s):
    return (6 / (6 + s)) ** 2


def plain(s):
    return 2 * s / (3 * (s - 1 + service(s)))


def busy(s):
    """The smallest root of the Kendall-Takács cubic, at arrival rate 1."""
    c = s + 7
    return min(mpmath.polyroots([1, -2 * c, c * c, -36], maxsteps=500, extraprec=mpmath.mp.prec), key=abs)


def gm1(s):
    rate = 2 * mpmath.sqrt(7) - 4
    return rate / (rate + s)


def batch(s):
    whole = service(s) / (2 - service(s))
    return s / (3 * (s - 1 + whole)) * (1 - whole) / (2 * (1 - service(s)))


def low_class(s):
    stretched = s + 1 - busy(s)
    return stretched / (3 * (s - 1 + service(stretched)))


MODELS = {
    "busy-period": (lambda b: MG1(1, b).busy_period, busy),
    "gm1": (lambda b: GM1(b, 4).sojourn_time, gm1),
    "vacations": (lambda b: MG1Vacations(1, b, Exponential(2)).waiting_time, lambda s: plain(s) * 2 / (2 + s)),
    "setup": (lambda b: MG1Setup(1, b, Exponential(1)).waiting_time, lambda s: plain(s) / (1 + s)),
    "batch": (lambda b: BatchMG1(1, Geometric(0.5), b).waiting_time, batch),
    "priority": (lambda b: PriorityMG1([(1, b), (1, b)]).classes[1].waiting_time, low_class),
}


def cases(name, law, transform):
    def moment(digits):
        with mpmath.workdps(digits):
            step = mpmath.mpf(10) ** (-digits // 6)  # a stencil that avoids 0, where the formulas read 0/0
            values = [transform(step * k / 2) for k in (3, 1, -1, -3)]
            return str(-mpmath.re(values[0] - 3 * values[1] + 3 * values[2] - values[3]) / step**3)

    def tail(digits):
        with mpmath.workdps(digits):
            return str(mpmath.invertlaplace(lambda s: (1 - transform(s)) / s, AT, method="talbot"))

    return [
        Case(
            f"{name}-moment",
            lambda: law(Erlang(2, 6)).moment(3).evalf(30),
            lambda: moment(120),
            "finite differences",
            lambda: mpmath.mpf(moment(240)),
            seconds=0.5,
        ),
        Case(
            f"{name}-tail",
            lambda: law(Erlang(2, 6)).sf(AT).evalf(30),
            lambda: tail(30),
            "mpmath Talbot",
            lambda: mpmath.mpf(tail(50)),
            seconds=3,
        ),
    ]


CASES = [case for name, model in MODELS.items() for case in cases(name, *model)]
