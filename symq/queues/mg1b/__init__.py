"""M/G/1 with a finite buffer."""

from symq.queues.mg1b.model import MG1B

__all__ = ["MG1B"]
