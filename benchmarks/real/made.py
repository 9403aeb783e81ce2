"""Makes windows with several transmitters by adding up real windows that have one each."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from benchmarks.real.baselines import only_stream
from fusiond.calibration.survey import Visit
from fusiond.knowledge.calibration import SESSION_GAP_S, Calibration
from fusiond.windows.window import Readings, Window


def add_up(visits: Sequence[Visit], floors_dbm: Mapping[str, float]) -> Visit | None:
    """Their sum in linear power, at the time of the first. Each sensor's floor counts once.

    It has the sensors that stood in the same place for all of them: None if there are none.
    """
    streams = [only_stream(visit) for visit in visits]
    rows = [dict(zip(each.sensors, range(len(each.sensors)), strict=True)) for each in streams]
    first = streams[0]
    names = [
        name
        for name, row in rows[0].items()
        if all(
            name in its and (each.positions_m[its[name]] == first.positions_m[row]).all()
            for each, its in zip(streams, rows, strict=True)
        )
    ]
    if not names:
        return None
    picks = [[its[name] for name in names] for its in rows]
    powers = 10 ** (
        np.array([s.rss_dbm[pick] for s, pick in zip(streams, picks, strict=True)]) / 10
    )
    floors = 10 ** (np.array([floors_dbm.get(name, -math.inf) for name in names]) / 10)
    # A sensor that is on its floor in every window keeps the first one's reading, noise and all.
    summed = powers[0] + np.maximum(powers[1:] - floors, 0).sum(axis=0)
    readings = Readings(
        tuple(names),
        first.positions_m[picks[0]],
        10 * np.log10(summed),
        first.sample_counts[picks[0]],
    )
    truth = [visit.truth[0]._replace(name=f"made-{n}") for n, visit in enumerate(visits, start=1)]
    return Visit(Window(visits[0].window.start_s, visits[0].window.end_s, readings), truth)


def make_windows(
    visits: Sequence[Visit], count: int, calibration: Calibration, about: int
) -> list[Visit]:
    """Runs of windows with `count` transmitters, each of which follows its real route.

    Those that are added up come from one day, evenly spaced through it, wherever they then were.
    """
    singles = [visit for visit in visits if len(visit.truth) == 1]
    gaps_s = np.diff([visit.window.start_s for visit in singles])
    made = []
    for day in np.split(np.arange(len(singles)), np.flatnonzero(gaps_s > SESSION_GAP_S) + 1):
        start_s, length = singles[day[0]].window.start_s, len(day) // count
        floors_dbm = {
            name: floor_dbm
            for name, sensor in calibration.sensors.items()
            if (floor_dbm := sensor.session_nearest(start_s).floor_dbm) is not None
        }
        for index in day[: min(length, about * len(day) // len(singles))]:
            parts = [singles[index + n * length] for n in range(count)]
            if summed := add_up(parts, floors_dbm):
                made.append(summed)
    return made
