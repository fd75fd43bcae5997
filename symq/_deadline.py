"""A time limit for SymPy's open-ended searches (`simplify`, `integrate`, `limit`, `series`)."""

import ctypes
import threading
from collections.abc import Callable
from typing import TypeVar

import mpmath

T = TypeVar("T")


class _OutOfTime(BaseException):
    """Raised inside the search. It is no Exception, so SymPy's own handlers let it through."""


def within(seconds: float, work: Callable[[], T]) -> T | None:
    """The result of `work`, or None if it takes longer than `seconds`.

    A timer raises an exception in this thread. Unlike an alarm signal, that works in every thread and on Windows,
    and leaves the caller's signal handlers alone.
    """
    signal: type[BaseException] = type("OutOfTime", (_OutOfTime,), {})  # its own class, so that limits nest
    thread = ctypes.c_ulong(threading.get_ident())
    lock, running = threading.Lock(), [True]
    caller_precision = mpmath.mp.prec

    def interrupt() -> None:
        with lock:
            if running[0]:
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(signal))

    timer = threading.Timer(seconds, interrupt)
    timer.daemon = True
    try:
        try:
            timer.start()
            return work()
        finally:
            with lock:
                running[0] = False
            timer.cancel()
    except signal:
        mpmath.mp.prec = caller_precision
        return None


def attempt(seconds: float, search: Callable[[], T]) -> T | None:
    """As `within`, and also None where SymPy gives up with one of the errors it uses for that."""
    from sympy.core.function import PoleError
    from sympy.polys.polyerrors import BasePolynomialError

    try:
        return within(seconds, search)
    except (NotImplementedError, PoleError, BasePolynomialError, RecursionError, TypeError, ValueError):
        return None
