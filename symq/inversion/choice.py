"""The inversion methods, and the choice among them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import itemgetter
from typing import TYPE_CHECKING

from sympy import Expr

from symq.errors import PrecisionError
from symq.inversion.busy_terms import busy_terms
from symq.inversion.method import NEGLIGIBLE, Method, Point, lacking, will_do
from symq.inversion.methods.busy_period import KendallIdentity
from symq.inversion.methods.contour import Contour
from symq.inversion.methods.delay_pieces import DelayPieces
from symq.inversion.methods.descent import SteepestDescent
from symq.inversion.methods.erlang_sum import ErlangSum
from symq.inversion.methods.hyperbola import Hyperbola
from symq.inversion.methods.initial_value import InitialValue
from symq.inversion.methods.known_pairs import KnownPairs
from symq.inversion.methods.lattice_fft import LatticeFFT
from symq.inversion.methods.lattice_series import LatticeSeries
from symq.inversion.methods.many_kinks import ManyKinks
from symq.inversion.methods.many_poles import ManyPoles
from symq.inversion.methods.measured import Measured
from symq.inversion.methods.rational import PartialFractions
from symq.inversion.methods.series_coefficient import SeriesCoefficient
from symq.numerics import provenance
from symq.numerics.precision import Ball, is_quick

if TYPE_CHECKING:
    from symq.inversion.inverse import Inverse

METHODS: tuple[Method, ...] = (
    Measured(),
    KendallIdentity(),
    ManyPoles(),
    PartialFractions(),
    LatticeSeries(),
    LatticeFFT(),
    ManyKinks(),
    SteepestDescent(),
    DelayPieces(),
    ErlangSum(),
    SeriesCoefficient(),
    InitialValue(),
    KnownPairs(),
    Hyperbola(),
    Contour(),
)
_FOR_BUSY_TERMS = (ManyKinks(), KendallIdentity())  # the others would not see the delays that a busy period hides
_AMPLE_DIGITS = 6  # after these, a second method in floats is not worth its time


def formula_of(f: Inverse, eager: bool) -> Expr | None:
    """The formula of the first method that has one."""
    if eager and any(method.has_no_short_formula(f) for method in METHODS):
        return None
    forms = (method.formula(f, eager) for method in METHODS if method.applies(f))
    return next((form for form in forms if form is not None), None)


def value_of(f: Inverse, point: Point) -> Ball:
    """The value by the cheapest method that reaches the point; else the most digits that a method in floats has."""
    short: list[tuple[Ball, Method]] = []
    refusal = None
    for method in _by_cost(f, point):
        if any(will_do(value, _AMPLE_DIGITS) for value, _ in short):
            break
        try:
            found = method.value(f, point) if method.in_floats or refusal is None else None
        except PrecisionError as error:
            found, refusal = None, refusal or error
        if found is not None and method.in_floats and lacking(found):
            short.append((found, method))
        elif found is not None:
            return _noted(found, method)
    if short:
        provenance.note(*provenance.HURRIED if is_quick() else provenance.EXHAUSTED)
        return _noted(*min(short, key=lambda pair: pair[0].rad()))
    raise refusal or PrecisionError(
        f"at t = {float(point.time.mid()):.6g} the distribution has too many kinks for the exact formula, and they are "
        "too sharp for a contour; ask for a smaller t, or round the times to fewer decimals"
    )


def _noted(found: Ball, method: Method) -> Ball:
    if method.name is not None:
        provenance.note(method.name, method.proved)
    return found


def _by_cost(f: Inverse, point: Point) -> Iterator[Method]:
    """A method of negligible cost is tried at once, since finding the costs of the others is work too."""
    dearer = []
    for method in _FOR_BUSY_TERMS if busy_terms(*f.args[:2]) else METHODS:
        cost = method.cost(f, point) if method.applies(f) else math.inf
        if cost == NEGLIGIBLE:
            yield method
        elif cost < math.inf:
            dearer.append((cost, method))
    yield from (method for _, method in sorted(dearer, key=itemgetter(0)))
