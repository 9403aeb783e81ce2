"""Runs every method on one real set."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from tqdm import tqdm

from benchmarks.real import baselines
from benchmarks.real.made import make_windows
from benchmarks.real.sets import RealSet, Steps, read_steps
from fusiond.calibration.file import load_calibration, save_calibration
from fusiond.calibration.learning import learn
from fusiond.calibration.survey import Survey, Visit, lay_out
from fusiond.config.site import Area
from fusiond.estimator.ellipse import Ellipse
from fusiond.knowledge.calibration import Calibration
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.report import Transmitter
from fusiond.tracking.scoring import Score

UNCALIBRATED, CALIBRATED = "fusiond, no survey", "fusiond, calibrated"
LATER = "the same, as if a year later"
_MADE_WINDOWS = 400
_YEAR_S = 365 * 86_400.0
_QUIET = {"leave": False, "disable": None}
_POINT = Ellipse(0.0, 0.0, 0.0)

Scores = dict[int, Score]  # by the true count of anonymous transmitters; names count as 1


@dataclass(slots=True)
class Measured:
    baselines: dict[str, Scores] = field(default_factory=dict)
    fusiond: dict[str, Scores] = field(default_factory=dict)
    made: dict[str, Scores] = field(default_factory=dict)
    costs: dict[str, float] = field(default_factory=dict)  # CPU time
    promised_m: float | None = None  # the median error that the calibration expected


def measure(name: str, real: RealSet, results: Path, calibrate: bool, cold: bool) -> Measured:
    areas, measured = real.areas, Measured()
    test = read_steps(areas, real.test)
    surveys = {
        key: lay_out(areas[key], [Visit(*step) for step in steps if step[1] is not None])
        for key, steps in (read_steps(areas, real.train) if real.train else {}).items()
    }
    measured.baselines = _baselines(surveys, test)

    def row(label: str, known: Mapping[str, Calibration], steps: Mapping[str, Steps]) -> None:
        began_s = time.process_time()
        measured.fusiond[label] = solve(f"{name}: {label}", areas, known, steps)
        windows = sum(map(len, steps.values()))
        measured.costs[f"a window of {label}, ms"] = 1e3 * (time.process_time() - began_s) / windows
        if cold and label != LATER:
            label += ", `--cold`"
            measured.fusiond[label] = solve(f"{name}: {label}", areas, known, steps, cold=True)

    for key in test:
        AreaSolver(areas[key]).warm_up()
    row(UNCALIBRATED, {}, test)
    if not (calibrate and surveys):
        return measured
    began_s, calibrations = time.process_time(), {}
    for key, survey in surveys.items():
        path = results / f"{name.replace('/', '-')}-{key}.calibration"
        calibrations[key], measured.promised_m = _calibrate(survey, path)
    measured.costs["calibrating, s"] = time.process_time() - began_s
    row(CALIBRATED, calibrations, test)
    row(LATER, calibrations, {key: _a_year_later(steps) for key, steps in test.items()})
    for key, steps in test.items():
        if key in calibrations and 2 in measured.fusiond[CALIBRATED]:
            measured.made = _made(name, areas[key], calibrations[key], steps)
    return measured


def _calibrate(survey: Survey, path: Path) -> tuple[Calibration, float]:
    with tqdm(total=1.0, desc=path.name, bar_format="{l_bar}{bar}|", **_QUIET) as bar:
        lesson = learn(survey, lambda _stage, share: bar.update(min(share, 1 - bar.n)))
    save_calibration(lesson.calibration, path)
    return load_calibration(path), lesson.expected.error_m(0.5)


def _a_year_later(steps: Steps) -> Steps:
    """Then no session of the survey is the window's own, as in daily use."""
    return [
        (replace(each, start_s=each.start_s + _YEAR_S, end_s=each.end_s + _YEAR_S), truth)
        for each, truth in steps
    ]


def solve(
    label: str,
    areas: Mapping[str, Area],
    calibrations: Mapping[str, Calibration],
    steps: Mapping[str, Steps],
    cold: bool = False,
) -> Scores:
    scores: Scores = defaultdict(Score)
    for key, its_steps in steps.items():
        solver = AreaSolver(areas[key], calibrations.get(key))
        for window, truth in tqdm(its_steps, desc=label, **_QUIET):
            if cold:
                solver.reset()
            found = solver.solve(window).transmitters
            if truth is not None:
                scores[len(truth) if window.anonymous else 1].add(truth, found, areas[key])
    return dict(scores)


def _made(name: str, area: Area, calibration: Calibration, steps: Steps) -> dict[str, Scores]:
    made: dict[str, Scores] = defaultdict(dict)
    visits = [Visit(*step) for step in steps if step[1] is not None]
    for count in (2, 3):
        windows = {name: make_windows(visits, count, calibration, _MADE_WINDOWS)}
        for label, counts in ("counted", (0, 4)), ("told the count", (count, count)):
            areas = {name: replace(area, transmitters=counts)}
            made[label] |= solve(f"{name}: {count} made", areas, {name: calibration}, windows)
    return made


def _methods(survey: Survey | None) -> Iterator[tuple[str, baselines.Method]]:
    yield "loudest sensor", baselines.strongest_sensor
    yield "weighted centroid", baselines.centroid
    if survey:
        yield "log-distance fit", baselines.GridFit(survey, offsets=False)
        yield "the same, with gains and floors", baselines.GridFit(survey, offsets=True)


def _baselines(surveys: Mapping[str, Survey], test: Mapping[str, Steps]) -> dict[str, Scores]:
    table: dict[str, Scores] = defaultdict(lambda: defaultdict(Score))
    for key, steps in test.items():
        scenes = list(baselines.scenes(steps))
        for label, method in _methods(surveys.get(key)):
            for readings, truth in tqdm(scenes, desc=label, **_QUIET):
                found = [Transmitter("", *x, 0.0, _POINT) for x in method(readings, len(truth))]
                table[label][len(truth)].add(truth, found)
        if key in surveys:
            errors_m = baselines.fingerprint_errors_m(surveys[key], scenes)
            table["nearest fingerprints"][1].errors_m += errors_m.tolist()
    return table
