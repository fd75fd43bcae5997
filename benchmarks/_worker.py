"""Times one side of one case in this fresh process: `python -m benchmarks._worker GROUP CASE SIDE`.

SIDE is `symq`, `baseline` or a size. Standard input lists modules to import first, since SymPy and the peers import
many of their own on first use.
"""

import contextlib
import importlib
import json
import os
import resource
import signal
import sys
import time
from functools import partial


def megabytes() -> float:
    """The peak of this process. On Linux `ru_maxrss` would count that of its parent too."""
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(group: str, name: str, side: str) -> None:
    case = next(c for c in importlib.import_module(f"benchmarks.{group}").CASES if c.name == name)
    for module in json.load(sys.stdin):
        with contextlib.suppress(ImportError):
            importlib.import_module(module)
    work = partial(case.work, int(side)) if side.isdigit() else getattr(case, side)
    loaded = set(sys.modules)

    def report(**found: object) -> None:
        imported = [module for module in sys.modules if module not in loaded]
        print("\n" + json.dumps({"megabytes": megabytes(), "imported": imported, **found}), flush=True)

    def stop(*_: object) -> None:
        report(seconds=case.cap, stopped=True, imported=[])
        os._exit(0)

    if side == "baseline" and case.cap:
        signal.signal(signal.SIGPROF, stop)
        signal.setitimer(signal.ITIMER_PROF, case.cap)
    start = time.thread_time()
    try:
        found = work()
    except Exception as error:
        report(error=f"{type(error).__name__}: {error}".splitlines()[0][:80])
        return
    seconds = time.thread_time() - start
    signal.setitimer(signal.ITIMER_PROF, 0)
    report(seconds=seconds, values=[str(x) for x in (found if isinstance(found, list) else [found])])


if __name__ == "__main__":
    main(*sys.argv[1:])
