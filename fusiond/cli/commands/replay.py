"""Puts a file of samples through the daemon's own pipeline, as fast as it can.

It prints a table on a terminal, and otherwise one estimate a line, as JSON. Windows without
samples are stepped over. Warnings, progress and the score go to standard error.

SAMPLES.csv has the columns time, sensor and rss_dbm, and may have area, x and y or lat and lon,
and transmitter. The truth has time, transmitter, and x and y or lat and lon. Either may be gzipped.

example:
  sensor-sim demo --csv sim
  fusiond replay sim/site.toml sim/samples.csv --truth sim/truth.csv --plot sim.png
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from fusiond.cli.options import add_areas, add_columns
from fusiond.config.site import METHODS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    parser.add_argument("samples", type=Path, metavar="SAMPLES.csv")
    parser.add_argument("--cold", action="store_true", help="carry nothing between windows")
    parser.add_argument("--method", choices=METHODS, help="in place of the site file's")
    parser.add_argument("--truth", type=Path, metavar="T.csv", help="score the estimates")
    parser.add_argument(
        "--plot", type=Path, metavar="F.png", help="draw sensors, estimates, ellipses and truth"
    )
    parser.add_argument(
        "--export", type=Path, metavar="FILE", help="the transmissions, as .csv, .geojson or .kml"
    )
    add_areas(parser)
    add_columns(parser)


def run(arguments: argparse.Namespace) -> int:
    from fusiond.cli.printing.estimates import EstimateTable
    from fusiond.cli.printing.progress import reading_bar
    from fusiond.cli.printing.score import describe_score
    from fusiond.cli.printing.warnings import account_for, warn
    from fusiond.config.reader import load_site
    from fusiond.formats.estimate import to_json, to_message
    from fusiond.formats.history.collecting import TransmissionCollector
    from fusiond.formats.history.export import export, format_of
    from fusiond.formats.playback import solve_windows
    from fusiond.formats.plot import Plot
    from fusiond.formats.recorded import read_windows
    from fusiond.formats.recording import Journal, read_journal
    from fusiond.formats.tables.timed import Tally
    from fusiond.formats.truth import Truth, read_truth
    from fusiond.service.areas.setup import set_up_areas
    from fusiond.tracking.area import AreaSolver
    from fusiond.tracking.scoring import Score
    from fusiond.windows.batch import window_index

    site = load_site(arguments.site)
    setups = set_up_areas(site, arguments.site, arguments.area)
    areas = {
        n: replace(s.area, method=arguments.method or s.area.method) for n, s in setups.items()
    }
    warn(*site.warnings, *(each for setup in setups.values() for each in setup.warnings))
    plot = Plot(arguments.plot, areas) if arguments.plot else None
    inputs = arguments.site, arguments.samples, arguments.truth
    chosen = arguments.export and format_of(arguments.export, areas.values(), inputs)
    history = TransmissionCollector(areas) if chosen else None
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

    with reading_bar(arguments.samples) as bar:
        windows = read_windows(arguments.samples, areas, tally, bar.update, dict(arguments.column))
        for name, report, solve_ms in solve_windows(windows, solvers, journal, arguments.cold):
            places = truth[name].pop(window_index(report.start_s, areas[name].window_s), None)
            if places is not None:
                scores[name].add(places, report.transmitters, areas[name])
            if plot:
                plot.add(name, report, places or [])
            if history:
                history.add(name, report)
            if table:
                bar.write(table.rows(name, report, places))
            else:
                sys.stdout.buffer.write(to_json(to_message(areas[name], report, solve_ms)) + b"\n")

    warn(*journal.problems)
    account_for(arguments.samples, tally)
    if arguments.truth:
        for name, score in scores.items():
            print(describe_score(name, score, unheard=len(truth[name])), file=sys.stderr)
    if history:
        export(history.entries(), chosen, arguments.export)
    if plot:
        plot.save()
    return 0
