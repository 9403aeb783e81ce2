"""Writes a fleet's steps as the samples.csv and truth.csv that fusiond reads."""

import csv
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from operator import itemgetter
from pathlib import Path

from sensor_sim.step import Reading, Step

_COLUMNS = ["time", "area", "sensor", "rss_dbm", "transmitter", "x", "y"]
_TRUTH_COLUMNS = ["time", "area", "transmitter", "x", "y", "power_dbm"]


def logged(steps: Iterable[Step], areas: list[str], folder: Path) -> Iterator[Step]:
    """Passes the steps on, writing each. Samples are in the order of their arrival."""
    with (
        (folder / "samples.csv").open("w", newline="", encoding="utf-8") as samples_file,
        (folder / "truth.csv").open("w", newline="", encoding="utf-8") as truth_file,
    ):
        samples = csv.writer(samples_file, lineterminator="\n")
        truth = csv.writer(truth_file, lineterminator="\n")
        pending: list[tuple[float, list[object]]] = []  # rows, and when each is due
        for number, step in enumerate(steps):
            if number == 0:
                samples.writerow([*_COLUMNS, *_details(step), *["channel"] * step.has_channels])
                truth.writerow(_TRUTH_COLUMNS + ["z"] * bool(step.heights_m))
            pending += [(each.due_s, _row(each, step)) for each in step.readings]
            pending.sort(key=itemgetter(0))
            samples.writerows(row for due_s, row in pending if due_s < step.end_s)
            pending = [each for each in pending if each[0] >= step.end_s]
            middle = _rfc3339((step.start_s + step.end_s) / 2)
            more = bool(step.heights_m)
            truth.writerows([middle, *x, *[step.heights_m.get(x[:2])] * more] for x in step.truth)
            busy = {each.area for each in step.truth}
            truth.writerows(
                [middle, area, *[""] * (4 + more)] for area in areas if area not in busy
            )
            yield step
        samples.writerows(row for _, row in pending)
        if not samples_file.tell():
            samples.writerow(_COLUMNS)
            truth.writerow(_TRUTH_COLUMNS)


def _row(reading: Reading, step: Step) -> list[object]:
    return [
        _rfc3339(reading.time_s),
        reading.area,
        reading.sensor,
        reading.rss_dbm,
        reading.transmitter,
        *(reading.x_y or (None, None)),
        *(each.get((reading.area, reading.sensor)) for each in _details(step).values()),
        *[reading.channel] * step.has_channels,
    ]


def _details(step: Step) -> dict[str, dict[tuple[str, str], float]]:
    """The further columns that any sensor fills."""
    columns = {"floor_dbm": step.floors_dbm, "bearing_deg": step.bearings_deg}
    return {name: values for name, values in columns.items() if values}


def _rfc3339(time_s: float) -> str:
    return datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
