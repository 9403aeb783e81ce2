"""One window at directional antennas, with nothing known of the site but what the caller says."""

import math
from dataclasses import replace

import numpy as np

from fusiond.estimator.counts import count_probabilities, poisson_prior
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.frame import box_with_margin_m
from fusiond.estimator.links.joint import Floors
from fusiond.estimator.links.layout import ONE_STOREY, lay_out
from fusiond.estimator.links.problem import UNKNOWN_CHANNEL, Links, PowerPrior, given_log_shadowing
from fusiond.estimator.links.solving import locate_summed
from fusiond.estimator.problem import Floats, Problem


def solve_directional(
    problem: Problem, antennas: Floats, previous: Estimate | None = None
) -> Estimate:
    size, counts = len(problem.rss_dbm), problem.transmitters
    bounds_m = problem.bounds_m or box_with_margin_m(problem.positions_m[:, :2])
    span_m = math.dist(bounds_m[:2], bounds_m[2:])
    channel = UNKNOWN_CHANNEL.across(span_m)
    if problem.shadowing_db is not None:
        channel = channel._replace(log_shadowing=given_log_shadowing(problem.shadowing_db))
    links = Links(
        lay_out(problem.positions_m, antennas, ONE_STOREY, span_m),
        problem.rss_dbm,
        np.zeros(size),
        np.ones(size),
        np.zeros(size),
        bounds_m,
        channel,
        problem.alpha,
        problem.attenuation_db_per_km,
        PowerPrior.within(problem.power_dbm) if problem.power_dbm else None,
    )
    floors_dbm = problem.noise_floor_dbm
    floors = Floors(np.full(size, -math.inf) if floors_dbm is None else floors_dbm, np.ones(size))
    estimate = locate_summed(links, floors, counts, np.zeros(counts[1] + 1), previous).estimate
    log_evidence = {n: nats for n, nats in estimate.log_evidence.items() if n >= counts[0]}
    chances = count_probabilities(log_evidence, 0.0, poisson_prior(counts, estimate.count))
    return replace(estimate, count_probability=chances, log_evidence=log_evidence, heights_m=None)
