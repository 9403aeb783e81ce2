"""What one scene says for and against each sensor's reading far too high.

The fit leans on the loudest sensor, so that one is tried by a second solve with its level lowered.
For the others the residuals are enough, and a silence speaks against it.
"""

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.links.problem import BELOW
from fusiond.knowledge.loudness import NAMED_DB, TOO_LOUD_DB
from fusiond.knowledge.site import SiteKnowledge
from fusiond.tracking.locate.question import Answer, Locator, Question

_FITTED = 3  # sensors that place a transmitter, and judge the rest
_EXCESS_SPREAD = 0.3  # of the excess that is tried
_USUAL_LEAD_DB, _STANDS_OUT_DB = 10.0, 35.0  # of the loudest level over the next
_LEAST_NATS, _CERTAIN_NATS = 0.2, 15.0


def stands_out(question: Question) -> bool:
    """Whether one level is so far above the rest that it could be false all by itself."""
    levels_dbm = sorted(question.hearing.rss_dbm[question.trusted].tolist())
    return len(levels_dbm) > 1 and levels_dbm[-1] - levels_dbm[-2] > _STANDS_OUT_DB


def try_sensors(
    site: SiteKnowledge, locator: Locator, question: Question, answer: Answer, new: bool
) -> dict[str, float]:
    """Returns what now stands against the loudest. The others are tried once, in a `new` scene."""
    rows, estimate = question.trusted.nonzero()[0].tolist(), answer.estimate
    if len(rows) <= _FITTED or estimate.count != 1 or question.correlations_m is not None:
        return question.own.loud_nats
    loudness, gains_db = site.learned.loudness, question.gains_db.tolist()
    given_db = site.specs(question.sensors, question.time_s).gains_db
    levels_dbm = (question.hearing.rss_dbm - question.gains_db - given_db).tolist()
    rows.sort(key=levels_dbm.__getitem__)
    top, name = rows[-1], question.sensors[rows[-1]]
    lead_db, alone = levels_dbm[top] - levels_dbm[rows[-2]], stands_out(question)
    step_db = loudness.other_account_db(name, gains_db[top])
    if alone:
        step_db = max(TOO_LOUD_DB, lead_db - _USUAL_LEAD_DB)
    tried = alone or (step_db > TOO_LOUD_DB - NAMED_DB and not loudness.is_cleared(name))
    share, variance_db2 = 1 - _FITTED / len(rows), max(estimate.shadowing_db**2, 1.0)
    residuals_db, shares = estimate.residuals_db.tolist(), answer.shares.tolist()
    for row in rows[: len(rows) - tried] if new else ():
        other_db = loudness.other_account_db(question.sensors[row], gains_db[row])
        residual_db, weight = residuals_db[row], shares[row]
        if not 0 <= other_db <= TOO_LOUD_DB - NAMED_DB:
            nats = weight * other_db * (residual_db - weight * share * other_db / 2) / variance_db2
            loudness.weigh(question.sensors[row], nats, min(residual_db / share, other_db))
    if new and (single := answer.single) and single.has_bounds:
        silences = np.log(single.silent(TOO_LOUD_DB).mean(axis=0) / single.silent().mean(axis=0))
        telling = (single.links.sides == BELOW) & (silences < -_LEAST_NATS)
        for row in np.flatnonzero(telling).tolist():
            if (silent := answer.linked_sensors[row]) not in loudness.excesses_db:
                loudness.weigh(silent, float(silences[row]), 0.0)
    if not tried:
        return {}
    trial = _lowered(locator, question, top, step_db)
    nats = trial.log_evidence[1] - estimate.log_evidence[1]
    shown_db = step_db + float(trial.residuals_db[top])
    if alone and nats >= _CERTAIN_NATS:
        site.learned.health.overrule(name, shown_db, outlier=True)
        return {}
    return {
        name: loudness.weigh(
            name, nats, shown_db, question.own.loud_nats.get(name, 0.0) * (not new)
        )
    }


def _lowered(locator: Locator, question: Question, row: int, step_db: float) -> Estimate:
    rss_dbm, noise_db = question.hearing.rss_dbm.copy(), question.hearing.noise_db.copy()
    rss_dbm[row], noise_db[row] = rss_dbm[row] - step_db, _EXCESS_SPREAD * step_db
    hearing = question.hearing._replace(rss_dbm=rss_dbm, noise_db=noise_db)
    return locator.locate(question._replace(hearing=hearing, counts=(1, 1)), None).estimate
