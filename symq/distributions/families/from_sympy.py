"""A time given by a random variable of `sympy.stats`."""

from collections.abc import Callable

import sympy
from sympy import Expr

from symq._deadline import attempt
from symq._exact import brief, exact
from symq.algebra.signs import sign
from symq.distributions.families.continuous import Gamma, InverseGaussian, LogNormal, Lomax, Pareto, Weibull
from symq.distributions.families.discrete import Deterministic, Discrete, Uniform
from symq.distributions.families.from_pdf import from_pdf
from symq.distributions.families.phase_type import Erlang, Exponential
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError


def _gamma(shape: Expr, scale: Expr) -> Distribution:
    return (Erlang if shape.is_Integer else Gamma)(shape, 1 / scale)


# By the name of SymPy's class, with its arguments in its order.
_FAMILIES: dict[str, Callable[..., Distribution]] = {
    "ExponentialDistribution": Exponential,
    "GammaDistribution": _gamma,
    "ChiSquaredDistribution": lambda k: _gamma(k / 2, sympy.Integer(2)),
    "UniformDistribution": Uniform,
    "GaussianInverseDistribution": InverseGaussian,
    "LogNormalDistribution": LogNormal,
    "LomaxDistribution": Lomax,
    "ParetoDistribution": lambda scale, shape: Pareto(shape, scale),
    "WeibullDistribution": lambda scale, shape: Weibull(shape, scale),
    "RayleighDistribution": lambda sigma: Weibull(2, sympy.sqrt(2) * sigma),
}


def from_sympy(random_variable: Expr) -> Distribution:
    """The time with the distribution of a `sympy.stats` variable, or of an expression in such variables.

    >>> from sympy import stats
    >>> from_sympy(stats.Erlang("X", 2, 6))
    Erlang(shape=2, rate=6)
    """
    from sympy.stats.rv import RandomSymbol, random_symbols

    variables = random_symbols(random_variable) if isinstance(random_variable, Expr) else []
    if not variables:
        raise InvalidModelError(f"random_variable is {brief(random_variable)}; give a variable of sympy.stats")
    if isinstance(random_variable, RandomSymbol):
        law = getattr(random_variable.pspace, "distribution", None)
        if family := _FAMILIES.get(type(law).__name__):
            return family(*(exact(argument) for argument in law.args))  # type: ignore[union-attr]
        return _from_its_density(_made_exact(random_variable))
    terms = [term.as_independent(*variables, as_Add=False) for term in sympy.Add.make_args(random_variable)]
    parts = [part for _, part in terms if part != 1]
    plain = all(sign(exact(c)) != -1 and (part == 1 or isinstance(part, RandomSymbol)) for c, part in terms)
    if len(set(parts)) < len(parts) or not plain:
        return _from_its_density(_made_exact(random_variable))
    times = [Deterministic(c) if part == 1 else c * from_sympy(part) for c, part in terms]
    return sum(times[1:], times[0])


def _made_exact(variable: Expr) -> Expr:
    """Floats must go before SymPy works out the density's constant from them."""
    return variable.xreplace({x: exact(x) for x in variable.atoms(sympy.Float)})


def _from_its_density(variable: Expr) -> Distribution:
    from sympy import stats
    from sympy.stats.rv import pspace

    space, x = pspace(variable), sympy.Dummy("t", real=True)
    if space.is_Finite:
        masses = stats.density(variable)
        masses = dict(getattr(masses, "dict", masses))
        return Discrete(list(masses), list(masses.values()))
    found = attempt(10, lambda: stats.density(variable)(x)) if space.is_Continuous else None
    if found is None or found.has(sympy.Integral, sympy.DiracDelta):
        raise InvalidModelError(
            f"random_variable is {brief(variable)}, which has no density that symq can use; try from_pdf or from_lst"
        )
    found = found.replace(lambda e: isinstance(e, sympy.beta | sympy.catalan), lambda e: e.rewrite(sympy.gamma))
    if isinstance(variable, stats.rv.RandomSymbol):
        low, high = space.distribution.set.inf, space.distribution.set.sup
        if sign(low) == -1:
            raise InvalidModelError(f"random_variable is {brief(variable)}, which can be negative; a time cannot")
        return from_pdf(sympy.Piecewise((0, x < low), (found, x < high), (0, True)), x)
    return from_pdf(found, x)  # which also refuses a variable that can be negative: the integral falls short of 1
