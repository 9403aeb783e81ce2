"""Hands what the links of one transmitter have shown of the site to the area's knowledge.

Each scene gives a step of expectation and maximisation, in which silence has its part. Without that
part, the far links that happen to be heard would make α too small and every gain too high.
"""

from itertools import compress

import numpy as np

from fusiond.estimator.links.kernel import BOUND_SCALE
from fusiond.estimator.links.problem import BELOW, EXACT
from fusiond.estimator.links.solving import Single
from fusiond.knowledge.gains import Residuals
from fusiond.knowledge.path_loss import Evidence
from fusiond.knowledge.site import Contribution, SiteKnowledge
from fusiond.tracking.locate.question import Answer, Question

_MOST_GAIN_SIGMAS = 2.0  # that one residual counts for
_FITTED = 3  # readings that the place and the power take up
_LEAST_PART = 0.02  # of a scene, that is worth keeping


def contribute(
    site: SiteKnowledge,
    question: Question,
    answer: Answer,
    single: Single,
    replaced: Contribution,
    weight: float,
) -> Contribution:
    """`weight` is the chance that there is one transmitter."""
    learned, placed, links = site.learned, single.placed, single.links
    evidence = [
        Evidence.between(*each, question.time_s) if each[0].deviation else Evidence()
        for each in zip(links.channel, placed.channel, strict=True)
    ]
    for each in evidence:
        each.precision *= weight
    if site.maps:  # then σ is only what the maps leave
        evidence[2] = Evidence()
    new = Contribution(
        replaced.places_m or [placed.place_m.tolist()],
        evidence[:3],
        {},
        evidence[3:],
        replaced.loud_nats,
    )
    site.learn_path_loss(question.time_s, new.path_loss, replaced.path_loss)
    learned.structure.learn(question.time_s, new.structure, replaced.structure)
    if not site.maps and question.correlations_m is None:
        new.residuals = _residuals(site, question, answer, single)
    learned.gains.learn(new.residuals, replaced.residuals, answer.estimate.shadowing_db)
    return new


def _residuals(
    site: SiteKnowledge, question: Question, answer: Answer, single: Single
) -> dict[str, Residuals]:
    """A bound counts by the slope and the curvature of its log likelihood."""
    links, shadowing_db = single.links, answer.estimate.shadowing_db
    most_db, predicted_dbm = _MOST_GAIN_SIGMAS * shadowing_db, single.placed.predicted_dbm
    errors_db = np.minimum(np.maximum(links.levels_dbm - predicted_dbm, -most_db), most_db)
    parts = np.array([1.0] * len(links.sides))
    if single.has_bounds:
        exact, reached = links.sides == EXACT, single.reached()
        slopes = (
            links.listening * (links.sides == BELOW) * reached * (1 - reached) / single.silent()
        )
        errors_db = np.where(exact, errors_db, -slopes * shadowing_db / BOUND_SCALE)
        parts = np.where(exact, 1.0, slopes * (1 - reached) / BOUND_SCALE**2).mean(axis=0)
    sums_db = errors_db.sum(axis=0) / len(errors_db)
    # Among few sensors, a gain cannot be told from a shift of the place.
    share = max(1 - _FITTED / max(sum(parts.tolist()), 1e-9), 0.0)
    sums_db += parts * site.learned.gains.gains_db(answer.linked_sensors, question.own.residuals)
    rows = zip(
        answer.linked_sensors, (share * parts).tolist(), (share * sums_db).tolist(), strict=True
    )
    return {name: Residuals(part, sum_db) for name, part, sum_db in rows if part > _LEAST_PART}


def begin_scene(
    site: SiteKnowledge, question: Question, answer: Answer, single: Single, name: str
) -> None:
    """What is learned once from a scene: the power, and which sensors listen."""
    estimate, links, learned = answer.estimate, single.links, site.learned
    if not site.maps:
        channel = estimate.alpha, estimate.attenuation_db_per_km
        learned.powers.learn(name, float(estimate.powers_dbm[0]), *channel, links.layout.spacing_m)
    if question.packets and question.correlations_m is None:
        heard = zip(question.sensors, question.hearing.rss_dbm.tolist(), strict=True)
        levels_dbm, missed = dict(compress(heard, question.trusted.tolist())), {}
        if len(answer.linked_sensors) > len(question.sensors):
            chances = question.silence * (
                1 - ((1 - single.reached()) / single.silent()).mean(axis=0)
            )
            rows = zip(answer.linked_sensors, chances.tolist(), strict=True)
            missed = {
                s: each for s, each in rows if each > _LEAST_PART and s not in question.sensors
            }
        learned.listening.learn(levels_dbm, missed)
