"""Learns a site from a recording of transmitters at known places.

It fits each sensor's gain, floor and spread, and the site's path loss. Where the survey is dense
enough it draws each sensor's shadowing map, and keeps the maps if they help at places that were
held out. It prints the error to expect, and the sensors that look faulty.

SAMPLES.csv is what `fusiond run --record` writes. TRUTH.csv has the columns time, transmitter, and
x and y or lat and lon, and may have z and power_dbm. A row with no position says that nothing was
on the air. Either file may be gzipped.

example:
  fusiond calibrate site.toml walk/samples.csv walk/truth.csv -o yard.calibration
  then, in the site file's area:  calibration = "yard.calibration"
"""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    parser.add_argument("samples", type=Path, metavar="SAMPLES.csv")
    parser.add_argument("truth", type=Path, metavar="TRUTH.csv")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the calibration to write"
    )
    parser.add_argument("--area", metavar="NAME", help="which area, if the site has several")


def run(arguments: argparse.Namespace) -> int:
    from fusiond.cli.calibrating import calibrate

    calibrate(arguments)
    return 0
