"""Service times, each with a description that the chains in chain_routes.py can use."""

import symq
from tests.queues.chain_routes import Service, mp

DATA = [f"{(37 * i) % 101 + i}/100" for i in range(30)]

FAMILIES = {
    "erlang": (symq.Erlang(2, 3), Service(density=lambda x: 9 * x * mp.exp(-3 * x))),
    "deterministic": (symq.Deterministic(0.875), Service((("7/8", 1),))),
    "atom at 0": (symq.Discrete([0, 0.75, 2], [0.25, 0.5, 0.25]), Service(((0, "1/4"), ("3/4", "1/2"), (2, "1/4")))),
    "empirical": (symq.Empirical([int(x[:-4]) / 100 for x in DATA]), Service(tuple((x, "1/30") for x in DATA))),
    "uniform": (symq.Uniform(0.25, 1.25), Service(density=lambda x: 1, span=(0.25, 1.25))),
    "mixture": (
        symq.Mixture([0.25, 0.25, 0.5], [symq.Deterministic(0), symq.Deterministic(1), symq.Exponential(1)]),
        Service(((0, "1/4"), (1, "1/4")), lambda x: mp.exp(-x) / 2),
    ),
    "gamma": (symq.Gamma(1.5, 2), Service(density=lambda x: 4 * mp.sqrt(2 * x / mp.pi) * mp.exp(-2 * x))),
    "pareto": (symq.Pareto(3, 0.5), Service(density=lambda x: 3 / x**4 / 8, span=(0.5, 4, mp.inf))),
    "weibull": (symq.Weibull(2, 1), Service(density=lambda x: 2 * x * mp.exp(-x * x), span=(0, 2, 8))),
}

# Erlang(2, 3) in phases.
INITIAL, GENERATOR = [1, 0], [[-3, 3], [0, -3]]
