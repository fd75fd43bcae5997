"""The sheet on which a derivation is written: it states premises, and computes what follows from them."""

import itertools
import re
from collections.abc import Callable, Iterable

import sympy
from sympy import Expr

from symq._exact import brief, exact, holds_infinity
from symq._record import Subject
from symq.algebra.field import tidy
from symq.algebra.variables import S, put
from symq.derivations.derivation import Derivation, Step
from symq.derivations.quantity import Quantity, parameter
from symq.derivations.rules import Algebra, Expansion
from symq.distributions.families.general import General
from symq.distributions.formulas import formulas
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError
from symq.nodes.answers import Guarded, answer
from symq.nodes.node import Kernel, outer_nodes
from symq.printing.documents import DEFINITION, DERIVED, PREMISE
from symq.proofs.domain import Domain
from symq.proofs.linear_operators import in_independent_operators
from symq.proofs.normal_form import reduced
from symq.transforms.general_time import Abstract, Moment


class Sheet:
    """Each method that writes an equation returns its index, for later steps to cite.

    The argument runs on general symbols. `rate` and `time` hand those out and remember the model's own values, which
    `conclude` brings in at the end.
    """

    def __init__(self, model: Subject, title: str) -> None:
        self.model, self.title = model, title
        self.steps: list[Step] = []
        self.taken = set(re.findall(r"[^\W\d]\w*", re.sub(r"\w+=", " ", repr(model))))
        self.s, self.z, self.u = (self.variable(name) for name in "szu")
        self.t, self.y = (self.variable(name, positive=True) for name in "ty")
        self.n = self.variable("n", integer=True, nonnegative=True)
        self.variables = [self.s, self.z, self.u, self.t, self.y, self.n]
        self._values: dict[Expr, tuple[Expr, str]] = {}
        self._times: dict[str, tuple[Distribution, str]] = {}
        self._stated: dict[Expr, int] = {}
        self._assumptions = tuple(model.assumptions)

    def variable(self, name: str, **assumptions: bool) -> Expr:
        """A symbol whose name the model does not use."""
        return sympy.Symbol(self.letter(name, f"{name}_0"), **assumptions)

    def letter(self, *choices: str) -> str:
        """The first of `choices` that the model does not use; failing those, the first with an index."""
        indexed = (f"{choices[0]}_{i}" for i in itertools.count())
        return next(name for name in itertools.chain(choices, indexed) if name not in self.taken)

    def rate(self, name: str, value: Expr, meaning: str) -> Expr:
        """The general symbol for one of the model's numbers: the user's own, if it is a plain symbol."""
        if value.is_Symbol:
            return value
        name = self.letter(name, f"{name}_0")
        quantity = parameter(name)
        self._values[quantity] = value, meaning
        return quantity

    def time(self, name: str, time: Distribution, meaning: str) -> General:
        """The general stand-in for one of the model's times."""
        if isinstance(time, General) and not time.moments:
            return time
        name = self.letter(name, f"{name}_0")
        self._times[name] = time, meaning
        return General(name)

    # Writing

    def __getitem__(self, index: int) -> Expr:
        return self.steps[index].equation

    def _write(self, lhs: Expr | int, rhs: Expr | int, reason: str, kind: str, rule: Algebra | None = None) -> int:
        self.steps.append(Step(sympy.Eq(exact(lhs), exact(rhs), evaluate=False), reason, kind, rule))
        return len(self.steps) - 1

    def premise(self, lhs: Expr | int, rhs: Expr | int, reason: str) -> int:
        """A fact about the queue that algebra cannot give."""
        return self._write(lhs, rhs, reason, PREMISE)

    def define(self, lhs: Expr | int, rhs: Expr | int, reason: str) -> int:
        """Notation."""
        return self._write(lhs, rhs, reason, DEFINITION)

    def claim(
        self,
        lhs: Expr | int,
        rhs: Expr | int,
        reason: str,
        uses: Iterable[int],
        rule: type[Algebra] = Algebra,
        expand: Expansion | None = None,
    ) -> int:
        """An equation that `verify` must find to follow from the steps `uses`."""
        return self._write(lhs, rhs, reason, DERIVED, rule(tuple(uses), tuple(self.variables), expand))

    def solve(
        self,
        unknown: Expr,
        reason: str,
        uses: Iterable[int],
        expand: Expansion | None = None,
        shape: Callable[[Expr], Expr] = tidy,
    ) -> int:
        """Compute `unknown` from the steps `uses`."""
        rule = Algebra(tuple(uses), tuple(self.variables), expand)
        (value, _), facts = rule.eliminate(sympy.Tuple(unknown, 0), [step.equation for step in self.steps])
        if facts:
            value, *facts = in_independent_operators(sympy.Tuple(value, *facts), Domain())
            value = reduced(value, Domain(), facts, target=unknown)
        value = value.replace(lambda e: isinstance(e, Kernel), lambda e: e.at(sympy.expand(e.argument)))
        return self._write(unknown, shape(value), reason, DERIVED, rule)

    # The model's own values

    def givens(self, *uses: int) -> list[int]:
        """State the model's values for the general symbols in the steps `uses`, each once."""
        mentioned = sympy.Tuple(*(sympy.Tuple(*self[i].args) for i in uses))
        wanted = [(q, value, meaning) for q, (value, meaning) in self._values.items() if mentioned.has(q)]
        for name, (time, meaning) in self._times.items():
            if any(node.args[0].name == name for node in mentioned.atoms(Abstract)):
                wanted.append((General(name).lst(self.s), self._transform(time), f"the transform of {meaning}"))
            for m in sorted((m for m in mentioned.atoms(Moment) if m.of[0] == name), key=lambda m: int(m.of[1])):
                wanted.append(
                    (m, time.moment(int(m.of[1])), f"{'the mean' if m.of[1] == '1' else 'a moment'} of {meaning}")
                )
        for lhs, value, meaning in wanted:
            if holds_infinity(value):
                raise InvalidModelError(f"{lhs} may be infinite for this model, and the derivation needs it finite")
            if lhs not in self._stated:
                self._stated[lhs] = self.define(lhs, value, meaning)
        return [self._stated[lhs] for lhs, _, _ in wanted]

    def _transform(self, time: Distribution) -> Expr:
        """The transform as it is shown, which substitution turns back into the form that the model computes with."""
        shown, source = time.lst(self.s), put(formulas(time).transform, {S: self.s})
        return Guarded(shown, source) if outer_nodes(source) and not outer_nodes(shown) else shown

    def conclude(self, lhs: Expr, value: Expr, uses: Iterable[int], always: bool = False) -> int:
        """The model's own answer for `lhs`, as it follows from the general one, which is the first of `uses`."""
        uses = list(uses)
        givens = self.givens(*uses)
        if not always and not givens and not self[uses[0]].rhs.has(Quantity):
            return uses[0]
        return self.claim(lhs, answer(value), "for this model" if givens else "written out", [*uses, *givens])

    def assume(self, condition: Expr) -> None:
        """Add a condition to the model's own."""
        self._assumptions += (condition,)

    def done(self) -> Derivation:
        """The finished derivation."""
        return Derivation(self.title, tuple(self.steps), self._assumptions)

    def at(self, index: int, variable: Expr, value: Expr | int) -> Expr:
        """The right side of a step, at another value of its variable."""
        return put(self[index].rhs, {variable: sympy.S(value)})


Part = tuple[str, tuple[Expr, ...]]  # a name and its arguments


def parse(name: str, known: Iterable[str]) -> list[Part]:
    """A name such as "waiting_time.moment(2)" in parts. The first must be one of `known`."""
    known = list(known)
    pattern = r"([a-z_]+)(?:\((?:[a-z]+=)?(\d{1,9}(?:\.\d{1,20})?|[a-z]?|'?\"?[A-Z]+'?\"?)\))?"
    matches = (
        [re.fullmatch(pattern, part) for part in re.split(r"\.(?=[a-z])", name.replace(" ", ""))]
        if isinstance(name, str)
        else [None]
    )
    parts = [(m[1], _argument(m[2])) for m in matches if m]
    if len(parts) != len(matches) and isinstance(name, str) and name.startswith(tuple(known)):
        raise InvalidModelError(
            f"name is {brief(name)}; each part takes at most one argument, a number or a discipline"
        )
    if len(parts) != len(matches) or parts[0][0] not in known:
        raise InvalidModelError(f"name is {brief(name)}; give one of {', '.join(map(repr, known))}")
    return parts


def _argument(written: str | None) -> tuple[Expr | str, ...]:
    if not written or written.islower():  # sf(t) is the same as sf
        return ()
    return (sympy.Rational(written),) if written[0].isdigit() else (written.strip("'\""),)
