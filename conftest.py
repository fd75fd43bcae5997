"""Settings shared by the tests and the doctests: the same examples on every run, no windows, and a quick sample."""

import gc
import os
from collections import Counter

from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("SYMPY_CACHE_SIZE", "50000")  # the tests ask for the same things again and again
gc.set_threshold(50_000, 20, 100)  # the collector would keep walking SymPy's caches

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--every-case", action="store_true", help="run the slow tests, and all cases of the sampled ones")


def pytest_configure(config):
    config.addinivalue_line("markers", "sampled(k): only every k-th case runs, unless --every-case is given")
    config.addinivalue_line("markers", "slow: it runs only with --every-case")


def pytest_collection_modifyitems(config, items):
    seen, kept, left = Counter(), [], []
    for item in items:
        test, sampled = item.nodeid.partition("[")[0], item.get_closest_marker("sampled")
        is_left = item.get_closest_marker("slow") or (sampled and seen[test] % sampled.args[0])
        seen[test] += 1
        (left if is_left and not config.getoption("--every-case") else kept).append(item)
    config.hook.pytest_deselected(items=left)
    items[:] = kept
