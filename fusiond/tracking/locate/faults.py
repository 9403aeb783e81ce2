"""Tells a sensor that was broken from the start from a transmitter beside it.

A fit bends to a sensor that reads far too high, or puts a weak transmitter next to it, and so
leaves no residual to give it away. The signature is therefore solved again with that reading made
vague, and the two accounts are compared by their evidence.
"""

import numpy as np

from fusiond.estimator.estimate import Estimate
from fusiond.estimator.model import link_levels_dbm
from fusiond.knowledge.health import FEWEST_JUDGES, outlier_limit_db
from fusiond.tracking.locate.question import Answer, Locator, Question
from fusiond.tracking.separate.likelihoods import STEP_DB

_TRIALS = 3
_FAULT_NATS = 2.0  # against a given sensor's being broken
_ODD_SIGMAS = 2.0
_DOMINANT_DB = 8.0  # by which a transmitter's loudest sensor leads the next
_FAR_DB = 10.0
_NOISELESS_DB = 0.1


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
