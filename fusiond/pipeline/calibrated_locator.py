"""Follows one stream in an area whose shadowing is mapped.

What the maps miss belongs to a place, so a standing transmitter repeats it in every window. The
past is therefore forgotten at a steady rate, and a new window counts only as far as its readings
differ from the last one's. Ellipses and the count's probability then level off where they should.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fusiond import stored
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.places import POWER
from fusiond.estimator.places.counting import Hypothesis, Rules, weigh
from fusiond.estimator.places.likelihood import Explanation, Likelihood, Receivers
from fusiond.estimator.places.priors import Belief
from fusiond.estimator.places.sampler import Posterior
from fusiond.pipeline.calibrated_count import CountVote
from fusiond.pipeline.calibrated_doubts import doubt
from fusiond.pipeline.calibrated_ground import Ground
from fusiond.windows.window import Readings

_FEWEST_SENSORS = 3
_HELD_WEIGHT = 0.5
_LIKELIHOOD_POWER = 0.8  # below 1, since neighbouring sensors share their errors
_KEEP = 0.7  # of the past, at each window
_MEMORY_S, _MEMORY_WINDOWS = 120.0, 30  # the longer of them is the time constant of a pause
_FORGOTTEN = 0.2
_DROPPED_NATS = 10.0
_NOVELTY_WEIGHT = 0.4
_CLEAR_OF_FLOOR_DB = 6.0
_RAIN_SHARE, _RAIN_STEP = 0.25, 0.4


@dataclass(slots=True)
class _Memory:
    time_s: float = 0.0
    hypotheses: list[Hypothesis] = field(default_factory=list)
    vote: CountVote = field(default_factory=CountVote)
    levels_dbm: dict[str, float] = field(default_factory=dict)  # last read, where above the floor
    change_db2: stored.Amount | None = None  # the variance that is new in each window
    link_db2: stored.Positive = 25.0  # all the variance of a link
    rain_db_per_km: float = 0.0  # attenuation beyond the survey's


class MapLocator:
    def __init__(self, ground: Ground, named: bool) -> None:
        self._ground, self._named = ground, named
        self._counts = (1, 1) if named else ground.area.transmitters
        self._prices_nats = ground.calibration.tuning.prices_nats(self._counts[1])
        self._memory = _Memory()

    def locate(
        self, time_s: float, readings: Readings, trusted: NDArray[np.bool_]
    ) -> Estimate | None:
        if np.count_nonzero(trusted) < _FEWEST_SENSORS:
            return None
        ground, site = self._ground, self._ground.calibration
        rules = self._age(time_s)
        memory = self._memory
        warm = bool(memory.hypotheses)
        weights = np.where(trusted, np.where(readings.sample_counts > 0, 1.0, _HELD_WEIGHT), 0.0)
        receivers = ground.receivers(time_s, readings, weights)
        novelty = self._novelty(readings, receivers)
        power = _LIKELIHOOD_POWER * _window_worth(novelty, _kept(memory.hypotheses, rules))
        alpha, attenuation_db_per_km = site.alpha.mean, self._attenuation_db_per_km()
        likelihood = Likelihood(
            ground.maps, replace(receivers, weights=power * weights), alpha, attenuation_db_per_km
        )
        random = np.random.default_rng(abs(round(time_s * 1000)))
        posteriors = weigh(memory.hypotheses, likelihood, rules, random)

        chances = self._choose_count(posteriors, rules)
        assert memory.vote.count is not None
        posterior = posteriors[memory.vote.count]
        scene = posterior.scene
        explanation = likelihood.explain(scene)
        self._learn(explanation, receivers, novelty)
        covariances = np.array([belief.covariance for belief in posterior.beliefs])
        covariances = covariances.reshape(-1, 3, 3)[:, :2, :2] * site.tuning.ellipse_scale**2
        beyond = posteriors.get(self._counts[1] + 1)
        status, reason = doubt(
            covariances, explanation, receivers, math.exp(beyond.log_evidence) if beyond else 0.0
        )
        return Estimate(
            positions=scene[:, :2],
            powers_dbm=scene[:, POWER],
            covariances=covariances,
            alpha=alpha,
            attenuation_db_per_km=attenuation_db_per_km,
            shadowing_db=math.sqrt(memory.link_db2),
            count_probability=chances,
            residuals_db=explanation.residuals_db,
            status=status,
            reason=reason,
            warm=warm,
            alpha_deviation=site.alpha.deviation,
            attenuation_deviation_db_per_km=site.attenuation_db_per_km.deviation,
        )

    def snapshot(self) -> dict[str, Any]:
        return dict(stored.dump(self._memory))

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._memory = stored.load(_Memory, snapshot)

    def resume(self, time_s: float, estimate: Estimate) -> None:
        beliefs = []
        for position_m, power_dbm, place_m2 in zip(
            estimate.positions, estimate.powers_dbm, estimate.covariances, strict=True
        ):
            covariance = np.diag([1e-4, 1e-4, 9.0])
            covariance[:2, :2] += place_m2
            beliefs.append(Belief([*position_m.tolist(), float(power_dbm)], covariance.tolist()))
        surveyed_db_per_km = self._ground.calibration.attenuation_db_per_km.mean
        self._memory = _Memory(
            time_s,
            [Hypothesis(0.0, beliefs)],
            CountVote(estimate.count),
            rain_db_per_km=float(estimate.attenuation_db_per_km - surveyed_db_per_km),
        )

    def _age(self, time_s: float) -> Rules:
        area, site = self._ground.area, self._ground.calibration
        pause_s = abs(time_s - self._memory.time_s)
        keep = _KEEP * math.exp(-pause_s / max(_MEMORY_S, _MEMORY_WINDOWS * area.window_s))
        if keep < _FORGOTTEN or not self._memory.hypotheses:
            site_db2 = site.shadowing_db**2 + site.fading_db**2
            self._memory = _Memory(link_db2=max(site_db2, 1.0))
        self._memory.time_s = time_s
        fewest, most = self._counts
        return Rules(
            (fewest, most + (not self._named)),  # one more, to tell when the limit is in the way
            self._ground.anywhere,
            keep,
            min(site.speed_m_s * pause_s, float(self._ground.anywhere.sides[:2].max()) / 2),
        )

    def _novelty(self, readings: Readings, receivers: Receivers) -> float:
        """The share of a link's variance that is new in each window."""
        memory = self._memory
        clear = (receivers.weights == 1) & ~receivers.saturated
        clear &= receivers.rss_dbm > receivers.floors_dbm + _CLEAR_OF_FLOOR_DB
        rows = zip(readings.sensors, readings.rss_dbm.tolist(), clear.tolist(), strict=True)
        levels_dbm = {name: round(rss_dbm, 2) for name, rss_dbm, is_clear in rows if is_clear}
        changes_db2 = [
            min((rss_dbm - memory.levels_dbm[name]) ** 2 / 2, 6 * memory.link_db2)
            for name, rss_dbm in levels_dbm.items()
            if name in memory.levels_dbm
        ]
        for name, sample_count in zip(readings.sensors, readings.sample_counts, strict=True):
            if not sample_count and name in memory.levels_dbm:
                levels_dbm[name] = memory.levels_dbm[name]
        memory.levels_dbm = levels_dbm
        if changes_db2:
            latest_db2 = sum(changes_db2) / len(changes_db2)
            earlier_db2 = latest_db2 if memory.change_db2 is None else memory.change_db2
            memory.change_db2 = earlier_db2 + _NOVELTY_WEIGHT * (latest_db2 - earlier_db2)
        return 0.5 if memory.change_db2 is None else min(memory.change_db2 / memory.link_db2, 1.0)

    def _attenuation_db_per_km(self) -> float:
        surveyed = self._ground.calibration.attenuation_db_per_km.mean
        low, high = self._ground.area.attenuation_db_per_km
        return min(max(surveyed + self._memory.rain_db_per_km, low), high)

    def _choose_count(self, posteriors: Mapping[int, Posterior], rules: Rules) -> dict[int, float]:
        """Sets the count to report, and what to carry. Returns each allowed count's chance."""
        memory, (fewest, most) = self._memory, self._counts
        log_chances = {count: posterior.log_evidence for count, posterior in posteriors.items()}
        if most + 1 in log_chances:
            beyond = log_chances.pop(most + 1)
            log_chances[most] = float(np.logaddexp(log_chances[most], beyond))
        chances = memory.vote.cast(log_chances, self._prices_nats, rules.keep / _KEEP)
        memory.hypotheses = [
            Hypothesis(posterior.log_evidence, posterior.beliefs)
            for count, posterior in posteriors.items()
            if count == memory.vote.count or posterior.log_evidence > -_DROPPED_NATS
        ]
        return {count: chances.get(count, 0.0) for count in range(fewest, most + 1)}

    def _learn(self, explanation: Explanation, receivers: Receivers, novelty: float) -> None:
        """Follows the links' variance, and rain: the slope of the residuals against distance."""
        memory = self._memory
        heard = receivers.weights * ~receivers.saturated * explanation.signal_shares**2
        if heard.sum() < 1:
            return
        memory.link_db2 = max(float(heard @ explanation.link_variances_db2 / heard.sum()), 1.0)
        residuals_db = explanation.residuals_db / np.maximum(explanation.signal_shares, 0.3)
        weights = heard / (explanation.link_variances_db2 + residuals_db**2 / 8)
        distances_km = explanation.distances_m / 1000
        distances_km -= weights @ distances_km / weights.sum()
        precision = float(weights @ distances_km**2)
        surveyed = self._ground.calibration.attenuation_db_per_km
        rain = self._attenuation_db_per_km() - surveyed.mean
        # Rain matters at the frequencies that dry air absorbs. It is rare, and then may be heavy.
        firmness = 1 / (surveyed.deviation**2 + (_RAIN_SHARE * surveyed.mean) ** 2 + rain**2 + 1e-6)
        firmness *= max(1 - novelty, 0.2)  # windows that differ add up against it
        pull = -float(weights @ (distances_km * residuals_db)) - firmness * rain
        memory.rain_db_per_km = max(
            rain + _RAIN_STEP * pull / (precision + firmness), -surveyed.deviation
        )


def _kept(hypotheses: list[Hypothesis], rules: Rules) -> float:
    """The share of what was known of the places that outlasts forgetting and wandering."""
    if not hypotheses:
        return 0.0
    beliefs = max(hypotheses, key=lambda each: each.log_weight).beliefs
    if not beliefs:
        return rules.keep
    known_m2 = max((each.covariance[0][0] + each.covariance[1][1]) / 2 for each in beliefs)
    return known_m2 / (known_m2 / rules.keep + rules.wander_m**2)


def _window_worth(novelty: float, keep: float) -> float:
    """The power for one window's likelihood, such that all the windows kept add up to the number
    of independent ones that they are worth."""
    averaged = (1 - keep) / (1 + keep)
    return min((1 - keep) / (1 - novelty + novelty * averaged), 1.0)
