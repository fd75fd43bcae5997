"""Exact formulas for single-server queues. The names in `__all__` are public; every submodule is private."""

import importlib
from typing import TYPE_CHECKING, Any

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
from symq.queues.batch import BatchMG1
from symq.queues.gm1 import GM1
from symq.queues.mg1 import MG1
from symq.queues.mg1b import MG1B
from symq.queues.priority import PriorityMG1
from symq.queues.vacations import MG1Setup, MG1Vacations
from symq.transforms.accuracy import Accuracy, accuracy

if TYPE_CHECKING:
    from symq.proofs.derivation import Derivation, Step
    from symq.proofs.latex import latex
    from symq.proofs.verdict import Verdict
    from symq.proofs.verify import verify
    from symq.simulation.buffer import SimulatedMG1B
    from symq.simulation.estimate import Estimate
    from symq.simulation.hits import SimulatedHit
    from symq.simulation.laws import SimulatedCount, SimulatedTime
    from symq.simulation.level import SimulatedLevel
    from symq.simulation.queue import SimulatedMG1
    from symq.simulation.ross import EstimatedLevel

__version__ = "0.1.0"

# Loaded when first asked for, which keeps `import symq` quick.
_LATER = {
    "Derivation": "proofs.derivation",
    "Step": "proofs.derivation",
    "latex": "proofs.latex",
    "Verdict": "proofs.verdict",
    "verify": "proofs.verify",
    "SimulatedMG1B": "simulation.buffer",
    "Estimate": "simulation.estimate",
    "SimulatedHit": "simulation.hits",
    "SimulatedCount": "simulation.laws",
    "SimulatedTime": "simulation.laws",
    "SimulatedLevel": "simulation.level",
    "SimulatedMG1": "simulation.queue",
    "EstimatedLevel": "simulation.ross",
}

__all__ = [
    "Accuracy",
    "BatchMG1",
    "CountDistribution",
    "Coxian",
    "Derivation",
    "Deterministic",
    "Discrete",
    "Distribution",
    "Empirical",
    "Erlang",
    "Estimate",
    "EstimatedLevel",
    "Exponential",
    "GM1",
    "Gamma",
    "General",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "InvalidModelError",
    "InverseGaussian",
    "LimitError",
    "LogNormal",
    "Lomax",
    "MG1",
    "MG1B",
    "MG1Setup",
    "MG1Vacations",
    "Mixture",
    "NoDecayRootError",
    "Pareto",
    "PhaseType",
    "PrecisionError",
    "PriorityMG1",
    "SimulatedCount",
    "SimulatedHit",
    "SimulatedLevel",
    "SimulatedMG1",
    "SimulatedMG1B",
    "SimulatedTime",
    "Step",
    "Summary",
    "SymqError",
    "Tabulated",
    "Uniform",
    "UnstableQueueError",
    "Verdict",
    "Weibull",
    "accuracy",
    "fit_moments",
    "from_lst",
    "from_pdf",
    "from_sympy",
    "latex",
    "verify",
]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _LATER:
            raise AttributeError(f"module 'symq' has no attribute {name!r}")
        return getattr(importlib.import_module(f"symq.{_LATER[name]}"), name)
