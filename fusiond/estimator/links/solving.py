"""Counts and locates the transmitters of summed power, or the one that sent some packets."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fusiond.estimator.doubts import WIDE, limit_reason
from fusiond.estimator.estimate import Estimate
from fusiond.estimator.links import joint
from fusiond.estimator.links.joint import Fitted, Floors, JointFit
from fusiond.estimator.links.kernel import BOUND_SCALE
from fusiond.estimator.links.layout import ONE_STOREY, Layout, lay_out
from fusiond.estimator.links.problem import BELOW, Channel, Links, Placed
from fusiond.estimator.links.sampling import Spread
from fusiond.estimator.links.single import place
from fusiond.estimator.problem import Floats, Normal
from fusiond.estimator.units import NEPERS_PER_DB as DB

_CLEAR_FLOORS = 2.0  # deviations over its floor, from which a reading shows a signal
_CLEAR_DB = 2.0  # and no less than this
_HOPELESS_NATS = 4.0  # a count that falls so far behind ends the search
_WIDE_AMONG_MANY = 0.27  # of the box: in a room, faint tails reach every wall
_LINEAR_WIDENING = 2.5  # of a covariance by Laplace's method, which misses the tails


class Single(NamedTuple):
    """One transmitter, and the links from which it was placed."""

    links: Links
    placed: Placed

    @property
    def has_bounds(self) -> bool:
        return any(self.links.sides.tolist())

    def reached(self, louder_db: float = 0.0) -> Floats:
        """At each likely place, the chance that its signal passes each antenna's level."""
        shadowing_db = math.exp(self.placed.channel.log_shadowing.mean)
        widths_db = BOUND_SCALE * np.hypot(shadowing_db, self.links.noise_db)
        scores = (self.links.levels_dbm - self.placed.predicted_dbm - louder_db) / widths_db
        chances: Floats = 1 / (1 + np.exp(np.minimum(np.maximum(scores, -30), 30)))
        return chances

    def silent(self, louder_db: float = 0.0) -> Floats:
        """The same, that it reports nothing."""
        return 1 - np.minimum(self.links.listening, 0.999) * self.reached(louder_db)


class Solved(NamedTuple):
    estimate: Estimate
    shares: Floats  # of each reading, the part that the transmitters give
    single: Single | None  # where there is one transmitter


def locate_one(links: Links, previous: Estimate | None = None) -> Solved:
    start = None
    if previous is not None and previous.count == 1:
        (xx_m2, xy_m2), (_, yy_m2) = previous.covariances[0].tolist()
        x_m, y_m = previous.positions[0].tolist()
        if xx_m2 * yy_m2 > 1.0001 * xy_m2**2:
            start = Spread(x_m, y_m, xx_m2, xy_m2, yy_m2)
    placed = place(links, start)
    channel = placed.channel
    estimate = Estimate(
        positions=placed.place_m[None],
        powers_dbm=np.array([placed.power_dbm]),
        covariances=placed.covariance_m2[None],
        alpha=channel.alpha.mean,
        attenuation_db_per_km=max(channel.attenuation_db_per_km.mean, 0.0),
        shadowing_db=math.exp(channel.log_shadowing.mean),
        count_probability={1: 1.0},
        residuals_db=links.levels_dbm
        - placed.predicted_dbm.sum(axis=0) / len(placed.predicted_dbm),
        warm=previous is not None,
        alpha_deviation=channel.alpha.deviation,
        attenuation_deviation_db_per_km=channel.attenuation_db_per_km.deviation,
        log_evidence={1: placed.log_evidence},
        heights_m=links.layout.storeys.heights_m[placed.storey, None],
    )
    return Solved(
        _judged(estimate, links, (1, 1)), 1.0 * (links.sides != BELOW), Single(links, placed)
    )


def locate_summed(
    links: Links,
    floors: Floors,
    counts: tuple[int, int],
    log_count_prior: Floats,
    previous: Estimate | None = None,
    thorough: bool = True,
) -> Solved:
    """A search that is not thorough follows the previous transmitters, and tries one more."""
    fit, (fewest, most) = JointFit(links, floors), counts
    readings = float(links.layout.weights[links.layout.mast_of] @ (links.sides != BELOW))
    most = min(most, max(int((readings - 1) // 3), fewest, 1))
    starts: dict[int, list[Floats]] = {}
    for start in filter(None, (previous, previous and previous.rival)):
        starts[start.count] = [_point(fit, links, start)]
    fits = {0: fit.nothing()}
    for count in range(1, most + 1):
        warm = starts.get(count, [])
        fits[count] = fit.best(
            warm if warm and not thorough else warm + fit.with_one_more(fits[count - 1])
        )
        behind = fits[count - 1].log_evidence - fits[count].log_evidence
        beyond = previous is not None and not thorough and count > previous.count
        if count > max(fewest, 1) and (beyond or behind > _HOPELESS_NATS):
            break
    log_evidence = {count: each.log_evidence for count, each in fits.items()}
    allowed = [count for count in fits if count >= fewest]
    count = max(allowed, key=lambda n: log_evidence[n] + log_count_prior[n])
    chosen = fits[count]
    totals_dbm = joint.summed_dbm(chosen.links_dbm, chosen.floors_dbm)
    shares = 1 - np.exp((chosen.floors_dbm - totals_dbm) * DB)
    estimate, single = _estimate(fit, links, chosen, links.levels_dbm - totals_dbm), None
    if count == 1:
        alone = locate_one(
            above_floors(links, Floors(chosen.floors_dbm, floors.noise_db)), estimate
        )
        estimate = replace(alone.estimate, residuals_db=estimate.residuals_db)
        single = alone.single
    rival = fits.get(count + 1)
    estimate = replace(
        estimate,
        warm=previous is not None,
        floor_dbm=float(chosen.point[joint.FLOOR]) if np.isnan(floors.levels_dbm).any() else None,
        log_evidence=log_evidence,
        rival=rival and _estimate(fit, links, rival, np.empty(0)),
    )
    return Solved(_judged(estimate, single.links if single else links, counts), shares, single)


def _point(fit: JointFit, links: Links, start: Estimate) -> Floats:
    storeys = np.zeros(start.count)
    if start.heights_m is not None:
        storeys = links.layout.storeys.nearest(start.heights_m)
    rows = np.column_stack([start.positions, start.powers_dbm, storeys])
    return fit.point_of((start.alpha, start.attenuation_db_per_km), rows)


def _estimate(fit: JointFit, links: Links, fitted: Fitted, residuals_db: Floats) -> Estimate:
    rows, deviations = fitted.transmitters, np.sqrt(np.abs(np.diag(fitted.covariance)))
    firsts = joint.SHARED + 4 * np.arange(len(rows))
    covariances = np.array([fitted.covariance[i : i + 2, i : i + 2] for i in firsts])
    return Estimate(
        positions=rows[:, :2].copy(),
        powers_dbm=fit.powers_dbm(fitted),
        covariances=_LINEAR_WIDENING * covariances.reshape(-1, 2, 2),
        alpha=float(fitted.point[joint.ALPHA]),
        attenuation_db_per_km=float(fitted.point[joint.ATTENUATION]),
        shadowing_db=fitted.shadowing_db,
        count_probability={len(rows): 1.0},
        residuals_db=residuals_db,
        alpha_deviation=float(deviations[joint.ALPHA]),
        attenuation_deviation_db_per_km=float(deviations[joint.ATTENUATION]),
        heights_m=links.layout.storeys.heights_m[rows[:, joint.STOREY].astype(np.intp)],
    )


def above_floors(links: Links, floors: Floors) -> Links:
    """The signal alone. A reading that is not clear of its floor only bounds it."""
    if floors.levels_dbm.tolist().count(-math.inf) == len(floors.levels_dbm):
        return links
    floors_dbm = np.maximum(floors.levels_dbm, -1e3)
    least_dbm = floors_dbm + np.maximum(_CLEAR_FLOORS * floors.noise_db, _CLEAR_DB)
    clear, levels_dbm = links.levels_dbm > least_dbm, np.maximum(links.levels_dbm, least_dbm)
    shares = -np.expm1((floors_dbm - levels_dbm) * DB)
    return replace(
        links,
        levels_dbm=levels_dbm + np.log(shares) / DB,
        sides=np.where(clear, links.sides, BELOW),
        noise_db=np.hypot(links.noise_db, (1 - shares) * floors.noise_db)
        / np.where(clear, shares, 1),
    )


def _judged(estimate: Estimate, links: Links, counts: tuple[int, int]) -> Estimate:
    west_m, south_m, east_m, north_m = links.bounds_m
    side_m, status, reason = max(east_m - west_m, north_m - south_m), "ok", None
    widest_m2 = max(
        (
            (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
            for (xx, xy), (_, yy) in estimate.covariances.tolist()
        ),
        default=0.0,
    )
    rows = zip(links.layout.mast_of.tolist(), links.sides.tolist(), strict=True)
    masts = len({mast for mast, side in rows if side != BELOW})
    few = masts < 3 or links.layout.roving
    if widest_m2 > ((WIDE if few else _WIDE_AMONG_MANY) * side_m) ** 2:
        status, reason = "ambiguous", _why_vague(links.layout, masts)
    elif estimate.count == counts[1] > max(counts[0], 1):
        status, reason = "count_at_limit", limit_reason(estimate.count)
    if (status, reason) == (estimate.status, estimate.reason):
        return estimate
    return replace(estimate, status=status, reason=reason)


def _why_vague(layout: Layout, masts: int) -> str:
    if layout.roving:
        return "the route so far leaves a wide region; go round the place where it is loudest"
    if masts == 1 and layout.antennas is not None:
        return "one mast gives a bearing and hardly a distance; add a mast to one side"
    if masts < 3:
        heard = "one sensor hears" if masts == 1 else f"{masts} sensors hear"
        return f"only {heard} it, which leaves a wide region; add a sensor near it"
    return (
        f"the {masts} sensors that hear it leave a wide region; "
        "add sensors on its other sides, or calibrate with a survey"
    )


def warm_up() -> None:
    """Loads the compiled code."""
    one, any_ = np.ones(1), Normal(1.0, 1.0)
    layout = lay_out(np.zeros((1, 3)), None, ONE_STOREY, 1.0)
    place(Links(layout, one, 0 * one, one, one, (0, 0, 1, 1), Channel(*[any_] * 6)))
