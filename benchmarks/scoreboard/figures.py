"""The figures that a row may have, and by how much each may worsen before a check fails.

Rounding differs between processors, and can tip a close decision at a site. The tolerances leave
room for that, and for nothing else: the seeds are fixed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

Figures = dict[str, float]  # one that does not apply is left out. An infinite error is a miss

SHARE_TOLERANCE, RELATIVE_TOLERANCE = 0.05, 0.15
GOOD_COVERAGE = 0.90, 0.98


def _shortfall(share: float) -> float:
    return 1 - share


def _miscoverage(share: float) -> float:
    return max(GOOD_COVERAGE[0] - share, share - GOOD_COVERAGE[1], 0.0)


class Figure(NamedTuple):
    label: str
    meaning: str
    badness: Callable[[float], float] | None = None  # None: it is never compared
    absolute: float = SHARE_TOLERANCE
    relative: float = 0.0

    def is_worse(self, value: float, stored: float) -> bool:
        if self.badness is None:
            return False
        limit = self.badness(stored) * (1 + self.relative) + self.absolute
        return not self.badness(value) <= limit


COLUMNS = {
    "windows": Figure("windows", "that are scored"),
    "count_right": Figure("count right", "share of the windows of summed power", _shortfall),
    "median_m": Figure(
        "median, m", "error; a missed transmitter's is infinite", float, 0, RELATIVE_TOLERANCE
    ),
    "p90_m": Figure("9 in 10, m", "the same", float, 0, 2 * RELATIVE_TOLERANCE),
    "coverage": Figure(
        "ellipses hold", "share of the 95% ellipses that hold their transmitter", _miscoverage
    ),
    "own_id": Figure(
        "own id",
        "share of an anonymous transmitter's windows in which it is listed under its commonest id, "
        "unless another had that id more often",
        _shortfall,
        2 * SHARE_TOLERANCE,  # one swap moves many windows
    ),
    "count_gap": Figure(
        "count gap",
        "between the stated probability of the listed count and the share that is right, in bands "
        "that end at 0.4, 0.6, 0.8 and 1, averaged over the windows",
        float,
    ),
    "window_ms": Figure("ms", "CPU time of the solver for a window, scored or not"),
    "baseline_m": Figure(
        "baseline, m",
        "median error of the centroid weighted by power, which is told the count; for a lone "
        "receiver that moves, of its loudest reading so far",
    ),
}
EXTRAS = {
    "storey_right": Figure("storey right", "share of the transmitters", _shortfall),
    "room_right": Figure("room right", "share of the windows", _shortfall),
    "room_changes": Figure(
        "room changes", "an hour, once the phone has rested for 30 s", float, 1.5, 0.3
    ),
    "log_loss": Figure(
        "log loss", "of the true count; a blind guess among four has 1.39", float, 0.02, 0.1
    ),
    "count_changes": Figure("count changes", "share of the windows", float, 0.01),
    "seen": Figure(
        "seen", "the switch has moved the count the right way, or the count is right", _shortfall
    ),
    "ids_given": Figure("ids given", "at a site, in the mean", float, 0.5),
    "ids_kept": Figure("ids kept", "share of sites where both end as they began", _shortfall, 0.1),
    "phantom_ok": Figure("phantom ok", "windows that are `ok` and list a transmitter", float, 0.01),
    "clear_ok": Figure("clear ok", "windows that are `ok` with a count of 0", float),
    "named": Figure("named", "share of sites where all the faulty sensors are", _shortfall, 0.1),
    "blamed": Figure("blamed", "share of the sound sensors", float, 0.02),
    "logged": Figure("logged", "transmissions in the history, timed to 2 s", _shortfall),
    "further_rows": Figure("further rows", "in the history, for each transmission", float, 0.1),
    "rain_error": Figure("rain off", "mean error of the attenuation, dB/km", float, 0.5, 0.2),
}
FIGURES = COLUMNS | EXTRAS


def text(key: str, value: float) -> str:
    if math.isinf(value):
        return "missed"
    if key == "windows" or value >= 100:
        return f"{value:.0f}"
    return f"{value:.1f}" if value >= 10 else f"{value:.2f}"


def worsened(row: Figures, stored: Figures) -> list[str]:
    """In words. A figure that was stored and is gone is worse."""
    return [
        f"{FIGURES[key].label} is {text(key, row[key]) if key in row else 'gone'}, "
        f"and was {text(key, before)}"
        for key, before in stored.items()
        if FIGURES[key].is_worse(row.get(key, math.nan), before)
        or (key not in row and FIGURES[key].badness)
    ]
