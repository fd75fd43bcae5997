"""Random identities. Truth is known by construction, and counterexamples are re-checked in mpmath."""

import random

import mpmath
import pytest
import sympy
from sympy import Abs, Max, Min, Piecewise, Rational, Symbol, exp, log, sqrt

from symq import verify

x, y, r = Symbol("x"), Symbol("y", positive=True), Symbol("r", real=True)
n = Symbol("n", integer=True, nonnegative=True)


def positive(rng, depth):
    if depth == 0:
        return rng.choice([x, y, n + 1, r**2 + 1, Rational(rng.randint(1, 9), rng.randint(1, 4))])
    a, b = positive(rng, depth - 1), positive(rng, depth - 1)
    return rng.choice([a + b, a * b, a / b, sqrt(a), exp(-a / (1 + a))])


def rewritten(rng, depth):
    """Two ways to write one real function."""
    if depth == 0:
        leaf = rng.choice([positive(rng, 1), r, x - y, n - 2])
        return leaf, leaf
    (a, a2), (b, b2), p, q = rewritten(rng, depth - 1), rewritten(rng, 0), positive(rng, 1), positive(rng, 0)
    return rng.choice(
        [
            lambda: ((a + b) ** 2, a2**2 + 2 * a2 * b2 + b2**2),
            lambda: (a / p + b / q, (a2 * q + b2 * p) / (p * q)),
            lambda: (a + log(p * q**2), a2 + log(p) + 2 * log(q)),
            lambda: (a * sqrt(p * q), a2 * sqrt(p) * sqrt(q)),
            lambda: (a + (p * q) ** (n + 1), a2 + p * q * p**n * q**n),
            lambda: (a + Max(b, q), a2 + b2 + q - Min(b2, q)),
            lambda: (a + Abs(b), a2 + Piecewise((b2, b2 > 0), (-b2, True))),
            lambda: (a * exp(-q * (1 + p)), a2 * exp(-q) * exp(-q * p)),
        ]
    )()


def fault(rng):
    """A term that is not 0 somewhere in the domain x < 2y."""
    edge = Rational(rng.randint(1, 10**4), 97)
    return rng.choice(
        [
            positive(rng, 1) / 10**200,
            Piecewise((1, sympy.Eq(y, edge)), (0, True)),
            Max(0, r - edge),
            sqrt(r**2) - r,
            sympy.KroneckerDelta(n, rng.randint(0, 30)),
            n * (n - 1) * (n - 2),
        ]
    )


@pytest.mark.parametrize("seed", range(20))
def test_a_rewritten_formula_is_never_refuted(seed):
    lhs, rhs = rewritten(random.Random(seed), 2)
    assert verify(lhs, rhs, x < 2 * y).status in ("proved", "supported")


@pytest.mark.parametrize("seed", range(20))
def test_a_perturbed_formula_is_refuted_by_a_true_counterexample(seed):
    rng = random.Random(1000 + seed)
    lhs, rhs = rewritten(rng, 2)
    rhs += fault(rng)
    verdict = verify(lhs, rhs, x < 2 * y)
    assert verdict.status == "refuted", verdict
    point = {r: sympy.S.One, n: sympy.S.One} | verdict.counterexample
    assert 0 < point[x] < 2 * point[y]
    assert point[n].is_Integer
    assert point[n] >= 0
    with mpmath.workdps(400):
        left, right = (sympy.lambdify([], side.xreplace(point), "mpmath")() for side in (lhs, rhs))
        assert abs(left - right) > mpmath.mpf(10) ** -350 * (1 + abs(left))
