"""What an area has learned of its sensors' gains, on top of those that it was given.

A sensor's residual in a scene is its gain plus the shadowing of that link. Over scenes the
shadowing averages out. Gains are drawn from a Gaussian whose spread is itself learned, so that the
mean residual is shrunk as far as the sensors have proved to be alike.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from fusiond import limits
from fusiond.estimator.problem import Floats
from fusiond.stored import Amount, Positive

_MOST_SCENES = 40.0  # that are averaged, so that a gain that drifts is followed
# Shadowing's variance over the gains', which is what a gain of 0 counts for in scenes.
_FIRST_PRIOR_SCENES, _LEAST_PRIOR_SCENES = 8.0, 1.0
_OUTDATED_S = 14 * 86_400.0


@dataclass(slots=True)
class Residuals:
    """Of one sensor, over one scene or many. A link near the floor is part of a scene."""

    scenes: Amount = 0.0
    sum_db: float = 0.0


_NONE = Residuals()


@dataclass(slots=True)
class Gains:
    residuals: dict[str, Residuals] = field(default_factory=dict)  # by sensor
    prior_scenes: Positive = _FIRST_PRIOR_SCENES

    def gains_db(self, sensors: Sequence[str], own: Mapping[str, Residuals]) -> Floats:
        """For the scene whose residuals so far are `own`, which have no say."""
        gains_db, prior_scenes = [0.0] * len(sensors), self.prior_scenes
        for row, name in enumerate(sensors if self.residuals else ()):
            if pooled := self.residuals.get(name):
                part = own.get(name, _NONE)
                others = pooled.scenes - part.scenes
                scenes = others + prior_scenes if others > 0 else prior_scenes
                gains_db[row] = (pooled.sum_db - part.sum_db) / scenes
        return np.array(gains_db)

    def highest_db(self) -> float:
        prior_scenes = self.prior_scenes
        return max([0.0] + [x.sum_db / (x.scenes + prior_scenes) for x in self.residuals.values()])

    def learn(
        self, new: Mapping[str, Residuals], replaced: Mapping[str, Residuals], shadowing_db: float
    ) -> None:
        for sign, scene in ((-1, replaced), (1, new)):
            for name, part in scene.items():
                if sign < 0 and name not in self.residuals:
                    continue
                pooled = self.residuals.setdefault(name, Residuals())
                scenes = max(pooled.scenes + sign * part.scenes, 0.0)
                kept = min(_MOST_SCENES / max(scenes, 1.0), 1.0)
                pooled.scenes = kept * scenes
                pooled.sum_db = kept * (pooled.sum_db + sign * part.sum_db)
        # Σ (mean² − σ² / scenes) · scenes estimates the gains' variance, times Σ scenes.
        seen = [each for each in self.residuals.values() if each.scenes > 1]
        if seen and shadowing_db > 0:
            # fsum: the same in any order of the sensors
            excess = math.fsum(each.sum_db**2 / each.scenes / shadowing_db**2 - 1 for each in seen)
            share = excess / math.fsum(each.scenes for each in seen)
            share = min(max(share, 1 / _FIRST_PRIOR_SCENES), 1 / _LEAST_PRIOR_SCENES)
            self.prior_scenes = 1 / share

    def age(self, gap_s: float) -> None:
        """After weeks of silence, antennas and settings are no longer what they were."""
        if gap_s > _OUTDATED_S:
            for pooled in self.residuals.values():
                kept = min(self.prior_scenes / max(pooled.scenes, 1.0), 1.0)
                pooled.scenes, pooled.sum_db = kept * pooled.scenes, kept * pooled.sum_db

    def bound(self, listed_count: int) -> None:
        """While unlisted sensors come and go, it keeps those that took longest to learn."""
        most = 2 * listed_count + limits.UNLISTED_SENSORS_PER_AREA
        if len(self.residuals) > most:
            best = sorted(self.residuals.items(), key=lambda item: (-item[1].scenes, item[0]))
            self.residuals = dict(best[: most // 2])
