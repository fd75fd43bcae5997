"""Random values of a time, and of its equilibrium.

A named family is drawn from its parameters by NumPy, with no use of its transform or its tail. Its equilibrium is a
uniform fraction of the size-biased time. Any other time is drawn from a table of its exact tail. A new family needs
one function, registered with `_build`.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, singledispatch
from typing import Any

import numpy
from numpy.random import Generator
from sympy import Expr, oo

from symq._exact import brief
from symq.algebra.signs import sign
from symq.algebra.variables import S
from symq.distributions.compound import Equilibrium, IndependentSum, Mixture, Scaled
from symq.distributions.families.continuous import Gamma, InverseGaussian, LogNormal, Lomax, Pareto, Weibull
from symq.distributions.families.discrete import Finite, Uniform
from symq.distributions.families.phase_type import (
    Coxian,
    Erlang,
    Exponential,
    Hyperexponential,
    Hypoexponential,
    PhaseType,
)
from symq.distributions.formulas import formulas
from symq.distributions.lattice_time import LatticeTime
from symq.distributions.law import Law
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError, PrecisionError
from symq.simulation.inputs import TIE, number, parameter
from symq.simulation.jackknife import Array
from symq.simulation.tail_table import Table, steps, tabulate
from symq.transforms.at_infinity import atoms_of
from symq.transforms.general_time import Abstract

Draw = Callable[[Generator, int], Array]

_MOST_ARRIVALS = 1e13  # in one service: far above the length of any run, and sums still fit an integer
_TINY = 1e-300  # a time that is above 0 must not underflow to it
_MOST_ATOMS = 100_000  # of a sum; past this they are not listed
_UNLISTED = 1e-10  # the probability beyond the last listed point of a lattice


@dataclass(frozen=True)
class Sampler:
    """`cost` is the work of a draw, counted in simulated arrivals."""

    draw: Draw
    draw_equilibrium: Draw
    mean: float
    has_moment: Callable[[int], bool] = lambda k: True
    atoms: Callable[[], Sequence[Expr]] = tuple
    cost: float = 0.1

    def atom_places(self) -> Array:
        return numpy.unique([number("service", atom) for atom in self.atoms()])

    def threshold(self, x: Expr) -> float:
        """The float that a draw is above just when the exact time is above x, however its atoms were rounded."""
        level = parameter("x", x)
        sides = {sign(a - x) == 1 for a in self.atoms() if abs(number("service", a) - level) <= 2 * TIE * level}
        if len(sides) == 2:
            raise PrecisionError(f"x is {brief(x)}, between service times that floats cannot tell apart; move it")
        return level * (1 - 3 * TIE) if True in sides else level * (1 + 3 * TIE)


@lru_cache(maxsize=32)
def sampler_of(law: Distribution) -> Sampler:
    """The sampler of a time whose parameters are all numbers."""
    require_drawable(law)
    return _build(law)


def require_drawable(law: Law) -> None:
    """Raise unless every parameter is a number and no time is left unspecified."""
    if formulas(law).transform.has(Abstract):
        raise InvalidModelError(f"a simulation needs a distribution to draw from, but {law!r} leaves it unspecified")
    formulas(law).require_numbers()


@lru_cache(maxsize=8)
def table_of(law: Distribution, reach: float = 0.0) -> Table:
    """The table of a time's tail."""
    if isinstance(law, Finite):
        return steps(*_values_and_weights(law))
    if isinstance(law, LatticeTime):
        counts = numpy.arange(int(law._steps.quantile(1 - _UNLISTED)) + 1)
        low, span = (number("service", x) for x in (formulas(law).support[0], law._span))
        return steps(low + span * counts, law._steps.pmf(counts))
    return tabulate(law, sampler_of(law).atom_places(), reach)


def _floats(law: Distribution, *names: str) -> list[float]:
    return [parameter(name, law._fields[name]) for name in names]


def _by_size(draw: Draw, biased: Draw, mean: float, **more: Any) -> Sampler:
    return Sampler(draw, lambda rng, n: rng.random(n) * biased(rng, n), mean, **more)


def chooser(weights: Sequence[float] | Array) -> Draw:
    edges = numpy.cumsum(weights)[:-1] / numpy.sum(weights)
    return lambda rng, n: numpy.searchsorted(edges, rng.random(n), "right")


def _one_of(weights: Sequence[float], draws: Sequence[Draw]) -> Draw:
    def draw(rng: Generator, n: int) -> Array:
        counts = rng.multinomial(n, numpy.divide(weights, sum(weights)))
        return rng.permutation(numpy.concatenate([part(rng, k) for part, k in zip(draws, counts, strict=True) if k]))

    return lambda rng, n: draw(rng, n) if n else numpy.empty(0)


def _sum_of(draws: Sequence[Draw]) -> Draw:
    return lambda rng, n: sum((draw(rng, n) for draw in draws), numpy.zeros(n))


@singledispatch
def _build(law: Distribution) -> Sampler:
    return Sampler(
        lambda rng, n: table_of(law).draw(rng, n),
        lambda rng, n: table_of(law).draw_equilibrium(rng, n),
        number("service", formulas(law).mean),
        lambda k: formulas(law).moment(k) is not oo,
        cache(lambda: [place for place, _ in atoms_of(formulas(law).transform, S) or ()]),
        cost=1,
    )


@_build.register
def _exponential(law: Exponential) -> Sampler:
    mean = 1 / parameter("rate", law.rate)
    return Sampler(lambda rng, n: rng.exponential(mean, n), lambda rng, n: rng.exponential(mean, n), mean)


@_build.register
def _gamma(law: Gamma | Erlang) -> Sampler:
    shape, rate = _floats(law, "shape", "rate")
    return _by_size(
        lambda rng, n: rng.gamma(shape, 1 / rate, n) + _TINY,
        lambda rng, n: rng.gamma(shape + 1, 1 / rate, n),
        shape / rate,
    )


@_build.register
def _weibull(law: Weibull) -> Sampler:
    shape, scale = _floats(law, "shape", "scale")
    parameter("the mean service time", formulas(law).mean)
    return _by_size(
        lambda rng, n: scale * rng.weibull(shape, n) + _TINY,
        lambda rng, n: scale * rng.standard_gamma(1 + 1 / shape, n) ** (1 / shape),
        scale * math.gamma(1 + 1 / shape),
    )


@_build.register
def _log_normal(law: LogNormal) -> Sampler:
    mu, sigma = _floats(law, "mu", "sigma")
    parameter("the mean service time", formulas(law).mean)
    return _by_size(
        lambda rng, n: rng.lognormal(mu, sigma, n) + _TINY,
        lambda rng, n: rng.lognormal(mu + sigma**2, sigma, n),
        math.exp(mu + sigma**2 / 2),
    )


@_build.register
def _inverse_gaussian(law: InverseGaussian) -> Sampler:
    mean, shape = _floats(law, "mean", "shape")
    return _by_size(lambda rng, n: rng.wald(mean, shape, n), lambda rng, n: mean**2 / rng.wald(mean, shape, n), mean)


def _power_tail(shape: float, scale: float, shift: float) -> Draw:
    return lambda rng, n: shift + scale * numpy.expm1(numpy.minimum(rng.standard_exponential(n) / shape, 200))


@_build.register
def _lomax(law: Lomax) -> Sampler:
    shape, scale = _floats(law, "shape", "scale")
    mean = scale / (shape - 1) if shape > 1 else math.inf
    return Sampler(_power_tail(shape, scale, 0), _power_tail(shape - 1, scale, 0), mean, lambda k: k < shape)


@_build.register
def _pareto(law: Pareto) -> Sampler:
    shape, scale = _floats(law, "shape", "scale")
    mean = scale * shape / (shape - 1) if shape > 1 else math.inf
    draw, biased = (_power_tail(index, scale, scale) for index in (shape, shape - 1))
    return _by_size(draw, biased, mean, has_moment=lambda k: k < shape)


@_build.register
def _uniform(law: Uniform) -> Sampler:
    low, high = _floats(law, "low", "high")
    return _by_size(
        lambda rng, n: rng.uniform(low, high, n),
        lambda rng, n: numpy.sqrt(rng.uniform(low**2, high**2, n)),
        (low + high) / 2,
    )


def _values_and_weights(law: Finite) -> Array:
    return numpy.array([(parameter("a service time", x), number("a weight", w)) for x, w in law._masses]).T


@_build.register
def _finite(law: Finite) -> Sampler:
    values, weights = _values_and_weights(law)

    def by(weights: Array) -> Draw:
        if len(values) == 1:
            return lambda rng, n: numpy.full(n, values[0])
        choose = chooser(weights)
        return lambda rng, n: values[choose(rng, n)]

    atoms = [x for x, _ in law._masses]
    return _by_size(by(weights), by(weights * values), float(weights @ values), atoms=lambda: atoms)


@_build.register
def _hyperexponential(law: Hyperexponential) -> Sampler:
    return _build(Mixture(law.weights, [Exponential(rate) for rate in law.rates]))


@_build.register
def _hypoexponential(law: Hypoexponential) -> Sampler:
    return _build(IndependentSum(tuple(Exponential(rate) for rate in law.rates)))


@_build.register
def _coxian(law: Coxian) -> Sampler:
    rates = numpy.array([parameter("a rate", rate) for rate in law.rates])
    onward = numpy.array([number("a continuation", p) for p in law.continuations])
    return _absorption(numpy.eye(len(rates))[0], numpy.diag(rates[:-1] * onward, 1) - numpy.diag(rates), ())


@_build.register
def _phase_type(law: PhaseType) -> Sampler:
    generator = numpy.array([[parameter("a rate", rate) for rate in row] for row in law.generator])
    atoms = [formulas(law).support[0]] if sign(1 - sum(law.initial)) == 1 else []
    return _absorption(numpy.array([number("initial", p) for p in law.initial]), generator, atoms)


def _absorption(initial: Array, generator: Array, atoms: Sequence[Expr]) -> Sampler:
    """Walk the chain. The equilibrium starts in each phase in proportion to the time spent there."""
    size, rates = len(initial), -generator.diagonal()
    jumps = numpy.minimum(numpy.cumsum(generator / rates[:, None] + numpy.eye(size), axis=1), 1)
    edges = (jumps + 2 * numpy.arange(size)[:, None]).ravel()  # one sorted list for all the rows
    spent = numpy.maximum(numpy.linalg.solve(-generator.T, initial), 0)

    def starting(weights: Array) -> Draw:
        choose = chooser(numpy.append(weights, max(1 - weights.sum(), 0)))

        def draw(rng: Generator, n: int) -> Array:
            time, alive, phase = numpy.zeros(n), numpy.arange(n), choose(rng, n)
            while (going := phase < size).any():
                alive, phase = alive[going], phase[going]
                time[alive] += rng.standard_exponential(len(alive)) / rates[phase]
                phase = numpy.searchsorted(edges, 2 * phase + rng.random(len(alive)), "right") - size * phase
            return time

        return draw

    mean = float(spent.sum())
    return Sampler(starting(initial), starting(spent / mean), mean, atoms=lambda: atoms, cost=float(spent @ rates) / 2)


@_build.register
def _mixture(law: Mixture) -> Sampler:
    weights, parts = [number("a weight", w) for w, _ in law._parts], [_build(part) for _, part in law._parts]
    shares = [w * part.mean for w, part in zip(weights, parts, strict=True)]
    return Sampler(
        _one_of(weights, [part.draw for part in parts]),
        _one_of(shares, [part.draw_equilibrium for part in parts]),
        sum(shares),
        lambda k: all(part.has_moment(k) for part in parts),
        lambda: [atom for part in parts for atom in part.atoms()],
        max(part.cost for part in parts),
    )


@_build.register
def _sum(law: IndependentSum) -> Sampler:
    terms = [_build(term) for term in law.terms]
    draws, means = [term.draw for term in terms], [term.mean for term in terms]

    @cache
    def atoms() -> Sequence[Expr]:
        found: set[Expr] = {0}
        for term in terms:
            if len(found) * len(term.atoms()) > _MOST_ATOMS:
                return ()
            found = {a + b for a, b in itertools.product(found, term.atoms())}
        return list(found)

    # A random moment falls in one term: what is left is the rest of that term and all the later ones.
    rests = [_sum_of([term.draw_equilibrium, *draws[i + 1 :]]) for i, term in enumerate(terms)]
    cost = sum(term.cost for term in terms)
    return Sampler(
        _sum_of(draws), _one_of(means, rests), sum(means), lambda k: all(t.has_moment(k) for t in terms), atoms, cost
    )


@_build.register
def _scaled(law: Scaled) -> Sampler:
    factor, time = parameter("the scale factor", law.factor), _build(law.time)
    return Sampler(
        lambda rng, n: factor * time.draw(rng, n),
        lambda rng, n: factor * time.draw_equilibrium(rng, n),
        factor * time.mean,
        time.has_moment,
        lambda: [law.factor * atom for atom in time.atoms()],
        time.cost,
    )


@_build.register
def _equilibrium(law: Equilibrium) -> Sampler:
    time = _build(law.time)
    return Sampler(
        time.draw_equilibrium,
        lambda rng, n: table_of(law).draw_equilibrium(rng, n),
        number("service", formulas(law).mean),
        lambda k: time.has_moment(k + 1),
        cost=time.cost,
    )


def arrivals_during(rng: Generator, rate: float, services: Array) -> Array:
    """A Poisson count for each service."""
    return rng.poisson(numpy.minimum(rate * services, _MOST_ARRIVALS))
