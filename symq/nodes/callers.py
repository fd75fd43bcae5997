"""Some SymPy routines take an expression apart before any hook of it is asked, so a node must look who is calling.

`Limit.doit` first calls `doit` on its body. A node must stay whole there, since SymPy's series of a bare LambertW or
expint are wrong. `solve` hides each class that it does not know behind a dummy, and then reports no solution.
A printer evaluates the terms of a sum to sort them, which must not be slow or fail for want of digits.
"""

import sys
from types import FrameType

import sympy


def _frame_of(function: object) -> FrameType | None:
    code, frame = getattr(function, "__code__", None), sys._getframe(1).f_back
    while frame is not None and frame.f_code is not code:
        if frame.f_globals.get("__name__", "").startswith(("symq.algebra.", "symq.transforms.")):
            return None  # symq's own work, on the way to an answer for that routine
        frame = frame.f_back
    return frame


def under_a_limit() -> bool:
    """Whether `Limit.doit` is at work."""
    return _frame_of(sympy.Limit.doit) is not None


def body_of_the_limit() -> sympy.Expr:
    """What `Limit.doit` is at work on, or 0."""
    frame = _frame_of(sympy.Limit.doit)
    return sympy.S.Zero if frame is None else frame.f_locals["self"].args[0]


def under_solve() -> bool:
    """Whether `solve` is at work."""
    return _frame_of(sympy.solve) is not None


def only_to_sort() -> bool:
    """Whether this very `evalf` serves to order the terms of a sum."""
    frame = sys._getframe(1).f_back
    while frame and (frame.f_globals.get("__name__", "").startswith("sympy.") or "evalf" in frame.f_code.co_name):
        if frame.f_code is sympy.Expr.as_terms.__code__:
            return True
        frame = frame.f_back
    return False


def prefer_root_objects() -> None:
    """Have `solve` give the roots of a numeric cubic or quartic as CRootOf, if the unknown is real.

    Of nested radicals it cannot tell whether they are real, and so would return complex values for a positive rate.
    """
    frame = _frame_of(sympy.solve)
    names = {} if frame is None else frame.f_locals
    if len(set().union(*(f.free_symbols for f in names.get("f", ())))) == 1 and names["symbols"][0].is_real:
        names["flags"].update(cubics=False, quartics=False, quintics=False)
