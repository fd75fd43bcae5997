"""Floats substituted into an answer lose no digit, and a plain answer is still SymPy's own expression."""

import copy
import pickle

import pytest
import sympy
from sympy import Rational, exp, lambdify, limit, oo

from symq import MG1, MG1B, Deterministic, Erlang, Exponential, Gamma, Hypoexponential, MMc, Uniform
from symq.errors import UnsupportedOperationError
from tests.oracles import mp

lam, mu, a, b, t, rho = sympy.symbols("lambda mu a b t rho", positive=True)
n = sympy.Symbol("n", integer=True, nonnegative=True)


def about(value):
    return pytest.approx(float(value), rel=1e-13, abs=0)


@pytest.mark.parametrize("shape", [1, 2, 3, 8])
@pytest.mark.parametrize(
    "substitute",
    [
        lambda e: e.subs({mu: 2, t: 1e-20}),
        lambda e: e.subs([(t, 1e-20), (mu, 2)]),
        lambda e: e.subs(mu, 2.0).subs(t, Rational(1, 10**20)),
        lambda e: e.subs({mu: 2, t: 1e-20}, simultaneous=True),
        lambda e: e.subs(t, 1e-20 * a).subs({a: 1, mu: 2}),
        lambda e: pickle.loads(pickle.dumps(e)).subs({mu: 2, t: 1e-20}),
    ],
)
def test_one_minus_a_sum(shape, substitute):
    assert float(substitute(Erlang(shape, mu).cdf(t))) == about(mp.gammainc(shape, 0, mp.mpf("2e-20"), True))


@pytest.mark.parametrize("gap", [2.0**-54, 1e-12, 1e-8, 1e-5])
def test_rates_that_nearly_coincide(gap):
    first, second = mp.mpf("0.3"), mp.mpf(repr(0.3 + gap))
    expected = (second * mp.exp(-first * 2.5) - first * mp.exp(-second * 2.5)) / (second - first)
    tail, values = Hypoexponential([a, b]).sf(t), {a: 0.3, b: 0.3 + gap, t: 2.5}
    assert float(tail.subs(values)) == float(tail.xreplace(values)) == about(expected)
    assert float(Hypoexponential([0.3, 0.3 + gap]).sf(t).subs(t, 2.5)) == about(expected)
    assert lambdify(t, Hypoexponential([0.3, 0.3 + gap]).sf(t))(2.5) == pytest.approx(float(expected), rel=1e-8)


def test_two_servers_at_the_load_of_one():
    tail = MMc(lam, mu, 2).sojourn_time.sf(t)
    assert float((2 * tail).subs({lam: 0.1 + 0.2, mu: 0.3, t: 2.5})) == about(2 * 1.25 * mp.exp(-0.75))


def test_a_plain_answer_is_the_expression_that_it_shows():
    cdf, written = Exponential(mu).cdf(t), 1 - exp(-mu * t)
    assert cdf == written and written == cdf and {written: 1}[cdf] and cdf - written == 0
    assert cdf.func is sympy.Add and sympy.srepr(cdf) == sympy.srepr(written)
    assert sympy.laplace_transform(cdf, t, a, noconds=True) == 1 / a - 1 / (a + mu)
    assert sympy.ccode(cdf) == sympy.ccode(written)


def test_floats_give_a_float_and_fractions_an_exact_number():
    mean = MG1(lam, Exponential(mu)).waiting_time.mean()
    assert mean.subs({lam: 0.9, mu: 1}) == mean.subs(lam, 0.9).subs(mu, 1) == sympy.Float(9)
    assert mean.subs({"lambda": 1}) == mean and mean.subs({lam: Rational(9, 10), mu: 1}) is sympy.Integer(9)
    assert mean.subs({lam: 1.0, mu: 1}) is sympy.zoo
    assert str(mean.subs({lam: sympy.Float("0.7", 30), mu: 1})) == "2." + "3" * 29


def test_a_large_power_of_a_float():
    pmf = MG1(lam, Exponential(1)).number_in_system.pmf(n).subs(lam, 0.999999)
    assert float(pmf.subs(n, 10**8)) == about(mp.mpf("1e-6") * mp.mpf("0.999999") ** 10**8)


def test_zero_over_zero_and_terms_that_cancel_exactly():
    assert MG1(lam, Deterministic(1)).waiting_time.lst(a).subs(a, 0) == 1
    assert MG1B(lam, Uniform(0, 1 / mu), 3).waiting_time.sf(t).subs({lam: 1, mu: 0.5, t: 20.0}) == 0


def test_a_value_for_the_load():
    blocking = MG1B(lam, Exponential(mu), n + 1).blocking_probability
    assert blocking.subs(lam / mu, 1) == blocking.subs(lam / mu, rho).subs(rho, 1) == 1 / (n + 2)
    assert blocking.subs(lam / mu, 0.5).subs(n, 1) == Rational(1, 7)


@pytest.mark.parametrize("queue", [MG1(lam, Erlang(3, mu)), MG1(1, Erlang(3, 6)), MG1(1, Gamma(0.5, 1))], ids=str)
def test_the_limit_of_a_tail(queue):
    wait = queue.waiting_time
    assert [limit(f, t, oo) for f in (wait.sf(t), wait.pdf(t), wait.cdf(t), 3 - 2 * wait.sf(t))] == [0, 0, 1, 3]
    for how_fast in (t * wait.sf(t), sympy.log(wait.sf(t)) / t, wait.sf(t) / wait.pdf(t), exp(t) * wait.sf(t)):
        with pytest.raises(UnsupportedOperationError):
            limit(how_fast, t, oo)


NEAR, TWO_PHASES = {a: 0.1 + 0.2, b: 0.3, t: 2.5}, 1.75 * mp.exp(-0.75)


@pytest.mark.parametrize(
    "route",
    [
        lambda tail: tail.evalf(subs=NEAR),
        lambda tail: (2 * tail).evalf(subs=NEAR) / 2,
        lambda tail: sympy.simplify(tail).subs(NEAR),
        lambda tail: copy.copy(tail).subs(NEAR),
    ],
)
def test_rates_that_nearly_coincide_by_other_routes(route):
    assert float(route(Hypoexponential([a, b]).sf(t))) == about(TWO_PHASES)


@pytest.mark.parametrize(
    "route",
    [
        lambda cdf: cdf.evalf(subs={a: 1, t: 1e-6}),
        lambda cdf: (2 * cdf / b).subs({a: 1, b: 2, t: 1e-6}),
        lambda cdf: (sympy.Integer(1) - (1 - cdf)).subs(t, 1e-6).subs(a, 1),
        lambda cdf: copy.copy(cdf).subs({a: 1, t: 1e-6}),
    ],
)
def test_a_small_probability_by_other_routes(route):
    assert float(route(Erlang(3, a).cdf(t))) == about(mp.gammainc(3, 0, 1e-6, regularized=True))


def test_a_rounded_float_does_not_round_the_result():
    half = round(Rational(1, 2), 1)
    assert float(MG1(lam, Exponential(mu)).waiting_time.mean().subs({lam: half, mu: 0.51})) == about(5000 / 51)
