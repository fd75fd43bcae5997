"""M/D/1/B at load 0.8: symq at capacity 1,000 against a dense solve of the chain of capacity 100."""

import mpmath

from benchmarks import Case
from symq import MG1B, Deterministic


def first_hit():
    return MG1B(0.8, Deterministic(1), 1000).first_hit.probability.evalf(30)


def first_hit_by_lu(capacity=100):
    """The absorbing chain of the number present when a service starts."""
    mpmath.mp.dps = 30
    lam, size = mpmath.mpf(4) / 5, capacity - 1
    arrivals = [mpmath.exp(-lam) * lam**k / mpmath.factorial(k) for k in range(2 * capacity)]
    system = mpmath.eye(size)
    for i in range(1, capacity):
        for k in range(i == 1, capacity - i):
            system[i - 1, i + k - 2] -= arrivals[k]
    return mpmath.lu_solve(system, [mpmath.fsum(arrivals[capacity - i :]) for i in range(1, capacity)])[0]


def first_hit_in_the_limit():
    """At capacity 1,000 the large-buffer formula is right to far more than 30 digits."""
    lam = mpmath.mpf(4) / 5
    root = mpmath.findroot(lambda k: mpmath.exp(lam * (k - 1)) - k, 1.5)
    return (root - 1) * (1 - lam) / (lam * root - 1) * root**-999


CASES = [
    Case(
        "capacity-1000",
        first_hit,
        first_hit_by_lu,
        "mpmath.lu_solve, capacity 100",
        first_hit_in_the_limit,
        ratio=1,
        repeats=1,
        same_value=False,
    )
]
