"""Gains drift and rain sets in, with and without three references."""

import itertools
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.tracking.sites import Row, Scenario, field, simulate
from fusiond.calibration.assembly import assemble
from fusiond.calibration.diagnosis import find_saturations_dbm
from fusiond.calibration.mapping import draw_maps
from fusiond.calibration.path_loss import PathLossFit
from fusiond.calibration.quiet import reference_levels_dbm
from fusiond.calibration.survey import Visit, lay_out
from fusiond.knowledge.calibration import Calibration
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score

DRY_DB_PER_KM, RAIN_DB_PER_KM, DRIFT_DB = 2, 15, 7
CHANGE_S, SETTLED_S, END_S = 40, 100, 160
REFERENCES = {
    f"reference{n}": {"x": x, "y": y, "power_dbm": 30, "reference": True}
    for n, (x, y) in enumerate([(-600, -500), (650, -300), (0, 650)])
}
SITE = {"attenuation_db_per_km": DRY_DB_PER_KM, "correlation_m": 150, "gain_spread_db": 2}
VAN = {"path": [[-700, -600], [600, -400], [500, 700], [-500, 300]], "speed_m_s": 20}


def scenario(ramp_s: float | None, references: bool, **keys: Any) -> Scenario:
    """`ramp_s` is how long the change takes. None: there is none."""
    if ramp_s is not None:
        keys["rain"] = [[CHANGE_S, 0], [CHANGE_S + ramp_s, RAIN_DB_PER_KM]]
        keys["gain_drift"] = [[CHANGE_S, 0], [CHANGE_S + ramp_s, DRIFT_DB]]
    van = {"van": VAN | {"power_dbm": 30, "start_s": 10} | keys.pop("van", {})}
    return field(**SITE | keys, transmitters=van | (REFERENCES if references else {}))


def surveyed(seed: int) -> Calibration:
    lanes = [[x * (-1) ** n, y] for n, y in enumerate(range(-900, 901, 200)) for x in (-900, 900)]
    area, steps = simulate(scenario(None, True, van={"path": lanes, "speed_m_s": 50}), seed, 410)
    survey = lay_out(area, [Visit(*step) for step in steps])
    fit = PathLossFit(survey, find_saturations_dbm(survey))
    whole = draw_maps(fit, np.full(len(steps), -1), lambda _: None)[-1]
    levels_dbm = reference_levels_dbm([window for window, _ in steps], area)
    return replace(assemble(fit, whole), references_dbm=levels_dbm)


def drift_and_rain(seeds: Iterable[int], cold: bool) -> list[Row]:
    settled, throughout = defaultdict(Score), defaultdict(Score)
    misses_db_per_km = defaultdict(list)
    cases = (None, True), (0.1, True), (40, True), (40, False)
    for seed in seeds:
        for (label, calibration), case in itertools.product(
            {"no survey": None, "surveyed": surveyed(seed)}.items(), cases
        ):
            area, steps = simulate(scenario(*case), seed, END_S)
            solver = AreaSolver(area, calibration)
            for second, (window, truth) in enumerate(steps):
                if cold:
                    solver.reset()
                report = solver.solve(window)
                if second >= CHANGE_S:
                    throughout[label, case].add(truth, report.transmitters)
                if second >= SETTLED_S:
                    settled[label, case].add(truth, report.transmitters)
                    wet_db_per_km = (report.attenuation_db_per_km or 0) - DRY_DB_PER_KM
                    misses_db_per_km[label, case].append(abs(wet_db_per_km - RAIN_DB_PER_KM))
    rows = []
    for label in "no survey", "surveyed":
        rows.append(
            Row(f"{label}, steady: median error in m", settled[label, cases[0]].error_m(0.5))
        )
        for how, case in zip(("at once", "over 40 s", "no references"), cases[1:], strict=True):
            key = label, case
            rows += [
                Row(f"{label}, {how}: median error in m", settled[key].error_m(0.5)),
                Row(f"{label}, {how}: ellipses that hold the truth", throughout[key].coverage),
                Row(f"{label}, {how}: count right", throughout[key].count_accuracy),
                Row(f"{label}, {how}: dB/km off", float(np.median(misses_db_per_km[key]))),
            ]
    return rows
