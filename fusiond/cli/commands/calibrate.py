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
import json
import os
from pathlib import Path

from fusiond.config.reader import load_site, select_areas
from fusiond.config.site import Area, Site
from fusiond.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    parser.add_argument("samples", type=Path, metavar="SAMPLES.csv")
    parser.add_argument("truth", type=Path, metavar="TRUTH.csv")
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the calibration to write"
    )
    parser.add_argument("--area", metavar="NAME", help="which area, if the site has several")


def run(arguments: argparse.Namespace) -> int:
    from fusiond.calibration.file import save_calibration
    from fusiond.calibration.learning import learn
    from fusiond.calibration.summary import summarise
    from fusiond.calibration.survey import join, lay_out
    from fusiond.cli.printing.progress import stages_shown
    from fusiond.cli.printing.warnings import account_for, warn
    from fusiond.formats.recorded import read_windows
    from fusiond.formats.tables.timed import Tally
    from fusiond.formats.truth import read_truth

    site = load_site(arguments.site)
    warn(*site.warnings)
    area = _one_area(site, arguments.area)
    _check_output(arguments.output, [arguments.site, arguments.samples, arguments.truth])
    areas, tally = {area.name: area}, Tally()
    truth = read_truth(arguments.truth, areas, tally)[area.name]
    account_for(arguments.truth, tally)
    tally = Tally()
    windows = (window for _, window in read_windows(arguments.samples, areas, tally))
    visits = join(windows, truth, area)
    account_for(arguments.samples, tally)
    survey = lay_out(area, visits)
    with stages_shown() as progress:
        lesson = learn(survey, progress)
    save_calibration(lesson.calibration, arguments.output)
    print(summarise(lesson))
    print(f"\nWrote {arguments.output}.", _how_to_use(area, arguments.site, arguments.output))
    return 0


def _one_area(site: Site, name: str | None) -> Area:
    areas = select_areas(site, [name] if name else [])
    if len(areas) > 1:
        raise InputError(f"the site has {len(areas)} areas: say which was surveyed, with --area")
    return next(iter(areas.values()))


def _check_output(output: Path, inputs: list[Path]) -> None:
    """Before the work, so that none of it is lost."""
    if output.exists() and not output.is_file():
        raise InputError(f"{output} is not a plain file; give -o the name of one")
    if not output.parent.is_dir():
        raise InputError(f"{output}: the folder {output.parent} does not exist")
    if not os.access(output.parent, os.W_OK):
        raise InputError(f"{output}: the folder {output.parent} cannot be written to")
    if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is one of the inputs; give -o another name")


def _how_to_use(area: Area, site_path: Path, output: Path) -> str:
    if area.calibration and area.calibration.resolve() == output.resolve():
        return "The site file names it already; a running daemon takes it up on SIGHUP."
    relative = os.path.relpath(output.resolve(), site_path.resolve().parent)
    path = str(output.resolve()) if relative.startswith("..") else relative
    line = f"calibration = {json.dumps(path, ensure_ascii=False)}"
    return f"To use it, add this line to area {area.name} in {site_path}:\n  {line}"
