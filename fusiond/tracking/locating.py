"""Locates a source from its levels."""

import math

import numpy as np

from fusiond.arrays import Floats
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior import memory as sample
from fusiond.estimator.posterior.belief import Belief, Start, draw_belief, predict
from fusiond.estimator.posterior.counting import weigh_counts
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION, FLOOR, LOG_SHADOWING, SHARED
from fusiond.estimator.posterior.summary import summarise
from fusiond.estimator.posterior.vagueness import FEWEST_MASTS, why_vague
from fusiond.model.units import NEPERS_PER_DB
from fusiond.site.site import SiteModel
from fusiond.tracking.filter import levels
from fusiond.tracking.filter.motion import FADING
from fusiond.tracking.problems import Problem, decorrelation_m
from fusiond.tracking.sources import RESIDUAL, SOLVED, Source
from fusiond.tracking.tracks import Track, pair_off
from fusiond.tracking.zones import ZoneFilter

LISTING_NATS = 0.5  # a phantom does more harm than a miss, and so does a flicker
_MOST_SHADOWING_DB = 13.0  # measured sites have 4 to 12
_LEAST_CHANGE = 0.05  # of a belief, as a share of its variance
_MOST_LAPSED, _YOUNG_WINDOWS = 4, 4
_PHANTOM_NATS = 0.4  # against listing each transmitter of a source
_STANDING_EFFORT = 3  # its solves are few, and each stands for long
_CROWDED_NATS, _FAR_DB = 2.0, 20.0
_WHAT_TO_CHECK = "check the sensors' positions and gains"
_EXACT_DB = 0.05  # of σ
# Neighbouring links share some shadowing, and so do the looks of one walk. Each makes the variance
# of a place larger than the model has it: by so much for a link, and for all that the past gives.
_LINKS_ALIKE, _LOOKS_ALIKE = 0.03, 0.6
_MOST_ALIKE, _MOST_WAYPOINTS_ALIKE = 25, 150
_GUIDING = 4.0  # of its deviation: after a longer move, the last belief is no guide


def weigh_count(
    site: SiteModel, source: Source, links: Links, counts: range
) -> tuple[Belief, float]:
    """Searches afresh. Returns the belief of the count to list, and the evidence of all counts."""
    if source.has_travelled and source.log_evidence:
        source.keep_count()
    source.allow(counts)
    log_prior = {count: source.log_prior[count] for count in counts}
    beliefs = weigh_counts(links, log_prior, site.area.method, source.seeds)
    found, old = {count: each.log_evidence for count, each in beliefs.items()}, source.log_evidence
    if source.windows < _YOUNG_WINDOWS and (both := found.keys() & old.keys()):
        # The sampler can miss a mode in one weighing, and seldom does in two.
        offset = max(found[n] for n in both) - max(old[n] for n in both)
        found |= {n: float(np.logaddexp(found[n], old[n] + offset)) - math.log(2) for n in both}
    source.log_evidence = found
    prices = site.tuning.prices_nats(counts[-1])
    listed = len(source.tracks) if source.taught else -1  # a first guess counts for nothing
    logs = source.log_posterior()
    best = max(
        found, key=lambda n: logs[n] - prices[n] - _PHANTOM_NATS * n + LISTING_NATS * (n == listed)
    )
    return beliefs[best], float(
        np.logaddexp.reduce([nats + log_prior[n] for n, nats in found.items()])
    )


def is_crowded(site: SiteModel, links: Links, belief: Belief) -> bool:
    """Whether one transmitter more than its belief has would fit far better."""
    more = belief.transmitters + 1
    other = weigh_counts(links, {more: 0.0}, site.area.method, belief.seeds)[more]
    return other.log_evidence > belief.log_evidence + _CROWDED_NATS


def check_residuals(source: Source) -> None:
    """The model allows for an outlier or two, and not for many."""
    heard = np.count_nonzero(np.isfinite(source.solved[SOLVED]))
    far = np.count_nonzero(abs(source.solved[RESIDUAL]) > _FAR_DB)
    if far > max(2, heard / 4):
        source.bad_fit = True
        source.reason = f"{far} of {heard} readings lie far from the best fit: {_WHAT_TO_CHECK}"


def is_lost(source: Source, links: Links) -> bool:
    """Whether it has to be searched for."""
    step_m = source.moved * decorrelation_m(links.spacing_m)
    if source.seeds is None or is_exact(source) or not links.propagation.is_noisy:
        return True
    return any(step_m > _GUIDING * x.deviation_m for x in source.tracks)


def is_exact(source: Source) -> bool:
    """Whether its peak is too narrow for the sampler to find by itself."""
    return source.seeds is not None and source.seeds.item(LOG_SHADOWING, 0) < math.log(_EXACT_DB)


def search(site: SiteModel, source: Source, links: Links) -> Belief:
    """Afresh, for as many transmitters as it has."""
    count = len(source.tracks)
    return weigh_counts(links, {count: 0.0}, site.area.method, source.seeds)[count]


def follow(source: Source, links: Links) -> Belief:
    """From its last belief, with its past as the prior."""
    assert source.moments is not None
    moments, covariance = source.moments.copy(), links.propagation.covariance
    shadowing_db, step_m = (
        links.propagation.shadowing_db,
        source.moved * decorrelation_m(links.spacing_m),
    )
    new = min(source.moved, 1.0) + _LEAST_CHANGE
    moments[:-1] *= 1 + new
    own = [step_m**2, step_m**2, _LEAST_CHANGE * shadowing_db**2, new, new, new] * len(
        source.tracks
    )
    shared = _LEAST_CHANGE * np.minimum(covariance.diagonal(), shadowing_db**2)
    moments[:-1].flat[:: moments.shape[1] + 1] += np.append(shared, own)
    moments[-1, FLOOR], moments[FLOOR, FLOOR] = (
        0.0,
        moments[FLOOR, FLOOR] + 0.2 * covariance[FLOOR, FLOOR],
    )
    effort = 1 if source.moved else _STANDING_EFFORT
    return draw_belief(
        links, len(source.tracks), Start(moments), [x.prior for x in source.tracks], effort
    )


def take_tracks(
    site: SiteModel, source: Source, links: Links, belief: Belief, in_order: bool
) -> None:
    """`in_order`: the belief's transmitters are those of the tracks, and need no pairing off."""
    heard = int(np.count_nonzero(links.table[link.SIDE] == link.AT))
    masts = min(heard, len(set(links.table[link.MAST].tolist())), _MOST_ALIKE)
    if masts < FEWEST_MASTS and links.table[link.MOBILE].any():  # a route's waypoints are as alike
        masts = min(heard, _MOST_WAYPOINTS_ALIKE)
    widening, tracks = site.tuning.ellipse_scale**2 * (1 + _LINKS_ALIKE * masts), []
    shared = belief.samples[:SHARED].T.clip(*links.propagation.limits).mean(axis=0).tolist()
    shadowing_db = math.exp(shared[LOG_SHADOWING])
    if shadowing_db < _EXACT_DB:  # levels that fit exactly do not fade
        source.state[FADING] = levels.TINY
    fading_db = math.sqrt(source.state.item(FADING)) / NEPERS_PER_DB
    scatter_db = math.hypot(shadowing_db, fading_db * (site.area.shadowing_db is None))
    source.path_loss = [shared[ALPHA], shared[ATTENUATION], scatter_db]
    source.reason, source.bad_fit = (
        None,
        site.area.shadowing_db is None and shadowing_db > _MOST_SHADOWING_DB,
    )
    for n in range(belief.transmitters):
        found = summarise(own := belief.of(n))
        z_m = site.storeys.heights_m.item(found.storey)
        scale = widening * (1 + _LOOKS_ALIKE * (in_order and source.tracks[n].share_of_past()))
        track = Track(
            found.x_m,
            found.y_m,
            scale * found.xx_m2,
            scale * found.xy_m2,
            scale * found.yy_m2,
            found.power_dbm,
            z_m if site.area.storeys else None,
        )
        track.samples_m = own[: sample.POWER]
        if site.zones:
            places_m = own[: sample.POWER, own[sample.STOREY].astype(np.intp) == found.storey]
            track.zone.chances = site.zones.chances(
                places_m, site.storeys.elevations_m[found.storey]
            )
        source.reason = source.reason or why_vague(links, found, belief.transmitters)
        tracks.append(track)
    if source.bad_fit:
        source.reason = (
            f"the readings scatter by {shadowing_db:.0f} dB about the best fit: {_WHAT_TO_CHECK}"
        )
    old = source.tracks + source.lapsed
    pairs = (
        dict(enumerate(range(len(tracks)))) if in_order else pair_off(tracks, old, math.inf, 0.0)
    )
    for new, before in pairs.items():
        continue_track(tracks[new], old[before])
    source.lapsed = [x for n, x in enumerate(old) if n not in pairs.values() and x.id][
        :_MOST_LAPSED
    ]
    source.tracks, source.seeds, source.moments = tracks, belief.seeds, belief.moments


def continue_track(new: Track, old: Track) -> None:
    new.id, new.prior, new.course = old.id, old.prior, old.course
    if new.z_m == old.z_m or old.z_m is None:  # a zone never lags behind its storey
        new.zone = ZoneFilter(
            old.zone.zone, old.zone.against_nats, old.zone.windows, new.zone.chances
        )


def predict_levels(source: Source, problem: Problem) -> Floats:
    """Sets the prior of its levels from its place, and returns the prediction for all links."""
    assert source.seeds is not None
    predicted = predict(problem.everywhere, source.seeds)
    prior = predicted[: len(source.prior), : source.prior.shape[1]].copy()
    prior[levels.SPREAD] += problem.gain_variances
    prior[levels.MEAN] = np.maximum(prior[levels.MEAN], levels.NO_POWER / 2)
    source.prior = prior
    return predicted
