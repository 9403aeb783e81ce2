"""The measurements as Markdown tables."""

import math
from collections.abc import Callable, Mapping, Sequence

from benchmarks.real.measure import UNCALIBRATED, Measured, Scores
from fusiond.tracking.scoring import Score


def render(sets: Mapping[str, Measured]) -> str:
    cases = [(name, n) for name, each in sets.items() for n in sorted(each.fusiond[UNCALIBRATED])]
    heard = [(name, count) for name, count in cases if count]
    counted = [case for case in cases if len(sets[case[0]].fusiond[UNCALIBRATED]) > 1]
    storeys = [(name, n) for name, n in heard if sets[name].fusiond[UNCALIBRATED][n].on_storeys]
    ours = {name: each.fusiond for name, each in sets.items()}
    everything = {name: each.baselines | each.fusiond for name, each in sets.items()}
    tables = [
        _table("median error, m", heard, everything, lambda x: _metres(x.error_m(0.5))),
        _table(
            "mean error of those found, m", heard, everything, lambda x: _metres(x.mean_error_m)
        ),
        _table("9 in 10, m", heard, everything, lambda x: _metres(x.error_m(0.9))),
        _table("missed", heard, ours, lambda score: str(score.missed)),
        _table("95% ellipse holds the truth", heard, ours, lambda score: f"{score.coverage:.3f}"),
        _table("storey right", storeys, ours, lambda score: f"{score.storey_accuracy:.3f}"),
        _table("count right", counted, ours, lambda score: f"{score.count_accuracy:.2f}"),
        _made(sets),
        _costs(sets),
    ]
    return "\n".join(table for table in tables if table)


def _metres(error_m: float) -> str:
    return f"{error_m:,.{2 if error_m < 100 else 0}f}" if math.isfinite(error_m) else "missed"


def _table(
    title: str,
    cases: Sequence[tuple[str, int]],
    rows: Mapping[str, Mapping[str, Scores]],
    cell: Callable[[Score], str],
) -> str:
    if not cases:
        return ""
    lines = [["windows", *(str(rows[name][UNCALIBRATED][count].windows) for name, count in cases)]]
    fullest_first = sorted(rows.values(), key=len, reverse=True)
    for label in dict.fromkeys(label for each in fullest_first for label in each):
        scores = (rows[name].get(label, {}).get(count) for name, count in cases)
        lines.append([label, *(cell(score) if score else "" for score in scores)])
    return markdown([title, *(name if n == 1 else f"{name}, {n} tx" for name, n in cases)], lines)


def _made(sets: Mapping[str, Measured]) -> str:
    lines = [
        [
            f"{count} of {name}, {label}",
            str(score.windows),
            _metres(score.error_m(0.5)),
            f"{score.coverage:.2f}",
            f"{score.count_accuracy:.2f}",
        ]
        for name, each in sets.items()
        for label, scores in each.made.items()
        for count, score in scores.items()
    ]
    head = ["made of", "windows", "median error, m", "ellipse holds", "count right"]
    return markdown(head, sorted(lines)) if lines else ""


def _costs(sets: Mapping[str, Measured]) -> str:
    lines = [
        [label, *(f"{x.costs[label]:.1f}" if label in x.costs else "" for x in sets.values())]
        for label in dict.fromkeys(label for each in sets.values() for label in each.costs)
    ]
    promises = [_metres(each.promised_m) if each.promised_m else "" for each in sets.values()]
    if any(promises):
        lines.append(["the median that `calibrate` promised, m", *promises])
    return markdown(["CPU time on one core", *sets], lines)


def markdown(head: list[str], lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(head, *lines, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]

    def row(cells: list[str]) -> str:
        rest = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
        return f"| {' | '.join([cells[0].ljust(widths[0]), *rest])} |\n"

    return "".join(map(row, [head, rule, *lines]))
