"""Tells a sensor that was broken from the start from a transmitter beside it.

A fit bends to a sensor that reads far too high, or puts a weak transmitter next to it, and so
leaves no residual to give it away. The signature is therefore solved again with that reading made
vague, and the two accounts are compared by their evidence.

Among few sensors one scene cannot decide that. But a sensor that is the loudest for transmitter
after transmitter, wherever the others place them, gathers evidence against itself.
"""

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.model import link_levels_dbm
from fusiond.knowledge.health import FEWEST_JUDGES, SensorHealth, outlier_limit_db
from fusiond.tracking.locate.question import Answer, Locator, Question
from fusiond.tracking.separate.likelihoods import STEP_DB

_TRIALS = 3
_FAULT_NATS = 2.0  # against a given sensor's being broken
_ODD_SIGMAS = 2.0
_DOMINANT_DB = 8.0  # by which a transmitter's loudest sensor leads the next
_FAR_DB = 10.0
_NOISELESS_DB = 0.1
_FEWEST_TRIED = 4  # sensors: three place a transmitter, and the fourth is judged by them
_TOO_LOUD_DB, _EXCESS_SPREAD = 22.0, 0.3  # by which a faulty sensor reads high, and a share of that
_MOST_SCENE_NATS, _CERTAIN_NATS = 3.0, 15.0  # a single link may be freakishly good
_GUILTY_NATS, _CLEARED_NATS = 7.0, -6.0
_NOT_LOUDEST_NATS, _DOUBT_RETURNS_NATS = 0.5, 0.1  # in each scene
_STANDS_OUT_DB = 35.0


def suspects(question: Question, estimate: Estimate) -> list[int]:
    """Rows that lie far from the fit, or that a transmitter leans on; the likeliest first."""
    firm = question.trusted & (question.hearing.noise_db < STEP_DB)
    sizes_db = np.where(firm, np.abs(estimate.residuals_db), 0.0)
    if np.count_nonzero(firm) < FEWEST_JUDGES or sizes_db.max() < _NOISELESS_DB:
        return []
    odd = sizes_db > max(_ODD_SIGMAS * estimate.shadowing_db, _FAR_DB / 2)
    scores = {row: 2 * float(sizes_db[row]) for row in np.flatnonzero(odd).tolist()}
    for links_dbm in link_levels_dbm(estimate, question.positions_m):
        second, first = np.argsort(np.where(firm, links_dbm, -np.inf))[-2:].tolist()
        if (lead_db := float(links_dbm[first] - links_dbm[second])) > _DOMINANT_DB:
            scores[first] = max(scores.get(first, 0.0), lead_db)
    return sorted(scores, key=lambda row: -scores[row])


def broken_rows(locator: Locator, question: Question, answer: Answer) -> dict[int, float]:
    """The residuals of the rows that are better taken as broken."""
    for row in suspects(question, answer.estimate)[:_TRIALS]:
        if broken := _tried(locator, question, answer, row):
            return broken
    return {}


def _tried(locator: Locator, question: Question, answer: Answer, row: int) -> dict[int, float]:
    """Two broken sensors shield each other by swelling σ, so the next suspect is tried with it."""
    rows, vague, trial = [row], question, answer
    while True:
        noise_db = vague.hearing.noise_db.copy()
        noise_db[rows] = STEP_DB
        vague = vague._replace(hearing=vague.hearing._replace(noise_db=noise_db))
        trial = locator.locate(vague, trial.scene)
        residuals_db = trial.estimate.residuals_db[rows]
        gain_nats = _nats(question, trial.estimate) - _nats(question, answer.estimate)
        far = np.abs(residuals_db).min() > outlier_limit_db(trial.scene.shadowing_db)
        if far and gain_nats > _FAULT_NATS * len(rows):
            return dict(zip(rows, residuals_db.tolist(), strict=True))
        if len(rows) > 1 or abs(residuals_db[0]) < _FAR_DB:
            return {}
        if not (others := suspects(vague, trial.estimate)):
            return {}
        rows.append(others[0])


def _nats(question: Question, estimate: Estimate) -> float:
    return float(estimate.log_evidence[estimate.count] + question.log_count_prior[estimate.count])


def stands_out(question: Question) -> bool:
    """Whether one level is so far above the rest that it could be false all by itself."""
    levels_dbm = sorted(question.hearing.rss_dbm[question.trusted].tolist())
    return len(levels_dbm) > 1 and levels_dbm[-1] - levels_dbm[-2] > _STANDS_OUT_DB


def try_loudest(
    health: SensorHealth, locator: Locator, question: Question, answer: Answer, counts: bool = True
) -> None:
    """Sets the loudest sensor aside once it is proven to read too high. A scene `counts` once."""
    hearing, rows = question.hearing, np.flatnonzero(question.trusted).tolist()
    if (
        len(rows) < _FEWEST_TRIED
        or answer.estimate.count != 1
        or question.correlations_m is not None
    ):
        return
    rows.sort(key=(hearing.rss_dbm - question.gains_db).tolist().__getitem__)
    row, records = rows.pop(), health.records
    for other in rows if counts else ():
        if record := records.get(question.sensors[other]):
            record.loud_nats = max(record.loud_nats - _NOT_LOUDEST_NATS, min(record.loud_nats, 0))
    if (record := records.get(question.sensors[row])) is None:
        return
    if record.loud_nats < _CLEARED_NATS and not stands_out(question):
        record.loud_nats += _DOUBT_RETURNS_NATS
        return
    excess_db = max(_TOO_LOUD_DB, hearing.rss_dbm[row] - hearing.rss_dbm[rows[-1]] - _FAR_DB)
    rss_dbm, noise_db = hearing.rss_dbm.copy(), hearing.noise_db.copy()
    rss_dbm[row], noise_db[row] = rss_dbm[row] - excess_db, _EXCESS_SPREAD * excess_db
    vague = question._replace(hearing=hearing._replace(rss_dbm=rss_dbm, noise_db=noise_db))
    trial = locator.locate(vague._replace(counts=(1, 1)), None).estimate
    nats = trial.log_evidence[1] - answer.estimate.log_evidence[1]
    if nats < _CERTAIN_NATS:
        nats = min(nats, _MOST_SCENE_NATS) * counts
    if record.loud_nats + nats > _GUILTY_NATS or nats >= _CERTAIN_NATS:
        health.overrule(question.sensors[row], excess_db + trial.residuals_db[row], outlier=True)
        record.loud_nats = _GUILTY_NATS / 2
    elif counts:
        record.loud_nats += nats
