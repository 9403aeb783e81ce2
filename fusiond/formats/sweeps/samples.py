"""Sweeps as samples: in fusiond's own messages, or as the rows of a samples.csv."""

import csv
import json
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import TextIO

from fusiond.formats.sweeps.meter import Sweep
from fusiond.formats.tables.table import as_text_cell

Place = dict[str, float]  # lat and lon, if the node moves
Placed = Iterator[tuple[Sweep, Place]]
Fields = dict[str, str | float]


def _samples(sweep: Sweep, place: Place) -> Iterator[Fields]:
    for channel, power in sweep.powers.items():
        sample: Fields = {} if channel is None else {"channel": channel}
        sample |= {"rss_dbm": round(10 * math.log10(power), 2), **place}
        if floor := sweep.floors.get(channel):
            sample["floor_dbm"] = round(10 * math.log10(floor), 2)
        yield sample


def to_payload(sweep: Sweep, place: Place) -> str:
    """It has no time, so it counts from its arrival. The tools' times are whole seconds in an
    unnamed zone, from a node whose clock may never have been set."""
    samples = list(_samples(sweep, place))
    return json.dumps(samples[0] if None in sweep.powers else samples, separators=(",", ":"))


def write_rows(sweeps: Placed, area: str | None, sensor: str, output: TextIO) -> None:
    """The first sweep decides the columns."""
    names = {"area": area, "sensor": sensor} if area else {"sensor": sensor}
    rows, columns = csv.writer(output, lineterminator="\n"), list[str]()
    for sweep, place in sweeps:
        if not columns:
            columns = ["time", *names, "rss_dbm", *place]
            columns += ["floor_dbm"] if sweep.floors else []
            columns += [] if None in sweep.powers else ["channel"]
            rows.writerow(columns)
        time = datetime.fromtimestamp(sweep.time_s, UTC).isoformat().replace("+00:00", "Z")
        for sample in _samples(sweep, place):
            texts = {**names, "channel": str(sample.get("channel", ""))}
            cells = sample | {key: as_text_cell(text) for key, text in texts.items()}
            cells |= {"time": time, "rss_dbm": f"{sample['rss_dbm']:.2f}"}
            rows.writerow(map(cells.get, columns))
        output.flush()
