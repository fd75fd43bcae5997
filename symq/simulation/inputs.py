"""The door between exact input and floats: run lengths, seeds and points."""

import numpy
import sympy
from sympy import Expr

from symq import _limits
from symq._exact import Scalar, brief, exact
from symq.errors import InvalidModelError, LimitError
from symq.inputs.arrays import Points, floats, is_array
from symq.inputs.parameters import argument, whole
from symq.nodes.digits.float_arrays import to_float
from symq.simulation.estimate import BATCHES
from symq.simulation.jackknife import Array

BLOCK = 2**16  # values drawn at once
MOST_STEPS = 2 * 10**10  # arrivals in one run: about half an hour
MOST_POINTS = 20_000
TIE = 1e-13  # a value this near a point, relatively, is on it: sums and multiples of atoms are rounded

USE_ESTIMATE = "for a rare event use the exact formulas or workload_level(x).estimate()"


def number(name: str, value: Expr) -> float:
    """The float nearest to an exact value."""
    if value.free_symbols:
        symbols = ", ".join(sorted(map(str, value.free_symbols)))
        raise InvalidModelError(f"a simulation needs numbers, but {name} has the symbols {symbols}")
    if value.is_Rational and max(abs(value.p), value.q).bit_length() < 300:
        return float(value.p / value.q)
    found = to_float(value)
    return found if value.is_infinite or found == 0 or not numpy.isfinite(found) else float(sympy.N(value, 20))


def parameter(name: str, value: Expr) -> float:
    """A number of the model, far enough inside the range of floats for sums and squares."""
    found = number(name, value)
    if value != 0 and not 1e-100 <= abs(found) <= 1e100:
        raise LimitError(f"{name} is {brief(value)}; a simulation needs 1e-100 to 1e100, so change the unit of time")
    return found


def length(name: str, value: Scalar) -> int:
    """A number of customers or runs."""
    count = exact(value, name)
    if count.is_Integer:
        require_affordable(f"{name} is {brief(count)}", float(min(count, 10**300)))
    return int(whole(name, value, BATCHES, MOST_STEPS))


def require_affordable(what: str, steps: float, advice: str = USE_ESTIMATE) -> None:
    """Refuse a run that would take hours."""
    if not steps <= MOST_STEPS:
        size = f"about {steps:.2g}" if steps < 1e300 else "too many"
        raise LimitError(
            f"{what}, which needs {size} steps and could take hours; the limit is {MOST_STEPS:.0e}. "
            f"Ask for less, or {advice}"
        )


def seed_of(value: int | None) -> int:
    """A seed. None draws a fresh one, which the result then shows."""
    return int(whole("seed", numpy.random.SeedSequence().entropy if value is None else value, 0, 2**256))


def stream(seed: int, purpose: int) -> numpy.random.Generator:
    """Independent random numbers for each purpose, so that no answer depends on which were asked for before."""
    return numpy.random.Generator(numpy.random.PCG64(numpy.random.SeedSequence(seed, spawn_key=(purpose,))))


def points(name: str, value: Scalar | Points, most: int = MOST_POINTS) -> Array:
    """A number or an array of numbers, as an array."""
    found = floats(value, name) if is_array(value) else numpy.array(number(name, argument(name, value)))
    _limits.require(f"the number of points in {name}", found.size, most)
    return found


def whole_points(name: str, value: Scalar | Points, least: int) -> Array:
    """As `points`, for whole numbers."""
    found = points(name, value)
    if not (numpy.isfinite(found) & (found == numpy.floor(found)) & (found >= least)).all():
        raise InvalidModelError(f"{name} is {brief(value)}; give whole numbers, {least} or more")
    return found
