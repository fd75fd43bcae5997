"""M/G/1 with vacations or set-up times."""

from symq.queues.vacations.model import MG1Setup, MG1Vacations

__all__ = ["MG1Setup", "MG1Vacations"]
