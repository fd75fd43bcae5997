"""Floats that carry round-off, and measured times in the containers that hold them."""

import datetime

import numpy
import pandas
import pytest
import scipy.linalg
from sympy import Rational, Symbol, exp

from symq import (
    BatchMG1,
    Discrete,
    Empirical,
    Exponential,
    Hyperexponential,
    InvalidModelError,
    Mixture,
    PhaseType,
    Tabulated,
    from_lst,
    from_pdf,
)

s, t = Symbol("s"), Symbol("t")


@pytest.mark.parametrize(
    "build",
    [
        lambda w: Hyperexponential(w, [1, 0.5]),
        lambda w: Mixture(w, [Exponential(1), Exponential(0.5)]),
        lambda w: Discrete([1, 2], w),
        lambda w: PhaseType(w, [[-1, 0], [0, -0.5]]),
        lambda w: Tabulated({1: w[0], 2: w[1]}),
        lambda w: BatchMG1(0.1, {1: w[0], 2: w[1]}, Exponential(1)).batch_size,
    ],
)
def test_weights(build):
    assert build([0.7, 1 - 0.7]).mean() == Rational(13, 10)
    assert build(numpy.array([7, 3], "float32") / numpy.float32(10)).mean() == Rational(13, 10)
    for wrong in ([0.7, 0.301], [0.7, 0.3000001], [Rational(7, 10), Rational(3, 10) + Rational(1, 10**20)]):
        with pytest.raises(InvalidModelError):
            build(wrong)


@pytest.mark.parametrize("seed", range(5))
def test_normalised_vectors_and_generator_rows(seed):
    random = numpy.random.default_rng(seed)
    weights, rates = random.random(3), random.random((3, 3))
    weights /= weights.sum()
    numpy.fill_diagonal(rates, 0)
    numpy.fill_diagonal(rates, -rates.sum(axis=1) - [0, 0, 1])
    time = PhaseType(weights, rates)
    assert time.lst(0) == 1
    assert time.mass_at(0) == 0
    assert float(time.mean()) == pytest.approx(-weights @ scipy.linalg.solve(rates, numpy.ones(3)), rel=1e-12)


def test_formulas_typed_with_decimals():
    assert from_lst(0.7 / (1 + s) + (1 - 0.7) * 2 / (2 + s), s).mean() == Rational(17, 20)
    assert from_lst(0.1 * 3 / (0.3 + s), s).mean() == Rational(10, 3)
    assert from_pdf(0.1 * 3 * exp(-0.3 * t), t).mean() == Rational(10, 3)
    with pytest.raises(InvalidModelError):
        from_lst(0.7 / (1 + s) + 0.299 * 2 / (2 + s), s)


@pytest.mark.parametrize(
    "holder",
    [
        pandas.DataFrame,
        pandas.Series,
        pandas.Index,
        lambda x: pandas.DataFrame({"seconds": x}, index=[7, 8, 9], dtype="Int64"),
        lambda x: pandas.Series(x, dtype="Float32"),
        lambda x: pandas.DataFrame({"seconds": x}).to_records(index=False),
        lambda x: numpy.nditer(numpy.array(x)),
        lambda x: numpy.array(x, "uint8").reshape(3, 1),
        lambda x: numpy.array(x, "float16"),
        lambda x: numpy.array(x, numpy.longdouble),
        lambda x: (float(item) for item in x),
    ],
)
def test_one_column_of_any_numeric_type(holder):
    time = Empirical(holder([4, 3, 2]))
    assert (time.mean(), time.moment(2)) == (3, Rational(29, 3))


@pytest.mark.parametrize(
    ("data", "remedy"),
    [
        (pandas.DataFrame({"a": [1, 2], "b": [3, 4]}), "2 columns; pick one"),
        (numpy.ones((3, 2)), "2 columns; pick one"),
        (pandas.Series([1, None]), "dropna"),
        (pandas.Series([1, None], dtype="Int64"), "dropna"),
        (numpy.ma.array([1, 2], mask=[0, 1]), "missing"),
        (pandas.Series(pandas.to_timedelta([1, 2], "s")), "unit"),
        (numpy.array([1, 2], "timedelta64[ns]"), "unit"),
        ([datetime.timedelta(seconds=1)], "unit"),
        (pandas.Series(pandas.to_datetime(["2020-01-01"])), "unit"),
    ],
)
def test_what_is_refused_comes_with_its_remedy(data, remedy):
    with pytest.raises(InvalidModelError, match=remedy):
        Empirical(data)
