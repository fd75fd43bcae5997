"""Runs the cases, each side in fresh processes, and exits with 1 if one misses its target."""

import argparse
import importlib
import json
import pkgutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import mpmath

from benchmarks import Case

HERE = Path(__file__).parent


def measure(group: str, case: Case, side: str, preload: list[str]) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks._worker", group, case.name, side]
    done = subprocess.run(
        command, input=json.dumps(preload), stdout=subprocess.PIPE, text=True, cwd=HERE.parent, check=True
    )
    return json.loads(done.stdout.splitlines()[-1])


def fastest(group: str, case: Case, side: str) -> dict[str, Any]:
    """The best of `case.repeats` cold runs. A first run that had to import something is made again."""
    first = measure(group, case, side, [])
    runs = [] if first["imported"] else [first]
    runs += [measure(group, case, side, first["imported"]) for _ in range(case.repeats - len(runs))]
    return min(runs, key=lambda run: run["seconds"])


def correct_digits(values: list[str], expected: list[Any], most: int) -> int:
    """The significant digits of the worst value, allowing for the rounding of the last."""
    error = max(abs(mpmath.mpf(x) - e) / (abs(e) or 1) for x, e in zip(values, expected, strict=True))
    if not mpmath.isfinite(error):
        return 0
    return most if error == 0 else max(0, min(most, int(mpmath.floor(-mpmath.log10(error / 5)))))


def run(group: str, case: Case) -> bool:
    ours, theirs = fastest(group, case, "symq"), fastest(group, case, "baseline")
    print(f"{group}/{case.name}")
    with mpmath.workdps(case.digits + 30):
        expected = case.reference()
        expected = expected if isinstance(expected, list) else [expected]
        for label, found in (("symq", ours), (case.baseline_name, theirs)):
            found["digits"] = correct_digits(found["values"], expected, case.digits)
            print(f"  {label:<34}{found['seconds']:9.4f} s {found['digits']:4} digits {found['megabytes']:6.0f} MB")
    ratio = ours["seconds"] / theirs["seconds"]
    limits = [
        ("ratio <= {:g}", ratio, case.ratio),
        ("<= {:g} s", ours["seconds"], case.seconds),
        ("<= {:g} MB", ours["megabytes"], case.megabytes),
    ]
    targets = {text.format(limit): found <= limit for text, found, limit in limits if limit is not None}
    targets[f"{case.digits} digits"] = ours["digits"] >= case.digits
    met = all(targets.values())
    print(f"  ratio {ratio:.3g}; target {', '.join(targets)}: {'met' if met else 'MISSED'}", flush=True)
    return met


def main() -> int:
    groups = [module.name for module in pkgutil.iter_modules([str(HERE)]) if not module.name.startswith("_")]
    cases = [(group, case) for group in groups for case in importlib.import_module(f"benchmarks.{group}").CASES]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="a group, a case or group/case; by default, all")
    names = set(parser.parse_args().names)
    known = [{group, case.name, f"{group}/{case.name}"} for group, case in cases]
    if unknown := names.difference(*known):
        parser.error(f"no benchmark is called {min(unknown)}; there are {', '.join(f'{g}/{c.name}' for g, c in cases)}")
    results = [run(*pair) for pair, aliases in zip(cases, known, strict=True) if not names or names & aliases]
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
