"""Time and memory at the usual size and at ten times that."""

import mpmath

from benchmarks import Growth
from benchmarks.general import gamma_tail_by_mpmath
from benchmarks.rational import erlang_tail, erlang_tail_by_phases
from symq import MG1, MG1B, Deterministic, Erlang, Gamma


def first_hit(capacity):
    return MG1B(0.5, Deterministic(1), capacity).first_hit.probability.evalf(30)


def first_hit_in_the_limit(capacity):
    """At load 0.5 the large-buffer formula has over 50 digits from capacity 100 on."""
    root = mpmath.findroot(lambda k: mpmath.exp((k - 1) / 2) - k, 3.5)
    return (root - 1) / (root - 2) * root ** (1 - capacity)


def tail(service, t, digits=30):
    return MG1(0.9, service).waiting_time.sf(t).evalf(digits)


def dominant_pole(transform, t):
    """From t = 100 on, the other singularities add less than 1e-60 of this."""
    lam = mpmath.mpf(9) / 10

    def bottom(s):
        return s - lam + lam * transform(s)

    pole = mpmath.findroot(bottom, (-0.22, -0.21))
    return (lam - 1) * mpmath.exp(pole * t) / mpmath.diff(bottom, pole)


def wait_given(j):
    return MG1(0.9, Deterministic(1)).waiting_time_given(j).sf(j - 0.5).evalf(30)


def wait_given_by_the_chain(j):
    """With j present, the service in progress is in its first half. The chain is solved by balance across cuts."""
    lam = mpmath.mpf(9) / 10
    more = [mpmath.gammainc(k + 1, 0, lam, regularized=True) for k in range(j + 1)]  # than k arrivals in a service
    p = [1 - lam]
    for n in range(j):
        p.append((p[0] * more[n] + mpmath.fsum(p[i] * more[n + 1 - i] for i in range(1, n + 1))) * mpmath.exp(lam))
    early = (p[i] * mpmath.gammainc(j - max(i, 1) + 1, 0, lam / 2, regularized=True) for i in range(j + 1))
    return mpmath.fsum(early) / p[j]


def moment(k):
    return MG1(0.9, Gamma(2.5, 2.5)).waiting_time.moment(k).evalf(30)


def moment_by_takacs(order):
    service, wait = [mpmath.rf(2.5, k) / mpmath.mpf(2.5) ** k for k in range(order + 2)], [1]
    for k in range(1, order + 1):
        wait.append(9 * sum(mpmath.binomial(k, i) * service[i + 1] / (i + 1) * wait[k - i] for i in range(1, k + 1)))
    return wait[order]


def erlang_tail_by_expm(_):
    """M/E_5/1, whose wait is of phase type."""
    start, generator = mpmath.ones(1, 5) * 9 / 50, -5 * mpmath.eye(5)
    for i in range(4):
        generator[i, i + 1] = 5
    generator[4, :] += 5 * start
    return sum(start * mpmath.expm(2 * generator))


CASES = [
    Growth("phases", erlang_tail, (10, 100), erlang_tail_by_phases),
    Growth("capacity", first_hit, (100, 1_000, 10_000), first_hit_in_the_limit),
    Growth(
        "t-deterministic",
        lambda t: tail(Deterministic(1), t),
        (100, 1_000),
        lambda t: dominant_pole(lambda s: mpmath.exp(-s), t),
    ),
    Growth(
        "t-gamma",
        lambda t: tail(Gamma(2.5, 2.5), t),
        (100, 1_000),
        lambda t: dominant_pole(lambda s: (1 + s / 2.5) ** -2.5, t),
    ),
    Growth("j", wait_given, (20, 200), wait_given_by_the_chain),
    Growth("moment-order", moment, (5, 50), moment_by_takacs),
    Growth("digits-erlang", lambda d: tail(Erlang(5, 5), 2, d), (50, 500), erlang_tail_by_expm, digits=lambda d: d),
    Growth(
        "digits-gamma",
        lambda d: tail(Gamma(2.5, 2.5), 2, d),
        (50, 500),
        lambda d: gamma_tail_by_mpmath(d + 20),
        digits=lambda d: d,
    ),
]
