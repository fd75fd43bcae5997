"""What a paper prints, as data, and the verdict on each piece."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import TopologicalSorter
from typing import Any

from sympy import Expr

from symq._progress import progress
from symq.papers.notation import Statement
from symq.papers.routes import REPRODUCED, Finding, Route
from symq.proofs.verdict import CONDITIONAL, PROVED, REFUTED, SUPPORTED, UNDECIDED

MISPRINT, DEFINITION, PREMISE = "misprint", "definition", "premise"
VERDICTS = (PROVED, CONDITIONAL, SUPPORTED, REPRODUCED, MISPRINT, DEFINITION, PREMISE, REFUTED, UNDECIDED)
FAILED = (REFUTED, UNDECIDED)


@dataclass(frozen=True)
class Claim:
    """One printed statement. `item` is the paper's number for it, and `part` says which piece of that item it is.

    Every route must pass. A claim with no route is a definition or a premise, as `kind` says. A known misprint has a
    `correction`. `at` replaces the values that the routes give to a variable.
    """

    item: str
    part: str
    printed: str
    routes: tuple[Route, ...] = ()
    correction: str | None = None
    note: str = ""
    kind: str | None = None
    at: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.item}, {self.part}" if self.part else self.item

    @property
    def uses(self) -> list[str]:
        """The labels of the claims that its routes take for granted."""
        return [label for route in self.routes for label in route.uses(Statement.read(self.correction or self.printed))]

    @property
    def numbered(self) -> bool:
        """An unnumbered formula has its section as its item."""
        return not self.item.startswith(("§", "Appendix"))


@dataclass(frozen=True)
class Paper:
    """A paper and its claims, in the order in which they are printed. Their proofs also use `lemmas`, which are not."""

    name: str
    citation: str
    claims: tuple[Claim, ...]
    lemmas: tuple[Claim, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """The verdict on a claim. For a misprint `findings` are about the correction, and `against` the printed form.

    `rests_on` gives the verdict of each unproved claim behind its proof, however far back, by its label.
    """

    claim: Claim
    verdict: str
    findings: tuple[Finding, ...] = ()
    against: Finding | None = None
    rests_on: Mapping[str, str] = field(default_factory=dict)

    @property
    def correction_verdict(self) -> str:
        """The verdict on the claim as others use it: a misprint stands corrected."""
        status = self.claim.kind or _together(self.findings)
        return CONDITIONAL if status == PROVED and set(self.rests_on.values()) - {PREMISE} else status


def check_paper(paper: Paper) -> dict[str, Outcome]:
    """The outcome of each claim and lemma, by its label. Proofs that run in a circle raise `graphlib.CycleError`."""
    claims = {claim.label: claim for claim in (*paper.claims, *paper.lemmas)}
    order = list(TopologicalSorter({label: claim.uses for label, claim in claims.items()}).static_order())
    outcomes: dict[str, Outcome] = {}
    for label in progress(order, paper.name):
        outcome, rests_on = check(claims[label]), dict[str, str]()
        for used in (outcomes[used] for proof in outcome.findings if proof.status == PROVED for used in proof.uses):
            rests_on |= used.rests_on
            if used.correction_verdict not in (PROVED, CONDITIONAL, DEFINITION):
                rests_on[used.claim.label] = used.correction_verdict
        outcome = replace(outcome, rests_on={other: rests_on[other] for other in claims if other in rests_on})
        outcomes[label] = replace(outcome, verdict=outcome.correction_verdict) if outcome.verdict == PROVED else outcome
    return outcomes


def check(claim: Claim) -> Outcome:
    """Follow every route, with what they use taken for granted.

    A misprint counts as one only if the printed form fails and its correction passes.
    """
    if claim.kind is not None:
        return Outcome(claim, claim.kind)
    verdict, findings = _follow(claim, claim.correction or claim.printed)
    if claim.correction is None or verdict in FAILED:
        return Outcome(claim, verdict, findings)
    as_printed, against = _follow(claim, claim.printed)
    if as_printed != REFUTED:
        doubt = Finding(UNDECIDED, "", "the printed form", "it is listed as a misprint, but was not refuted")
        return Outcome(claim, UNDECIDED, (*findings, doubt))
    return Outcome(claim, MISPRINT, findings, against[-1])


def _follow(claim: Claim, text: str) -> tuple[str, tuple[Finding, ...]]:
    findings = []
    for route in claim.routes:
        findings.append(route.check(Statement.read(text), claim.at))
        if findings[-1].status == REFUTED:
            break
    return _together(findings), tuple(findings)


def _together(findings: Sequence[Finding]) -> str:
    """Any failure; or else the strongest success."""
    seen = {finding.status for finding in findings}
    return next((status for status in (*FAILED, PROVED, SUPPORTED, REPRODUCED) if status in seen), UNDECIDED)


@dataclass(frozen=True)
class Misprint:
    """A right side as it stands in our copy, and as it should."""

    printed: str
    correction: str
    note: str


def chain(
    label: str, start: str, *sides: str | Misprint, by: Sequence[Route], given: str = "", **at: Sequence[Expr]
) -> list[Claim]:
    """A claim for each link of a = b = c. `start` is "a =", and `given` the printed condition.

    Each side is compared with the first, which checks every link and blames a wrong side only once.
    """
    item, _, name = label.partition(", ")
    claims, condition = [], f" for {given}" * bool(given)
    for link, side in enumerate(sides, 1):
        part = ", ".join(filter(None, [name, f"link {link}" * (len(sides) > 1)]))
        if isinstance(side, Misprint):
            printed, right = (f"{start} {text}{condition}" for text in (side.printed, side.correction))
            claims.append(Claim(item, part, printed, tuple(by), right, side.note, at=at))
        else:
            claims.append(Claim(item, part, f"{start} {side}{condition}", tuple(by), at=at))
    return claims


def claim(label: str, printed: str, *by: Route, **at: Sequence[Expr]) -> Claim:
    """A single statement."""
    item, _, part = label.partition(", ")
    return Claim(item, part, printed, by, at=at)


def definition(label: str, printed: str) -> Claim:
    """Notation, which cannot be wrong."""
    item, _, part = label.partition(", ")
    return Claim(item, part, printed, kind=DEFINITION)


def premise(label: str, printed: str, reason: str) -> Claim:
    """A fact of probability, or a measurement, that is taken as given."""
    item, _, part = label.partition(", ")
    return Claim(item, part, printed, note=reason, kind=PREMISE)


def table_entry(item: str, part: str, quantity: str, entry: str, route: Route) -> Claim:
    """A number in a table. One that differs is written "printed>right"."""
    printed, _, right = entry.partition(">")
    return Claim(item, part, f"{quantity} = {printed}", (route,), f"{quantity} = {right}" if right else None)
