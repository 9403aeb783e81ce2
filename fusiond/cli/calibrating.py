"""The work of `fusiond calibrate`, apart from it so that --help loads no solver."""

import argparse
import json
import os
import sys
from pathlib import Path
from typing import NoReturn

from tqdm import tqdm

from fusiond.calibration.file import save_calibration
from fusiond.calibration.learning import learn
from fusiond.calibration.summary import summarise
from fusiond.calibration.survey import Survey, join, lay_out
from fusiond.cli.warnings import account_for, warn
from fusiond.config.reader import load_site, select_areas
from fusiond.config.site import Area, Site
from fusiond.errors import InputError
from fusiond.formats.recorded import read_windows
from fusiond.formats.tables.timed import Tally
from fusiond.formats.truth import read_truth


def calibrate(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    warn(*site.warnings)
    area = _one_area(site, arguments.area)
    _check_output(arguments.output, [arguments.site, arguments.samples, arguments.truth])
    survey = _read_survey(area, arguments.samples, arguments.truth)
    with _progress_bar() as bar:

        def progress(stage: str, share: float) -> None:
            if stage != bar.desc:
                bar.set_description_str(stage)
            bar.update(min(share, 1 - bar.n))

        lesson = learn(survey, progress)
    save_calibration(lesson.calibration, arguments.output)
    print(summarise(lesson))
    print(f"\nWrote {arguments.output}.", _how_to_use(area, arguments.site, arguments.output))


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


def _read_survey(area: Area, samples: Path, truth_path: Path) -> Survey:
    areas, tally = {area.name: area}, Tally()
    truth = read_truth(truth_path, areas, tally)[area.name]
    account_for(truth_path, tally)
    tally = Tally()
    windows = (window for _, window in read_windows(samples, areas, tally))
    visits = join(windows, truth, area)
    account_for(samples, tally)
    return lay_out(area, visits)


def _progress_bar() -> "tqdm[NoReturn]":
    return tqdm(
        total=1.0,
        bar_format="{percentage:3.0f}%|{bar:30}| {elapsed} {desc}",
        leave=False,
        mininterval=0.2 if sys.stderr.isatty() else 10,
    )


def _how_to_use(area: Area, site_path: Path, output: Path) -> str:
    if area.calibration and area.calibration.resolve() == output.resolve():
        return "The site file names it already; a running daemon takes it up on SIGHUP."
    relative = os.path.relpath(output.resolve(), site_path.resolve().parent)
    path = str(output.resolve()) if relative.startswith("..") else relative
    line = f"calibration = {json.dumps(path, ensure_ascii=False)}"
    return f"To use it, add this line to area {area.name} in {site_path}:\n  {line}"
