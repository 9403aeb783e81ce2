"""Learns a site from a recording of transmitters at known places.

It fits each sensor's gain, floor and spread, and the site's path loss. Where the survey is dense
enough it draws each sensor's shadowing map, and keeps the maps if they help at places that were
held out. It prints the error to expect, and the sensors that look faulty.

SAMPLES.csv is what `fusiond run --record` writes. TRUTH is a GPX track, or CSV with the columns
time, and x and y or lat and lon, and optionally transmitter, z and power_dbm. A row with no
position says that nothing was on the air. An offset between the clocks is found from the levels.

example:
  fusiond calibrate site.toml walk/samples.csv walk.gpx -o yard.calibration
  then, in the site file's area:  calibration = "yard.calibration"
"""

import argparse
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from fusiond.cli.options import add_columns
from fusiond.config.reader import load_site, select_areas
from fusiond.config.site import Area, Site
from fusiond.errors import InputError

if TYPE_CHECKING:
    from fusiond.site.calibration import Calibration
    from fusiond.windows.window import Window


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("site", type=Path, metavar="SITE.toml")
    parser.add_argument("samples", type=Path, metavar="SAMPLES.csv")
    parser.add_argument("truth", type=Path, nargs="?", metavar="TRUTH", help="GPX or CSV")
    parser.add_argument(
        "--quiet-band", action="store_true", help="in place of a truth: nothing was on the air"
    )
    parser.add_argument(
        "--transmitter", metavar="NAME", help="what the samples call the one that was carried"
    )
    add_columns(parser)
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar="FILE", help="the calibration to write"
    )
    parser.add_argument("--area", metavar="NAME", help="which area, if the site has several")


def run(arguments: argparse.Namespace) -> int:
    from fusiond.calibration.file import save_calibration
    from fusiond.calibration.quiet import learn_floors
    from fusiond.calibration.summary import list_sensors
    from fusiond.cli.printing.progress import reading_bar
    from fusiond.cli.printing.warnings import account_for, warn
    from fusiond.formats.recorded import read_windows
    from fusiond.formats.tables.timed import Tally

    if (arguments.truth is None) != arguments.quiet_band:
        raise InputError("give either a truth, or --quiet-band if nothing was on the air")
    site = load_site(arguments.site)
    warn(*site.warnings)
    area, path, tallies = _one_area(site, arguments.area), arguments.samples, list[Tally]()
    _check_output(arguments.output, [arguments.site, path, arguments.truth or path])

    def read() -> "Iterator[Window]":
        tallies.append(tally := Tally())
        with reading_bar(path) as bar:
            found = read_windows(path, {area.name: area}, tally, bar.update, dict(arguments.column))
            yield from (window for _, window in found)
        if len(tallies) == 1:
            account_for(path, tally)

    if arguments.quiet_band:
        calibration, warnings = learn_floors(read(), area)
        report = list_sensors(calibration)
    else:
        calibration, report, warnings = _from_survey(arguments, area, read)
    save_calibration(calibration, arguments.output)
    print(report)
    print(
        f"\nWrote {arguments.output}.",
        _how_to_use(area, arguments.site, arguments.output),
        flush=True,
    )
    warn(*warnings)
    return 0


def _from_survey(
    arguments: argparse.Namespace, area: Area, read: "Callable[[], Iterator[Window]]"
) -> "tuple[Calibration, str, list[str]]":
    """With the report and the warnings."""
    from fusiond.calibration.joining import join
    from fusiond.calibration.learning import learn
    from fusiond.calibration.quiet import reference_levels_dbm
    from fusiond.calibration.summary import account_for_windows, summarise
    from fusiond.calibration.survey import lay_out
    from fusiond.calibration.track import TruthTrack
    from fusiond.cli.printing.progress import stages_shown
    from fusiond.cli.printing.warnings import account_for
    from fusiond.formats.tables.timed import Tally
    from fusiond.formats.truth import read_rows

    rows = read_rows(arguments.truth, {area.name: area}, tally := Tally())[area.name]
    account_for(arguments.truth, tally)
    joined = join(read, TruthTrack(rows, area), area, arguments.transmitter)
    print(account_for_windows(joined), end="\n\n", flush=True)
    with stages_shown() as progress:
        result = learn(lay_out(area, joined.visits), progress)
    levels_dbm = reference_levels_dbm([visit.window for visit in joined.visits], area)
    return (
        replace(result.calibration, references_dbm=levels_dbm),
        summarise(result),
        result.warnings,
    )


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
