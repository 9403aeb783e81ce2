"""The measurements as Markdown tables."""

import math
from collections.abc import Callable, Mapping, Sequence

from benchmarks.real.measure import COLD, TRACKED, Measured, Scores
from fusiond.tracking.scoring import Score


def render(sets: Mapping[str, Measured]) -> str:
    cases = [(name, n) for name, each in sets.items() for n in sorted(each.fusiond[TRACKED])]
    heard = [(name, count) for name, count in cases if count]
    counted = [(name, count) for name, count in cases if name != "ble"]
    ours = {name: each.fusiond for name, each in sets.items()}
    everything = {name: each.baselines | each.fusiond for name, each in sets.items()}
    tables = [
        _table("median error, m", heard, everything, _median),
        _table("95% ellipse holds the truth", heard, ours, lambda score: f"{score.coverage:.2f}"),
        _table("count right", counted, ours, lambda score: f"{score.count_accuracy:.2f}"),
        _made(sets),
        _speed(sets),
    ]
    return "\n".join(table for table in tables if table)


def _median(score: Score) -> str:
    error_m = score.error_m(0.5)
    return "missed" if math.isinf(error_m) else f"{error_m:.{2 if error_m < 10 else 0}f}"


def _table(
    title: str,
    cases: Sequence[tuple[str, int]],
    rows: Mapping[str, Mapping[str, Scores]],
    cell: Callable[[Score], str],
) -> str:
    if not cases:
        return ""
    lines = [["windows", *(str(rows[name][TRACKED][count].windows) for name, count in cases)]]
    for label in rows[cases[0][0]]:
        scores = (rows[name][label].get(count) for name, count in cases)
        lines.append([label, *(cell(score) if score else "" for score in scores)])
    return markdown([title, *(f"{name}, {count} tx" for name, count in cases)], lines)


def _made(sets: Mapping[str, Measured]) -> str:
    lines = [
        [
            f"{count} made, {label}",
            str(score.windows),
            _median(score),
            f"{score.coverage:.2f}",
            f"{score.count_accuracy:.2f}",
        ]
        for each in sets.values()
        for label, scores in each.made.items()
        for count, score in scores.items()
    ]
    head = ["made from powder", "windows", "median error, m", "ellipse holds", "count right"]
    return markdown(head, sorted(lines)) if lines else ""


def _speed(sets: Mapping[str, Measured]) -> str:
    def line(label: str, figure: Callable[[Measured], float], decimals: int) -> list[str]:
        return [label, *(f"{figure(each):.{decimals}f}" for each in sets.values())]

    return markdown(
        ["CPU time on one core", *sets],
        [
            line("calibrating, s", lambda each: each.calibrating_s, 0),
            line("a window, tracked, ms", lambda each: each.window_ms[TRACKED], 1),
            line("a window, `--cold`, ms", lambda each: each.window_ms[COLD], 1),
            line("areas at a window a second", lambda each: 1000 / each.window_ms[TRACKED], 0),
        ],
    )


def markdown(head: list[str], lines: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(head, *lines, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]

    def row(cells: list[str]) -> str:
        rest = (cell.rjust(width) for cell, width in zip(cells[1:], widths[1:], strict=True))
        return f"| {' | '.join([cells[0].ljust(widths[0]), *rest])} |\n"

    return "".join(map(row, [head, rule, *lines]))
