"""Where a survey's transmitters were at any time, from the rows of a truth or a track's fixes."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fusiond.arrays import Floats
from fusiond.config.site import Area
from fusiond.site.extent import Extent
from fusiond.tracking.scoring import TruePlace, TrueRow, merged

_CLOSE_S, _LONGEST_S = 30.0, 300.0  # between two fixes. The second is for a logger that is as slow
_USUAL_STEPS = 2.5
_CLOSE_SHARE = 0.1  # of the site: a longer chord may cut a corner


class Path:
    """The rows of one transmitter, and which steps between them can be bridged."""

    def __init__(self, rows: Sequence[TrueRow], instants_s: Floats, silent_s: Floats, far_m: float):
        self.places = [place for _, place in rows if place]
        self.times_s = np.array([time_s for time_s, _ in rows])
        self.places_m = np.array([(place.x_m, place.y_m) for place in self.places])
        starts_s, ends_s, steps_s = self.times_s[:-1], self.times_s[1:], np.diff(self.times_s)
        usual_s = _USUAL_STEPS * np.median(steps_s[steps_s > 0]) if steps_s.any() else 0.0
        # Where rows of others go on without it, it was off the air.
        alone = instants_s.searchsorted(starts_s, "right") >= instants_s.searchsorted(ends_s)
        close = steps_s <= np.clip(usual_s, _CLOSE_S * alone, _LONGEST_S)
        close &= silent_s.searchsorted(starts_s, "right") >= silent_s.searchsorted(ends_s)
        close &= np.hypot(*np.diff(self.places_m, axis=0).T) <= far_m
        self._close = np.r_[False, close, False]  # by the row that follows

    def at(self, times_s: Floats, slack_s: float) -> tuple[Floats, np.ndarray]:
        """The places, and which are known. A row holds for `slack_s` either side of its time."""
        after = self.times_s.searchsorted(times_s)
        neighbours_s = self.times_s[np.clip([after - 1, after], 0, len(self.times_s) - 1)]
        gaps_s, bridged = np.abs(neighbours_s - times_s), self._close[after]
        times_s = np.where(bridged, times_s, np.choose(gaps_s.argmin(axis=0), neighbours_s))
        places_m = np.stack([np.interp(times_s, self.times_s, x) for x in self.places_m.T], axis=-1)
        return places_m, bridged | (gaps_s.min(axis=0) <= slack_s)

    def between_rows(self, time_s: float) -> TruePlace | None:
        if not self._close[after := int(self.times_s.searchsorted(time_s))]:
            return None
        (start_s, end_s), (start_m, end_m) = (
            each[after - 1 : after + 1] for each in (self.times_s, self.places_m)
        )
        x_m, y_m = (start_m + (end_m - start_m) * (time_s - start_s) / (end_s - start_s)).tolist()
        return self.places[after - 1]._replace(x_m=x_m, y_m=y_m)


class TruthTrack:
    def __init__(self, rows: Sequence[TrueRow], area: Area) -> None:
        self._rows = sorted(rows, key=lambda row: row[0])
        self._times_s = np.array([time_s for time_s, _ in self._rows])
        self.span_s = self._rows[0][0], self._rows[-1][0]
        by_name = defaultdict(list)
        for time_s, place in self._rows:
            by_name[place and place.name].append((time_s, place))
        silent_s = np.array([time_s for time_s, _ in by_name.pop(None, [])])
        places_m = np.array([(x.x_m, x.y_m) for _, x in self._rows if x] or [(0.0, 0.0)])
        span_m = max(Extent(area).listed_span_m, float(np.hypot(*np.ptp(places_m, axis=0))))
        self.paths = {
            name: Path(each, self._times_s, silent_s, _CLOSE_SHARE * span_m)
            for name, each in by_name.items()
            if name is not None
        }

    def during(self, start_s: float, end_s: float) -> tuple[list[TruePlace] | None, bool]:
        """What was on the air, or None if that is not known; and whether any was interpolated."""
        first, last = self._times_s.searchsorted(np.array([start_s, end_s]) - 5e-7)
        places = merged([place for _, place in self._rows[first:last] if place])
        if first < last and not places:
            return [], False
        given, middle_s = {place.name for place in places}, (start_s + end_s) / 2
        others = (x.between_rows(middle_s) for name, x in self.paths.items() if name not in given)
        between = [place for place in others if place]
        return sorted(places + between) or None, bool(between)
