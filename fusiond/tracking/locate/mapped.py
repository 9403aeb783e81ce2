"""Locates a signature where a survey has mapped the shadowing, by sequential Monte Carlo.

α is the survey's. The attenuation follows the slope of the residuals against distance, by one
Newton step from the last solve's, under a prior with heavy tails: rain is rare, and then heavy.
"""

import math
from dataclasses import replace

import numpy as np

from fusiond.estimator.ellipse import Ellipse
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.places import POWER
from fusiond.estimator.places.counting import Hypothesis, Rules, weigh
from fusiond.estimator.places.likelihood import Explanation, Likelihood, Measurements
from fusiond.estimator.places.sampler import ScenePosterior, occam_nats
from fusiond.estimator.problem import Floats, Normal
from fusiond.knowledge.expectations import prior_from_survey
from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.locate.fix import Scene
from fusiond.tracking.locate.question import INDEPENDENCE, Answer, Question
from fusiond.tracking.report import Status

_HELD_WEIGHT = 0.5  # of a reading that an earlier window has had
_DROPPED_NATS = 10.0  # a count this improbable is no longer carried
_RAIN_STEP = 0.4  # of the Newton step, since the places give way to it only in the next window
_SURE = 0.99
_FAR_DEVIATIONS, _MOST_FAR_SHARE = 3.0, 0.3


class MappedLocator:
    averages = False

    def __init__(self, site: SiteKnowledge) -> None:
        assert site.survey
        assert site.maps
        self._site, self._survey, self._maps = site, site.survey, site.maps
        self._anywhere = prior_from_survey(site.area, site.survey)

    def warm_up(self) -> None:
        ones, layers = np.ones(3), np.zeros(3, np.intp)
        levels = -90 * ones, ones, -60 * ones, ones < 0
        receivers = Measurements(1 + np.eye(3), layers, ones, ones, *levels, ones)
        Likelihood(self._maps, receivers, 3.0, 0.0)(np.zeros((1, 4, 2)))

    def locate(self, question: Question, last: Scene | None) -> Answer:
        survey, (fewest, most) = self._survey, question.counts
        keep, wander_m, worth = question.carry
        receivers, power = self._receivers(question), INDEPENDENCE * worth
        attenuation = last.attenuation_db_per_km if last else question.attenuation_db_per_km.mean
        usual = self._site.usual_attenuation_db_per_km
        if (shown := self._site.rain_db_per_km(question.time_s)) is not None:
            attenuation, usual = usual.mean + shown, usual._replace(mean=usual.mean + shown)
        attenuation = float(np.clip(attenuation, *self._site.area.attenuation_db_per_km))
        tempered = replace(receivers, weights=power * receivers.weights)
        likelihood = Likelihood(self._maps, tempered, survey.alpha.mean, attenuation)
        # One more than is allowed, to tell when the limit is in the way.
        rules = Rules((fewest, most + (not question.packets)), self._anywhere, keep, wander_m)
        random = np.random.default_rng(abs(round(question.time_s * 1000)))
        posteriors = weigh(last.beliefs() if last and keep else [], likelihood, rules, random)

        chances = {n: each.log_evidence for n, each in posteriors.items()}
        beyond = chances.pop(most + 1, -math.inf)
        if most in chances:
            chances[most] = float(np.logaddexp(chances[most], beyond))
        count = max(chances, key=lambda n: chances[n] + question.log_count_prior[n])
        posterior = posteriors[count]
        explanation = likelihood.explain(posterior.scene)
        covariances = np.array([belief.covariance for belief in posterior.beliefs])[:, :2, :2]
        covariances *= self._site.tuning.ellipse_scale**2
        heard = receivers.weights * ~receivers.saturated * explanation.signal_shares**2 + 1e-9
        rain = _attenuation(usual, attenuation, heard, explanation)
        status, reason = _doubt(covariances, explanation, receivers, math.exp(beyond))
        estimate = Estimate(
            positions=posterior.scene[:, :2],
            powers_dbm=posterior.scene[:, POWER],
            covariances=covariances,
            alpha=survey.alpha.mean,
            attenuation_db_per_km=max(rain.mean, 0.0),
            shadowing_db=math.sqrt(heard @ explanation.link_variances_db2 / heard.sum()),
            count_probability={},
            residuals_db=explanation.residuals_db,
            status=status,
            reason=reason,
            warm=last is not None,
            alpha_deviation=question.alpha.deviation,
            attenuation_deviation_db_per_km=rain.deviation,
            log_evidence=self._log_evidence(chances, posterior, power, most),
        )
        scene = Scene.from_estimate(estimate)
        scene.hypotheses = [
            Hypothesis(each.log_evidence, each.beliefs)
            for n, each in posteriors.items()
            if n == count or each.log_evidence > -_DROPPED_NATS
        ]
        return Answer(estimate, scene, explanation.signal_shares)

    def _log_evidence(
        self, chances: dict[int, float], chosen: ScenePosterior, power: float, most: int
    ) -> dict[int, float]:
        """The counts' odds, on the scale of one window's density. Each count that was not tried
        is as much less likely as the last one that was."""
        scale = chosen.fit / power - occam_nats(chosen, self._anywhere) - chosen.log_evidence
        log_evidence, top = {n: nats + scale for n, nats in chances.items()}, max(chances)
        step = min(chances[top] - chances.get(top - 1, math.inf), -1.0)
        return log_evidence | {
            n: log_evidence[top] + (n - top) * step for n in range(top + 1, most + 1)
        }

    def _receivers(self, question: Question) -> Measurements:
        site, hearing = self._site, question.hearing
        specs = site.specs(question.sensors, question.time_s)
        positions_m = question.positions_m.copy()
        heights_m = positions_m[:, 2] - (site.area.transmitter_z_m or self._survey.transmitter_z_m)
        positions_m[:, 2] = np.hypot(heights_m, self._survey.nearest_m)
        moved_m = np.hypot(
            positions_m[:, 0] - specs.surveyed_x_m, positions_m[:, 1] - specs.surveyed_y_m
        )
        unknown, unsurveyed = np.isnan(hearing.against_dbm), np.isnan(specs.floors_dbm)
        floors_dbm = np.where(unsurveyed, specs.likely_floors_dbm, specs.floors_dbm)
        spreads_db = np.hypot(
            specs.floor_jitters_db * (unknown | (hearing.floor_shares > 0.5)),
            hearing.against_noise_db * ~unknown,
        )
        return Measurements(
            positions_m,
            (specs.layers * (moved_m < self._maps.grid.cell_m)).astype(np.intp),
            specs.gains_db + question.gains_db,
            specs.variances_db2,
            np.where(unknown, floors_dbm, hearing.against_dbm),
            np.where(unknown & unsurveyed, site.sensors.floor_spread_db, spreads_db),
            hearing.rss_dbm,
            hearing.rss_dbm >= specs.ceilings_dbm,
            np.where(question.fresh, 1.0, _HELD_WEIGHT) * question.trusted,
        )


def _attenuation(prior: Normal, last: float, heard: Floats, explanation: Explanation) -> Normal:
    residuals_db = explanation.residuals_db / np.maximum(explanation.signal_shares, 0.3)
    weights = heard / (explanation.link_variances_db2 + residuals_db**2 / 8)
    distances_km = explanation.distances_m / 1000
    distances_km -= weights @ distances_km / weights.sum()
    rain = last - prior.mean
    firmness = 1 / (prior.deviation**2 + rain**2 + 1e-6)
    precision = float(weights @ distances_km**2) + firmness
    pull = -float(weights @ (distances_km * residuals_db)) - firmness * rain
    return Normal(last + _RAIN_STEP * pull / precision, precision**-0.5)


def _doubt(
    covariances_m2: Floats, explanation: Explanation, receivers: Measurements, chance_of_more: float
) -> tuple[str, str | None]:
    """The status and its reason. `chance_of_more` is that of a count beyond the limit."""
    if chance_of_more > _SURE:
        return Status.COUNT_AT_LIMIT.value, (
            f"more than {len(covariances_m2)} transmitters seem to be on the air; "
            "raise the upper end of `transmitters`"
        )
    used = receivers.weights > 0
    variances_db2 = explanation.link_variances_db2 + receivers.floor_spreads_db**2
    far = used & (explanation.residuals_db**2 > _FAR_DEVIATIONS**2 * variances_db2)
    if far.sum() > _MOST_FAR_SHARE * used.sum():
        return Status.BAD_FIT.value, (
            f"{far.sum()} of {used.sum()} sensors read far from what the calibration predicts; "
            "the site may have changed since the survey"
        )
    span_m = np.hypot(*np.ptp(receivers.positions_m[used, :2], axis=0))
    for (xx_m2, xy_m2), (_, yy_m2) in covariances_m2:
        if (major_m := Ellipse.from_covariance(xx_m2, xy_m2, yy_m2).major_m) > span_m / 2:
            return Status.AMBIGUOUS.value, (
                f"these sensors cannot place a transmitter to better than {major_m:,.0f} m"
            )
    return Status.OK.value, None
