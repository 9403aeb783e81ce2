"""What `run --record` writes: samples.csv, and beside it the journal that makes a replay exact.

The journal has a JSON line for each window that the daemon did not solve straight from the one
before: the state that it started from, or that it was skipped.
"""

import csv
import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fusiond.errors import InputError
from fusiond.formats.recorded import COLUMNS, RECORDING_VERSION, VERSION_COLUMN
from fusiond.formats.tables.table import as_text_cell
from fusiond.windows.batch import Batch

HEADER = ",".join((*COLUMNS, VERSION_COLUMN)) + "\n"
WindowKey = tuple[str, float]  # the area, and the window's start


def to_rows(batch: Batch) -> str:
    text = io.StringIO()
    area = as_text_cell(batch.area.name)
    csv.writer(text, lineterminator="\n").writerows(
        (
            f"{sample.time_s:.6f}",
            area,
            as_text_cell(sample.sensor),
            sample.rss_dbm,
            as_text_cell(sample.transmitter or ""),
            *(sample.x_y or ("", "")),
            *(sample.lat_lon or ("", "")),
            sample.floor_dbm,
            sample.bearing_deg,
            as_text_cell(sample.channel or ""),
            RECORDING_VERSION,
        )
        for sample in batch.samples()
    )
    return text.getvalue()


def journal_path(samples_path: Path) -> Path:
    return samples_path.with_name(samples_path.name.removesuffix(".gz")).with_suffix(".journal")


def to_journal_line(batch: Batch, note: dict[str, Any]) -> str:
    """`note` has the `state`, which is None if the window was skipped, and its `settings`."""
    entry = {"version": RECORDING_VERSION, "area": batch.area.name, "start_s": batch.start_s}
    return json.dumps(entry | note, separators=(",", ":")) + "\n"


@dataclass(slots=True)
class Journal:
    states: dict[WindowKey, dict[str, Any]] = field(default_factory=dict)
    settings: dict[WindowKey, object] = field(default_factory=dict)  # a digest, with each state
    skipped: set[WindowKey] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)


def read_journal(samples_path: Path) -> Journal:
    """An empty one if the samples have none."""
    journal, path = Journal(), journal_path(samples_path)
    if path == samples_path or not path.is_file():
        return journal
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            try:
                entry = json.loads(line)
                newer = entry["version"] > RECORDING_VERSION
                if not newer:
                    key = str(entry["area"]), float(entry["start_s"])
                    if entry["state"] is None:
                        journal.skipped.add(key)
                    else:
                        journal.states[key] = dict(entry["state"])
                        journal.settings[key] = entry.get("settings")
            except (ValueError, LookupError, TypeError, RecursionError):
                journal.problems.append(f"{path}, line {number}: cut or damaged, and left out")
                continue
            if newer:
                raise InputError(f"{path}, line {number}: recorded by a newer fusiond")
    return journal
