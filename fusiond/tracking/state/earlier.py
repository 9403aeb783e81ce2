"""Reads the states of versions 1 to 3.

Their levels belong to another filter and are left behind. Each track is awaited or dormant, and
is found again by its place.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusiond import stored
from fusiond.arrays import Floats
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION, LOG_SHADOWING, SLAB
from fusiond.estimator.problem import Normal
from fusiond.model.units import DB_PER_NEPER, NEPERS_PER_DB
from fusiond.site import receivers as receiver
from fusiond.site.extent import Fingerprint
from fusiond.site.parameters import LearnedPropagation, Power, Powers
from fusiond.site.receivers import Receivers
from fusiond.site.references import References
from fusiond.site.site import SiteModel
from fusiond.stored import Amount, Count, Positive
from fusiond.tracking import floors
from fusiond.tracking import sensors as sensor
from fusiond.tracking.channels.edges import Edges, Raggedness
from fusiond.tracking.channels.watch import Watch
from fusiond.tracking.filter.levels import MEAN, SPREAD
from fusiond.tracking.names import Name
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.stream import Stream
from fusiond.tracking.summed import Summed
from fusiond.tracking.tracks import Track
from fusiond.tracking.zones import ZoneFilter
from fusiond.windows.window import Readings

Part = Mapping[str, Any]
Parts = dict[str, dict[str, Any]]

_PATH_LOSS = {ALPHA: "alpha", ATTENUATION: "attenuation_db_per_km", LOG_SHADOWING: "log_shadowing"}
_LOUD_LOOKS = 3.0  # that it took to prove a sensor too loud
_MOST_DB = 1000.0  # a gain or a floor beyond it is damage
# Of version 1.
_PRIOR_LOOKS = 8.0  # with which its gains were shrunk
_FLOOR_PROOFS, _FLOOR_DB = 3, 1.0  # from which a sensor's lowest level was its floor, and its error
_LOG_SCALE = math.log(8 / 6) / 2  # its σ was the scale of Student's t, and not the deviation


def read(state: Part, version: int, site: SiteModel) -> Carried:
    anchor = state["anchor"] | ({"digest": None} if version == 1 else {})
    carried = Carried(stored.load(Fingerprint, anchor), learned=site.first_learned())
    carried.clock_s, carried.last_start_s, carried.span_m = _read(
        state, clock_s=float, last_start_s=float | None, span_m=Positive
    )
    carried.ids.skip((), *_read(state["tracks"], next_id=Count))
    (_read_first if version == 1 else _read_later)(carried, state, site)
    if version == 3:
        _read_third(carried, state, site)
    return carried


def _read(part: Part, **kinds: Any) -> list[Any]:
    return [stored.load(kind, part[key]) for key, kind in kinds.items()]


def _read_first(carried: Carried, state: Part, site: SiteModel) -> None:
    old, beliefs, times_s = state["learned"], {}, []
    for index, key in _PATH_LOSS.items():
        part = old["path_loss"][key]
        mean, deviation, time_s = _read(
            part, mean=float, deviation=Positive | None, learned_s=float | None
        )
        if deviation and time_s is not None:  # or it came from the survey, which says it again
            beliefs[index] = Normal(mean + _LOG_SCALE * (index == LOG_SHADOWING), deviation)
            times_s.append(time_s)
    carried.learned.propagation = _propagation(site, beliefs, times_s)
    for name, part in stored.load(Parts, old["gains"]).items():
        gain_db, looks = _read(part, gain_db=float, lessons=Count)
        _add_gain(carried, site, name, looks, gain_db * (looks + _PRIOR_LOOKS))
    carried.learned.powers = _powers(old, "powers", "any_power", "lessons")

    locator = stored.load(dict[str, Any], state["anonymous"]["locator"])
    places_m = site.listed_places_m | {
        name: _read(part, x_m=float, y_m=float, z_m=float)
        for name, part in stored.load(Parts, state["anonymous"]["recent"]["heard"]).items()
    }
    lows = stored.load(Parts, locator["floors"]["floors"] if "floors" in locator else {})
    rows = {name: _read(part, low_dbm=float, proofs=Count) for name, part in sorted(lows.items())}
    names = tuple(x for x in rows if rows[x][1] >= _FLOOR_PROOFS and x in places_m)
    stream = _stream(names, np.reshape([places_m[x] for x in names], (-1, 3)))
    stream.floors[MEAN] = [rows[x][0] * NEPERS_PER_DB for x in names]
    stream.floors[SPREAD] = (_FLOOR_DB * NEPERS_PER_DB) ** 2
    _check_floors(stream)
    tracks = stored.load(list[Any], state["tracks"]["tracks"])
    stream.awaited = [_track(part["fix"], part, *_read(part, id=str)) for part in tracks]
    carried.summed.stream = stream
    for key, part in stored.load(Parts, state["named"]).items():
        carried.names[key] = _name(key, part, part["finding"] and part["finding"]["scene"])


def _read_later(carried: Carried, state: Part, site: SiteModel) -> None:
    old, first = stored.load(Parts, state["learned"]), site.first_propagation()
    evidence = dict(zip(_PATH_LOSS, old["path_loss"]["evidence"], strict=True))
    if "structure" in old:
        evidence[SLAB], _, _ = old["structure"]["evidence"]
    beliefs, times_s = {}, []
    for index, part in evidence.items():
        precision, mean, time_s = _read(part, precision=Amount, mean=float, time_s=float)
        if precision:
            variance = 1 / (precision + 1 / first.covariance[index, index])
            mean = first.mean[index] + variance * precision * (mean - first.mean[index])
            beliefs[index] = Normal(mean, math.sqrt(variance))
            times_s.append(time_s)
    carried.learned.propagation = _propagation(site, beliefs, times_s)
    for name, part in stored.load(Parts, old["gains"]["residuals"]).items():
        _add_gain(carried, site, name, *_read(part, scenes=Amount, sum_db=float))
    (carried.learned.receivers.prior_looks,) = _read(old["gains"], prior_scenes=Positive)
    carried.learned.powers = _powers(old["powers"], "by_name", "overall", "scenes")
    carried.summed = _summed(carried, site, None, state["anonymous"], state["tracks"])
    for key, part in stored.load(Parts, state["names"]).items():
        carried.names[key] = _name(key, part, part["finding"])


def _read_third(carried: Carried, state: Part, site: SiteModel) -> None:
    """What version 3 has added."""
    old, learned, channels = state["learned"], carried.learned, carried.channels
    taught = [*stored.load(Parts, old["taught"])]
    learned.references = stored.load(References, old["references"] | {"learned_from": taught})
    _read_listening(learned.receivers, old["listening"])
    (learned.report_rate,) = _read(old["listening"], promptness=Amount)
    for name, excess_db in stored.load(dict[str, float], old["loudness"]["excesses_db"]).items():
        (column,) = learned.receivers.of([name])
        looks = learned.receivers.table[receiver.GAIN_LOOKS, column]
        more = max(_LOUD_LOOKS - looks, 0.0)
        _add_gain(carried, site, name, more, (looks + more) * excess_db)
    channels.watch, channels.raggedness, by_name = _read(
        state["channels"], watch=Watch, raggedness=Raggedness, by_name=Parts
    )
    for key, part in by_name.items():
        summed = channels.by_name[key] = _summed(carried, site, key, part["stream"], part["tracks"])
        summed.awake, summed.edges = _read(part, awake=bool, edges=Edges)


def _propagation(
    site: SiteModel, beliefs: Mapping[int, Normal], times_s: list[float]
) -> LearnedPropagation | None:
    known = site.first_propagation()
    for index, belief in beliefs.items():
        known = known.knowing(index, belief)
    return LearnedPropagation(known.mean, known.covariance, max(times_s)) if beliefs else None


def _add_gain(carried: Carried, site: SiteModel, name: str, looks: float, sum_db: float) -> None:
    """`sum_db` is on top of the gain that the site file and the survey give."""
    if abs(sum_db) > _MOST_DB * (looks + _PRIOR_LOOKS):
        raise ValueError("a gain is out of range")
    receivers = carried.learned.receivers
    given_db = site.sensors.of((name,), carried.clock_s).gains_db
    (column,) = receivers.of([name])
    receivers.table[: receiver.THRESHOLD, column] += looks, sum_db + looks * given_db.item()


def _read_listening(receivers: Receivers, old: Part) -> None:
    receivers.threshold_dbm, receivers.levels = _read(
        old["threshold"], level_dbm=float, levels=Amount
    )
    for name, part in stored.load(Parts, old["listeners"]).items():
        x_m, y_m, z_m = stored.load(list[float], part["place_m"] or []) or [math.nan] * 3
        row = _read(part["threshold"], level_dbm=float, levels=Amount)
        row += _read(part, reported=Amount, reached=Amount, heard_s=float | None, interval_s=Amount)
        (column,) = receivers.of([name])
        receivers.table[receiver.THRESHOLD :, column] = np.array([*row, x_m, y_m, z_m], float)


def _powers(old: Part, by_name: str, overall: str, looks: str) -> Powers:
    def power(part: Part) -> Power:
        return Power(*_read(part, level_dbm=float, variance_db2=Amount, **{looks: Amount}))

    own = {name: power(part) for name, part in stored.load(Parts, old[by_name]).items()}
    return Powers(own, power(old[overall]), *_read(old, usual_distance_m=Positive | None))


def _stream(names: tuple[str, ...], places_m: Floats) -> Stream:
    """With these sensors, which have not been heard yet."""
    if len(set(names)) < len(names) or places_m.shape != (len(names), 3):
        raise ValueError("the sensors do not match their places")
    sensors, size = sensor.Sensors(), len(names)
    sensors.admit(Readings(names, places_m, np.zeros(size), np.ones(size, np.int64)))
    return Stream(sensor.Sensors(names, sensors.table), floors.as_given(np.full(size, np.nan)))


def _check_floors(stream: Stream) -> None:
    if (abs(stream.floors[MEAN]) > _MOST_DB * NEPERS_PER_DB).any() or not (
        stream.floors[SPREAD] >= 0
    ).all():
        raise ValueError("a floor is out of range")


def _summed(carried: Carried, site: SiteModel, key: str | None, old: Part, tracks: Part) -> Summed:
    separator = old["separator"]
    names, places_m, heard_s, intervals_s = _read(
        separator["receivers"],
        names=tuple[str, ...],
        positions_m=Floats,
        heard_s=Floats,
        intervals_s=Floats,
    )
    stream, size = _stream(names, places_m), len(names)
    (links,), (rows,) = (
        _read(separator["catalogue"], links=Floats),
        _read(separator, sensors=Floats),
    )
    shapes = links.shape[1:], rows.shape, heard_s.shape, intervals_s.shape
    if shapes != ((6, size), (7, size), (size,), (size,)) or not len(links):
        raise ValueError("the levels do not match the sensors")
    # The last readings stand, so that sensors which report in turn are solved together at once.
    read = np.isfinite(rows[0] + heard_s + intervals_s)
    standing = np.array([heard_s, intervals_s, rows[0] * DB_PER_NEPER])
    stream.sensors.table[sensor.HEARD_S : sensor.STEP, read] = standing[:, read]
    stream.floors = floors.as_given(site.sensors.of(names, carried.clock_s).floors_dbm)
    floors_mw, variances_mw2 = links[0, :2][:, known := links[0, 0] > 0]
    stream.floors[MEAN, known] = np.log(floors_mw)
    stream.floors[SPREAD, known] = variances_mw2 / floors_mw / floors_mw
    _check_floors(stream)
    powers = carried.learned.powers.by_name
    for part in stored.load(list[Any], tracks["tracks"]):
        id_, signature, listed = _read(part, id=str, signature=int | None, listed=bool)
        if listed or signature is not None:  # it is on the air, or was expected back
            (stream.awaited if listed else stream.dormant).append(_track(part["fix"], part, id_))
        if power := powers.pop(f"{key or ''}/{signature}", None):
            powers[id_] = power
    return Summed(stream)


def _name(key: str, part: Part, finding: Part | None) -> Name:
    name = Name(*_read(part, heard_s=float))
    if finding is not None:
        (fix,) = finding["fixes"]
        name.track = _track(fix, part, key)
    return name


def _track(fix: Part, owner: Part, id_: str) -> Track:
    fix = {"z_m": None, "zones": None, **fix}  # these came with version 3, like the `stay`
    zone = ZoneFilter()
    if "stay" in owner:
        zone = stored.load(ZoneFilter, owner["stay"] | {"chances": fix["zones"]})
    place = _read(fix, x_m=float, y_m=float, xx_m2=Amount, xy_m2=float, yy_m2=Amount)
    track = Track(*place, *_read(fix, power_dbm=float, z_m=float | None))
    track.id, track.zone = id_, zone
    return track
