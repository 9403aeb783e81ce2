"""Sensors that always read far too high, as one with an amplifier or another chip does.

A fit bends towards such a sensor, so its gain would be learned slowly or never. Each scene
therefore weighs two accounts of each sensor: that it is like the others, or that it is far louder.
Once the scenes together have decided, the excess is taken off its levels.
"""

from dataclasses import dataclass, field

from fusiond import limits

TOO_LOUD_DB = 22.0  # the excess that is tried
NAMED_DB = 13.0  # an excess that is worth telling
_MOST_SCENE_NATS = 3.0  # a single link may be freakishly good
_PROVEN_NATS, _CLEARED_NATS = 6.0, -12.0


@dataclass(slots=True)
class Suspicion:
    nats: float = 0.0  # for the other account
    excess_db: float = TOO_LOUD_DB  # as the scenes that spoke for it have shown it


@dataclass(slots=True)
class Loudness:
    suspicions: dict[str, Suspicion] = field(default_factory=dict)
    excesses_db: dict[str, float] = field(default_factory=dict)  # that are taken off

    def is_cleared(self, sensor: str) -> bool:
        return sensor in self.suspicions and self.suspicions[sensor].nats < _CLEARED_NATS / 2

    def other_account_db(self, sensor: str, gain_db: float) -> float:
        """How much louder it would be than is now believed."""
        return -self.excesses_db.get(sensor, min(gain_db - TOO_LOUD_DB, 0.0))

    def weigh(self, sensor: str, nats: float, shown_db: float, replaced_nats: float = 0.0) -> float:
        """Takes a scene's evidence for the other account, and returns what it has counted for."""
        suspicion = self.suspicions.setdefault(sensor, Suspicion())
        nats = min(max(nats, -_MOST_SCENE_NATS), _MOST_SCENE_NATS)
        if nats > 0:
            suspicion.excess_db += (shown_db - suspicion.excess_db) / 2
        suspicion.nats = max(suspicion.nats + nats - replaced_nats, _CLEARED_NATS)
        if suspicion.nats < _PROVEN_NATS:
            return nats
        if self.excesses_db.pop(sensor, None) is None:
            self.excesses_db[sensor] = suspicion.excess_db
        del self.suspicions[sensor]
        return 0.0

    def bound(self, listed_count: int) -> None:
        """While unlisted sensors come and go, it keeps the newest."""
        for table in self.suspicions, self.excesses_db:
            while len(table) > listed_count + limits.UNLISTED_SENSORS_PER_AREA:
                del table[next(iter(table))]
