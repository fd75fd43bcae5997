"""Plots draw the right curve on labelled axes."""

import numpy
import pytest
from matplotlib import pyplot
from sympy import Symbol

from symq import MG1, Exponential, InvalidModelError

QUEUE = MG1(3, Exponential(4))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_density_with_its_atom():
    ax = QUEUE.waiting_time.plot()
    t, height = ax.lines[0].get_data()
    numpy.testing.assert_allclose(height, 0.75 * numpy.exp(-t), rtol=1e-12)
    assert "time" in ax.get_xlabel() and "density" in ax.get_ylabel()
    assert "0.25" in ax.texts[0].get_text()


def test_log_tail():
    ax = QUEUE.sojourn_time.plot(log=True, upto=200)
    t, height = ax.lines[0].get_data()
    assert (ax.get_yscale(), ax.get_ylabel(), t[-1]) == ("log", "$P(S > t)$", 200)
    numpy.testing.assert_allclose(height, numpy.exp(-t), rtol=1e-12)


def test_counts_on_given_axes():
    ax = pyplot.subplots()[1]
    assert QUEUE.number_in_system.plot(ax=ax, label="M/M/1") is ax
    n, height = ax.lines[0].get_data()
    numpy.testing.assert_allclose(height, 0.25 * 0.75**n, rtol=1e-12)
    assert ax.get_legend().texts[0].get_text() == "M/M/1"


def test_mistakes():
    with pytest.raises(InvalidModelError, match="'pdf', 'cdf', 'sf'"):
        QUEUE.waiting_time.plot("pmf")
    with pytest.raises(InvalidModelError, match="symbols mu"):
        Exponential(Symbol("mu")).plot()
