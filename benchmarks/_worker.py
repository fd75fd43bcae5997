"""Times one side of one case in this fresh process: `python -m benchmarks._worker GROUP CASE SIDE`.

Standard input lists modules to import first, since SymPy imports many of its own on first use.
"""

import contextlib
import importlib
import json
import resource
import sys
import time


def main(group: str, name: str, side: str) -> None:
    case = next(c for c in importlib.import_module(f"benchmarks.{group}").CASES if c.name == name)
    for module in json.load(sys.stdin):
        with contextlib.suppress(ImportError):
            importlib.import_module(module)
    loaded, work = set(sys.modules), getattr(case, side)
    start = time.perf_counter()
    found = work()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    report = {
        "seconds": seconds,
        "megabytes": peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024),
        "values": [str(x) for x in (found if isinstance(found, list) else [found])],
        "imported": [module for module in sys.modules if module not in loaded],
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main(*sys.argv[1:])
