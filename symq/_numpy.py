"""NumPy, imported when it is first used: it would add a third to the time of `import symq`."""

import importlib
from typing import TYPE_CHECKING


class _OnFirstUse:
    def __getattr__(self, name: str) -> object:
        found = getattr(importlib.import_module("numpy"), name)
        setattr(self, name, found)
        return found


if TYPE_CHECKING:
    import numpy
else:
    numpy = _OnFirstUse()

__all__ = ["numpy"]
