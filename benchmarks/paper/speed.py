"""Times on one core, in CPU time of this thread, beside the baseline's in the same run."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from time import thread_time
from typing import Any

import numpy as np

from benchmarks.paper.tables import share, table
from testbed.paper.baseline import Fit, LeastSquares
from testbed.paper.scenarios import Cell, read, worst_error_m
from testbed.paper.trials import Case, Run, locate

CELLS = [Cell("S3", count, shadowing_db) for shadowing_db in (0.01, 4.0) for count in (2, 3)]
MOST_STARTS = 16
WINDOWS = 10


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the milliseconds that it took."""
    before = thread_time()
    return function(*arguments), 1000 * (thread_time() - before)


def _succeeded(cell: Cell, case: Case, positions_m: Any) -> bool:
    """The count is right and, where the readings allow it, every place within 10 m."""
    return worst_error_m(positions_m, case.truth) < (10 if cell.shadowing_db < 0.1 else np.inf)


def _baseline(cell: Cell, cases: list[Case], wanted: float) -> tuple[int, float, float]:
    """Doubles the starts for each N until it succeeds as often: starts, success and mean time."""
    penalty = 14 if cell.shadowing_db < 0.1 else 7  # on χ², for each transmitter
    fits: list[list[Fit]] = [[] for _ in cases]
    tried, spent_ms, success = 0, 0.0, -1.0
    while success < wanted and tried < MOST_STARTS:
        more = max(tried, 1)
        for case, found in zip(cases, fits, strict=True):
            for count in [*range(1, cell.most + 1)] * more:
                fit, took_ms = timed(LeastSquares(cell, case).fit_at_random, count, case.rng)
                found.append(fit)
                spent_ms += took_ms
        tried += more
        best = (
            min(found, key=lambda f: f.chi_square + penalty * len(f.positions_m)) for found in fits
        )
        success = float(
            np.mean([_succeeded(cell, c, f.positions_m) for c, f in zip(cases, best, strict=True)])
        )
    return tried, success, spent_ms / len(cases)


def _success_and_ms(cell: Cell, cases: list[Case]) -> tuple[float, float]:
    results = [(case, *timed(locate, cell, case)) for case in cases]
    success = np.mean([_succeeded(cell, case, estimate.positions) for case, estimate, _ in results])
    return float(success), float(np.mean([took_ms for _, _, took_ms in results]))


def cold(run: Run) -> Iterator[str]:
    rows, trials = [], run.share(25)
    for cell in CELLS:
        cases = list(run.cases(cell, trials))
        success, auto_ms = _success_and_ms(cell, cases * 5)
        grid_success, grid_ms = _success_and_ms(replace(cell, method="grid"), cases)
        tried, scipy_success, scipy_ms = _baseline(cell, cases, success)
        rows.append(
            [
                *(f"{cell.shadowing_db:g}", cell.count, f"{auto_ms:.2f} ({success:.2f})"),
                *(f"{scipy_ms:.0f} ({scipy_success:.2f})", tried, f"{scipy_ms / auto_ms:.0f}"),
                *(f"{grid_ms:.0f} ({grid_success:.2f})", f"{grid_ms / auto_ms:.0f}"),
            ]
        )
    header = [
        "σ, dB",
        "N",
        "`auto`",
        "scipy",
        "its starts for each N",
        "÷ `auto`",
        "`grid`",
        "÷ `auto`",
    ]
    yield table(f"Cold, S3, {trials} trials: mean ms (success)", header, rows)


def warm(run: Run) -> Iterator[str]:
    rows = []
    for cell in CELLS:
        ours_ms, scipy_ms = [], []
        for case in run.cases(cell, run.share(20)):
            windows = [
                case._replace(rss_dbm=read(case.sensors_m, case.truth, case.rng))
                for _ in range(WINDOWS)
            ]
            estimates = [locate(cell, case)]
            for window in windows:
                estimate, took_ms = timed(locate, cell, window, estimates[-1])
                estimates.append(estimate)
                ours_ms.append(took_ms)
            for window, previous in zip(windows, estimates, strict=False):
                scipy_ms.append(timed(LeastSquares(cell, window).fit_from, previous)[1])
        row: list[object] = [f"{cell.shadowing_db:g}", cell.count]
        for average in (np.median, np.mean):
            ours, theirs = average(ours_ms), average(scipy_ms)
            row += [f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}"]
        rows.append(row)
    header = [
        "σ, dB",
        "N",
        "median: `locate`",
        "scipy",
        "ratio",
        "mean: `locate`",
        "scipy",
        "ratio",
    ]
    yield table("Warm, S3, a steady scene with new shadowing in each window: ms", header, rows)


def growth(run: Run) -> Iterator[str]:
    rows = []
    for sensors in (20, 200, 2000):
        row: list[object] = [sensors]
        for shadowing_db in (0.01, 4.0):
            cell = Cell("S3", 3, shadowing_db, sensors)
            row.append(f"{_success_and_ms(cell, list(run.cases(cell, run.share(25))))[1]:.1f}")
        rows.append(row)
    yield table("Growth with K, cold, S3, N = 3: mean ms", ["K", "σ = 0.01 dB", "σ = 4 dB"], rows)

    rows, trials = [], run.share(20)
    for count in (2, 4, 6, 8, 10):
        row = [count]
        for shadowing_db in (0.01, 4.0):
            cell = Cell("S3", count, shadowing_db, 200, random=True, most=12)
            results = [timed(locate, cell, case) for case in run.cases(cell, trials)]
            row.append(share(estimate.count == count for estimate, _ in results))
            row.append(f"{np.mean([took_ms for _, took_ms in results]):.0f}")
        rows.append(row)
    header = ["N", "σ = 0.01 dB: count right", "mean ms", "σ = 4 dB: count right", "mean ms"]
    yield table(
        f"Growth with N, K = 200, random transmitters, N in 1 to 12, {trials} trials", header, rows
    )


_START = """
import time
from fusiond.estimator.api import warm_up
warm_up(grid={grid})
peak_kb = next(line for line in open("/proc/self/status") if line.startswith("VmHWM")).split()[1]
print(f"{{time.process_time():.1f}} {{int(peak_kb) / 1024:.0f}}")
"""


def start(run: Run) -> Iterator[str]:
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for name, grid in (
            ("the first, which compiles", False),
            ("a later one", False),
            ("with `grid`", True),
        ):
            command = [sys.executable, "-c", _START.format(grid=grid)]
            output = subprocess.check_output(
                command, env=os.environ | {"NUMBA_CACHE_DIR": cache}, text=True
            )
            rows.append([name, *output.split()])
    yield table(
        "From a new process to the first estimate", ["start", "CPU s", "peak resident MB"], rows
    )
