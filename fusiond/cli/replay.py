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
from pathlib import Path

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
        "--area",
        action="append",
        default=[],
        metavar="NAME",
        help="only this area; may be repeated",
    )


def run(arguments: argparse.Namespace) -> int:
    from fusiond.cli.replaying import replay

    replay(arguments)
    return 0
