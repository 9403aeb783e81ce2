"""What a located source teaches its site.

It has one look at each link, which a new solve replaces. Only what a move has renewed is added, so
a source that stands gives its evidence once.
"""

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior.belief import Belief
from fusiond.estimator.posterior.memory import EACH, POWER
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION, SHARED
from fusiond.model.link import path_loss_db
from fusiond.model.reading import LOGISTIC_SCALE, chance_above
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB
from fusiond.site.site import SiteModel
from fusiond.tracking.filter.motion import MOVE
from fusiond.tracking.problems import Problem
from fusiond.tracking.sources import ANY_MOVE, GAIN_LOOKS, RESIDUAL, SOLVED, Source

_LEAST_LEFT = 0.2  # of an error


def learn_from(
    site: SiteModel,
    name: str | None,
    source: Source,
    problem: Problem,
    belief: Belief,
    predicted: Floats,
) -> None:
    powers, spacing_m = site.learned.powers, problem.links.spacing_m
    if not source.taught and (own := powers.by_name.get(name or "")) and own.look_m:
        source.look_m, source.travelled, source.repeats_look = own.look_m, ANY_MOVE, True
    elsewhere = source.is_elsewhere(spacing_m)
    source.repeats_look &= not elsewhere
    under_way = source.taught and source.state.item(MOVE) and not elsewhere
    if not (source.repeats_look or under_way):
        learn_gains(site, source, problem, predicted, packets=bool(name))
    if source.taught and not elsewhere:
        return
    if elsewhere:
        source.close_look()
        if key := name or source.only_id:
            powers.learn_own(key, reference_level_dbm(site, belief.seeds))
    source.begin_look()
    if source.tracks and not source.bad_fit:
        learn_site(site, problem, belief)
        if name:
            learn_listening(site, problem, predicted)


def note_residuals(source: Source, problem: Problem, predicted: Floats) -> None:
    size = source.solved.shape[1]
    table = problem.everywhere.table[:, :size]
    heard = problem.used[:size] & (table[link.SIDE] != link.BELOW)
    errors = table[link.LEVEL] - np.logaddexp(predicted[0, :size], table[link.INTERFERENCE])
    errors[~heard | ((table[link.SIDE] == link.ABOVE) & (errors < 0))] = 0.0
    source.solved[SOLVED] = np.where(heard, table[link.LEVEL], np.nan)
    source.solved[RESIDUAL] = errors * DB_PER_NEPER


def learn_gains(
    site: SiteModel,
    source: Source,
    problem: Problem,
    predicted: Floats,
    packets: bool,
) -> None:
    """From its residuals. They replace those of its last solve in the same look."""
    size, shadowing_db = source.solved.shape[1], problem.links.propagation.shadowing_db
    table, (mean, variance, _, fitted) = problem.everywhere.table[:, :size], predicted[:, :size]
    heard, errors = np.isfinite(source.solved[SOLVED]), source.solved[RESIDUAL] * NEPERS_PER_DB
    expected = np.logaddexp(mean, table[link.INTERFERENCE])
    # A reading far over its floor is the gain's doing, however weak a signal was expected.
    shares = np.maximum(
        np.exp(mean - expected),
        -np.expm1(np.minimum(table[link.INTERFERENCE] - table[link.LEVEL], 0)),
    )
    noises = table[link.NOISE] + (1 - shares) ** 2 * table[link.INTERFERENCE_VARIANCE]
    # The place has taken up a part of each error, which leaving the link out would give back.
    scatters = shares**2 * (variance - fitted + table[link.SCATTER]) + noises + 1e-30
    leverages = shares**2 * fitted / (scatters + errors**2 / 6)  # an outlier has none
    left = np.maximum(1 - leverages, _LEAST_LEFT)
    weights = left * (shadowing_db * NEPERS_PER_DB * shares) ** 2 / scatters
    weights = (
        np.minimum(weights, 1.0)
        * shares
        * (heard & (table[link.SIDE] == link.AT) & (table[link.MOBILE] == 0))
    )
    gains = table[link.GAIN] + errors / np.maximum(shares * left, _LEAST_LEFT)
    if packets:  # near a threshold, only the lucky packets are heard
        thresholds_dbm, _ = site.learned.receivers.listening(
            problem.receivers[:size],
            site.time_s,
            DB_PER_NEPER * table[link.LEVEL, heard].min(initial=1e3),
        )
        width = LOGISTIC_SCALE * np.sqrt(variance + noises)
        gains -= width * np.logaddexp((thresholds_dbm * NEPERS_PER_DB - mean) / width, 0).clip(
            max=3
        )
        weights *= chance_above(thresholds_dbm * NEPERS_PER_DB, mean, width / LOGISTIC_SCALE)
    looks = np.array([weights, weights * gains * DB_PER_NEPER])
    change, fixed = looks - source.solved[GAIN_LOOKS:], table[link.MOBILE] == 0
    source.solved[GAIN_LOOKS:] = looks
    given_db = problem.specs.gains_db[:size][fixed]
    site.learned.receivers.learn_gains(
        problem.receivers[:size][fixed], change[:, fixed], given_db, shadowing_db
    )


def learn_listening(site: SiteModel, problem: Problem, predicted: Floats) -> None:
    table, fixed = problem.everywhere.table, problem.everywhere.table[link.MOBILE] == 0
    rows = problem.used & fixed
    levels_dbm = np.where(table[link.SIDE] == link.BELOW, np.nan, table[link.LEVEL] * DB_PER_NEPER)[
        rows
    ]
    if np.isfinite(levels_dbm).any():
        reached = chance_above(
            table[link.LEVEL], predicted[0], np.sqrt(predicted[1] + table[link.NOISE]) + 1e-9
        )
        site.learned.receivers.learn_listening(problem.receivers[rows], levels_dbm, reached[rows])


def learn_site(site: SiteModel, problem: Problem, belief: Belief) -> None:
    """Its propagation, and how strong its transmitters are."""
    site.learn_propagation(belief)
    powers = site.learned.powers
    powers.reference_m = powers.reference_m or problem.links.spacing_m / 2
    powers.overall.add(reference_level_dbm(site, belief.seeds))


def reference_level_dbm(site: SiteModel, seeds: Floats) -> float:
    alpha, attenuation = (
        seeds[[ALPHA, ATTENUATION]]
        .T.clip(*site.first_propagation().limits[:, [ALPHA, ATTENUATION]])
        .T
    )
    losses_db = path_loss_db(alpha, attenuation, site.learned.powers.reference_m or 1.0)
    return float((seeds[SHARED + POWER :: EACH] - losses_db).mean())
