"""Whether a warm start traps the estimate when the scene changes."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.paper.scenarios import FIXED_M, Cell, read, worst_error_m
from benchmarks.paper.tables import table
from benchmarks.paper.trials import Case, Run, locate
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.model import Truth

CHANGES: dict[str, Callable[[Truth], Truth]] = {
    "nothing": lambda t: t,
    "one appears": lambda t: t._replace(
        positions=FIXED_M[:3], powers_dbm=np.append(t.powers_dbm, 28)
    ),
    "one vanishes": lambda t: t._replace(positions=t.positions[:1], powers_dbm=t.powers_dbm[:1]),
    "one jumps": lambda t: t._replace(positions=FIXED_M[[0, 2]]),
    "α falls to 2.5": lambda t: t._replace(alpha=2.5),
}


def after_change(cell: Cell, case: Case, change: str) -> tuple[Truth, Estimate, Estimate]:
    """The truth, the warm estimate and the cold one, in the second window after the change."""
    estimate, truth = locate(cell, case), CHANGES[change](case.truth)
    for _ in range(2):
        case = case._replace(rss_dbm=read(case.sensors_m, truth, case.rng))
        estimate = locate(cell, case, estimate)
    return truth, estimate, locate(cell, case)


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
