"""Writes a fleet's steps as the samples.csv and truth.csv that fusiond reads."""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from operator import itemgetter
from pathlib import Path

from sensor_sim.step import Reading, Step

_COLUMNS = ["time", "area", "sensor", "rss_dbm", "transmitter", "x", "y"]


def logged(steps: Iterable[Step], areas: list[str], folder: Path) -> Iterator[Step]:
    """Passes the steps on, writing each. Samples are in the order of their arrival."""
    with (
        (folder / "samples.csv").open("w", newline="", encoding="utf-8") as samples_file,
        (folder / "truth.csv").open("w", newline="", encoding="utf-8") as truth_file,
    ):
        samples = csv.writer(samples_file, lineterminator="\n")
        truth = csv.writer(truth_file, lineterminator="\n")
        truth.writerow(["time", "area", "transmitter", "x", "y", "power_dbm"])
        pending: list[tuple[float, list[object]]] = []  # rows, and when each is due
        for number, step in enumerate(steps):
            if number == 0:
                samples.writerow(_COLUMNS + ["floor_dbm"] * bool(step.floors_dbm))
            pending += [(each.due_s, _row(each, step)) for each in step.readings]
            pending.sort(key=itemgetter(0))
            samples.writerows(row for due_s, row in pending if due_s < step.end_s)
            pending = [each for each in pending if each[0] >= step.end_s]
            middle = _rfc3339((step.start_s + step.end_s) / 2)
            truth.writerows([middle, *each] for each in step.truth)
            busy = {each.area for each in step.truth}
            truth.writerows([middle, area, "", "", "", ""] for area in areas if area not in busy)
            yield step
        samples.writerows(row for _, row in pending)
        if not samples_file.tell():
            samples.writerow(_COLUMNS)


def _row(reading: Reading, step: Step) -> list[object]:
    return [
        _rfc3339(reading.time_s),
        reading.area,
        reading.sensor,
        reading.rss_dbm,
        reading.transmitter,
        *(reading.x_y or (None, None)),
        *[step.floors_dbm.get((reading.area, reading.sensor))] * bool(step.floors_dbm),
    ]


def _rfc3339(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
