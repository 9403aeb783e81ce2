"""Whether a warm start traps the estimate when the scene changes."""

from collections.abc import Iterator

import numpy as np

from benchmarks.paper.tables import table
from testbed.paper.changes import CHANGES, after_change
from testbed.paper.scenarios import Cell, worst_error_m
from testbed.paper.trials import Run


def changes(run: Run) -> Iterator[str]:
    rows, trials = [], run.share(4)
    for shadowing_db, withheld in ((0.01, ()), (4.0, ()), (4.0, ("shadowing_db",))):
        cell = Cell("S3", 2, shadowing_db, withheld=withheld)
        for change in CHANGES:
            outcomes = (after_change(cell, case, change) for case in run.cases(cell, trials))
            errors_m = np.array(
                [[worst_error_m(e.positions, truth) for e in both] for truth, *both in outcomes]
            )
            right = ", ".join(f"{each:.3f}" for each in np.isfinite(errors_m).mean(axis=0))
            medians = ", ".join(f"{each:.3g}" for each in np.median(errors_m, axis=0))
            rows.append(
                [f"{shadowing_db:g}{', not given' if withheld else ''}", change, right, medians]
            )
    header = ["σ, dB", "change", "count right: warm, cold", "median error, m: warm, cold"]
    yield table(f"Two windows after a change, S3, N = 2, {trials} trials a row", header, rows)
