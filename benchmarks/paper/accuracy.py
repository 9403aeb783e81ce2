"""The tables of counts, errors, ellipses and stated probabilities."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.paper.tables import median_ratio, share, table
from testbed.paper.baseline import LeastSquares
from testbed.paper.scenarios import Cell, inside_ellipses, worst_error_m
from testbed.paper.trials import Run

COUNTS = (1, 2, 3, 4)
PLACINGS = {"fixed": False, "random": True}
NO_SHADOWING, NO_RANGES = ("shadowing_db",), ("power_dbm", "bounds")
# Count right in the paper, for N = 1, 2, ...
PAPER = {
    ("S2", 0.0): (1, 1, 0.6688),
    ("S2", 0.01): (1, 0.9996, 0.258),
    ("S3", 0.0): (0.998, 0.892),
    ("S3", 0.01): (0.986, 0.87),
}
COUNT_ROWS = [
    *((scenario, shadowing_db, ()) for scenario, shadowing_db in PAPER),
    ("S3", 1.0, ()),
    ("S3", 4.0, ()),
    ("S3", 4.0, NO_SHADOWING),
    ("S3", 4.0, NO_RANGES),
    ("S3", 4.0, NO_RANGES + NO_SHADOWING),
]


def count_right(run: Run, cell: Cell) -> str:
    return share(trial.count_is_right for trial in run.solved(cell))


def error_above(run: Run, cell: Cell, limit_m: float) -> str:
    return share(trial.error_m > limit_m for trial in run.solved(cell))


def counts(run: Run) -> Iterator[str]:
    for placing, random in PLACINGS.items():
        rows = []
        for scenario, shadowing_db, withheld in COUNT_ROWS:
            cells = (
                Cell(scenario, n, shadowing_db, random=random, withheld=withheld) for n in COUNTS
            )
            not_given = ", ".join(f"`{name}`" for name in withheld)
            paper = "" if random else ", ".join(map(str, PAPER.get((scenario, shadowing_db), ())))
            rows.append(
                [
                    scenario,
                    f"{shadowing_db:g}",
                    not_given,
                    *(count_right(run, cell) for cell in cells),
                    paper,
                ]
            )
        header = ["case", "σ, dB", "not given", *(f"N = {n}" for n in COUNTS), "paper, N = 1, 2, 3"]
        yield table(f"Count right, {placing} transmitters", header, rows)

    rows = [
        [
            f"{shadowing_db:g}",
            name,
            count_right(run, Cell("S3", 0, shadowing_db, floor_dbm=-100.0, withheld=withheld)),
        ]
        for shadowing_db, name, withheld in (
            (0, "", ()),
            (4, "", ()),
            (4, "all three", NO_RANGES + NO_SHADOWING),
        )
    ]
    yield table("Only the noise floor", ["σ, dB", "not given", "count 0"], rows)
    yield _stated_probabilities(run)


def _stated_probabilities(run: Run) -> str:
    rows = []
    for placing, random in PLACINGS.items():
        cells = [
            Cell("S3", n, shadowing_db, random=random)
            for n in COUNTS
            for shadowing_db in (1.0, 4.0)
        ]
        trials = [trial for cell in cells for trial in run.solved(cell)]
        stated = np.array([t.estimate.count_probability[t.estimate.count] for t in trials])
        right = np.array([trial.count_is_right for trial in trials])
        for low, high in ((0, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.95), (0.95, 1.0)):
            if (within := (stated > low) & (stated <= high)).any():
                mean = f"{stated[within].mean():.3f}"
                rows.append(
                    [placing, f"{low:g} to {high:g}", within.sum(), mean, share(right[within])]
                )
    header = ["transmitters", "stated", "trials", "mean stated", "right"]
    return table("`count_probability`, S3, σ = 1 and 4 dB, N = 1 to 4", header, rows)


def errors(run: Run) -> Iterator[str]:
    rows = [
        [
            sensors,
            *(
                error_above(run, Cell("S1", 2, 0.0, sensors, random), 1e-3)
                for random in PLACINGS.values()
            ),
            "≈ 0.005",
        ]
        for sensors in (10, 20, 50)
    ]
    yield table("Pr(error > 1 mm), S1, noiseless", ["K", *PLACINGS, "paper"], rows)

    for placing, random in PLACINGS.items():
        rows = [
            [
                f"{shadowing_db:g}",
                n,
                *_against_local_fit(run, Cell("S1", n, shadowing_db, random=random)),
            ]
            for shadowing_db in (1.0, 4.0, 8.0)
            for n in (1, 2, 3)
        ]
        header = [
            "σ, dB",
            "N",
            "median error, m",
            "÷ a fit started at the truth",
            "in the 95% ellipse",
        ]
        yield table(f"Error and ellipses, N known, {placing} transmitters", header, rows)


def _against_local_fit(run: Run, cell: Cell) -> list[str]:
    trials = run.solved(cell)
    errors_m = np.array([trial.error_m for trial in trials])
    local_m = np.array(
        [
            worst_error_m(LeastSquares(cell, case).fit_from(case.truth).positions_m, case.truth)
            for case in run.cases(cell)
        ]
    )
    inside = share(inside_ellipses(trial.estimate, trial.case.truth) for trial in trials)
    return [f"{np.median(errors_m):.0f}", median_ratio(errors_m, local_m), inside]


def grid(run: Run) -> Iterator[str]:
    def row(name: str, cell: Cell, paper: float, limit_m: float | None = None) -> list[object]:
        cells = (replace(cell, method="grid", random=random) for random in PLACINGS.values())
        figures = (
            count_right(run, c) if limit_m is None else error_above(run, c, limit_m) for c in cells
        )
        return [f"{cell.scenario}, {name}", f"{cell.shadowing_db:g}", cell.count, paper, *figures]

    rows = [
        row(f"K = {k}, Pr(error > 1 mm)", Cell("S1", 2, 0.0, k), 0.005, 1e-3) for k in (10, 20, 50)
    ]
    for (scenario, shadowing_db), figures in PAPER.items():
        rows += [
            row("count right", Cell(scenario, n, shadowing_db), paper)
            for n, paper in enumerate(figures, 1)
        ]
    rows += [row("Pr(error > 10 m)", Cell("S3", n, 0.01), 0.01, 10.0) for n in (1, 2)]
    yield table("`grid` in the paper's cells", ["case", "σ, dB", "N", "paper", *PLACINGS], rows)
