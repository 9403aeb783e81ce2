"""Runs every method on one real set."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from benchmarks.real import baselines
from benchmarks.real.made import make_windows
from fusiond.calibration.file import load_calibration, save_calibration
from fusiond.calibration.learning import learn
from fusiond.calibration.survey import Survey, Visit, join, lay_out
from fusiond.config.reader import load_site
from fusiond.config.site import Area
from fusiond.formats.recorded import read_windows
from fusiond.formats.truth import read_truth
from fusiond.knowledge.calibration import Calibration
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Ellipse, Transmitter
from fusiond.tracking.scoring import Score

TRACKED, COLD = "calibrated, tracked", "calibrated, `--cold`"
UNCALIBRATED, TOLD = "uncalibrated, tracked", "calibrated, tracked, told the count"
PLAIN_COLD = "uncalibrated, `--cold`"
LATER = "calibrated, tracked, as if a year later"
_MADE_WINDOWS = 400
_YEAR_S = 365 * 86_400.0

Scores = dict[int, Score]  # by the true count


class Source(NamedTuple):
    area: str
    folder: str  # that holds train/ and test/


SETS = {
    "powder": Source("powder", "powder"),
    "grid": Source("powder", "powder/grid"),
    "ble": Source("ble", "ble"),
}


@dataclass(slots=True)
class Measured:
    calibrating_s: float
    baselines: dict[str, Scores] = field(default_factory=dict)
    fusiond: dict[str, Scores] = field(default_factory=dict)
    made: dict[str, Scores] = field(default_factory=dict)
    window_ms: dict[str, float] = field(default_factory=dict)  # mean CPU time, by row


def measure(name: str, data: Path, results: Path) -> Measured:
    source = SETS[name]
    area = load_site(data / source.area / "site.toml").areas[source.area]
    path = results / f"{name}.calibration"
    began_s = time.process_time()
    survey = lay_out(area, _read(area, data / source.folder / "train"))
    with tqdm(total=1.0, desc=f"{name}: calibrating", bar_format="{l_bar}{bar}|", **_QUIET) as bar:
        lesson = learn(survey, lambda _stage, share: bar.update(min(share, 1 - bar.n)))
    save_calibration(lesson.calibration, path)
    measured = Measured(time.process_time() - began_s)
    calibration = load_calibration(path)
    test = _read(area, data / source.folder / "test")
    measured.baselines = _baselines(survey, test)

    def row(label: str, *arguments: object, cold: bool = False) -> None:
        began_s = time.process_time()
        measured.fusiond[label] = _solve(f"{name}: {label}", area, *arguments, cold=cold)
        measured.window_ms[label] = 1000 * (time.process_time() - began_s) / len(test)

    row(PLAIN_COLD, None, test, cold=True)
    row(UNCALIBRATED, None, test)
    row(COLD, calibration, test, cold=True)
    row(TRACKED, calibration, test)
    row(LATER, calibration, [_a_year_later(visit) for visit in test])
    measured.fusiond[TOLD] = _told(f"{name}: {TOLD}", area, calibration, test)
    if name == "powder":
        for count in (2, 3):
            made = make_windows(test, count, calibration, _MADE_WINDOWS)
            wider, label = replace(area, transmitters=(0, 4)), f"{name}: {count} made"
            measured.made.setdefault(TRACKED, {}).update(_solve(label, wider, calibration, made))
            measured.made.setdefault(TOLD, {}).update(_told(label, area, calibration, made))
    return measured


_QUIET = {"leave": False, "disable": None}


def _read(area: Area, folder: Path) -> list[Visit]:
    areas = {area.name: area}
    windows = (window for _, window in read_windows(folder / "samples.csv.gz", areas))
    return join(windows, read_truth(folder / "truth.csv.gz", areas)[area.name], area)


def _a_year_later(visit: Visit) -> Visit:
    """Then no session of the survey is the window's own, as in daily use."""
    window = visit.window
    later = replace(window, start_s=window.start_s + _YEAR_S, end_s=window.end_s + _YEAR_S)
    return Visit(later, visit.truth)


def _solve(
    label: str,
    area: Area,
    calibration: Calibration | None,
    visits: Sequence[Visit],
    cold: bool = False,
) -> Scores:
    solver, scores = AreaSolver(area, calibration), defaultdict(Score)
    solver.warm_up()
    for window, truth in tqdm(visits, desc=label, **_QUIET):
        if cold:
            solver.reset()
        scores[len(truth)].add(truth, solver.solve(window).transmitters)
    return dict(scores)


def _told(label: str, area: Area, calibration: Calibration, visits: Sequence[Visit]) -> Scores:
    scores: Scores = {}
    for count in {len(visit.truth) for visit in visits} - {0}:
        alike = [visit for visit in visits if len(visit.truth) == count]
        scores |= _solve(label, replace(area, transmitters=(count, count)), calibration, alike)
    return scores


def _baselines(survey: Survey, test: Sequence[Visit]) -> dict[str, Scores]:
    methods: dict[str, baselines.Method] = {
        "strongest sensor": baselines.strongest_sensor,
        "weighted centroid": baselines.centroid,
        "log-distance fit": baselines.GridFit(survey, offsets=False),
        "the same, with gains and floors": baselines.GridFit(survey, offsets=True),
    }
    point = Ellipse(0.0, 0.0, 0.0)
    table: dict[str, Scores] = {}
    for label, method in methods.items():
        scores = defaultdict(Score)
        for visit in tqdm([each for each in test if each.truth], desc=label, **_QUIET):
            places_m = method(baselines.only_stream(visit), len(visit.truth))
            found = [Transmitter("", x_m, y_m, 0.0, point) for x_m, y_m in places_m]
            scores[len(found)].add(visit.truth, found)
        table[label] = dict(scores)
    errors_m = baselines.fingerprint_errors_m(survey, [v for v in test if len(v.truth) == 1])
    table["k-nearest-neighbour fingerprints"] = {1: Score(len(errors_m), errors_m=[*errors_m])}
    return table
