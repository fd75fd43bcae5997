"""The levels of a chain whose rates are constant from some level on.

Summed into generating functions, the balance equations have the matrix A(x), the sum over the steps d of A_d x**(u-d),
where u is the longest step up. The probabilities decay like powers of the zeros of its determinant in the open unit
disc. So they obey a recursion p(n) = p(n-1) R_1 + ... + p(n-u) R_u, as do the sums of the residues of x**k / A(x) at
those zeros, which is how the R_i are found. Multiple zeros need no care.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import sympy
from flint import acb, acb_poly, arb, arb_mat, fmpq, fmpq_poly
from sympy import Expr
from sympy.core.symbol import Str

from symq.algebra.field import Element, Field, Polynomial, in_field, total
from symq.algebra.polynomial_roots import coefficients, roots_of
from symq.algebra.signs import sign
from symq.algebra.variables import R, Z, put
from symq.chains.classes import Support
from symq.chains.solvers.arithmetic import Balls, Exact, TooLong
from symq.chains.solvers.elimination import Matrix, Number, identity, solved, times
from symq.chains.system import State
from symq.numerics import provenance
from symq.numerics.balls import Values
from symq.numerics.precision import Ball, precision, working
from symq.proofs.counterexamples.sample_points import Point
from symq.transforms.solved import DISC, Solved

_MOST_WITH_ROOTS, _MOST_STEPS = 4, 2_000


class Kernel:
    """A(x): the factors of its determinant, and the coefficients of that and of its adjugate, lowest first."""

    def __init__(self, support: Support) -> None:
        self.size, self.up = len(support.phases), max(j.step for j in support.jumps if not j.resets)
        place = {phase: i for i, phase in enumerate(support.phases)}

        def work(field: Field) -> None:
            x, entries = field.generator(R), [[fmpq(0)] * self.size for _ in place]
            for jump in support.jumps:
                i, rate = place[jump.source], field(jump.rate)
                entries[i][i] -= rate * x**self.up
                if not jump.resets and jump.target in place:
                    entries[i][place[jump.target]] += rate * x ** (self.up - jump.step)
            common = field.one
            for bottom in (field.parts(entry)[1] for row in entries for entry in row):
                common *= bottom / common.gcd(bottom)
            rows = [[field.parts(entry * field.element(common))[0] for entry in row] for row in entries]
            self.field, is_plain = field, len(field.generators) == 1
            listed = (lambda p: p.coeffs()) if is_plain else field.coefficients
            if is_plain:
                rows = [[fmpq_poly(field.coefficients(p)) for p in row] for row in rows]
            determinant, adjugate = _adjugate(rows)
            self.determinant, self.adjugate = listed(determinant), [[listed(p) for p in row] for row in adjugate]
            factors = ((listed(factor), int(k)) for factor, k in determinant.factor()[1])
            self.factors = [
                (sympy.Add(*(field.expr(c) * R**i for i, c in enumerate(f))), k) for f, k in factors if f[1:]
            ]

        in_field(work)

    def inside(self, point: Point) -> list[tuple[list[Ball], list[Ball]]] | None:
        """For each factor, its zeros in the open disc and all its zeros. The others lie no nearer than the circle."""
        found = [roots_of(put(factor, point), R, precision()) for factor, _ in self.factors]
        if any(roots is None for roots in found):
            return None
        zeros = [([z for z in roots if abs(z) < 1], roots) for roots in found if roots is not None]
        count = sum(len(own) * k for (own, _), (_, k) in zip(zeros, self.factors, strict=True))
        return zeros if count == self.size * self.up else None


@lru_cache(maxsize=8)
def kernel_of(support: Support) -> Kernel:
    """One for each chain."""
    return Kernel(support)


def _adjugate(rows: list[list[Polynomial]]) -> tuple[Polynomial, list[list[Polynomial]]]:
    """The determinant and the adjugate, by Bareiss's elimination. No principal minor of A is 0."""
    size, zero = len(rows), 0 * rows[0][0]
    rows, last = [[*row, *(zero + int(i == j) for j in range(size))] for i, row in enumerate(rows)], zero + 1
    for k in range(size):
        pivot = rows[k]
        for i, row in enumerate(rows):
            if i != k:
                rows[i] = [
                    (pivot[k] * a - row[k] * b) / last if j > k and (a or b) else zero
                    for j, (a, b) in enumerate(zip(row, pivot, strict=True))
                ]
        last = pivot[k]
    return last, [row[size:] for row in rows]


def _exact_factor(kernel: Kernel, numbers: Exact, point: Point, with_names: bool) -> list[Number]:
    """The monic polynomial of the zeros in the disc. They lie as at `point`, since none can cross the circle."""
    for bits in (128, 1024, 8192):
        with working(bits):
            if (zeros := kernel.inside(point)) is not None:
                break
    else:
        raise TooLong
    field, product = numbers.field, fmpq(1)
    for (factor, k), (own, roots) in zip(kernel.factors, zeros, strict=True):
        c, x = coefficients(factor, R), field.generator(Z)
        if len(own) == len(roots):
            product *= (field(put(factor, {R: Z})) / field(c[-1])) ** k
        elif own and (len(own) > 1 or kernel.size * kernel.up > _MOST_WITH_ROOTS or not (with_names or len(c) == 3)):
            raise TooLong
        elif own and len(c) == 3:  # the roots differ in size, so the middle coefficient keeps its sign
            side = 1 if sign(put(c[1], point)) == -1 else -1
            product *= (x - numbers.adjoin_quadratic(side * c[2], -side * c[1], side * c[0])) ** k
        elif own:
            name = Str(f"r_{len(numbers.roots) + 1}" if numbers.roots else "r")
            product *= (x - numbers.adjoin(Solved(sympy.Tuple(factor, R, -1), R, DISC, 1, name), factor)) ** k
    top, bottom = field.parts(product)
    return [numbers.settle(c / field.element(bottom)) for c in field.coefficients(top, field.generators.index(Z))]


def recursion(support: Support, numbers: Balls, point: Point, with_names: bool) -> list[Matrix] | None:
    """R_1, ..., R_u; None if the working precision is too low."""
    kernel = kernel_of(support)
    if isinstance(numbers, Exact):
        inner = _exact_factor(kernel, numbers, point, with_names)
    elif (zeros := kernel.inside({})) is None:
        return None
    else:
        provenance.note("certified roots", proved=True)
        inside = [acb(z) for (own, _), (_, k) in zip(zeros, kernel.factors, strict=True) for z in own * k]
        inner = [c.real for c in acb_poly.from_roots(inside).coeffs()]
    m, u, settle = kernel.size, kernel.up, numbers.settle
    if m == 1:
        return [[[-inner[u - i]]] for i in range(1, u + 1)]

    def lifted(polynomial: Sequence[Element]) -> list[Number]:
        return [
            c
            if isinstance(c, fmpq) and numbers.is_exact
            else numbers.number(kernel.field.expr(c))
            if not isinstance(c, fmpq)
            else arb(c)
            for c in polynomial
        ]

    adjugate = [[lifted(p) for p in row] for row in kernel.adjugate]
    sums = _residue_sums(
        lifted(kernel.determinant),
        inner,
        len(kernel.determinant) + max(len(p) for row in adjugate for p in row) + 2 * u,
        numbers,
    )
    moments = [
        [[settle(total(c * sums[k + i] for i, c in enumerate(p))) for p in row] for row in adjugate]
        for k in range(2 * u)
    ]
    hankel = [[x for i in range(1, u + 1) for x in moments[k + u - i][a]] for k in range(u) for a in range(m)]
    stacked = solved(hankel, [moments[k + u][a] for k in range(u) for a in range(m)], settle)
    return [stacked[i * m : (i + 1) * m] for i in range(u)]


def _residue_sums(determinant: list[Number], inner: list[Number], count: int, numbers: Balls) -> list[Number]:
    """For each k, the sum of the residues of x**k / `determinant` at the zeros of its factor `inner`."""
    degree, settle, rest, outer = len(inner) - 1, numbers.settle, list(determinant), list[Number]()
    while len(rest) > degree:
        outer.insert(0, lead := rest.pop())
        rest[-degree:] = [settle(a - lead * b) for a, b in zip(rest[-degree:], inner, strict=False)]
    powers = identity(degree)  # x**k modulo `inner`
    while len(powers) < max(count, degree + len(outer)):
        last = powers[-1]
        powers.append([settle(a - last[-1] * b) for a, b in zip([0, *last[:-1]], inner, strict=False)])
    equations = [times(outer, powers[k : k + len(outer)]) for k in range(degree)]
    first = solved([[settle(x) for x in row] for row in equations], [row[-1:] for row in identity(degree)], settle)
    return [settle(times(row, first)[0]) for row in powers]


def _times_power(row: arb_mat, matrix: arb_mat, power: int) -> arb_mat:
    """FLINT's own power takes no exponent beyond a machine word."""
    for bit in reversed(f"{power:b}"):
        row, matrix = row * matrix if bit == "1" else row, matrix * matrix
    return row


class Repeating:
    """The probabilities from the level `start` on, as they follow from those below it."""

    def __init__(self, support: Support, numbers: Balls, matrices: list[Matrix]) -> None:
        assert support.levels is not None
        self.support, self.numbers, self.matrices = support, numbers, matrices
        self.start, self.place = support.levels.settled, {phase: i for i, phase in enumerate(support.phases)}
        self.rows: list[list[Number]] = []  # of the levels from start - u on
        self._inverses: dict[Expr, Matrix] = {}
        self._series: dict[tuple[int, Expr], Matrix] = {}

    def detours(self, head: set[State]) -> Iterator[tuple[State, State, Number]]:
        """The rates at which one state below `start` leads to another by way of the levels above."""
        support, u, m = self.support, len(self.matrices), len(self.place)
        system, depth = support.system, max([0, *(-j.step for j in support.jumps if not j.resets)])
        for k, phase in ((k, phase) for k in range(u) for phase in self.place):
            if (source := system.at_level(phase, self.start - u + k)) in head:
                rows = [[fmpq(int((i, j) == (k, self.place[phase]))) for j in range(m)] for i in range(u)]
                whole = self._expanded(rows, sympy.S.One, fmpq(1), 1)[0] if any(j.resets for j in support.jumps) else []
                for _ in range(depth):
                    rows.append(self._next(rows))
                for jump in support.jumps:
                    rate, i = self.numbers.number(jump.rate), self.place[jump.source]
                    if jump.resets:
                        yield source, system.at_level(jump.target, jump.step), whole[i] * rate
                    for above in range(0 if jump.resets else -jump.step):
                        yield (
                            source,
                            system.at_level(jump.target, self.start + above + jump.step),
                            rows[u + above][i] * rate,
                        )

    def attach(self, head: dict[State, Number]) -> None:
        """Take the probabilities below `start`."""
        levels, at_level = range(self.start - len(self.matrices), self.start), self.support.system.at_level
        self.rows = [[head.get(at_level(phase, n), fmpq(0)) for phase in self.place] for n in levels]

    def _next(self, rows: Matrix) -> list[Number]:
        parts = [times(rows[-i], matrix) for i, matrix in enumerate(self.matrices, 1)]
        return [self.numbers.settle(total(column)) for column in zip(*parts, strict=True)]

    def _below(self, level: int) -> Matrix:
        """The rows of the u levels below this one."""
        u, m, steps = len(self.matrices), len(self.place), level - self.start
        if steps > len(self.rows) + 200 and not self.numbers.is_exact:
            shift = arb_mat(
                [
                    [int(i == j + m) for j in range(m * (u - 1))] + row
                    for i, row in enumerate(row for r in reversed(self.matrices) for row in r)
                ]
            )
            flat = _times_power(arb_mat([[x for row in self.rows[:u] for x in row]]), shift, steps).entries()
            return [flat[i * m : (i + 1) * m] for i in range(u)]
        if steps > _MOST_STEPS and self.numbers.is_exact:
            raise TooLong
        while len(self.rows) < u + steps:
            self.rows.append(self._next(self.rows))
            self.numbers.require_short(self.rows[-1][-1])
        return self.rows[steps : steps + u]

    def _expanded(self, below: Matrix, key: Expr | None, c: Number, count: int) -> Matrix:
        """The first Taylor coefficients at c of the generating function of the levels that follow `below`."""
        u, m, settle, matrices = len(self.matrices), len(self.place), self.numbers.settle, self.matrices

        def shifted(k: int, terms: Sequence[Number], lowest: int) -> Number:
            return total(x * math.comb(i, k) * c ** (i - k) for i, x in enumerate(terms, lowest) if i >= k)

        def slope(k: int) -> Matrix:
            return [[shifted(k, [r[a][b] for r in matrices], 1) for b in range(m)] for a in range(m)]

        if key is None or key not in self._inverses:
            gap = [[settle(int(a == b) - x) for b, x in enumerate(row)] for a, row in enumerate(slope(0))]
            self._inverses[key] = solved(gap, identity(m), settle)
        fed = [[times(below[k - i], matrices[i - 1]) for i in range(k + 1, u + 1)] for k in range(u)]
        starts = [[total(column) for column in zip(*parts, strict=True)] for parts in fed]
        found: Matrix = []
        for k in range(count):
            parts = [times(found[k - i], slope(i)) for i in range(1, min(k, u) + 1)]
            row = [shifted(k, [s[b] for s in starts], 0) + total(p[b] for p in parts) for b in range(m)]
            found.append([settle(x) for x in times(row, self._inverses[key])])
        return found

    def series(self, phase: State, level: int, base: Expr, count: int, values: Values) -> list[Number]:
        """For i below `count`, the sum over k of binomial(k, i) base**(k - i) p(level + k, phase)."""
        key = None if values.keys() & base.free_symbols else base
        if key is None or len(self._series.get((level, key), ())) < count:
            c = fmpq(1) if base == 1 else self.numbers.number(base, values)
            self._series[level, key] = self._expanded(self._below(level), key, c, count)
        return [row[self.place[phase]] for row in self._series[level, key][:count]]

    def term(self, phase: State, level: int) -> Number:
        """p(level, phase)."""
        return self._below(level + 1)[-1][self.place[phase]]
