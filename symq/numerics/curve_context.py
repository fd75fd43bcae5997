"""Tells a method that the point it is asked for is one of many on a curve, and how exact the curve must be."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_farthest: ContextVar[float | None] = ContextVar("curve", default=None)


def farthest() -> float | None:
    """The largest argument of the curve being computed, so that a method can prepare once for all its points."""
    return _farthest.get()


@contextmanager
def along_curve(largest: float) -> Iterator[None]:
    """Mark the evaluations inside as points of one curve."""
    token = _farthest.set(largest)
    try:
        yield
    finally:
        _farthest.reset(token)


_need: ContextVar[tuple[int, float]] = ContextVar("accuracy of a float", default=(42, 0.0))


def float_bits() -> int:
    """How many bits of a float must be right: 12 digits, unless it is for a plot or a table."""
    return _need.get()[0]


def invisible() -> float:
    """An error that will do, however small the value."""
    return _need.get()[1]


@contextmanager
def roughly(bits: int, error: float = 0.0) -> Iterator[None]:
    """The floats computed inside need only `bits`, or this `error`. Measured data may not give 12 digits."""
    token = _need.set((bits, error))
    try:
        yield
    finally:
        _need.reset(token)
