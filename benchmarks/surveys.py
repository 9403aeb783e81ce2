"""What a survey buys on simulated sites: a walk, or four fixed beacons, or none.

    python -m benchmarks.surveys [--sites 4] [--seed 0]

Each site is surveyed once, and then hears transmitters at random places that the survey did not
choose. The table is also written to results/surveys.md.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from benchmarks.real.tables import markdown
from benchmarks.tracking import sites
from fusiond.calibration.learning import learn
from fusiond.calibration.survey import Visit, lay_out
from fusiond.knowledge.calibration import Calibration
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.scoring import Score

SITE = {"gain_spread_db": 4, "correlation_m": 150}
_WINDOWS, _SETTLED, _SCENES = 24, 4, 3


def walk(north_m: float = 900) -> dict[str, Any]:
    """To and fro across the square in lanes 200 m apart, with a window every 20 m."""
    lanes = np.arange(-900, north_m + 1, 200).tolist()
    path = [[x * (-1) ** n, y] for n, y in enumerate(lanes) for x in (-950, 950)]
    return {"walker": {"path": path, "speed_m_s": 20, "power_dbm": 28}}


def beacons() -> dict[str, Any]:
    """Four, each on the air for a minute in turn."""
    places = [(-550, -450), (500, -600), (450, 550), (-500, 500)]
    return {
        f"beacon{n}": {"x": x, "y": y, "power_dbm": 28, "start_s": 60 * n, "stop_s": 60 * n + 60}
        for n, (x, y) in enumerate(places)
    }


# Their transmitters, and how many windows they take.
SURVEYS = {
    "four beacons": (beacons(), 260),
    "half walked": (walk(-100), 520),
    "walk": (walk(), 1040),
}


def calibrate(name: str, seed: int, **keys: Any) -> Calibration:
    transmitters, windows = SURVEYS[name]
    scenario = sites.field(**SITE | keys, transmitters=transmitters)
    area, run = sites.simulate(scenario, seed, windows)
    return learn(lay_out(area, [Visit(*each) for each in run])).calibration


@dataclass(slots=True)
class Tally:
    score: Score = field(default_factory=Score)
    changes: int = 0  # of the count, between settled windows
    switches: list[bool] = field(default_factory=list)  # whether each was seen in three windows


def _standing(count: int, **changes: Any) -> Callable[[int], dict[str, Any]]:
    return lambda seed: {
        "transmitters": {n: each | changes for n, each in sites.standing(seed, count).items()}
    }


def _switching(seed: int) -> dict[str, Any]:
    transmitters = sites.standing(seed, 3)
    transmitters["x2"] |= {"start_s": 8, "stop_s": 16}
    return {"transmitters": transmitters}


CASES: dict[str, Callable[[int], dict[str, Any]]] = {
    "silence": _standing(0),
    "1 standing": _standing(1),
    "2 standing": _standing(2),
    "4 standing": _standing(4),
    "2, both 12 dB louder": _standing(2, power_dbm=40),
    "2, in rain of 15 dB/km": lambda seed: _standing(2)(seed) | {"attenuation_db_per_km": 30},
    "2, five sensors new": _standing(2),
    "a third switches": _switching,
}


def run_case(case: str, seed: int, calibration: Calibration | None, tally: Tally) -> None:
    if calibration and "new" in case:
        calibration = replace(calibration, sensors=dict(list(calibration.sensors.items())[5:]))
    for scene in range(_SCENES):
        scenario = sites.field(**SITE | CASES[case](_SCENES * seed + scene))
        area, run = sites.simulate(scenario, seed, _WINDOWS)
        solver = AreaSolver(area, calibration)
        found = [solver.solve(window).transmitters for window, _ in run]
        for index in range(_SETTLED, _WINDOWS):
            truth, true_before = run[index][1], run[index - 1][1]
            tally.score.add(truth, found[index])
            tally.changes += len(found[index]) != len(found[index - 1])
            if step := len(truth) - len(true_before):
                tally.switches.append(len(found[index + 2]) - len(found[index - 1]) == step)


def _lines(tallies: dict[tuple[str, str], Tally]) -> Iterator[list[str]]:
    for (case, survey), tally in sorted(tallies.items(), key=lambda i: list(CASES).index(i[0][0])):
        score = tally.score
        yield [
            f"{case}; {survey}",
            f"{score.error_m(0.5):.0f}" if score.errors_m else "",
            f"{score.coverage:.2f}" if score.errors_m else "",
            f"{score.count_accuracy:.2f}",
            "" if tally.switches else f"{tally.changes / score.windows:.3f}",
            f"{np.mean(tally.switches):.2f}" if tally.switches else "",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--sites", type=int, default=4)
    parser.add_argument("--seed", type=int, default=0, help="of the first site")
    arguments = parser.parse_args()
    tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)
    for seed in tqdm(range(arguments.seed, arguments.seed + arguments.sites), disable=None):
        for survey in ("no survey", *SURVEYS):
            calibration = calibrate(survey, seed) if survey in SURVEYS else None
            for case in CASES:
                run_case(case, seed, calibration, tallies[case, survey])
    head = ["on the air; survey", "median error, m", "ellipse holds", "count right"]
    text = markdown([*head, "count changes", "seen in 3 windows"], list(_lines(tallies)))
    results = Path(__file__).parents[1] / "results"
    results.mkdir(exist_ok=True)
    (results / "surveys.md").write_text(text, encoding="utf-8")
    print(text, end="")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
