"""How a step of a derivation follows from earlier ones. A rule reads only the equations as they are stated."""

from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from symq import _storage
from symq.proofs.domain import Domain
from symq.proofs.forward import NoTransform, generating_function, laplace
from symq.proofs.normal_form import reduced
from symq.proofs.quantity import Quantity
from symq.proofs.verdict import PROVED, UNDECIDED, Verdict
from symq.proofs.verify import decide
from symq.transforms.abstract import Abstract, AbstractTail, Moment, Named
from symq.transforms.answers import Guarded
from symq.transforms.inverse import Inverse
from symq.transforms.node import Kernel, open_nodes
from symq.transforms.variables import Bound, put

Conditions = list[tuple[Expr, str]]


@dataclass(frozen=True)
class Algebra:
    """The step follows from the equations numbered `uses`, by substitution and elimination.

    An equation whose left side is a function of one of `variables` defines that function everywhere. With
    `expand = (x, point, order)`, the first equation is cleared of fractions and differentiated up to `order` times at
    the point: that is L'Hospital's rule, without the choice of how often to apply it.
    """

    uses: tuple[int, ...]
    variables: tuple[Expr, ...]
    expand: tuple[Expr, Expr, int] | None = None

    def __init_subclass__(cls) -> None:
        _storage.register(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return _storage.dump(type(self), (self.uses, self.variables, self.expand))

    def check(self, claim: Expr, earlier: list[Expr], conditions: Conditions) -> Verdict:
        (lhs, rhs), facts = self.eliminate(claim, earlier)
        return decide(lhs, rhs, conditions, facts)

    def eliminate(self, claim: Expr, earlier: list[Expr]) -> tuple[Expr, list[Expr]]:
        """The two sides with the explicit equations put in, and the other equations as things that are 0."""
        equations, facts = [sympy.Tuple(*earlier[i].args) for i in self.uses], []
        if self.expand is not None:
            x, point, order = self.expand
            first = equations.pop(0)
            cleared = sympy.numer(sympy.together(first[0] - first[1]))
            for _ in range(order + 1):
                facts.append(put(cleared, {x: point}))
                cleared = cleared.diff(x)
        sides = sympy.Tuple(*claim.args)
        equations.sort(key=lambda equation: not self._defines_a_function(equation))
        while equations:
            equation = equations.pop(0)
            name, value = equation
            if not isinstance(name, Quantity | Abstract | AbstractTail | Moment | Named) or value.has(name):
                facts.append(name - value)
                continue
            everywhere = self._defines_a_function(equation)
            sides, facts, equations = (
                _substituted(sympy.Tuple(*e), name, value, everywhere) for e in (sides, facts, equations)
            )
            facts, equations = list(facts), list(equations)
        return sides, [fact for fact in facts if fact != 0]

    def _defines_a_function(self, equation: Expr) -> bool:
        name = equation[0]
        return isinstance(name, Kernel) and name.argument in self.variables and name.args[-2] == 0


_storage.register(Algebra)


def _substituted(expr: Expr, name: Expr, value: Expr, everywhere: bool) -> Expr:
    if not everywhere:
        return expr.xreplace({name: value})
    x = name.argument

    def instance(e: Expr) -> Expr:
        return put(sympy.diff(value, x, e.args[-2]) if e.args[-2] else value, {x: e.argument})

    return expr.replace(lambda e: type(e) is type(name) and e.args[:-2] == name.args[:-2], instance)


@dataclass(frozen=True)
class Inversion(Algebra):
    """The left side is an inverse transform. The right side is transformed forward, and the two compared."""

    def check(self, claim: Expr, earlier: list[Expr], conditions: Conditions) -> Verdict:
        (node, form), _ = self.eliminate(claim, earlier)
        body, x, at = node.args[:3]
        form, dummy = form.form if isinstance(form, Guarded) else form, Bound("forward")
        try:
            image = (laplace if isinstance(node, Inverse) else generating_function)(form, at, dummy)
        except NoTransform:
            return Verdict(UNDECIDED, "the right side has no known transform")
        if reduced(open_nodes(image - put(body, {x: dummy}), eager=True), Domain(conditions)) == 0:
            return Verdict(PROVED, "the right side transforms back")
        return decide(node, form, conditions)


@dataclass(frozen=True)
class Root(Algebra):
    """The right side solves the first equation, and is not the trivial root 1."""

    def check(self, claim: Expr, earlier: list[Expr], conditions: Conditions) -> Verdict:
        value = claim.rhs.form if isinstance(claim.rhs, Guarded) else claim.rhs
        if value == 1:
            return Verdict(UNDECIDED, "1 is the trivial root")
        equation = sympy.Tuple(*earlier[self.uses[0]].args).xreplace({claim.lhs: value})
        return Algebra(self.uses[1:], self.variables).check(equation, earlier, conditions)


@dataclass(frozen=True)
class ImplicitSlope(Algebra):
    """The implicit function theorem, from the equations for g and for its slope at the root. `expand` gives the
    parameter and its value."""

    def check(self, claim: Expr, earlier: list[Expr], conditions: Conditions) -> Verdict:
        assert self.expand is not None
        (g, slope), (x, point, _) = (earlier[i].rhs for i in self.uses), self.expand
        return decide(claim.rhs, put(-g.diff(x) / slope, {x: point}), conditions)
