"""One window at directional antennas, with nothing known of the site but what the caller says."""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.counts import count_probabilities, poisson_prior
from fusiond.estimator.doubts import limit_reason
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.frame import box_with_margin_m
from fusiond.estimator.posing import FLOOR_SPREAD_DB
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as at
from fusiond.estimator.posterior.belief import predict
from fusiond.estimator.posterior.counting import weigh_counts
from fusiond.estimator.posterior.links import Links, lay_out
from fusiond.estimator.posterior.propagation import (
    ALPHA,
    ATTENUATION,
    LOG_SHADOWING,
    SHARED,
    Propagation,
)
from fusiond.estimator.posterior.summary import summarise
from fusiond.estimator.posterior.vagueness import why_vague
from fusiond.estimator.problem import Problem
from fusiond.model.storeys import ONE_STOREY
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB


def solve_directional(
    problem: Problem, antennas: Floats, previous: Estimate | None = None
) -> Estimate:
    links, (fewest, most) = _links(problem, antennas), problem.transmitters
    most = min(most, max((len(antennas) - 1) // 3, fewest, 1))
    log_prior = dict.fromkeys(range(fewest, most + 1), 0.0)
    start = _as_samples(links, previous) if previous and previous.count else None
    beliefs = weigh_counts(links, log_prior, problem.method, start)
    per_db = len(antennas) * math.log(NEPERS_PER_DB)
    log_evidence = {count: each.log_evidence + per_db for count, each in beliefs.items()}
    chances = count_probabilities(log_evidence, 0.0, poisson_prior(problem.transmitters, 0))
    belief = beliefs[max(beliefs, key=lambda count: chances[count] / (count + 1))]
    found = [summarise(belief.of(n)) for n in range(belief.transmitters)]
    shared = belief.samples[:SHARED].T.clip(*links.propagation.limits).T
    table, prediction = links.table, predict(links, belief.seeds)
    reason = next(
        filter(None, (why_vague(links, each, belief.transmitters) for each in found)), None
    )
    status = "ambiguous" if reason else "ok"
    if not reason and belief.transmitters == problem.transmitters[1] > max(fewest, 1):
        status, reason = "count_at_limit", limit_reason(belief.transmitters)
    return Estimate(
        positions=np.reshape([each[:2] for each in found], (-1, 2)),
        powers_dbm=np.array([each.power_dbm for each in found]),
        covariances=np.reshape([(x.xx_m2, x.xy_m2, x.xy_m2, x.yy_m2) for x in found], (-1, 2, 2)),
        alpha=float(shared[ALPHA].mean()),
        attenuation_db_per_km=float(shared[ATTENUATION].mean()),
        shadowing_db=math.exp(shared[LOG_SHADOWING].mean()),
        count_probability=chances,
        residuals_db=problem.rss_dbm
        - DB_PER_NEPER * np.logaddexp(prediction[0], table[link.INTERFERENCE]),
        status=status,
        reason=reason,
        warm=previous is not None,
        alpha_deviation=float(shared[ALPHA].std()),
        attenuation_deviation_db_per_km=float(shared[ATTENUATION].std()),
        log_evidence=log_evidence,
    )


def _links(problem: Problem, antennas: Floats) -> Links:
    bounds_m = problem.bounds_m or box_with_margin_m(problem.positions_m[:, :2])
    span_m = math.dist(bounds_m[:2], bounds_m[2:])
    table = lay_out(problem.positions_m, antennas, ONE_STOREY, span_m)
    table[link.LEVEL] = problem.rss_dbm * NEPERS_PER_DB
    propagation = Propagation.unknown(
        span_m, problem.alpha, problem.attenuation_db_per_km, problem.shadowing_db
    )
    if problem.noise_floor_dbm is not None:
        table[link.INTERFERENCE] = np.maximum(
            problem.noise_floor_dbm * NEPERS_PER_DB, link.NO_POWER
        )
        spread_db = min(FLOOR_SPREAD_DB, propagation.shadowing_db)
        table[link.INTERFERENCE_VARIANCE] = (spread_db * NEPERS_PER_DB) ** 2
    return Links(table, propagation, bounds_m, link.spacing_m(table), None, problem.power_dbm)


def _as_samples(links: Links, estimate: Estimate) -> Floats:
    shared, own = links.propagation.mean.copy(), np.zeros((estimate.count, at.EACH))
    shared[:LOG_SHADOWING] = estimate.alpha, estimate.attenuation_db_per_km
    own[:, : at.POWER], own[:, at.POWER] = estimate.positions, estimate.powers_dbm
    return np.append(shared, own)[:, None]
