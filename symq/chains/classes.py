"""The closed class of a chain, and whether it is stable."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import lru_cache
from typing import TypeVar

import sympy
from sympy import Expr

from symq.algebra.field import Field, in_field, tidy, total
from symq.algebra.rational_functions import is_rational
from symq.algebra.signs import sign
from symq.chains.levels import Jump, Levels, Unsolvable
from symq.chains.solvers.elimination import stationary
from symq.chains.system import State, System
from symq.errors import InvalidModelError, UnstableQueueError
from symq.printing.writers import text

Vertex = TypeVar("Vertex", bound=Hashable)


def reached(starts: Iterable[Vertex], following: Callable[[Vertex], Iterable[Vertex]]) -> set[Vertex]:
    """All that some path from `starts` leads to."""
    seen = set(starts)
    waiting = list(seen)
    while waiting:
        for vertex in following(waiting.pop()):
            if vertex not in seen:
                seen.add(vertex)
                waiting.append(vertex)
    return seen


def reversed_graph(graph: dict[Vertex, list[Vertex]]) -> dict[Vertex, list[Vertex]]:
    """The same edges the other way."""
    back = defaultdict(list)
    for source, targets in graph.items():
        for target in targets:
            back[target].append(source)
    return back


def closed_classes(graph: dict[Vertex, list[Vertex]]) -> list[set[Vertex]]:
    """The sets that no edge leaves and that are strongly connected."""
    back, seen = reversed_graph(graph), set[Vertex]()

    def claim(vertex: Vertex) -> bool:
        """Whether it is new. It and all that lead to it no longer are."""
        if is_new := vertex not in seen:
            seen.update(reached([vertex], lambda v: (u for u in back[v] if u not in seen)))
        return is_new

    roots = list(filter(claim, graph))
    seen.clear()  # the last root that leads to no class found so far lies in a new one
    return [reached([root], graph.__getitem__) for root in reversed(roots) if claim(root)]


class Support:
    """The `states` of the closed class, up to a level beyond which they repeat. If it is infinite, `levels` is set."""

    def __init__(self, system: System) -> None:
        self.system, levels = system, None if system.is_finite else Levels(system)
        level, low, top = system.level, float("inf"), float("inf")
        if levels is not None:
            reach = levels.up + levels.down
            low = levels.settled + reach
            top = low + 2 * (min(len(system.phases), 40) + 2) * (reach + 1) + levels.up * levels.down
        self.graph = {s: [t for t, _, _ in system.edges(s) if t[level] <= top] for s in system.states(top)}
        self.middle = (low + top) / 2
        graph = self.graph
        if levels is not None:
            returning = reached((s for s in graph if s[level] < low), reversed_graph(graph).__getitem__)
            graph = {
                s: [t for t in graph[s] if t in returning or t[level] < self.middle]
                for s in graph
                if s in returning or s[level] < self.middle
            }
        classes = sorted(closed_classes(graph), key=min)
        self._require_one(classes, low)
        self.states = [s for s in graph if s in classes[0]]
        leaves = any(t not in classes[0] for s in self.states for t, _, _ in system.edges(s))
        self.levels = levels if leaves else None
        lasting = self._settle(self.levels) if self.levels else set()
        self.phases = [phase for phase in system.phases if phase in lasting]
        self.all_jumps = levels.jumps if levels else []
        self.jumps = [jump for jump in self.all_jumps if jump.source in lasting]

    def _settle(self, levels: Levels) -> set[State]:
        """The phases that occur without end. `settled` is raised past the reach of those that die out."""
        system, level = self.system, self.system.level
        highest = {system.at_level(s, 0): s[level] for s in self.states}
        passing = {phase: last for phase, last in highest.items() if last < self.middle}
        ends = [last + 1 for last in passing.values()]
        ends += [passing[j.source] + j.step + 1 for j in levels.jumps if j.source in passing and not j.resets]
        levels.settled = max([levels.settled, *ends])
        return highest.keys() - passing.keys()

    def _require_one(self, classes: list[set[State]], low: float) -> None:
        system = self.system
        for states in classes:
            lowest = min(states, key=lambda s: s[system.level])
            if lowest[system.level] >= low and any(t not in states for s in states for t, _, _ in system.edges(s)):
                n = system.variables[system.level]
                raise UnstableQueueError(
                    f"the chain is unstable: from the state {system.named(lowest)}, {n} only grows"
                )
        if len(classes) > 1:
            first, second = (system.named(min(states)) for states in classes[:2])
            raise InvalidModelError(
                f"the chain has more than one closed class, so its long run depends on its start: one holds the state "
                f"{first}, and another {second}. Add a move that leaves one, or give a start, as in at(oo, start)"
            )

    @property
    def has_constant_rates(self) -> bool:
        return self.levels is not None and not any(jump.rate.has(self.levels.n) for jump in self.jumps)


@lru_cache(maxsize=16)
def support_of(system: System) -> Support:
    """One for each chain."""
    return Support(system)


def drifts(phases: Sequence[State], jumps: Sequence[Jump]) -> list[tuple[Expr, Expr]]:
    """The mean speeds up and down, in each closed class of phases that has no reset. The level is held fixed."""
    graph: dict[State, list[State]] = {phase: [] for phase in phases}
    for jump in jumps:
        graph[jump.source] += [jump.target] * (jump.target in graph and not jump.resets)
    found = []
    for members in closed_classes(graph):
        own = [jump for jump in jumps if jump.source in members]
        if own and not any(jump.resets or jump.target not in members for jump in own):

            def speeds(field: Field, own: list[Jump] = own, members: set[State] = members) -> tuple[Expr, Expr]:
                share = stationary(sorted(members), [(j.source, j.target, field(j.rate)) for j in own])
                up, down = (
                    total(share[j.source] * field(j.rate) * max(side * j.step, 0) for j in own) for side in (1, -1)
                )
                return field.expr(up / total(share.values())), field.expr(down / total(share.values()))

            found.append(in_field(speeds))
    return found


def returns_if(support: Support) -> Iterator[Expr]:
    """What it takes for the high levels outside the closed class to lead to it for certain."""
    system, n = support.system, support.system.variables[support.system.level]
    phases = [phase for phase in system.phases if phase not in support.phases]
    for up, down in drifts(phases, [jump for jump in support.all_jumps if jump.source in phases]):
        if up == 0:
            continue
        if not is_rational(ratio := tidy(up / down), n):
            raise Unsolvable(f"it may rise for ever outside its closed class, and {text(ratio)} is not rational in {n}")
        parts = sympy.fraction(ratio)
        if sign(sympy.Poly(parts[1], n).LC()) is None:  # the ratio is positive, but both its parts may be negative
            parts = tuple(part / sympy.Poly(parts[1], n).LC() for part in parts)
        rise, fall = (sympy.Poly(part, n) for part in parts)
        highest = n ** max(rise.degree(), fall.degree())
        top, bottom = (part.coeff_monomial(highest) for part in (rise, fall))
        side = sign(top - bottom)
        if side == 1:
            raise UnstableQueueError(
                f"the chain is unstable: it may never reach the state {system.named(support.states[0])}, since for "
                f"large {n} it can rise at rate {text(up)} and fall at rate {text(down)} on average"
            )
        if side == 0 and sign((rise - fall).LC()) not in (0, -1):
            raise Unsolvable("outside its closed class, its rates up are above its rates down, by too little to tell")
        if side is None:
            yield (sympy.Lt if ratio.has(n) else sympy.Le)(top, bottom, evaluate=False)


def stable_if(up: Expr, down: Expr, n: Expr, what: str = "on average") -> tuple[Expr, ...]:
    """The condition up < down, if the symbols leave it open."""
    side = sign(up - down)
    if side in (0, 1):
        raise UnstableQueueError(
            f"the chain is {'unstable' if side else 'null recurrent'}, so there is no stationary state: for large {n}, "
            f"it rises at rate {text(up)} and falls at rate {text(down)} {what}"
        )
    top, bottom = sympy.fraction(tidy(up / down))
    lowest_terms = (top, bottom) if sign(bottom) == 1 else (up, down)  # or both of those may be negative
    return () if side else (sympy.Lt(*lowest_terms, evaluate=False),)
