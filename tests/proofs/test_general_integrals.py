"""Integrals against the density or the tail of an unspecified time."""

import pytest
from sympy import Integral, exp, oo, symbols

from symq import MG1, General, verify

lam, t, z = symbols("lambda t z", positive=True)
B = General("B")
CLAIMS = [
    (exp(-(lam - lam * z) * t) * B.pdf(t), B.lst(lam - lam * z)),
    (t * B.sf(t), B.moment(2) / 2),
    (t**3 * B.pdf(t), B.moment(3)),
    (exp(-lam * t) * B.sf(t), (1 - B.lst(lam)) / lam),
    ((lam * t) ** 2 / 2 * exp(-lam * t) * B.pdf(t), MG1(lam, B).arrivals_during_service.pmf(2)),
]


@pytest.mark.parametrize(("integrand", "value"), CLAIMS)
def test_the_definitions_are_proved_and_twice_them_refuted(integrand, value):
    assert verify(Integral(integrand, (t, 0, oo)), value, assume=z < 1).status == "proved"
    assert verify(Integral(integrand, (t, 0, oo)), 2 * value, assume=z < 1).status == "refuted"


def test_an_integral_that_may_diverge_is_not_proved():
    assert verify(Integral(exp(lam * t) * B.pdf(t), (t, 0, oo)), B.lst(-lam)).status != "proved"
