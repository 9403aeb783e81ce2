"""The links of a survey's packets to the sensors that did not report them.

Such a sensor either was not listening, or got less than its threshold. Left out, these links would
make the far ones that happen to be heard look typical, and α far too small. The threshold is a low
quantile of what a sensor has reported. Its chance of listening is learned as the fit goes.
"""

from typing import NamedTuple

import numpy as np

from fusiond.arrays import Floats
from fusiond.calibration.survey import Survey, by_group, sums
from fusiond.model.reading import LOGISTIC_SCALE, chance_above
from fusiond.site import receivers

_MOST_NEAREST, _MOST_LINKS = 200, 600_000
_AT_ONCE = 2_000_000  # distances


class Pull(NamedTuple):
    """Of each silence: the slope and the curvature of its log likelihood, by the level in dB."""

    slopes: Floats
    curvatures: Floats
    spread_slopes: Floats  # the slope by ln σ


class Silence:
    def __init__(self, survey: Survey) -> None:
        size, packets = len(survey.sensors), survey.reading_packets
        self.reported = np.bincount(survey.reading_sensors[packets], minlength=size)
        self.chances = np.full(size, receivers.USUAL)
        self.thresholds_dbm = np.full(size, np.nan)  # of a sensor that has reported no packet
        if packets.any():
            levels_dbm = survey.rss_dbm[packets]
            pooled_dbm = np.quantile(levels_dbm, receivers.QUANTILE)
            for sensor, rows in by_group(survey.reading_sensors[packets]):
                share = len(rows) / (len(rows) + receivers.POOLED_LEVELS)
                own_dbm = np.quantile(levels_dbm[rows], receivers.QUANTILE)
                self.thresholds_dbm[sensor] = pooled_dbm + share * (own_dbm - pooled_dbm)
        emissions, sensors = _silent_links(survey)
        self.paths = survey.paths(
            emissions, sensors, survey.sensor_positions_m[sensors], survey.antennas_of(sensors)
        )

    def pull(self, levels_dbm: Floats, spread_db: float) -> Pull:
        reached, chances, width_db = self._reached(levels_dbm, spread_db)
        change = chances * reached * (1 - reached) / (1 - chances * reached) / width_db
        above_db = levels_dbm - self.thresholds_dbm[self.paths.sensors]
        return Pull(-change, change * (1 - reached) / width_db, change * above_db)

    def learn(self, levels_dbm: Floats, spread_db: float) -> None:
        reached, chances, _ = self._reached(levels_dbm, spread_db)
        missed = reached * (1 - chances) / (1 - chances * reached)
        total = self.reported + sums(self.paths.sensors, missed, len(self.chances))
        usual = (self.reported.sum() + receivers.USUAL) / (total.sum() + 1)
        chances = (self.reported + receivers.PRIOR_PACKETS * usual) / (
            total + receivers.PRIOR_PACKETS
        )
        self.chances = np.minimum(chances, receivers.MOST)

    def _reached(self, levels_dbm: Floats, spread_db: float) -> tuple[Floats, Floats, float]:
        sensors, spread_db = self.paths.sensors, max(spread_db, 1.0)
        reached = chance_above(self.thresholds_dbm[sensors], levels_dbm, spread_db)
        return reached, self.chances[sensors], LOGISTIC_SCALE * spread_db


def _silent_links(survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """To the nearest of the fixed sensors that reported some packet in the same session."""
    size, packets = len(survey.sensors), survey.reading_packets[survey.link_readings]
    heard = survey.links.emissions[packets] * size + survey.links.sensors[packets]
    emissions = np.unique(survey.links.emissions[packets])
    awake = np.zeros((survey.session_count, size), dtype=bool)
    awake[survey.links.sessions[packets], survey.links.sensors[packets]] = True
    awake &= ~np.isnan(survey.sensor_places_m[:, 0]) & ~survey.sensors_turning
    nearest = min(max(_MOST_LINKS // max(len(emissions), 1), 8), _MOST_NEAREST, size)
    pairs = []
    for part in np.array_split(emissions, 1 + len(emissions) * size // _AT_ONCE):
        offsets_m = survey.emission_places_m[part, None, :2] - survey.sensor_positions_m[:, :2]
        sensors = np.argpartition((offsets_m**2).sum(axis=2), nearest - 1)[:, :nearest]
        sessions = survey.visit_sessions[survey.emission_visits[part]]
        pairs.append((part[:, None] * size + sensors)[awake[sessions[:, None], sensors]])
    return np.divmod(np.setdiff1d(np.concatenate(pairs), heard), size)
