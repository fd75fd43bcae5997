"""Independent routes to the variants of M/G/1, in floats. A phase-type time is (initial, generator)."""

import numpy as np
from scipy import integrate, linalg, sparse, stats
from scipy.sparse.linalg import expm_multiply, spsolve


def explore(start, moves):
    """The states that can be reached from `start`, and the generator. A move to None is absorption."""
    states = list(start)
    index, entries = {state: i for i, state in enumerate(states)}, []
    for i, state in enumerate(states):
        for target, rate in moves(state):
            if rate > 0:
                entries.append((rate * -1.0, i, i))
                if target is not None:
                    if target not in index:
                        index[target] = len(states)
                        states.append(target)
                    entries.append((rate * 1.0, i, index[target]))
    rates, rows, columns = zip(*entries, strict=True)
    return states, sparse.csr_matrix((rates, (rows, columns)), shape=(len(states),) * 2)


def stationary(start, moves):
    states, generator = explore([start], moves)
    rest = spsolve(generator[1:, 1:].T.tocsc(), -generator[0, 1:].toarray().ravel())
    return dict(zip(states, np.append(1, rest) / (1 + rest.sum()), strict=True))


def survival(start, moves, t):
    """P(not absorbed by t), from the weighted states in `start`."""
    start = [(state, p) for state, p in start if state is not None]
    states, generator = explore(dict(start), moves)
    alive = dict(zip(states, expm_multiply(generator * t, np.ones(len(states))), strict=True))
    return sum(p * alive[state] for state, p in start)


def within(time, phase):
    """The moves to other phases, and the rate of finishing."""
    row = time[1][phase]
    return [(j, rate) for j, rate in enumerate(row) if j != phase], -sum(row)


class SingleClass:
    """Batches, with a pause that is a vacation or a set-up. A state is (present, what the server does, phase)."""

    def __init__(self, rate, service, sizes=((1, 1),), vacation=None, setup=None, room=250):
        self.rate, self.sizes, self.vacation, self.setup, self.room = rate, sizes, vacation, setup, room
        self.times = {"serve": service, "pause": vacation or setup}
        self.pi = stationary((0, "pause", 0) if vacation else (0, "idle", 0), self.moves)

    def begin(self, n, task, rate):
        return [((n, task, j), rate * p) for j, p in enumerate(self.times[task][0])]

    def work(self, state):
        n, task, phase = state
        if task == "idle":
            return []
        others, done = within(self.times[task], phase)
        found, left = [((n, task, j), rate) for j, rate in others], n - (task == "serve")
        if left or self.vacation:
            return found + self.begin(left, "serve" if left else "pause", done)
        return [*found, ((0, "idle", 0), done)]

    def join(self, state, k, rate):
        n, task, phase = state
        if task == "idle":
            return self.begin(k, "pause" if self.setup else "serve", rate)
        return [((n + k, task, phase), rate)]

    def moves(self, state):
        sizes = [(k, p) for k, p in self.sizes if k and state[0] + k <= self.room]
        return self.work(state) + [move for k, p in sizes for move in self.join(state, k, self.rate * p)]

    def pmf(self, n):
        return sum(p for state, p in self.pi.items() if state[0] == n)

    def sf(self, t, sojourn):
        def cut(moves):
            return [(None if x[0] == 0 or (not sojourn and x[:2] == (1, "serve")) else x, rate) for x, rate in moves]

        mean = sum(k * p for k, p in self.sizes)
        places = [(i, sum(p for k, p in self.sizes if k >= i) / mean) for i in range(1, self.sizes[-1][0] + 1)]
        start = [move for state, p in self.pi.items() for i, w in places for move in self.join(state, i, p * w)]
        return survival(cut(start), lambda state: cut(self.work(state)), t)


class Priorities:
    """A state is (the numbers present, each class's phase or -1, the class in service or -1)."""

    def __init__(self, classes, preemptive, rooms):
        self.classes, self.preemptive, self.rooms = classes, preemptive, rooms
        self.pi = stationary(((0,) * len(classes), (-1,) * len(classes), -1), lambda x: self.moves(x, len(classes)))

    def settle(self, counts, phases, serving, rate):
        if serving < 0 or self.preemptive:
            serving = next((k for k, n in enumerate(counts) if n), -1)
        if serving < 0 or phases[serving] >= 0:
            return [((counts, phases, serving), rate)]
        initial = self.classes[serving][1][0]
        return [((counts, _put(phases, serving, j), serving), rate * p) for j, p in enumerate(initial)]

    def join(self, state, k, rate):
        return self.settle(_put(state[0], k, state[0][k] + 1), *state[1:], rate)

    def moves(self, state, arriving):
        counts, phases, k = state
        found = [
            m for i in range(arriving) if counts[i] < self.rooms[i] for m in self.join(state, i, self.classes[i][0])
        ]
        if k >= 0:
            others, done = within(self.classes[k][1], phases[k])
            found += [((counts, _put(phases, k, j), k), rate) for j, rate in others]
            found += self.settle(_put(counts, k, counts[k] - 1), _put(phases, k, -1), -1, done)
        return found

    def sf(self, k, t, sojourn):
        def cut(moves):
            return [(None if x[0][k] == 0 or (not sojourn and x[0][k] == 1 and x[2] == k) else x, r) for x, r in moves]

        start = [move for state, p in self.pi.items() for move in self.join(state, k, p)]
        return survival(cut(start), lambda state: cut(self.moves(state, k)), t)


def _put(values, i, value):
    return (*values[:i], value, *values[i + 1 :])


def gm1(gap, mu, room=300):
    """P(L = n), P(an arrival finds n) and P(idle period > t), from the chain on (present, phase of arrival)."""

    def moves(state):
        n, phase = state
        others, done = within(gap, phase)
        arrivals = [((min(n + 1, room), j), done * p) for j, p in enumerate(gap[0])]
        return [((n, j), rate) for j, rate in others] + arrivals + [((n - 1, phase), mu)] * (n > 0)

    table = np.zeros((room + 1, len(gap[0])))
    for state, p in stationary((0, 0), moves).items():
        table[state] = p
    found = table @ -np.sum(gap[1], axis=1)
    return (
        table.sum(1),
        found / found.sum(),
        lambda t: (table[1] @ linalg.expm(np.array(gap[1]) * t)).sum() / table[1].sum(),
    )


def takacs_cdf(rate, density_of_sum, t, terms=80, points=None):
    """P(busy period <= t), from the density of the sum of n services."""
    n = np.arange(1, terms)
    density = lambda x: (stats.poisson.pmf(n - 1, rate * x) / n * density_of_sum(n, x)).sum()  # noqa: E731
    return integrate.quad(density, 0, t, epsabs=0, epsrel=1e-11, points=points)[0]


def takacs_atoms(rate, atoms, last, terms=120):
    """P(busy period = x) for x = 0, ..., last, where atoms[i] is P(service = i)."""
    x, power, found = np.arange(last + 1), np.ones(1), 0
    for n in range(1, terms):
        power = np.convolve(np.pad(power, (0, last + 1)), atoms)[: last + 1]
        found = found + stats.poisson.pmf(n - 1, rate * x) / n * power
    return found


def by_size(rate, sizes, weights, discipline):
    """The mean sojourn of each of finitely many sizes, as classes of a priority queue (Cobham)."""
    x, lam = np.asarray(sizes, float), rate * np.asarray(weights, float)
    up_to, square = np.cumsum(lam * x), np.cumsum(lam * x * x)
    below, larger = up_to - lam * x, np.cumsum(lam[::-1])[::-1] - lam
    slowed = 2 * (1 - below) * (1 - up_to)
    idle = 1 - up_to - larger * x
    return {
        "SJF": square[-1] / slowed + x,
        "PSJF": square / slowed + x / (1 - below),
        "SRPT": (square + larger * x * x) / slowed + np.cumsum(np.diff(x, prepend=0) / (1 - below)),
        "FB": (square + larger * x * x) / (2 * idle**2) + x / idle,
    }[discipline]
