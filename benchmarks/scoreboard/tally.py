"""Adds up the windows of one row."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np

from benchmarks.scoreboard.cases import Moment
from benchmarks.scoreboard.figures import Figures
from fusiond.config.site import Area
from fusiond.tracking.report import Report, Transmitter
from fusiond.tracking.scoring import Score, TruePlace, match

_BAND_ENDS = 0.4, 0.6, 0.8


def partners(moment: Moment, report: Report) -> list[tuple[TruePlace, Transmitter | None]]:
    """Of those that are on throughout. One that switches may take a listed one for itself, if
    more are listed than are on throughout."""
    truth = list(moment.truth or ())
    spare = moment.switching if len(report.transmitters) > len(truth) else ()
    return match([*truth, *spare], report.transmitters)[: len(truth)]


def own_ids(heard: Iterable[tuple[str, str | None]]) -> dict[str, str]:
    """From pairs of a true name and the id that it had. No two names own one id."""
    owned: dict[str, str] = {}
    for (name, id_), _ in Counter(heard).most_common():
        if id_ and name not in owned and id_ not in owned.values():
            owned[name] = id_
    return owned


def count_gap(stated: Sequence[float], right: Sequence[bool]) -> float:
    bands = np.searchsorted(_BAND_ENDS, stated)
    return float(np.abs(np.bincount(bands, np.subtract(stated, right))).sum() / len(stated))


class Tally:
    def __init__(self) -> None:
        self.windows = 0
        self.baseline = Score()
        self.values: dict[str, list[float]] = defaultdict(list)  # by figure, to be averaged
        self._score = Score()
        self._stated: list[tuple[float, bool]] = []

    def add(self, area: Area, moment: Moment, report: Report) -> None:
        self.windows += 1
        if moment.truth is None:
            return
        for place, found in partners(moment, report):
            self._score.add([place], [found] if found else [], area)
        if moment.window.anonymous or moment.window.spectrum:
            listed, fewest = len(report.transmitters), len(moment.truth)
            right = fewest <= listed <= fewest + len(moment.switching)
            self.values["count_right"].append(right)
            if report.count_probability and not moment.switching:
                self._stated.append((report.count_probability.get(listed, 0.0), right))

    def figures(self) -> Figures:
        figures = {key: fmean(values) for key, values in self.values.items() if values} | {
            "windows": self.windows,
            "median_m": self._score.error_m(0.5),
            "p90_m": self._score.error_m(0.9),
            "coverage": self._score.coverage,
            "storey_right": self._score.storey_accuracy,
            "baseline_m": self.baseline.error_m(0.5),
        }
        if self._stated:
            figures["count_gap"] = count_gap(*zip(*self._stated, strict=True))
        return {key: value for key, value in figures.items() if not math.isnan(value)}
