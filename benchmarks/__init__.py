"""Speed against a baseline, measured in one run: `python -m benchmarks [NAME ...]`.

A module here is a group if its name does not start with an underscore. It lists its `Case`s in `CASES`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Case:
    """Two ways to one number, and the targets that symq's way must meet.

    Each function returns a number, or a list of them, whose `str` is a decimal. `reference` is not timed; it gives
    more than `digits` digits by a route of its own, and may use mpmath at the precision it finds set.
    """

    name: str
    symq: Callable[[], Any]
    baseline: Callable[[], Any]
    baseline_name: str
    reference: Callable[[], Any]
    digits: int = 30
    ratio: float | None = None  # the most that symq's time over the baseline's may be
    seconds: float | None = None
    megabytes: float | None = None
    repeats: int = 5
