"""The lesser doubts of a window, in plain words."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fusiond import limits
from fusiond.config.site import Area
from fusiond.site.health import Health
from fusiond.text import lookalikes, quoted
from fusiond.tracking import floors
from fusiond.tracking.names import Names
from fusiond.tracking.report import SensorReport
from fusiond.tracking.stream import Stream
from fusiond.windows.window import Window

_MOST_NOTES = 10
_FLOOR_DOUBT = 0.1  # a chance that is worth a note
_BUILDING_M, _STOREY_M = 150.0, (2.3, 5.0)


def of_sensors(
    window: Window, sensors: Sequence[SensorReport], faults_db: Mapping[str, float]
) -> list[str]:
    sound = Health.OK
    lines = [_health_note(sensor, faults_db) for sensor in sensors if sensor.health is not sound]
    for name, rss_dbm in sorted(window.impossible_dbm.items()):
        lines.append(
            f"sensor {quoted(name)} gave a level of {rss_dbm:g} dBm, which cannot be true, "
            "and is left out"
        )
    return lines


def of_names(names: Names, window: Window) -> list[str]:
    lines: list[str] = []
    for key, readings in window.named.items():
        if len(lines) <= _MOST_NOTES and (name := names.get(key)) and name.stream:
            if name.collisions.of_several(readings):
                lines.append(
                    f"several devices seem to share the name {quoted(key)}, since its levels leap "
                    "to and fro; give each a name of its own"
                )
            lines += [
                f"transmitter {quoted(key)}: {x.reason}" for x in name.stream.listed() if x.reason
            ]
    return lookalikes(sorted(names))[:1] + lines if len(names) > 1 else lines


def of_storeys(area: Area) -> list[str]:
    """Where the site file lists none, but the sensors' heights look like those in a building."""
    places_m = np.array([(s.x_m, s.y_m, s.z_m) for s in area.sensors.values()]).reshape(-1, 3)
    heights_m = np.sort(places_m[:, 2])
    groups = np.split(heights_m, np.flatnonzero(np.diff(heights_m) > _STOREY_M[0] / 2) + 1)
    if (
        area.storeys
        or min(map(len, groups)) < 2
        or len(groups) < 2
        or np.ptp(places_m, axis=0).max() > _BUILDING_M
    ):
        return []
    steps_m = np.diff([np.median(each) for each in groups])
    if not ((steps_m > _STOREY_M[0]) & (steps_m < _STOREY_M[1])).all():
        return []
    return [
        f"the sensors stand at {len(groups)} heights, and every transmitter is sought at "
        "transmitter_z; if those are the floors of a building, list the area's storeys"
    ]


def of_sums(streams: Sequence[Stream], channels_left_out: int) -> list[str]:
    lines = []
    if channels_left_out:
        most = limits.BUSY_CHANNELS_PER_AREA
        lines.append(f"{channels_left_out} busy channels are left out, past the limit of {most}")
    unlisted = [x.hypotheses for x in streams if len(x.hypotheses) > 1 and not x.hypotheses[0].on]
    if any(1 - math.exp(each[0].log_weight) > _FLOOR_DOUBT for each in unlisted):
        lines.append(
            "the levels that are taken for noise floors may hold a transmitter. "
            + floors.HOW_TO_SETTLE
        )
    return lines


def bounded(lines: list[str]) -> tuple[str, ...]:
    if len(lines) > _MOST_NOTES:
        return (*lines[:_MOST_NOTES], "and more of the kind")
    return tuple(lines)


def _health_note(sensor: SensorReport, faults_db: Mapping[str, float]) -> str:
    who = f"sensor {quoted(sensor.name)}"
    if sensor.health is Health.SATURATED:
        return f"{who} is saturated, and counts as a lower bound"
    if sensor.health is Health.STUCK:
        return f"{who} is stuck or saturated at {sensor.rss_dbm:g} dBm, and is set aside"
    excess_db = faults_db[sensor.name]
    return (
        f"{who} reads about {abs(excess_db):.0f} dB {'above' if excess_db > 0 else 'below'} the "
        "others' fit, which is corrected; check its position, or add that to its gain_db"
    )
