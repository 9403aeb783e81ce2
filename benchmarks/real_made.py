"""Makes windows with several transmitters by adding up real windows that have one each."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fusiond.calibration.survey import Visit
from fusiond.pipeline.window import Readings, Window


def add_up(visits: Sequence[Visit], floors_dbm: Mapping[str, float]) -> Visit | None:
    """Their sum in linear power, at the time of the first. Each sensor's floor counts once.

    It has the sensors that stood in the same place for all of them: None if there are none.
    """
    streams = [_only_stream(visit.window) for visit in visits]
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
    powers = 10 ** (np.array([s.rss_dbm[pick] for s, pick in zip(streams, picks, strict=True)]) / 10)
    floors = 10 ** (np.array([floors_dbm.get(name, -math.inf) for name in names]) / 10)
    # A sensor that is on its floor in every window keeps the first one's reading, noise and all.
    summed = powers[0] + np.maximum(powers[1:] - floors, 0).sum(axis=0)
    readings = Readings(
        tuple(names),
        first.positions_m[picks[0]],
        10 * np.log10(summed),
        first.sample_counts[picks[0]],
        first.spreads_db[picks[0]],
    )
    truth = [visit.truth[0]._replace(name=f"made-{n}") for n, visit in enumerate(visits, start=1)]
    return Visit(Window(visits[0].window.start_s, visits[0].window.end_s, readings), truth)


def _only_stream(window: Window) -> Readings:
    return window.anonymous or next(iter(window.named.values()))
