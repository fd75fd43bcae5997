"""The busy period and the number served in it, against Takács's series and other routes."""

import pickle

import mpmath
import numpy as np
import pytest
import sympy
from pytest import approx
from scipy import stats
from sympy import Rational

from symq import (
    MG1,
    Deterministic,
    Discrete,
    Empirical,
    Erlang,
    Exponential,
    Gamma,
    General,
    InverseGaussian,
    Lomax,
    Uniform,
    UnstableQueueError,
    latex,
    verify,
)
from tests.queues.variant_routes import survival, takacs_atoms, takacs_cdf

lam, mu, t = sympy.symbols("lambda mu t", positive=True)

SUMS = {
    "gamma": (Gamma(0.5, 0.5), lambda n, x: stats.gamma.pdf(x, n / 2, scale=2)),
    "sharp": (Erlang(200, 200), lambda n, x: stats.gamma.pdf(x, 200 * n, scale=1 / 200)),
    "inverse gaussian": (InverseGaussian(1, 2), lambda n, x: stats.invgauss.pdf(x, 1 / (2 * n), scale=2 * n * n)),
    "shifted": (Deterministic(0.5) + Exponential(2), lambda n, x: stats.gamma.pdf(x - n / 2, n, scale=0.5)),
}


@pytest.mark.parametrize("name", SUMS)
@pytest.mark.parametrize("at", [1, 2.25])
def test_takacs_series(name, at):
    service, density = SUMS[name]
    expected = takacs_cdf(0.6, density, at, points=np.arange(0.5, at, 0.5))
    assert float(MG1(0.6, service).busy_period.cdf(at)) == approx(expected, rel=1e-9)


@pytest.mark.parametrize("rate", ["0.000001", "0.5", "0.999999"])
def test_far_tail_of_mm1_against_its_spectral_integral(rate):
    with mpmath.workdps(45):
        r = mpmath.mpf(rate)
        gap, root = (1 - mpmath.sqrt(r)) ** 2, mpmath.sqrt(r)

        def term(a):
            rise = 4 * root * mpmath.sin(a / 2) ** 2
            return mpmath.sin(a) ** 2 * mpmath.exp(-200 * rise) / (gap + rise)

        ends = [0, *(mpmath.pi / 4**k for k in range(12, -1, -1))]
        expected = 2 / mpmath.pi * mpmath.exp(-200 * gap) * mpmath.quad(term, ends)
        found = MG1(Rational(rate), Exponential(1)).busy_period.sf(200).evalf(30)
        assert abs(mpmath.mpf(str(found)) / expected - 1) < 1e-28


@pytest.mark.parametrize("counts", [[3, 4, 0, 3], [0, 1, 2, 1, 1, 0, 3, 1, 1, 2, 1, 1]], ids=["with 0", "many"])
def test_service_on_a_lattice(counts):
    busy = MG1(0.2, Empirical([k / 2 for k, c in enumerate(counts) for _ in range(c)])).busy_period
    masses = takacs_atoms(0.1, np.array(counts) / sum(counts), 600, terms=400)
    for k in (0, 1, 7, 40):
        assert float(busy.mass_at(k / 2)) == approx(masses[k], rel=1e-10, abs=0)
        assert float(busy.cdf(k / 2 + 0.25)) == approx(masses[: k + 1].sum(), rel=1e-10, abs=0)
        assert float(busy.sf(k / 2)) == approx(1 - masses[: k + 1].sum(), rel=1e-5)
    assert float(busy.mass_at(250)) == approx(masses[500], rel=1e-9, abs=0)
    assert float(busy.sf(250) - busy.sf(300)) == approx(masses[501:].sum(), rel=1e-9, abs=0)
    assert busy.mass_at(0.75) == 0
    assert 2 * busy.quantile(0.9) == np.searchsorted(masses.cumsum(), 0.9)
    assert busy.sf(np.array([0.5, 3.5])) == approx(1 - masses.cumsum()[[1, 7]])


def test_atoms_off_a_lattice():
    busy, at = MG1(0.5, Discrete([1, sympy.sqrt(2)], [0.5, 0.5])).busy_period, 1 + 2**0.5
    assert float(busy.mass_at(1 + sympy.sqrt(2))) == approx(stats.poisson.pmf(1, at / 2) / 4)


def test_borel():
    queue = MG1(0.35, Deterministic(2))
    expected = stats.poisson.pmf(np.arange(9), 0.7 * np.arange(1, 10)) / np.arange(1, 10)
    assert float(queue.busy_period.mass_at(18)) == approx(expected[-1])
    assert float(queue.busy_period.sf(19)) == approx(1 - expected.sum())
    assert queue.customers_per_busy_period.pmf(0) == 0


def test_moments_are_the_printed_ones():
    service = General("B")
    queue, (m1, m2, m3) = MG1(lam, service), map(service.moment, (1, 2, 3))
    idle = 1 - lam * m1
    assert verify(queue.busy_period.moment(3), m3 / idle**4 + 3 * lam * m2**2 / idle**5)
    assert verify(queue.customers_per_busy_period.var(), (lam * m1 * idle + lam**2 * m2) / idle**3)
    assert MG1(0.5, Lomax(1.5, 0.5)).busy_period.var() is sympy.oo


@pytest.mark.parametrize("z", [-1, sympy.I, Rational(1, 2), 0])
def test_number_served_on_the_whole_disc(z):
    root = 0
    for _ in range(200):
        root = complex(z) * (5 / (6 - root)) ** 2
    assert complex(MG1(1, Erlang(2, 5)).customers_per_busy_period.pgf(z)) == approx(root)


@pytest.mark.parametrize("s", [-20, -20 + sympy.I, 5 * sympy.I, 2])
def test_the_mm1_transform_continues_as_the_small_root(s):
    small = min(np.roots([0.5, -(3.5 + complex(s)), 3]), key=abs)
    assert complex(MG1(0.5, Exponential(3)).busy_period.lst(s)) == approx(small)


def test_a_busy_period_as_a_service_time():
    """Its busy period is that of the first queue with both streams of arrivals."""
    inner = MG1(0.5, Deterministic(1)).busy_period
    expected = 1 - takacs_atoms(0.7, [0, 1], 2).sum()
    assert float(MG1(0.2, inner).busy_period.sf(2.5)) == approx(expected)
    assert float(MG1(0.2, inner).busy_period.mass_at(3)) == approx(takacs_atoms(0.7, [0, 1], 3)[3])
    assert MG1(0.2, inner).busy_period.quantile(0.4) == 1


def test_a_scaled_busy_period_with_kinks():
    delayed = 2 * MG1(0.5, Uniform(0, 1)).busy_period + Deterministic(1)
    below_the_kink = takacs_cdf(0.25, lambda n, x: stats.gamma.pdf(x / 2, n) * np.exp(x / 2) / 2, 1.5)
    assert float(delayed.cdf(2.5)) == approx(below_the_kink)


def test_lcfs_wait_against_the_chain():
    """In M/M/1 an arrival to a busy server waits for one busy period."""
    tail = survival([(1, 1)], lambda n: [(n - 1 or None, 3), (min(n + 1, 80), 2)], 1.5)
    queue = MG1(2, Exponential(3))
    assert float(queue.waiting_time_under("LCFS").sf(1.5)) == approx(2 / 3 * tail)
    assert float(queue.sojourn_time_under("PLCFS").sf(1.5)) == approx(tail)


def test_symbols_then_numbers():
    tail, point = MG1(lam, Erlang(2, mu)).busy_period.sf(t), {lam: 1, mu: 5, t: 2}

    def expected(rate):
        return 1 - takacs_cdf(rate, lambda n, x: stats.gamma.pdf(x, 2 * n, scale=0.2), 2)

    assert float(pickle.loads(pickle.dumps(tail)).subs(point)) == approx(expected(1))
    assert sympy.lambdify((lam, mu, t), tail)(1, 5, 2) == approx(expected(1))
    assert float(tail.diff(lam).subs(point)) == approx((expected(1.0001) - expected(0.9999)) / 0.0002)


def test_latex_names_the_root_once():
    shown = latex(MG1(1, Erlang(2, 5)).waiting_time_under("LCFS").sf(t))
    assert shown.count(r"\text{where } \theta(s) &=") == 1
    assert r"\left|{\theta(s)}\right| \leq 1" in shown
    assert "root" not in shown


@pytest.mark.parametrize("name", ["busy_period", "customers_per_busy_period"])
def test_unstable(name):
    with pytest.raises(UnstableQueueError):
        getattr(MG1(1, Deterministic(1)), name)
