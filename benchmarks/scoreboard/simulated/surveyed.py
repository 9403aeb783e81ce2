"""What a survey buys, and what references keep of it."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from benchmarks.scoreboard.cases import Case, Options, Solved, Trial
from benchmarks.scoreboard.simulated.trials import seeds, trial
from benchmarks.scoreboard.surveying import calibration
from sensor_sim.scenes import references, surveys
from sensor_sim.scenes.sites import Keys, moment_s
from testbed.simulation import simulate

Survey = Callable[[], tuple[Keys, int]]

_SCENES = 6  # of each kind, on one surveyed site


def _calibration(survey: Survey | None, seed: int, options: Options) -> Any:
    if survey is None:
        return None
    scenario, windows = survey()
    name = f"{survey.__module__}.{survey.__name__}-{seed}"
    return calibration(name, lambda: simulate(scenario, seed, windows), options)


def _after(survey: Survey | None, options: Options) -> Iterator[Trial]:
    for seed in seeds(options, 2, 1):
        known, scenes = _calibration(survey, seed, options), 2 if options.quick else _SCENES
        for scene in range(_SCENES * seed, _SCENES * seed + scenes):
            for part, scenario in surveys.afterwards(scene).items():
                yield trial(scenario, seed, 24, last=20, part=part, calibration=known)


def _rain_error(solved: Solved) -> dict[str, list[float]]:
    wet_db_per_km = references.DRY_DB_PER_KM + references.RAIN_DB_PER_KM
    found = (report.attenuation_db_per_km or 0.0 for _, report in solved[-60:])
    return {"rain_error": [abs(each - wet_db_per_km) for each in found]}


def _drift(survey: Survey | None, sites: int, options: Options) -> Iterator[Trial]:
    for seed in seeds(options, sites, 1):
        known, van = _calibration(survey, seed, options), {"start_s": moment_s(seed, 10)}
        for part, ramp_s, has in ("steady", None, True), ("with", 40, True), ("without", 40, False):
            scenario, extras = references.scenario(ramp_s, has, van=van), ramp_s and _rain_error
            yield trial(scenario, seed, 160, 120, part, calibration=known, extras=extras)


CASES = [
    Case(
        "references/plain",
        "A van drives in the field. Gains drift by 7 dB and 15 dB/km of rain sets in over 40 s, "
        "with three references or without. In `steady` nothing changes.",
        partial(_drift, None, 4),
    ),
    Case(
        "references/surveyed",
        "The same after a survey in dry weather.",
        partial(_drift, references.survey, 1),
        quick=False,
    ),
    Case(
        "survey/none",
        "In a field whose gains spread by 4 dB, one or two stand, two stand in 15 dB/km of rain, "
        "or a third switches beside two; windows 5 to 24.",
        partial(_after, None),
        quick=False,
    ),
    Case(
        "survey/beacons",
        "The same after a survey with four fixed beacons.",
        partial(_after, surveys.beacons),
    ),
    Case(
        "survey/walk",
        "The same after a walk in lanes 200 m apart.",
        partial(_after, surveys.walk),
        quick=False,
    ),
]
