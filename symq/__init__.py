"""Exact formulas for single-server queues. The names in `__all__` are public; every submodule is private."""

from symq.distributions.compound import Mixture
from symq.distributions.continuous import Gamma, InverseGaussian, LogNormal, Lomax, Pareto, Weibull
from symq.distributions.count import CountDistribution
from symq.distributions.counts import Geometric, Tabulated
from symq.distributions.discrete import Deterministic, Discrete, Empirical, Uniform
from symq.distributions.fitting import fit_moments
from symq.distributions.from_density import from_pdf
from symq.distributions.from_stats import from_sympy
from symq.distributions.from_transform import from_lst
from symq.distributions.general import General
from symq.distributions.phase_type import Coxian, Erlang, Exponential, Hyperexponential, Hypoexponential, PhaseType
from symq.distributions.summary import Summary
from symq.distributions.time import Distribution
from symq.errors import InvalidModelError, LimitError, NoDecayRootError, PrecisionError, SymqError, UnstableQueueError
from symq.proofs.derivation import Derivation, Step
from symq.proofs.latex import latex
from symq.proofs.verdict import Verdict
from symq.proofs.verify import verify
from symq.queues.batch import BatchMG1
from symq.queues.gm1 import GM1
from symq.queues.mg1 import MG1
from symq.queues.mg1b import MG1B
from symq.queues.priority import PriorityMG1
from symq.queues.vacations import MG1Setup, MG1Vacations
from symq.simulation.buffer import SimulatedMG1B
from symq.simulation.estimate import Estimate
from symq.simulation.hits import SimulatedHit
from symq.simulation.laws import SimulatedCount, SimulatedTime
from symq.simulation.level import SimulatedLevel
from symq.simulation.queue import SimulatedMG1
from symq.simulation.ross import EstimatedLevel
from symq.transforms.accuracy import Accuracy, accuracy

__version__ = "0.1.0"

__all__ = [
    "Geometric",
    "Tabulated",
    "PriorityMG1",
    "BatchMG1",
    "MG1Setup",
    "MG1Vacations",
    "GM1",
    "latex",
    "Derivation",
    "Step",
    "Estimate",
    "EstimatedLevel",
    "SimulatedCount",
    "SimulatedHit",
    "SimulatedLevel",
    "SimulatedMG1",
    "SimulatedMG1B",
    "SimulatedTime",
    "Verdict",
    "verify",
    "MG1B",
    "Accuracy",
    "accuracy",
    "from_sympy",
    "from_pdf",
    "Gamma",
    "InverseGaussian",
    "LogNormal",
    "Lomax",
    "Pareto",
    "Weibull",
    "Deterministic",
    "Discrete",
    "Empirical",
    "Uniform",
    "MG1",
    "CountDistribution",
    "Coxian",
    "Distribution",
    "Erlang",
    "Exponential",
    "General",
    "Hyperexponential",
    "Hypoexponential",
    "InvalidModelError",
    "LimitError",
    "Mixture",
    "NoDecayRootError",
    "PhaseType",
    "PrecisionError",
    "Summary",
    "SymqError",
    "UnstableQueueError",
    "fit_moments",
    "from_lst",
]
