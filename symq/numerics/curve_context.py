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


_bits: ContextVar[int] = ContextVar("bits of a float", default=42)


def float_bits() -> int:
    """How many bits of a float must be right: 12 digits, unless it is for a plot or a table."""
    return _bits.get()


@contextmanager
def roughly(bits: int) -> Iterator[None]:
    """The floats computed inside need only `bits`. Measured data may not give the 12 digits of an array."""
    token = _bits.set(bits)
    try:
        yield
    finally:
        _bits.reset(token)
