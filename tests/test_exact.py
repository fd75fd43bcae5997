"""Numbers in: a float means what was typed."""

from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sympy import Float, Rational, Symbol, pi, sqrt

from symq import MG1, Exponential, InvalidModelError, LimitError


def read(value):
    return Exponential(value).rate


@pytest.mark.parametrize(
    ("value", "meant"),
    [
        (0.9, Rational(9, 10)),
        (1 / 3, Rational(1, 3)),
        (22 / 7, Rational(22, 7)),
        (1e-320, Rational(1, 10**320)),
        (1e300, 10**300),
        (0.1 + 0.2, Rational("0.30000000000000004")),
        (numpy.pi, Rational("3.141592653589793")),
        (Fraction(5, 7), Rational(5, 7)),
        (Decimal("0.1000000000000000000001"), Rational(10**21 + 1, 10**22)),
        (numpy.float32(0.1), Rational(1, 10)),
        (numpy.float64(2 / 7), Rational(2, 7)),
        (numpy.int8(7), 7),
        (numpy.array(0.7), Rational(7, 10)),
        (mpmath.mpf("0.7"), Rational(7, 10)),
        (mpmath.pi, pi),
        (Float("0.7", 50), Rational(7, 10)),
        (0.1 * sqrt(2), sqrt(2) / 10),
        (0.3 * Symbol("mu"), 3 * Symbol("mu") / 10),
    ],
)
def test_a_number_means_what_was_typed(value, meant):
    assert read(value) == meant
    assert not read(value).has(Float)


@given(st.integers(1, 9999), st.integers(1, 9999))
def test_a_small_quotient_is_recovered(top, bottom):
    assert read(top / bottom) == Rational(top, bottom)


@given(st.floats(min_value=1e-300, max_value=1e300))
def test_every_float_is_read_as_a_number_that_rounds_to_it(x):
    assert read(x).p / read(x).q == x


def test_a_load_typed_as_exactly_one_is_one():
    assert MG1(0.1, 10 * Exponential(1)).load == 1
    assert MG1(1 / 49, Exponential(1) * 49.0).load == 1


@pytest.mark.parametrize("value", ["2", None, True, [1], 1j, float("nan"), float("inf"), Decimal("NaN"), 0, -0.5])
def test_what_is_no_rate_is_refused_by_name(value):
    with pytest.raises(InvalidModelError, match=r"^rate is .*give") as caught:
        read(value)
    assert isinstance(caught.value, ValueError)


def test_a_huge_exponent_is_refused():
    with pytest.raises(LimitError, match="exponent of rate"):
        read(Decimal("1e999999999"))
