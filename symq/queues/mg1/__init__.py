"""M/G/1, with its residual service, busy period and orders of service."""

from symq.queues.mg1.model import MG1

__all__ = ["MG1"]
