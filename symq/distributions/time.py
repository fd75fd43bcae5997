"""The interface of every random time, be it a service time or a result."""

import bisect
from typing import Any

import sympy
from sympy import Expr

from symq._exact import bounded, brief, holds_infinity
from symq._numpy import numpy
from symq.distributions.law import Law, argument, elementwise, floats, is_array
from symq.distributions.parameters import positive
from symq.distributions.tilde import Holder, Tilde, settled
from symq.errors import InvalidModelError, PrecisionError
from symq.transforms.algebra import tidy
from symq.transforms.answers import answer, source_of
from symq.transforms.balls import rough
from symq.transforms.curves import Floats, curve, to_float
from symq.transforms.inverse import Inverse
from symq.transforms.limits import atom_at, atomic_part, atoms_of
from symq.transforms.node import open_nodes
from symq.transforms.quantile import Quantile
from symq.transforms.series import NotAnalytic, taylor
from symq.transforms.signs import sign
from symq.transforms.variables import S, T, fresh, put

_OUTSIDE = {"pdf": (0, 0), "mass_at": (0, 0), "cdf": (0, 1), "sf": (1, 0)}  # below and above the support


class Distribution(Law):
    """The distribution of a time.

    Every method returns a SymPy expression, or an array of floats if it is given an array.

    >>> from symq import Erlang
    >>> from sympy import Symbol
    >>> Erlang(2, 6).sf(Symbol("t"))
    (6*t + 1)*exp(-6*t)
    """

    _needs_tidying = False  # whether the formulas come in parts that should be cancelled and collected

    # A subclass gives `_formula`. The other hooks fall back on it, and may be replaced by closed forms.

    @property
    def _formula(self) -> Expr:
        """E[exp(-S X)], perhaps in terms of the transforms of other times."""
        raise NotImplementedError

    @property
    def _only_atoms(self) -> bool:
        return bool(tidy(self._transform - atomic_part(self._transform, S)) == 0)

    def _tilde(self, s: Expr) -> Expr:
        """The transform as an opaque symbol, for use in a `_formula`."""
        return Tilde(Holder(self), 0, s)

    def _moments_to(self, order: int) -> list[Expr]:
        try:
            series = taylor(self._formula, S, order + 1)
        except NotAnalytic:
            raise PrecisionError(f"symq cannot find the moments of {self!r} from its transform") from None
        return [sympy.S.One, *(settled((-1) ** k * sympy.factorial(k) * c) for k, c in enumerate(series) if k)]

    def _pdf(self, t: Expr) -> Expr:
        return Inverse(self._transform, S, t)

    def _cdf(self, t: Expr) -> Expr:
        return Inverse(self._transform / S, S, t)

    def _sf(self, t: Expr) -> Expr:
        return Inverse((1 - self._transform) / S, S, t)

    def _mass_at(self, t: Expr) -> Expr:
        return atom_at(self._transform, S, t)

    def _quantile(self, p: Expr) -> Expr:
        atom = self._source("mass_at", sympy.S.Zero)
        if p.is_number and atom.is_number and sign(atom - p) != -1:
            return sympy.S.Zero
        if p.is_number and self._transform.free_symbols <= {S} and (place := self._atom_at_level(p)) is not None:
            return place
        t = fresh(T, self._transform, p)
        sf = self._everywhere("sf", t)
        weight, decay = open_nodes(sf, eager=True).as_independent(t, as_Add=False)
        if isinstance(decay, sympy.exp) and t not in (decay.args[0] / t).free_symbols:
            found = sympy.log(tidy(weight / (1 - p))) * tidy(-t / decay.args[0])
            return found if found.is_number or weight == 1 else sympy.Max(0, found)
        typical = self._mean if not holds_infinity(self._mean) else sympy.S.One
        return Quantile(sympy.Tuple(self._everywhere("cdf", t), sf), t, p, atom, typical)

    def _atom_at_level(self, p: Expr) -> Expr | None:
        """The quantile, if the cdf jumps over p, or reaches it at the start of a gap in the support."""
        places = sorted({place for place, _ in atoms_of(self._transform, S) or []} | set(self._gaps), key=rough)

        def above(x: Expr, atom: Expr = sympy.S.Zero) -> int | None:
            return sign(open_nodes(self._source("cdf", x) - atom - p, eager=True))

        index = bisect.bisect_left(places, True, key=lambda x: above(x) != -1)
        return (
            places[index] if index < len(places) and above(places[index], self._mass_at(places[index])) != 1 else None
        )

    @property
    def _gaps(self) -> list[Expr]:
        """Points where a gap in the support may start."""
        return []

    # The public interface

    def lst(self, s: Any) -> Any:
        """The Laplace-Stieltjes transform E[exp(-sX)], and its analytic continuation."""
        if is_array(s):
            return elementwise(lambda x: to_float(self.lst(x)), s, "s")
        s = transform_argument("s", s)
        if s is sympy.oo:
            return self.mass_at(0)
        return sympy.S.One if s == 0 else answer(value_at(self._shown_transform, S, s))

    def pdf(self, t: Any) -> Any:
        """The density of the continuous part. At a jump, its value just to the right."""
        return self._evaluate("pdf", t)

    def cdf(self, t: Any) -> Any:
        """P(X <= t)."""
        return self._evaluate("cdf", t)

    def sf(self, t: Any) -> Any:
        """P(X > t), with full relative accuracy in the tail."""
        return self._evaluate("sf", t)

    def mass_at(self, t: Any) -> Any:
        """P(X = t)."""
        return self._evaluate("mass_at", t)

    def scv(self) -> Expr:
        """The squared coefficient of variation, Var X / E[X]**2."""
        if self._mean in (0, sympy.oo):
            raise InvalidModelError(f"the mean is {self._mean}, so there is no coefficient of variation")
        return answer(self._from_two_moments(lambda first, second: second / first**2 - 1), cancel=True)

    def equilibrium(self) -> "Distribution":
        """The stationary excess, with density P(X > t) / E[X]."""
        from symq.distributions.compound import Equilibrium

        return Equilibrium(self)

    def __add__(self, other: Any) -> "Distribution":
        """The sum of two independent times."""
        from symq.distributions.compound import add

        return add(self, other)

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Distribution":
        """The time on another scale."""
        from symq.distributions.compound import Scaled

        if isinstance(factor, Law):
            return NotImplemented
        factor = positive("the scale factor", factor)
        return self if factor == 1 else Scaled(factor, self)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Distribution":
        return NotImplemented if isinstance(divisor, Law) else self * (1 / positive("the divisor", divisor))

    def _source(self, name: str, t: Expr) -> Expr:
        """The formula behind pdf, cdf, sf or mass_at, right outside the support too."""
        if side := self._outside(t, closed=name == "mass_at"):
            return sympy.Integer(_OUTSIDE[name][side > 0])
        return getattr(self, f"_{name}")(t)

    def _everywhere(self, name: str, t: Expr) -> Expr:
        """As `_source`, and a symbolic t is not taken to be in the support."""
        low, high = self._support
        if t.is_number and low.is_number and high.is_number:
            return self._source(name, t)
        below, above = _OUTSIDE[name]
        pieces = [] if low == 0 else [(below, t < low)]
        pieces += [] if high is sympy.oo else [(above, t > high if name == "mass_at" else t >= high)]
        inside = getattr(self, f"_{name}")(t)
        return sympy.Piecewise(*pieces, (inside, True)) if pieces else inside

    def _evaluate(self, name: str, t: Any) -> Any:
        if is_array(t):
            return self._curve(name, floats(t, "t"))
        return answer(self._source(name, source_of(argument("t", t))), cancel=self._needs_tidying)

    def _curve(self, name: str, points: Floats) -> Floats:
        self._require_numbers(self._transform, S)
        flat, result = points.ravel(), numpy.empty(points.size)
        low, high = (to_float(end) for end in self._support)
        inside = (flat > low * (1 + 1e-9)) & (flat < high * (1 - 1e-9)) & (name != "mass_at")
        result[inside] = curve(self._everywhere(name, T), T, flat[inside]) if inside.any() else []
        result[flat < low * (1 - 1e-9)], result[flat > high * (1 + 1e-9)] = _OUTSIDE[name]
        for i in numpy.flatnonzero(~inside & (flat >= low * (1 - 1e-9)) & (flat <= high * (1 + 1e-9))):
            result[i] = to_float(self._evaluate(name, flat[i]))
        return result.reshape(points.shape)


def transform_argument(name: str, value: Any) -> Expr:
    """A real or complex number, or an expression in symbols."""
    x = source_of(bounded(value, name))
    if x.has(sympy.nan, sympy.zoo):
        raise InvalidModelError(f"{name} is {brief(value)}; give a number or a symbol")
    return x


def value_at(transform: Expr, variable: Expr, point: Expr) -> Expr:
    """A transform at `point`, also where it reads 0/0 there."""
    found = put(transform, {variable: point})
    if not found.has(sympy.nan, sympy.zoo):
        return found
    try:
        return taylor(put(transform, {variable: point + variable}), variable, 1)[0]
    except NotAnalytic:
        raise InvalidModelError(f"the transform has a singularity at {point}") from None


def require_time(name: str, value: Any) -> Distribution:
    """`value`, if it is the distribution of a time."""
    if not isinstance(value, Distribution):
        raise InvalidModelError(f"{name} is {brief(value)}; give the distribution of a time, such as Exponential(2)")
    return value
