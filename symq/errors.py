"""The errors symq raises. Each names the parameter, its value and what would work."""


class SymqError(Exception):
    """Base class of every error symq raises."""


class InvalidModelError(SymqError, ValueError):
    """An argument describes no distribution or queue, or the question has no meaning for it."""


class UnstableQueueError(SymqError):
    """A stationary quantity was asked of a queue whose load is 1 or more."""


class NoDecayRootError(SymqError):
    """V(K) = K has no root other than 1."""


class PrecisionError(SymqError):
    """The requested digits could be neither proved nor confirmed.

    `digits` is how many can be had instead, where that is known.
    """

    digits: int | None = None


class LimitError(SymqError):
    """The input is past one of symq's stated limits."""


class UnsupportedOperationError(SymqError):
    """A SymPy operation, such as a limit, was asked of an answer that has no sure rule for it."""
