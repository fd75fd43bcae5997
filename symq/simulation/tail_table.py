"""The tail of a time as a table, for a time with no sampler of its own and for the tail of an equilibrium.

The exact tail is fitted by a polynomial on each of a row of panels, which end at the atoms and are halved until the
fit is within TOLERANCE of the tail there. The table samples those polynomials densely and is linear in between.
"""

import itertools
from collections.abc import Iterator
from contextlib import nullcontext

import numpy
from numpy.polynomial import chebyshev

from symq._progress import progress
from symq.distributions.formulas import formulas
from symq.distributions.time import Distribution
from symq.errors import LimitError
from symq.nodes.digits.few_digits import best_effort
from symq.numerics.curve_context import roughly
from symq.simulation.inputs import number
from symq.simulation.jackknife import Array
from symq.transforms.delays import has_many_delays

TOLERANCE = 1e-6
_DEPTH = 1e-12  # the table ends where the tail has fallen by this factor
_NODES = chebyshev.chebpts2(11)
_DENSE = numpy.linspace(-1, 1, 1025)
_MOST_PANELS = 4_000
_MEASURED_BITS = 22  # a quarter of the tolerance


class Table:
    """P(X > t) at rising `times`; an atom is a time that occurs twice. Past the end the tail falls as a power."""

    def __init__(self, times: Array, tail: Array) -> None:
        self.times, self.tail = times, numpy.minimum.accumulate(numpy.clip(tail, 0, 1))
        self._power = numpy.inf
        if self.tail[-1] > 0:
            back = -len(_DENSE) // 2
            self._power = numpy.log(self.tail[back] / self.tail[-1]) / numpy.log(times[-1] / times[back])
        beyond = times[-1] * self.tail[-1] / (self._power - 1) if self._power > 1 else 0.0
        areas = numpy.diff(times) * (self.tail[1:] + self.tail[:-1]) / 2
        self._excess = numpy.cumsum(numpy.append(areas, beyond)[::-1])[::-1]
        self.mean = float(self._excess[0])

    def draw(self, rng: numpy.random.Generator, size: int) -> Array:
        return self._invert(self.tail, 1 - rng.random(size), self._power)

    def draw_equilibrium(self, rng: numpy.random.Generator, size: int) -> Array:
        return self._invert(self._excess, (1 - rng.random(size)) * self.mean, self._power - 1)

    def _invert(self, falling: Array, levels: Array, power: float) -> Array:
        found, far = numpy.interp(levels, falling[::-1], self.times[::-1]), levels < falling[-1]
        found[far] *= numpy.minimum((falling[-1] / levels[far]) ** (1 / max(power, 0.1)), 1e100)
        return found

    def equilibrium_tail(self, t: float | Array) -> Array:
        """The integral of the tail from t on, over the mean. It is for t up to the table's reach."""
        t = numpy.clip(t, 0, self.times[-1])
        i = numpy.minimum(numpy.searchsorted(self.times, t, "right"), len(self.times) - 1)
        gap, width = self.times[i] - t, self.times[i] - self.times[i - 1]
        rise = (self.tail[i - 1] - self.tail[i]) * gap / numpy.where(width > 0, width, 1)
        return (self._excess[i] + gap * (self.tail[i] + rise / 2)) / self.mean


def steps(values: Array, weights: Array) -> Table:
    """The table of a time with only these values, which rise."""
    from_here = numpy.append(numpy.cumsum(weights[::-1])[::-1], 0)
    return Table(numpy.append(0, numpy.repeat(values, 2)), numpy.repeat(from_here, 2)[:-1])


def tabulate(law: Distribution, atoms: Array, reach: float = 0.0) -> Table:
    """The table of `law`, with its relative accuracy kept up to `reach`."""
    low, high = (number("service", end) for end in formulas(law).support)
    times: list[Array] = [numpy.array([0, low])]
    tail: list[Array] = [numpy.ones(2)]
    for left, right, fit in progress(_panels(law, low, high, atoms, reach), "tabulating"):
        times.append(numpy.linspace(left, right, len(_DENSE)))
        tail.append(chebyshev.chebval(_DENSE, fit))
        if len(times) > _MOST_PANELS:
            raise LimitError(f"the tail of {law!r} needs over {_MOST_PANELS} panels to tabulate; use a named family")
    if times[-1][-1] == high:
        times.append(numpy.array([high]))
        tail.append(numpy.zeros(1))
    return Table(numpy.concatenate(times), numpy.concatenate(tail))


def _tail(law: Distribution, times: Array) -> Array:
    accuracy = roughly(_MEASURED_BITS) if has_many_delays(formulas(law).transform) else nullcontext()
    with accuracy, best_effort(accepts_fewer=False):  # no panel would fit a tail with fewer digits
        return law.sf(times)


def _panels(
    law: Distribution, low: float, high: float, atoms: Array, reach: float
) -> Iterator[tuple[float, float, Array]]:
    mean = number("service", formulas(law).mean)
    width = mean - low if numpy.isfinite(mean) else 1.0
    floor = max(_DEPTH * (_tail(law, numpy.array([reach]))[0] if low < reach < high else 1), 1e-280)
    edges = [low, *sorted(atom for atom in atoms if low < atom < high), high]
    for left, end in itertools.pairwise(edges):
        while left < end:
            right = min(left + width, end)
            inside = left + (right - left) * (_NODES + 1) / 2
            inside[[0, -1]] = left * (1 + 1e-14), right * (1 - 1e-14)
            values = _tail(law, inside)
            fit = chebyshev.chebfit(_NODES, values, len(_NODES) - 1)
            smooth = abs(fit[-2:]).sum() <= TOLERANCE * values[0] and (values[-1] > values[0] / 50 or right == high)
            if not smooth and right - left > 1e-11 * right and values[0] > floor:
                width = (right - left) / (16 if left == low else 2)  # a density is often singular at the start
                continue
            yield left, right, fit
            if values[-1] <= floor or right > 1e100:
                return
            left, width = right, 2 * width if right < end else width
