"""How the digits of an answer are obtained, and how far to trust them."""

from dataclasses import dataclass

from symq import _limits, _storage
from symq._exact import Scalar, brief, exact
from symq._storage import Recipe
from symq.errors import InvalidModelError
from symq.nodes.digits.few_digits import enclose
from symq.nodes.node import outer_nodes
from symq.numerics.provenance import EXHAUSTED, HURRIED, recording


@dataclass(frozen=True)
class Accuracy:
    """`methods` names what produced a number. `error` is "proved" (ball arithmetic) or "estimated"."""

    methods: tuple[str, ...]
    error: str

    def __str__(self) -> str:
        return f"{'; '.join(self.methods)} (error {self.error})"

    def __reduce__(self) -> Recipe:
        return _storage.dump(Accuracy, (self.methods, self.error))


_storage.register(Accuracy)


def accuracy(answer: Scalar, digits: int = 15) -> Accuracy:
    """The methods behind `digits` digits of a numeric answer, and whether their error is proved or estimated.

    >>> from symq import MG1, Gamma
    >>> print(accuracy(MG1(0.9, Gamma(0.5, 0.5)).waiting_time.sf(2)))
    hyperbolic contour (error proved)
    """
    number = exact(answer, "answer")
    if not number.is_number:
        raise InvalidModelError(f"answer is {brief(answer)}; substitute numbers for its symbols first")
    if not isinstance(digits, int) or digits < 1:
        raise InvalidModelError(f"digits is {brief(digits)}; give a whole number, 1 or more")
    _limits.require("digits", digits, _limits.DIGITS)
    with recording() as notes:
        if outer_nodes(number):
            enclose(number, digits)
    methods = tuple(sorted(method for method, _ in notes - {EXHAUSTED, HURRIED})) or ("closed form",)
    return Accuracy(methods, "proved" if all(proved for _, proved in notes) else "estimated")
