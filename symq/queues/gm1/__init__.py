"""GI/M/1."""

from symq.queues.gm1.model import GM1

__all__ = ["GM1"]
