"""The rule for a step that picks, of an equation's roots, the one between 0 and 1."""

from dataclasses import dataclass

import sympy
from sympy import Expr

from symq.errors import SymqError
from symq.proofs.domain import Domain
from symq.proofs.points import at_point, points
from symq.proofs.rules import Algebra, Conditions
from symq.proofs.verdict import UNDECIDED, Verdict
from symq.transforms.answers import Guarded
from symq.transforms.busy_root import BusyRoot
from symq.transforms.decay_root import DecayRoot
from symq.transforms.signs import sign
from symq.transforms.variables import put


@dataclass(frozen=True)
class SmallRoot(Algebra):
    """The right side solves the first equation, which by convexity has just one root between 0 and 1.

    The branch is tested at one point, with s or z at 1/2.
    """

    def check(self, claim: Expr, earlier: list[Expr], conditions: Conditions) -> Verdict:
        value = claim.rhs.form if isinstance(claim.rhs, Guarded) else claim.rhs
        equation = sympy.Tuple(*earlier[self.uses[0]].args).xreplace({claim.lhs: value})
        verdict = Algebra(self.uses[1:], self.variables).check(equation, earlier, conditions)
        if verdict and not isinstance(value, BusyRoot | DecayRoot) and not self._is_small(value, Domain(conditions)):
            return Verdict(UNDECIDED, "the right side solves the equation, but is not its root between 0 and 1")
        return verdict

    def _is_small(self, root: Expr, domain: Domain) -> bool:
        root = put(root, dict.fromkeys(self.variables, sympy.S.Half))
        point = next(points(sympy.Tuple(root), domain), None)
        try:
            return point is not None and sign(found := at_point(root, point)) == 1 and sign(1 - found) == 1
        except SymqError:
            return False
