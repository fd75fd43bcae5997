"""The slowest single questions. None should take longer than the yardstick of the curves, about a second."""

from functools import partial

import mpmath
import numpy
import sympy

from benchmarks import Case
from benchmarks.general import mpmath_curve
from symq import MG1, Gamma, General, LogNormal, from_pdf


def lcfs_tail():
    return MG1(0.7, LogNormal(0, 0.5)).sojourn_time_under("LCFS").sf(3).evalf(15)


def lcfs_tail_by_floats():
    """Euler's summation of the Bromwich integral, with the busy period by iteration."""
    u, k = numpy.arange(-12, 9, 0.001), numpy.arange(60)
    weights, times = numpy.exp(-u * u / 2) * 0.001 / numpy.sqrt(2 * numpy.pi), numpy.exp(u / 2)

    def service(x):
        return numpy.exp(-numpy.outer(x, times)) @ weights

    s, busy = (23 + 2j * numpy.pi * k) / 6, 0
    for _ in range(20):
        busy = service(s + 0.7 - 0.7 * busy)
    wait = 1 - 0.7 * numpy.exp(0.125) + 0.7 * (1 - busy) / (s + 0.7 - 0.7 * busy)
    sums = numpy.cumsum(((1 - wait * service(s)) / s).real * (-1.0) ** k / (1 + (k == 0)))
    for _ in range(20):
        sums = (sums[1:] + sums[:-1]) / 2
    return float(sums[-1] * numpy.exp(11.5) / 3)


def kink():
    t = sympy.Symbol("t")
    service = from_pdf(sympy.Piecewise((3 * sympy.sqrt(1 - t) / 2, t < 1), (0, True)), t)
    return MG1(2, service).waiting_time.sf(1).evalf(15)


def kink_by_series():
    """Up to t = 1, the renewal equation gives the coefficients of a power series."""
    from scipy.special import beta, binom

    k = numpy.arange(8000)
    tail, c = binom(1.5, k) * (-1.0) ** k, [0.2]
    for m in k:
        c.append(2 * (tail[m::-1] * beta(k[: m + 1] + 1, k[m::-1] + 1)) @ c)
    return float(1 - sum(c))


def by_size(discipline):
    return MG1(0.8, Gamma(0.7, 0.7)).mean_sojourn_time(discipline).evalf(15)


def by_size_with_mpmath(discipline):
    """The mean over the size x of the textbook's conditional mean."""
    a, lam = mpmath.mpf("0.7"), mpmath.mpf("0.8")

    def term(x):
        first, second = (mpmath.gammainc(a + k, 0, a * x) / mpmath.gamma(a) / a**k for k in (1, 2))
        tail, density = mpmath.gammainc(a, a * x, regularized=True), a**a * x ** (a - 1) / mpmath.exp(a * x)
        idle = 1 - lam * (first + (x * tail if discipline == "FB" else 0))
        return (lam * (second + x * x * tail) / (2 * idle**2)) * density / mpmath.gamma(a) + (
            x * density / mpmath.gamma(a) if discipline == "FB" else tail
        ) / idle

    with mpmath.workdps(20):
        return mpmath.quad(term, [0, 1, 4, 16, 100])


def high_moment():
    """The formula, and then its value for exponential service."""
    lam, service = sympy.Symbol("lambda"), General("B")
    values = {lam: sympy.Rational(1, 2)} | {service.moment(k): sympy.factorial(k) for k in range(1, 22)}
    return MG1(lam, service).waiting_time.moment(20).xreplace(values)


WORK = {
    "lcfs": (lcfs_tail, lcfs_tail_by_floats, 9),
    "kink": (kink, kink_by_series, 9),
    "srpt": (partial(by_size, "SRPT"), partial(by_size_with_mpmath, "SRPT"), 15),
    "fb": (partial(by_size, "FB"), partial(by_size_with_mpmath, "FB"), 15),
    "moment-20": (high_moment, lambda: mpmath.factorial(20) * 2**19, 20),
}
CASES = [
    Case(name, work, mpmath_curve, "mpmath's gamma curve", exact, digits, ratio=1, repeats=4, same_value=False)
    for name, (work, exact, digits) in WORK.items()
]
