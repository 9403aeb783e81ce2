"""Sorts every test into one tier, by its own marker, or else by its fixtures and its file."""

import gc
import itertools
from collections import defaultdict
from fnmatch import fnmatch

import pytest

_TIERS = "exact", "integration", "statistical"
_PROGRAM_FIXTURES = {"processes", "browser"}
# The first that matches holds. All other files are exact.
_FILES = {
    "tests/service/test_frames.py": "exact",
    "tests/service/test_router.py": "exact",
    "tests/service/*": "integration",
    "tests/cli/*": "integration",
    "tests/deploy/*": "integration",
    "tests/*/test_command*.py": "integration",
    "tests/sensor_sim/test_cli.py": "integration",
    "tests/estimator/test_compiling.py": "integration",
    "tests/tracking/test_rough_streams.py": "integration",
    "benchmarks/tests/test_paper.py": "integration",
    "benchmarks/tests/test_bars.py": "statistical",
    **{
        f"tests/estimator/test_{name}.py": "statistical"
        for name in ("accuracy", "antennas", "posterior")
    },
    **{
        f"tests/calibration/test_{name}.py": "statistical"
        for name in ("fit", "links", "locating", "track")
    },
    **{
        f"tests/tracking/test_{name}.py": "statistical"
        for name in (
            *("channels", "counts", "floors", "health", "learning", "packets"),
            *("references", "routes", "settings", "signatures", "tracks"),
        )
    },
}


def _file(item):
    return item.nodeid.partition("::")[0]


def _tier(item):
    if marked := [each.name for each in item.iter_markers() if each.name in _TIERS]:
        return marked[0]
    if _PROGRAM_FIXTURES & set(item.fixturenames):
        return "integration"
    return next((x for pattern, x in _FILES.items() if fnmatch(_file(item), pattern)), "exact")


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    files = defaultdict(list)
    for item in items:
        item.add_marker(_tier(item))
        files[_file(item)].append(item)
    # Files that wait on programs take turns with files that compute, so that no core idles, and
    # the short ones come last, so that the workers end together.
    waiting, computing, short = [], [], []
    for its in files.values():
        if any(_PROGRAM_FIXTURES & set(item.fixturenames) for item in its):
            waiting.append(its)
        else:
            (short if all(_tier(item) == "exact" for item in its) else computing).append(its)
    turns = itertools.chain(*itertools.zip_longest(waiting, computing, fillvalue=[]))
    items[:] = itertools.chain(*turns, *short)


def pytest_collection_finish():
    # Simulations make many small tuples, and the collector would walk all the libraries' objects.
    gc.freeze()
    gc.set_threshold(20_000)
