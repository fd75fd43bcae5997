"""What `from_pgf` and `from_lst` accept, refuse and assume."""

import numpy
import pytest
import sympy
from sympy import Abs, LambertW, Rational, binomial, exp, log, oo, sqrt

from symq import MG1, General, InvalidModelError, PhaseType, SymqError, from_lst, from_pgf, substitute

z, s, a, lam, mu, p0, p1 = sympy.symbols("z s a lambda mu p0 p1")
B, HALF = General("B"), Rational(1, 2)


@pytest.mark.parametrize(
    "f",
    [
        sqrt(z),
        (z + z**1.5) / 2,
        1 + log(z),
        exp(1 / z - 1),
        Abs(z),
        sqrt(z**2),
        sqrt((1 + 4 * z**2) / 5),
        1 - a + a * sqrt(z),
    ],
    ids=str,
)
def test_a_function_that_is_not_analytic_in_the_disc(f):
    with pytest.raises(InvalidModelError, match="analytic in the unit disc"):
        from_pgf(f, z)


def test_a_root_that_makes_no_cut():
    assert float(from_pgf(sympy.cosh(sqrt(z)) / sympy.cosh(1), z).mean()) == pytest.approx(numpy.tanh(1) / 2)


@pytest.mark.parametrize(
    ("f", "fifth"),
    [
        (1 - sqrt(1 - z), binomial(HALF, 5)),
        ((1 - sqrt(1 - z)) / z, -binomial(HALF, 6)),
        (1 + (1 - z) * log(1 - z) / z, Rational(1, 30)),
        (-LambertW(-z / sympy.E), 5**4 * exp(-5) / 120),
    ],
    ids=str,
)
def test_probabilities_where_the_mean_is_infinite(f, fifth):
    assert float(from_pgf(f, z).pmf(5)) == pytest.approx(float(fifth), rel=1e-14)


def test_an_infinite_mean():
    assert from_pgf(1 - sqrt(1 - z), z).mean() is oo
    assert sympy.expand(from_pgf(1 - (1 - z) ** a, z).pmf(2)) == a / 2 - a**2 / 2


@pytest.mark.parametrize(
    ("law", "stable", "unstable", "mean"),
    [
        (lambda: from_lst((1 - lam) * s / (s - lam + lam * exp(-s)), s), {lam: 0.5}, {lam: 2}, HALF),
        (lambda: from_lst((mu - lam) / (mu - lam + s), s), {lam: 1, mu: 3}, {lam: 3, mu: 1}, HALF),
        (lambda: from_pgf(exp(lam * (z - 1) / (mu - lam)), z), {lam: 1, mu: 3}, {lam: 3, mu: 1}, HALF),
        (lambda: from_pgf(1 - a + a * z, z), {a: 1}, {a: 2}, 1),
        (lambda: MG1(HALF, from_lst(1 - a + a / (1 + s), s)).sojourn_time, {a: 1}, {a: 1.5}, 2),
        (
            lambda: from_lst((1 - lam * B.mean()) * s / (s - lam + lam * B.lst(s)), s),
            {lam: 0.5, B.mean(): 1, B.moment(2): 2},
            {lam: 2, B.mean(): 1, B.moment(2): 2},
            1,
        ),
    ],
)
def test_values_at_which_it_is_no_transform_are_refused(law, stable, unstable, mean):
    law = law()
    assert substitute(law.mean(), stable, law) == mean
    with pytest.raises(SymqError, match=r"assumes|is not the"):
        substitute(law.mean(), unstable, law)


def test_a_condition_that_is_unknown_is_said_to_be():
    with pytest.warns(UserWarning, match="stability .* is unknown"):
        assert from_pgf(1 - (1 - z) ** a, z).assumptions == ()


@pytest.mark.parametrize(
    ("build", "given", "advice", "mean"),
    [
        (lambda u: from_pgf(p0 * (1 - z) / (1 - z * exp((1 - z) / 2)), z, u), [], [p0], Rational(3, 4)),
        (lambda u: from_lst(p0 * s / (s - HALF + exp(-s) / 2), s, u), [], [p0], HALF),
        (lambda u: from_pgf((p0 + p1 * z) / ((2 - z) * (3 * z - 1)), z, u), [p0], [p0, p1], 1),
    ],
)
def test_a_forgotten_unknown_is_named(build, given, advice, mean):
    with pytest.raises(InvalidModelError) as caught:
        build(given)
    assert str(caught.value).endswith(f"unknowns={advice}")
    assert build(advice).mean() == mean


def test_a_row_is_a_phase_type_start():
    assert PhaseType(numpy.array([[0.5, 0.5]]), numpy.array([[-2, 1], [0, -3.0]])).mean() == HALF


def test_the_borel_distribution_has_mass_1():
    borel = from_pgf(-2 * LambertW(-z * exp(-HALF) / 2), z)
    assert [float(borel.mean()), float(borel.var()), float(borel.pmf(2))] == pytest.approx([2, 4, numpy.exp(-1) / 2])


def test_a_lomax_transform_may_be_written_with_ei():
    assert float(from_lst(1 + s * exp(s) * sympy.Ei(-s), s).sf(3)) == pytest.approx(1 / 4)
