"""The stored state, version 3.

The keys here are the format. Where a field is renamed in the code, its entry becomes `key=field`.
A key that is added or dropped makes a new version, and so does another order of an array's rows.
"""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fusiond import stored
from fusiond.config.earth import Origin
from fusiond.estimator.places.counting import Hypothesis
from fusiond.estimator.places.priors import Belief
from fusiond.knowledge.extent import Anchor
from fusiond.knowledge.gains import Gains, Residuals
from fusiond.knowledge.health import Record, SensorHealth
from fusiond.knowledge.listening import Listener, Listening, Threshold
from fusiond.knowledge.loudness import Loudness, Suspicion
from fusiond.knowledge.path_loss import Evidence, PathLoss, Structure
from fusiond.knowledge.powers import Power, Powers
from fusiond.knowledge.references import Drift, ReferenceLink, References
from fusiond.knowledge.site import Contribution, Learned
from fusiond.tracking.channels.edges import Edges, Raggedness
from fusiond.tracking.channels.spill import Spill
from fusiond.tracking.channels.watch import Watch
from fusiond.tracking.follow.counts import CountFilter
from fusiond.tracking.follow.motion import Velocity
from fusiond.tracking.follow.stay import Stay
from fusiond.tracking.follow.tracks import Ids, Track, Tracks
from fusiond.tracking.locate.fix import Fix, Scene
from fusiond.tracking.separate.catalogue import Catalogue, Signature
from fusiond.tracking.separate.receivers import Receivers
from fusiond.tracking.separate.separator import Separator
from fusiond.tracking.state import VERSION, version1
from fusiond.tracking.state.carried import Carried
from fusiond.tracking.streams.channels import Channels
from fusiond.tracking.streams.finding import Finding
from fusiond.tracking.streams.leaps import Leaps
from fusiond.tracking.streams.names import BLANK, Name
from fusiond.tracking.streams.route import Route
from fusiond.tracking.streams.source import Source
from fusiond.tracking.streams.stream import Stream
from fusiond.tracking.streams.summed import Summed

_VERSION_2 = {
    Carried: "anchor clock_s last_start_s span_m learned ids summed names",
    Ids: "next_number",
    Summed: "stream tracks thin_windows",
    Anchor: "digest origin landmarks_m",
    Origin: "lat lon",
    Learned: "path_loss gains powers health",
    PathLoss: "evidence",
    Evidence: "precision mean time_s",
    Gains: "residuals prior_scenes",
    Residuals: "scenes sum_db",
    Powers: "by_name overall usual_distance_m",
    Power: "level_dbm variance_db2 scenes",
    SensorHealth: "records repeats comparisons shadowing_db",
    Record: "rss_dbm heard_s repeat_nats residual_db outlier",
    Tracks: "tracks",
    Track: "id fix velocity signature seen_windows missed_windows listed",
    Fix: "x_m y_m power_dbm xx_m2 xy_m2 yy_m2",
    Velocity: "x_m y_m place_variance_m2 speed_variance_m2 covariance_m2 east_m north_m",
    Stream: "separator sources start located_s floor_doubt",
    Separator: "receivers catalogue sensors held held_windows heard_s elapsed_s",
    Receivers: "names positions_m heard_s intervals_s",
    Catalogue: "signatures links traits next_number fading",
    Signature: "number started_s heard_s windows returns abrupt has_floors listed",
    Source: "scene finding counts contribution solved_dbm faded_nats windows scene_began",
    Scene: "fixes alpha attenuation_db_per_km shadowing_db floor_dbm bad_fit rival hypotheses",
    Hypothesis: "log_weight beliefs",
    Belief: "mean covariance",
    Finding: (
        "fixes alpha attenuation_db_per_km shadowing_db count_probability residuals_db "
        "status reason listing_odds"
    ),
    CountFilter: "evidence_nats looks listed hiding",
    Contribution: "places_m path_loss residuals",
    Name: "stream heard_s finding located_s",
}
# A state of version 2 lacks these, which then start as they do in a new area.
_ADDED_IN_3 = {
    Learned: "structure listening loudness references taught=from_references",
    References: "links drifts powers rain heard_s survey",
    ReferenceLink: "distance_m baseline_dbm readings fading_db2",
    Drift: "mean variance",
    Structure: "evidence",
    Listening: "listeners threshold promptness rounds",
    Listener: "place_m heard_s interval_s threshold reported reached",
    Threshold: "level_dbm levels",
    Loudness: "suspicions excesses_db",
    Suspicion: "nats excess_db",
    Fix: "z_m zones",
    Stream: "route",
    Route: "sensors posts revision news",
    Contribution: "structure loud_nats",
    Name: "leaps stay",
    Leaps: "shares",
    Track: "stay",
    Stay: "zone against_nats windows",
    Carried: "channels",
    Summed: "awake edges",
    Edges: "last jumps_db began_s held step_db2 windows",
    Raggedness: "edges share",
    Channels: "watch raggedness by_name",
    Watch: "channels sensors cells spill waiting",
    Spill: "spilled leading shares",
}


def _keys(*tables: Mapping[type, str]) -> stored.Keys:
    keys: dict[type, dict[str, str]] = {}
    for kind, entries in itertools.chain(*(table.items() for table in tables)):
        for each in entries.split():
            keys.setdefault(kind, {})[each.partition("=")[0]] = each.rpartition("=")[2]
    return keys


KEYS = _keys(_VERSION_2, _ADDED_IN_3)
_WITHOUT_STREAM = {**KEYS, Name: {key: key for key in KEYS[Name] if key != "stream"}}
_KEYS_BY_VERSION = {2: _keys(_VERSION_2), VERSION: KEYS}


def dump(carried: Carried) -> dict[str, Any]:
    state = {"version": VERSION, **stored.dump(replace(carried, names={}), KEYS)}
    for key, name in carried.names.items():
        state["names"][key] = stored.dump(name, _WITHOUT_STREAM if name.stream is BLANK else KEYS)
    # The parts of the sum that has no channel lie at the top, and the next id with its tracks.
    summed, next_id = state.pop("summed"), state.pop("ids")["next_number"]
    state["anonymous"], state["thin_windows"] = summed["stream"], summed["thin_windows"]
    return state | {"tracks": summed["tracks"] | {"next_id": next_id}}


def load(state: Mapping[str, Any]) -> Carried:
    """Raises KeyError, TypeError or ValueError if it is damaged."""
    version = stored.load(int, stored.load(dict[str, Any], state).get("version", 1))
    if version == 1:
        return version1.read(state)
    if version not in _KEYS_BY_VERSION:
        raise ValueError(f"this fusiond reads no state of version {version}")
    keys, parts = _KEYS_BY_VERSION[version], {x: state[x] for x in ("tracks", "thin_windows")}
    blank = stored.dump(BLANK, keys)
    names = stored.load(dict[str, dict[str, Any]], state["names"])
    regrouped = {
        "summed": {
            "stream": state["anonymous"],
            "awake": True,
            "edges": stored.dump(Edges(), KEYS),
            **parts,
        },
        "ids": {"next_number": state["tracks"]["next_id"]},
        "names": {key: {"stream": blank, **name} for key, name in names.items()},
    }
    return stored.load(Carried, {**state, **regrouped}, keys)
