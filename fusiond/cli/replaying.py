"""The work of `fusiond replay`, apart from it so that --help loads no solver."""

import argparse
import sys
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NoReturn

from tqdm import tqdm

from fusiond.cli.table import EstimateTable
from fusiond.cli.warnings import account_for, warn
from fusiond.config.reader import load_site
from fusiond.errors import InputError
from fusiond.formats.estimate import rfc3339, to_json, to_message
from fusiond.formats.plot import Plot
from fusiond.formats.recorded import PASSES, read_windows
from fusiond.formats.recording import Journal, read_journal
from fusiond.formats.tables.timed import Tally
from fusiond.formats.truth import Truth, read_truth
from fusiond.pipeline.area import AreaSolver
from fusiond.pipeline.batch import window_index
from fusiond.pipeline.report import Report, Status
from fusiond.pipeline.scoring import Score
from fusiond.pipeline.window import Window
from fusiond.service.setup import set_up_areas
from fusiond.text import metres


def replay(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    setups = set_up_areas(site, arguments.site, arguments.area)
    areas = {
        n: replace(s.area, method=arguments.method or s.area.method) for n, s in setups.items()
    }
    warn(*site.warnings)
    plot = Plot(arguments.plot, areas) if arguments.plot else None
    truth: Truth = {name: {} for name in areas}
    if arguments.truth:
        truth_tally = Tally()
        truth = read_truth(arguments.truth, areas, truth_tally)
        account_for(arguments.truth, truth_tally)
    solvers = {name: AreaSolver(areas[name], setup.calibration) for name, setup in setups.items()}
    journal = Journal() if arguments.cold or arguments.method else read_journal(arguments.samples)
    scores = {name: Score() for name in areas}
    table = EstimateTable(areas, with_truth=bool(arguments.truth)) if sys.stdout.isatty() else None
    tally = Tally()

    with _progress_bar(arguments.samples) as bar:
        windows = read_windows(arguments.samples, areas, tally, bar.update)
        for name, report, solve_ms in _solve(windows, solvers, journal, arguments.cold):
            places = truth[name].pop(window_index(report.start_s, areas[name].window_s), None)
            if places is not None:
                scores[name].add(places, report.transmitters)
            if plot:
                plot.add(name, report, places or [])
            if table:
                bar.write(table.rows(name, report, places))
            else:
                sys.stdout.buffer.write(to_json(to_message(areas[name], report, solve_ms)) + b"\n")

    warn(*journal.problems)
    account_for(arguments.samples, tally)
    if arguments.truth:
        for name, score in scores.items():
            print(_describe(name, score, unheard=len(truth[name])), file=sys.stderr)
    if plot:
        plot.save()


def _solve(
    windows: Iterator[tuple[str, Window]],
    solvers: Mapping[str, AreaSolver],
    journal: Journal,
    cold: bool,
) -> Iterator[tuple[str, Report, float]]:
    """Each window's area, its report, and the milliseconds that it took."""
    unloaded = set(solvers)
    for name, window in windows:
        solver, key = solvers[name], (name, window.start_s)
        if name in unloaded:
            solver.warm_up()
            unloaded.remove(name)
        if key in journal.skipped:
            continue
        if cold:
            solver.reset()
        if key in journal.states:
            try:
                solver.restore(journal.states[key])
            except (ValueError, LookupError, TypeError) as error:
                solver.reset()
                journal.problems.append(f"a state in the journal is damaged: {error!r}")
        began_s = time.perf_counter()
        try:
            report = solver.solve(window)
        except InputError:
            raise
        except Exception as error:  # as in the daemon, a fault of ours costs one window
            solver.reset()
            reason = f"the solve failed with {error!r}"
            warn(f"{name} at {rfc3339(window.start_s)}: {reason}")
            report = Report(window.start_s, window.end_s, Status.ERROR, reason)
        yield name, report, (time.perf_counter() - began_s) * 1000


def _progress_bar(path: Path) -> "tqdm[NoReturn]":
    return tqdm(
        total=PASSES * path.stat().st_size if path.is_file() else None,
        bar_format="{l_bar}{bar}| {elapsed}, {remaining} left",
        delay=2,
        leave=not sys.stderr.isatty(),
        # In a log, only a long replay shows any, and then rarely.
        mininterval=0.1 if sys.stderr.isatty() else 15,
        maxinterval=60,
    )


def _describe(name: str, score: Score, unheard: int) -> str:
    if not score.windows:
        return f"score of {name}: no window has both samples and truth; do their times agree?"
    lines = [
        f"score of {name}, over {score.windows} windows with samples and truth",
        f"  count right            {score.count_accuracy:.3f}",
    ]
    if score.errors_m:
        lines += [
            f"  transmitters missed    {score.missed} of {len(score.errors_m)}, "
            "each an infinite error",
            f"  median error           {metres(score.error_m(0.5))}",
            f"  90th percentile error  {metres(score.error_m(0.9))}",
        ]
    if score.missed < len(score.errors_m):
        lines += [
            f"  mean error             {metres(score.mean_error_m)}, of those found",
            f"  95% ellipses hold      {score.coverage:.3f} of those found",
        ]
    if unheard:
        lines.append(f"  not scored             {unheard} windows with truth and no samples")
    return "\n".join(lines)
