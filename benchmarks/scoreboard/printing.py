"""The table for a terminal, and the page of figures."""

import textwrap
from collections.abc import Iterable, Sequence

from benchmarks.scoreboard import figures
from benchmarks.scoreboard.figures import COLUMNS, EXTRAS, FIGURES, Figures
from benchmarks.scoreboard.stored import Stored, Table, rows_of

_NAME_WIDTH, _CELL_WIDTH = 30, 15
_LABELS = [each.label for each in COLUMNS.values()]

_PAGE = """\
# Figures

<!-- Written by `python -m benchmarks.scoreboard --store`. Do not edit. -->

Every figure here comes from `python -m benchmarks.scoreboard`, with one set of defaults. fusiond is
told the sensors and the bounds, and not the count. Times were taken on one core of: {machine}.
[The scoreboard](scoreboard.md) says how to run it.
[Accuracy](accuracy.md) has the paper's table.

## Real measurements

[Real measurements](real-data.md) describes the sets, and credits them. The rows are of each set's
`test` split: `plain` with no survey, and `surveyed` after calibrating on its `train`.

{real}

## Simulated scenes

[The scoreboard](scoreboard.md#the-sites) describes the field and the town.

{simulated}

## What the figures mean

{meanings}
"""


def _cell(key: str, row: Figures, stored: Figures) -> str:
    now = figures.text(key, row[key]) if key in row else ""
    if key in stored and key not in ("windows", "baseline_m"):
        return f"{now or '-'} ({figures.text(key, stored[key])})"
    return now


def _cells(row: Figures, stored: Figures) -> list[str]:
    extras = (f"{x.label} {_cell(key, row, stored)}" for key, x in EXTRAS.items() if key in row)
    return [*(_cell(key, row, stored) for key in COLUMNS), ", ".join(extras)]


def _aligned(name: str, cells: Sequence[str]) -> str:
    windows, *middle, baseline, extras = cells
    columns = "".join(f" {cell:>{_CELL_WIDTH - 1}}" for cell in middle)
    return f"{name:<{_NAME_WIDTH}}{windows:>7}{columns}{baseline:>12}  {extras}".rstrip()


def head() -> str:
    return _aligned("row (stored figure)", [*_LABELS, ""])


def line(name: str, row: Figures, stored: Figures) -> str:
    return _aligned(name, _cells(row, stored))


def page(stored: Stored) -> str:
    real, simulated = (
        _section({name: case for name, case in stored.full.items() if case.real == wanted})
        for wanted in (True, False)
    )
    meanings = _markdown(["figure", "meaning"], "---", (x[:2] for x in FIGURES.values()))
    return _PAGE.format(machine=stored.machine, real=real, simulated=simulated, meanings=meanings)


def _section(table: Table) -> str:
    rows = ([f"`{name}`", *_cells(row, {})] for name, row in rows_of(table).items())
    abouts = (
        textwrap.fill(f"- `{name}`: {case.about}", 100, subsequent_indent="  ")
        for name, case in table.items()
        if case.about
    )
    return "\n".join([_markdown(["row", *_LABELS, "also"], "--:", rows), "", *abouts]).rstrip()


def _markdown(labels: list[str], rule: str, rows: Iterable[Sequence[str]]) -> str:
    """The first and the last column are text."""
    rules = ["---", *[rule] * (len(labels) - 2), "---"]
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [labels, rules, *rows])
