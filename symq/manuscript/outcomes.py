"""What the check of one equation has found."""

from dataclasses import dataclass, field

from sympy import Expr

from symq import Verdict
from symq.manuscript.tex.document import Note
from symq.manuscript.tex.files import Place
from symq.manuscript.tex.source import TexError, Token
from symq.proofs.verdict import CONDITIONAL, PROVED, REFUTED, SUPPORTED, UNDECIDED

# Besides a verdict's own: a link that defines or is taken on trust; and with no annotation, a false or an unjudged one.
GIVEN, SUSPECT, PASSED = "given", "suspect", "passed over"
JUDGED = (PROVED, CONDITIONAL, SUPPORTED, REFUTED, SUSPECT)
# What an equation may be besides: checked against a model; or in the prose, a definition, a claim or a special case.
OF_A_MODEL, DEFINED, STATED, CASE = (
    "a model's result",
    "defined in the text",
    "stated in the text",
    "a case in the text",
)
CONTINUED = "used beyond its range"


@dataclass(frozen=True)
class Source:
    """An equation that later verdicts may rest on, and that was not proved from the others."""

    place: Place
    line: int
    equation: str
    status: str

    @property
    def is_in_doubt(self) -> bool:
        return self.status not in (GIVEN, DEFINED, OF_A_MODEL)


@dataclass(frozen=True)
class Reading:
    """One formula of a chain: ``previous`` is the side before it, and ``quantity`` what it should equal."""

    line: int
    link: int
    previous: str
    source: str
    formula: Expr
    conditions: list[str]
    quantity: Expr
    verdict: Verdict
    relation: str = "="
    rests_on: tuple[Source, ...] = ()


@dataclass
class Claim:
    """An equation. ``names`` are the sides that only name the quantity."""

    annotation: Token
    line: int
    links: int
    names: list[str] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    assumptions: list[Expr] = field(default_factory=list)
    is_step: bool = False  # each side is compared with the one before, and not with a model

    @property
    def decisive(self) -> Reading:
        """The first reading that is refuted; or else the first with the weakest verdict."""
        order = [REFUTED, SUSPECT, UNDECIDED, PASSED, SUPPORTED, CONDITIONAL, PROVED, GIVEN]
        return min(self.readings, key=lambda reading: order.index(reading.verdict.status))

    @property
    def rests_on(self) -> list[Source]:
        return list(dict.fromkeys(source for reading in self.readings for source in reading.rests_on))


Outcome = Claim | Note | TexError
