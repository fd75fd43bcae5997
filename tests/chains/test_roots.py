"""Chains whose formulas hold the root of a quadratic, against the forms in the literature."""

import mpmath
import pytest
import sympy
from sympy import Eq, Rational, limit, oo, series, sqrt

from symq import Chain, Move, readable, verify

n, j = sympy.symbols("n j", integer=True, nonnegative=True)
lam, mu, eta, theta = sympy.symbols("lambda mu eta theta", positive=True)
CATASTROPHES = Chain({n: (0, oo)}, [Move(lam, {n: n + 1}), Move(mu, {n: n - 1}), Move(theta, {n: 0})])


def working_vacations(lam, mu, eta, theta):
    services = [Move(mu, {n: n - 1}, "j == 1 and n > 1"), Move(mu, {n: 0, j: 0}, "j == 1 and n == 1")]
    vacations = [Move(theta, {j: 1}, "j == 0 and n > 0"), Move(eta, {n: n - 1}, "j == 0")]
    return Chain({n: (0, oo), j: (0, 1)}, [Move(lam, {n: n + 1}), *services, *vacations])


def decomposed(lam, mu, eta, theta):
    """The mean of M/M/1, and the term of the working vacations."""
    r = (lam + eta + theta - sqrt((lam + eta + theta) ** 2 - 4 * lam * eta)) / (2 * eta)
    return lam / (mu - lam) + (1 - eta / mu) * r / ((1 - r) * (1 - r * eta / mu))


def test_the_mean_is_as_short_as_in_the_literature():
    mean = working_vacations(lam, mu, eta, theta).mean(n)
    formula, definition = readable(mean).split(", where ")
    assert len(formula) < 60 and definition.startswith("r = ")
    assert verify(mean, decomposed(lam, mu, eta, theta), assume=lam < mu).status == "proved"


@pytest.mark.parametrize("number", [float, Rational])
def test_where_the_conjugate_of_a_denominator_vanishes(number):
    point = dict(zip((lam, mu, eta, theta), map(number, ("0.8", "1", "0.5", "0.1")), strict=True))
    chain, start = working_vacations(*point), {n: 1, j: 0}
    assert chain.mean(n).subs(point) == Rational(22, 3)
    for ask in (lambda q: q.distribution(n).var(), lambda q: q.time_until(Eq(n, 0), start).mean()):
        assert ask(chain).subs(point) == ask(working_vacations(*point.values()))


@pytest.mark.parametrize(
    ("rates", "point"),
    [
        ((1, mu, 2, 3), {mu: 3 + sqrt(7)}),  # the root is a number
        ((lam**2, mu**2, eta**2, theta**2), {lam: sqrt(Rational(4, 5)), mu: 1, eta: sqrt(2) / 2, theta: sqrt(10) / 10}),
    ],
)
def test_where_the_equation_of_the_root_gives_no_rate(rates, point):
    expected = decomposed(*(sympy.S(rate).subs(point) for rate in rates))
    assert float(working_vacations(*rates).mean(n).subs(point)) == pytest.approx(float(expected), rel=1e-14)


def test_a_far_tail_is_a_power_of_the_root():
    tail = CATASTROPHES.probability(n > 12)
    assert readable(tail).startswith("r**13, where")
    root = mpmath.findroot(lambda r: r * r - 1.6 * r + 0.1, 0)
    assert float(tail.subs({lam: 0.1, mu: 1, theta: 0.5})) == pytest.approx(float(root**13), rel=1e-13)


def test_limits_and_series():
    mean = CATASTROPHES.mean(n)
    assert series(mean, lam, 0, 2).removeO() == lam / (mu + theta)
    assert mean.subs(mu, 0) == lam / theta
    assert limit(theta * mean.subs({lam: 3, mu: 1}), theta, 0) == 2
    assert limit(mean.subs({lam: 1, mu: 3}), theta, 0) == Rational(1, 2)
    assert limit(working_vacations(lam, mu, eta, theta).mean(n), theta, oo) == lam / (mu - lam)


def test_sympy_works_on_a_formula_with_a_root():
    mean = CATASTROPHES.mean(n)
    assert sympy.simplify(theta * mean - lam + mu * CATASTROPHES.probability(n > 0)) == 0  # the flows balance
    assert sympy.solveset(mean.subs({lam: 1, mu: 2}) - Rational(1, 2), theta, sympy.Reals) == {Rational(2, 3)}
    plain = sympy.Symbol("x")
    assert limit(mean.subs(lam, plain) / plain, plain, oo) == 1 / theta
    assert "sqrt" in sympy.ccode(mean)
    assert "symq" not in sympy.pycode(mean)
    assert sympy.lambdify((lam, mu, theta), mean)(1.0, 2.0, 2 / 3) == pytest.approx(0.5)
