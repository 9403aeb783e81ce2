"""Writes a fleet's steps as the samples.csv and truth.csv that fusiond reads."""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path

from sensor_sim.step import Reading, Step


def logged(steps: Iterable[Step], areas: list[str], folder: Path) -> Iterator[Step]:
    """Passes the steps on, writing each. Samples are in the order of their arrival."""
    with (
        (folder / "samples.csv").open("w", newline="", encoding="utf-8") as samples_file,
        (folder / "truth.csv").open("w", newline="", encoding="utf-8") as truth_file,
    ):
        samples = csv.writer(samples_file, lineterminator="\n")
        truth = csv.writer(truth_file, lineterminator="\n")
        samples.writerow(["time", "area", "sensor", "rss_dbm", "transmitter", "x", "y"])
        truth.writerow(["time", "area", "transmitter", "x", "y", "power_dbm"])
        pending: list[Reading] = []
        for step in steps:
            pending = sorted(pending + step.readings, key=lambda reading: reading.due_s)
            samples.writerows(_row(each) for each in pending if each.due_s < step.end_s)
            pending = [each for each in pending if each.due_s >= step.end_s]
            middle = _rfc3339((step.start_s + step.end_s) / 2)
            truth.writerows([middle, *each] for each in step.truth)
            busy = {each.area for each in step.truth}
            truth.writerows([middle, area, "", "", "", ""] for area in areas if area not in busy)
            yield step
        samples.writerows(map(_row, pending))


def _row(reading: Reading) -> list[object]:
    return [
        _rfc3339(reading.time_s),
        reading.area,
        reading.sensor,
        reading.rss_dbm,
        reading.transmitter,
        *(reading.x_y or (None, None)),
    ]


def _rfc3339(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
