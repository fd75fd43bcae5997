"""M/G/1 with priority classes."""

from symq.queues.priority.model import PriorityMG1

__all__ = ["PriorityMG1"]
