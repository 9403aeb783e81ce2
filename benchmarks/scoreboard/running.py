"""Solves the trials of a case, and gives its rows."""

import time
from collections import defaultdict

from benchmarks.scoreboard.baseline import Baseline
from benchmarks.scoreboard.cases import Case, Moment, Options, Solved, Trial, row_name
from benchmarks.scoreboard.figures import Figures
from benchmarks.scoreboard.tally import Tally, own_ids, partners
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Report


def run(case: Case, options: Options) -> dict[str, Figures]:
    tallies: dict[str, Tally] = defaultdict(Tally)
    for trial in case.trials(options):
        solved, times_ms = _solve(trial, options.cold)
        parts: dict[str, list[tuple[Moment, Report]]] = defaultdict(list)
        for moment, report in solved:
            tallies[moment.part].add(trial.area, moment, report)
            parts[moment.part].append((moment, report))
        for part, its in parts.items():
            tallies[part].values["window_ms"] += times_ms
            for key, values in (trial.extras(its) if trial.extras else {}).items():
                tallies[part].values[key] += values
        _add_baseline(trial, tallies)
        if trial.ids and len(solved) > 1:
            _add_ids(solved, tallies)
    if not tallies:
        raise ValueError("it has no window to score")
    return {row_name(case.name, part): tallies[part].figures() for part in sorted(tallies)}


def _solve(trial: Trial, cold: bool) -> tuple[Solved, list[float]]:
    """The scored windows, and the CPU time of all that were solved."""
    solver, solved, times_ms = AreaSolver(trial.area, trial.calibration), [], []
    solver.warm_up()
    for moment in trial.moments:
        if cold:
            if moment.part is None:
                continue
            solver.reset()
        started_s = time.process_time()
        report = solver.solve(moment.window)
        times_ms.append(1000 * (time.process_time() - started_s))
        if moment.part is not None:
            solved.append((moment, report))
    return solved, times_ms


def _add_baseline(trial: Trial, tallies: dict[str, Tally]) -> None:
    baseline = Baseline()
    for window, part, truth, switching in trial.moments:
        baseline.hear(window)
        if part is not None and truth and not switching:
            tallies[part].baseline.errors_m += baseline.errors_m(window, truth)


def _add_ids(solved: Solved, tallies: dict[str, Tally]) -> None:
    heard = [
        (moment.part, place.name, found and found.id)
        for moment, report in solved
        for place, found in partners(moment, report)
        if place.name not in moment.window.named
    ]
    owned = own_ids((name, id_) for _, name, id_ in heard)
    for part, name, id_ in heard:
        tallies[part].values["own_id"].append(id_ is not None and owned.get(name) == id_)
