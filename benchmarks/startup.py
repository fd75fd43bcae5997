"""`import symq` against `import sympy`. This module must import neither."""

from functools import partial
from importlib import import_module

from benchmarks import Case

SIDES = partial(import_module, "symq"), partial(import_module, "sympy")
CASES = [Case("import", *SIDES, "`import sympy`", None, ratio=1.5, repeats=21, times_imports=True)]
