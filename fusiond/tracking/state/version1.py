"""Reads a state of version 1.

It had no signatures. Its tracks come back free, and the first windows find them by their places.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fusiond import stored
from fusiond.config.earth import Origin
from fusiond.estimator.problem import Normal
from fusiond.knowledge.extent import Anchor
from fusiond.knowledge.gains import Gains, Residuals
from fusiond.knowledge.health import Record, SensorHealth
from fusiond.knowledge.path_loss import QUANTITIES, Evidence, PathLoss
from fusiond.knowledge.powers import Power, Powers
from fusiond.knowledge.site import Learned
from fusiond.stored import Amount, Count, Positive
from fusiond.tracking.follow.motion import Velocity
from fusiond.tracking.follow.tracks import Ids, Track, Tracks
from fusiond.tracking.locate.fix import Fix, Scene
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.names import Name
from fusiond.tracking.streams.stream import Stream
from fusiond.windows.window import Readings

_PRIOR_SCENES = 8.0  # with which its gains were shrunk
_FLOOR_PROOFS = 3  # from which it took a sensor's lowest level for the floor
_LOG_SCALE = math.log(8 / 6) / 2  # its σ was the scale of Student's t, and not the deviation

Part = Mapping[str, Any]


def _read(part: Part, **kinds: Any) -> list[Any]:
    return [stored.load(kind, part[key]) for key, kind in kinds.items()]


def _each(part: Any) -> list[tuple[str, Part]]:
    return list(stored.load(dict[str, Any], part).items())


def read(state: Part) -> Carried:
    origin, landmarks_m = _read(
        state["anchor"], origin=Origin | None, landmarks_m=dict[str, list[float]]
    )
    carried = Carried(
        Anchor(None, origin, landmarks_m),
        *_read(state, clock_s=float, last_start_s=float | None, span_m=Positive),
    )
    learned = state["learned"]
    carried.learned = Learned(
        _path_loss(learned["path_loss"], carried.clock_s),
        Gains({name: _residuals(gain) for name, gain in _each(learned["gains"])}),
        Powers(
            {name: _power(power) for name, power in _each(learned["powers"])},
            _power(learned["any_power"]),
            *_read(learned, usual_distance_m=Positive | None),
        ),
        _health(state["health"]),
    )
    tracks, next_id = _read(state["tracks"], tracks=list[Any], next_id=Count)
    carried.summed.tracks, carried.ids = Tracks([_track(each) for each in tracks]), Ids(next_id)
    carried.summed.stream = _anonymous(state["anonymous"], carried.clock_s)
    carried.names = {name: _name(each) for name, each in _each(state["named"])}
    return carried


def _path_loss(part: Part, clock_s: float) -> PathLoss:
    evidence = []
    keys = "alpha", "attenuation_db_per_km", "log_shadowing"
    for key, quantity in zip(keys, QUANTITIES, strict=True):
        mean, deviation, learned_s = _read(
            part[key], mean=float, deviation=Positive | None, learned_s=float | None
        )
        belief = Normal(mean + _LOG_SCALE * (key == "log_shadowing"), deviation or math.inf)
        # One that was never learned on the air came from the survey, which says it again.
        known = belief if learned_s is not None else quantity.first
        evidence.append(Evidence.between(quantity.first, known, learned_s or clock_s))
    return PathLoss(evidence)


def _residuals(gain: Part) -> Residuals:
    gain_db, scenes = _read(gain, gain_db=float, lessons=Count)
    return Residuals(float(scenes), gain_db * (scenes + _PRIOR_SCENES))


def _power(power: Part) -> Power:
    return Power(*_read(power, level_dbm=float, variance_db2=Amount, lessons=Count))


def _health(part: Part) -> SensorHealth:
    kinds = {"rss_dbm": float, "heard_s": float, "repeat_nats": Amount, "residual_db": float}
    return SensorHealth(
        {
            name: Record(*_read(each, **kinds, outlier=bool))
            for name, each in _each(part["records"])
        },
        *_read(part, repeats=Amount, comparisons=Amount, shadowing_db=Amount),
    )


def _fix(fix: Part) -> Fix:
    place = _read(fix, x_m=float, y_m=float, power_dbm=float)
    return Fix(*place, *_read(fix, xx_m2=Amount, xy_m2=float, yy_m2=Amount))


def _track(track: Part) -> Track:
    course = track["course"]
    velocity = Velocity(
        *_read(course, x_m=float, y_m=float, place_variance_m2=Amount, speed_variance_m2=Amount),
        *_read(course, covariance_m2=float, east_m=float, north_m=float),
    )
    id_, seen, missed = _read(track, id=str, seen_windows=Count, missed_windows=Count)
    return Track(id_, _fix(track["fix"]), velocity, None, seen, missed)


def _scene(finding: Part | None) -> Scene | None:
    if finding is None:
        return None
    scene = finding["scene"]
    return Scene(
        [_fix(each) for each in stored.load(list[Any], scene["fixes"])],
        *_read(scene, alpha=float, attenuation_db_per_km=float, shadowing_db=Amount),
        *_read(scene, floor_dbm=float | None),
    )


def _anonymous(part: Part, clock_s: float) -> Stream:
    stream = Stream(start=_scene(part["finding"]))
    locator = stored.load(dict[str, Any], part["locator"])
    floors = _each(locator["floors"]["floors"]) if "floors" in locator else []  # none with maps
    rows = {name: _read(each, low_dbm=float, proofs=Count) for name, each in sorted(floors)}
    floors_dbm = {name: dbm for name, (dbm, proofs) in rows.items() if proofs >= _FLOOR_PROOFS}
    if not all(abs(dbm) < 1000 for dbm in floors_dbm.values()):
        raise ValueError("a floor is out of range")
    if size := len(floors_dbm):
        separator, levels_dbm = stream.separator, np.array([*floors_dbm.values()])
        counts = np.ones(size, dtype=np.int64)
        separator.admit(
            clock_s, Readings(tuple(floors_dbm), np.zeros((size, 3)), levels_dbm, counts), 0.0
        )
        separator.receivers.heard_s[:] = clock_s
        separator.tell_floors(np.arange(size), levels_dbm)
    return stream


def _name(part: Part) -> Name:
    scene, (heard_s,) = _scene(part["finding"]), _read(part, heard_s=float)
    if scene is None:
        return Name(heard_s=heard_s)
    located_s, status, reason = _read(part["finding"], time_s=float, status=str, reason=str | None)
    channel = scene.alpha, scene.attenuation_db_per_km, scene.shadowing_db
    finding = Finding(scene.fixes, *channel, [0.0, 1.0], {}, status, reason)
    return Name(Stream(start=scene), heard_s, finding, located_s)
