"""M/G/1 with arrivals in batches."""

from symq.queues.batch_arrivals.model import BatchMG1

__all__ = ["BatchMG1"]
