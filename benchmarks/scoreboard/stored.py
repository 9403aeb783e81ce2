"""The stored table: scoreboard.json, with a line for each row."""

import json
import math
import platform
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.scoreboard.figures import FIGURES, Figures

PATH = Path(__file__).parents[1] / "scoreboard.json"
_MISSED = "missed"  # JSON has no infinity


class Scored(NamedTuple):
    """The rows of one case."""

    real: bool
    about: str
    rows: dict[str, Figures]


Table = dict[str, Scored]  # by case


class Stored(NamedTuple):
    machine: str  # on which the times of the full table were taken
    full: Table
    quick: Table


def rows_of(table: Table) -> dict[str, Figures]:
    return {name: row for case in table.values() for name, row in case.rows.items()}


def this_machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text(encoding="utf-8").splitlines() if info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(models, platform.machine())}, Python {platform.python_version()}"


def load(path: Path = PATH) -> Stored:
    if not path.exists():
        return Stored("", {}, {})
    content = json.loads(path.read_text(encoding="utf-8"))
    return Stored(content["machine"], _table(content["full"]), _table(content["quick"]))


def _table(lines: list[dict[str, Any]]) -> Table:
    table: Table = {}
    for line in lines:
        if "case" in line:
            table[line["case"]] = case = Scored(line["real"], line["about"], {})
        else:
            name = line.pop("row")
            case.rows[name] = {key: math.inf if x == _MISSED else x for key, x in line.items()}
    return table


def save(stored: Stored, path: Path = PATH) -> None:
    parts = [f'"machine": {json.dumps(stored.machine)}']
    for cut, table in ("full", stored.full), ("quick", stored.quick):
        lines = []
        for name, case in table.items():
            lines.append({"case": name, "real": case.real, "about": case.about})
            lines += [{"row": key} | _rounded(row) for key, row in case.rows.items()]
        body = ",\n".join(f" {json.dumps(x, ensure_ascii=False, allow_nan=False)}" for x in lines)
        parts.append(f'"{cut}": [\n{body}\n]')
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n", encoding="utf-8")


def _rounded(row: Figures) -> dict[str, float | str]:
    return {x: _MISSED if math.isinf(row[x]) else round(row[x], 4) for x in FIGURES if x in row}
