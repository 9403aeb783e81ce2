"""Puts a source's levels and all that is known of the site together, as the sampler takes them."""

import math
from typing import NamedTuple

import numpy as np

from fusiond.arrays import Flags, Floats, Indices
from fusiond.estimator.posterior import links as link
from fusiond.estimator.posterior.links import Links
from fusiond.estimator.posterior.propagation import FLOOR
from fusiond.estimator.problem import Normal
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB
from fusiond.site import receivers as receiver
from fusiond.site.sensors import Specs
from fusiond.site.site import SiteModel
from fusiond.tracking.filter import levels
from fusiond.tracking.sensors import POSE, Sensors
from fusiond.tracking.sources import GAIN_LOOKS, Source

_DECORRELATION_SHARE = 1 / 6  # of the spacing: 1 m in a flat, and 100 m in a town
_MOST_SILENT = 48  # the nearest to the loudest sensor
# One wall silences many, so silences are no independent evidence. They count for half once so
# many masts have heard.
_ENOUGH_MASTS = 8
_SAME_RADIO = 0.8  # the least chance that an antenna listens, if another on its mast has heard


class Problem(NamedTuple):
    links: Links  # those in use
    everywhere: Links  # one for each of the stream's columns, and then the silent ones
    used: Flags  # of those
    receivers: Indices  # the same, in the site's table
    specs: Specs
    gain_variances: Floats  # by column


class Floors(NamedTuple):
    guessed: Flags  # by column: the interference is mostly a floor that has not been seen bare
    deviation_db: float  # of the error that those share


def decorrelation_m(spacing_m: float) -> float:
    return _DECORRELATION_SHARE * spacing_m


def site_decorrelation_m(site: SiteModel) -> float:
    reference_m = site.learned.powers.reference_m
    return decorrelation_m(2 * reference_m if reference_m else site.span_m / 6)


def pose(
    site: SiteModel,
    sensors: Sensors,
    source: Source,
    evidence: Floats,
    usable: Flags,
    floors: Floors | None,
    name: str | None,
    silence: float = 0.0,
) -> Problem:
    """`silence` is what a sensor's not reporting counts for, from 0 to 1."""
    size, receivers, propagation = len(sensors.names), site.learned.receivers, site.propagation()
    used, names, poses = usable & (evidence[levels.READING] > 0), sensors.names, sensors.table[POSE]
    if silence:
        others, places = _others(site, names)
        names, poses = names + others, np.hstack([poses, places])
    table, specs = site.layout(names, poses).copy(), site.sensors.of(names, site.time_s)
    columns = receivers.of(names)
    others_looks = receivers.table[: receiver.THRESHOLD, columns]
    others_looks[:, :size] -= source.solved[GAIN_LOOKS:]
    gains = receivers.gains(
        others_looks, specs.gains_db, specs.gain_variances_db2, propagation.shadowing_db
    )
    table[link.GAIN], table[link.SCATTER] = (
        gains.means_db * NEPERS_PER_DB,
        gains.variances_db2 * NEPERS_PER_DB**2,
    )
    heard = table[:, :size]
    with np.errstate(divide="ignore"):
        heard[link.LEVEL], against = np.log(evidence[[levels.READING, levels.INTERFERENCE]])
    heard[link.INTERFERENCE] = np.maximum(against, link.NO_POWER)
    heard[link.NOISE], heard[link.INTERFERENCE_VARIANCE] = evidence[
        [levels.VARIANCE, levels.INTERFERENCE_VARIANCE]
    ]
    if site.area.shadowing_db is not None:  # which is the scatter of one window, fading included
        most = (propagation.shadowing_db * NEPERS_PER_DB) ** 2
        heard[[link.NOISE, link.INTERFERENCE_VARIANCE]] = heard[
            [link.NOISE, link.INTERFERENCE_VARIANCE]
        ].clip(max=most)
    if site.sensors.may_saturate:
        heard[link.SIDE, heard[link.LEVEL] * DB_PER_NEPER >= specs.ceilings_dbm[:size]] = link.ABOVE
    if floors:
        heard[link.GUESSED] = floors.guessed
        propagation = propagation.knowing(FLOOR, Normal(0.0, floors.deviation_db))
    if silence:
        used = _add_silence(
            site, table, np.append(used, np.zeros(len(names) - size, bool)), columns, silence
        )
        used[:size] &= ~sensors.stuck()
    np.nan_to_num(table[link.LEVEL], copy=False, nan=link.NO_POWER)
    everywhere = site.links(table, name, propagation)
    links = everywhere if used.all() else everywhere._replace(table=table.compress(used, axis=1))
    return Problem(links, everywhere, used, columns, specs, heard[link.SCATTER].copy())


def _others(site: SiteModel, names: tuple[str, ...]) -> tuple[tuple[str, ...], Floats]:
    """The other fixed receivers, with their poses."""
    places_m, receivers = site.listed_places_m, site.learned.receivers
    if site.area.accept_unlisted:
        known_m = receivers.table[receiver.X :].T.tolist()
        unlisted = sorted(receivers.columns.keys() - site.area.sensors.keys())
        places_m = places_m | {x: known_m[receivers.columns[x]] for x in unlisted}
    heard = set(names)
    others = tuple(
        [x for x, place_m in places_m.items() if x not in heard and not math.isnan(place_m[0])]
    )
    return others, np.array([(*places_m[x], math.nan) for x in others]).reshape(-1, 4).T


def _add_silence(
    site: SiteModel, table: Floats, heard: Flags, columns: Indices, weight: float
) -> Flags:
    """Makes bounds of the fixed sensors that have not heard it. Returns the links to use."""
    silent = np.flatnonzero(~heard & (table[link.MOBILE] == 0))
    levels_dbm = DB_PER_NEPER * table[link.LEVEL, heard]
    if len(silent) > _MOST_SILENT:
        loudest_m = table[: link.Z, heard][:, levels_dbm.argmax(), None]
        squares_m2 = ((table[: link.Z, silent] - loudest_m) ** 2).sum(axis=0)
        silent = silent[squares_m2.argsort(kind="stable")[:_MOST_SILENT]]
    thresholds_dbm, chances = site.learned.receivers.listening(
        columns[silent], site.time_s, float(levels_dbm.min())
    )
    if table[link.BACK].any():
        awake = np.isin(table[link.MAST, silent], table[link.MAST, heard])
        chances = np.maximum(chances, _SAME_RADIO * awake)
    table[link.LEVEL, silent], table[link.SIDE, silent] = thresholds_dbm * NEPERS_PER_DB, link.BELOW
    table[link.LISTENING, silent], table[link.NOISE, silent] = (
        weight * chances / (1 + (len(set(table[link.MAST, heard].tolist())) / _ENOUGH_MASTS) ** 2),
        (site.learned.fading_db * NEPERS_PER_DB) ** 2,
    )
    used = heard.copy()
    used[silent] = True
    return used
