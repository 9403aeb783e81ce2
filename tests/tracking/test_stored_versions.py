"""States that releases have stored. A fixture is never written again."""

import dataclasses
import functools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fusiond
from fusiond import stored
from fusiond.arrays import Floats
from fusiond.config.site import Area
from fusiond.estimator.posterior import propagation
from fusiond.estimator.posterior.propagation import ALPHA, ATTENUATION, LOG_SHADOWING
from fusiond.formats.recording import read_journal
from fusiond.model.units import DB_PER_NEPER
from fusiond.site import receivers
from fusiond.site.site import SiteModel
from fusiond.tracking import sensors, sources
from fusiond.tracking.area import AreaSolver
from fusiond.tracking.channels.watch import Watch
from fusiond.tracking.filter import levels, motion
from fusiond.tracking.state import schema
from testbed.programs import ROOT
from tests.calibration import sites
from tests.support.areas import EAST, NORTH, WEST, ids, mild, restored, worst_error_m
from tests.support.sites import simulate
from tests.tracking.test_area_state import JUNK, busy, damaged

FIXTURES = ROOT / "tests" / "fixtures"
ROUND = [[-700, -700], [700, -700], [700, 700], [-700, 700]]
VAN = {"path": ROUND, "speed_m_s": 25, "power_dbm": 28}


def fixture(name):
    return json.loads((FIXTURES / f"solver-{name}.json").read_text())


def opened(area, state, calibration=None):
    """What a solver carries, once it has restored the state and stored it again."""
    snapshot = json.dumps(restored(area, state, calibration).snapshot(), allow_nan=False)
    return schema.load(json.loads(snapshot), SiteModel(area, calibration))


def array(part):
    return stored.load(Floats, part)


def floors_dbm(stream):
    rows = zip(stream.sensors.names, stream.floors[levels.MEAN] * DB_PER_NEPER, strict=True)
    return {name: floor_dbm for name, floor_dbm in rows if not math.isnan(floor_dbm)}


def gains_db(learned, given_db=0.0):
    names, table = list(learned.receivers.columns), learned.receivers.table
    unsurveyed = np.full(len(names), np.nan)
    gains = learned.receivers.gains(table, np.full(len(names), given_db), unsurveyed, 6.0)
    return dict(zip(names, gains.means_db, strict=True))


def assert_holds(tracks, ids_and_fixes):
    keys = "x_m", "y_m", "power_dbm", "xx_m2", "xy_m2", "yy_m2"
    expected = [(id_, *(fix[key] for key in keys)) for id_, fix in ids_and_fixes]
    assert [(x.id, *(getattr(x, key) for key in keys)) for x in tracks] == expected


def on_two_channels():
    radios = {"a": WEST | {"channel": "ch1"}, "b": EAST | {"channel": "ch3", "on_s": 6, "off_s": 9}}
    keys = {"channels": ["ch1", "ch2", "ch3"], "send_floor": True, "sensor_count": 9}
    return mild(**keys, transmitters=radios | {"tag": NORTH | {"named": True}})


@functools.cache
def run_of(version):
    """The area of a fixture, and the windows that follow it."""
    if version == "v3":
        area, run = simulate(on_two_channels(), 0, 20)
        return area, run[12:]
    area, run, _ = busy()
    return area, run[{"v1": 15, "v2": 20}[version] :]


def test_version_1_keeps_its_tracks_ids_names_and_powers():
    (area, run), old = run_of("v1"), fixture("v1")
    carried = opened(area, old)
    tracks = [(each["id"], each["fix"]) for each in old["tracks"]["tracks"]]
    assert_holds(carried.summed.stream.awaited, tracks)
    (fix,) = old["named"]["tag"]["finding"]["scene"]["fixes"]
    assert_holds([carried.names["tag"].track], [("tag", fix)])
    assert carried.ids.next_number == old["tracks"]["next_id"]
    level_dbm = old["learned"]["powers"]["tag"]["level_dbm"]
    assert carried.learned.powers.by_name["tag"].level_dbm == level_dbm
    window, truth = run[0]
    report = restored(area, old).solve(window)
    assert report.warm
    assert ids(report, truth) == {"a": "t2", "b": "t1", "tag": "tag"}


def test_version_1_keeps_its_gains_floors_and_path_loss():
    odd = {
        f"s{n:02}": {"noise_floor_dbm": -84.0 + 2 * (n % 5), "gain_db": 3.0 * (-1) ** n}
        for n in range(1, 13)
    }
    area, run = simulate(mild(sensor_count=12, sensors=odd, transmitters={"van": VAN}), 0, 305)
    carried = opened(area, old := fixture("v1-learned"))
    expected_db = {name: each["gain_db"] for name, each in old["learned"]["gains"].items()}
    assert gains_db(carried.learned) == pytest.approx(expected_db, abs=0.05)
    lows = old["anonymous"]["locator"]["floors"]["floors"]
    proven_dbm = {name: each["low_dbm"] for name, each in lows.items() if each["proofs"] >= 3}
    assert len(proven_dbm) > 6
    assert floors_dbm(carried.summed.stream) == pytest.approx(proven_dbm)
    path_loss, learned = old["learned"]["path_loss"], carried.learned.propagation
    for index, key, change in (
        (ALPHA, "alpha", 0),
        (ATTENUATION, "attenuation_db_per_km", 0),
        (LOG_SHADOWING, "log_shadowing", math.log(8 / 6) / 2),  # from the scale of Student's t
    ):
        assert learned.mean[index] == pytest.approx(path_loss[key]["mean"] + change)
        assert learned.covariance[index, index] == pytest.approx(path_loss[key]["deviation"] ** 2)
    solver = restored(area, old)
    for window, truth in run[300:]:
        assert ids(solver.solve(window), truth) == {"van": old["tracks"]["tracks"][0]["id"]}
    known_dbm = solver.known_floors_dbm()
    assert {x: known_dbm.get(x) for x in proven_dbm} == pytest.approx(proven_dbm, abs=2)


def test_version_1_of_a_calibrated_area_goes_on_with_its_ids():
    area, visits = sites.record(sites.at((-120, -90), (130, -70)), 11)
    old = fixture("v1-mapped")
    report = restored(area, old, sites.mapped()).solve(visits[-1].window)
    assert worst_error_m(report, visits[-1].truth) < 50
    west = min(old["tracks"]["tracks"], key=lambda track: track["fix"]["x_m"])
    assert ids(report, visits[-1].truth)["x0"] == west["id"]
    assert report.next_id == old["tracks"]["next_id"]


def test_the_state_in_a_journal_of_version_1_opens():
    area = Area("field", {}, accept_unlisted=True)
    (state,) = read_journal(FIXTURES / "recording-v1" / "samples.csv").states.values()
    listed = [each["id"] for each in state["tracks"]["tracks"]]
    assert [track.id for track in opened(area, state).summed.stream.awaited] == listed != []


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_later_versions_keep_their_tracks_and_floors(version):
    carried = opened(run_of(version)[0], old := fixture(version))
    assert carried.ids.next_number == old["tracks"]["next_id"]
    parts = {None: {"stream": old["anonymous"], "tracks": old["tracks"]}}
    parts |= old["channels"]["by_name"] if version == "v3" else {}
    assert carried.sums().keys() == parts.keys()
    for key, part in parts.items():
        stream, separator = carried.sums()[key].stream, part["stream"]["separator"]
        assert_holds(
            sorted(stream.awaited + stream.dormant, key=lambda x: x.id),
            [(x["id"], x["fix"]) for x in part["tracks"]["tracks"]],
        )
        floors_mw = array(separator["catalogue"]["links"])[0, 0]
        rows = zip(separator["receivers"]["names"], floors_mw, strict=True)
        assert floors_dbm(stream) == pytest.approx(
            {name: 10 * math.log10(mw) for name, mw in rows if mw > 0}
        )
    assert_holds([carried.names["tag"].track], [("tag", *old["names"]["tag"]["finding"]["fixes"])])


@pytest.mark.parametrize("version", ["v2", "v3"])
def test_later_versions_keep_their_gains_powers_and_path_loss(version):
    learned = opened(run_of(version)[0], fixture(version)).learned
    old = fixture(version)["learned"]
    prior, residuals = old["gains"]["prior_scenes"], old["gains"]["residuals"]
    expected_db = {name: x["sum_db"] / (x["scenes"] + prior) for name, x in residuals.items()}
    assert {x: gains_db(learned)[x] for x in residuals} == pytest.approx(expected_db, abs=0.05)
    assert learned.powers.by_name["tag"].level_dbm == old["powers"]["by_name"]["tag"]["level_dbm"]
    assert learned.powers.overall.level_dbm == old["powers"]["overall"]["level_dbm"]
    assert learned.powers.reference_m == old["powers"]["usual_distance_m"]
    for index, each in enumerate(old["path_loss"]["evidence"]):
        deviation = each["precision"] ** -0.5
        assert learned.propagation.mean[index] == pytest.approx(each["mean"], abs=deviation)
        assert 0.5 < learned.propagation.covariance[index, index] / deviation**2 < 1


def test_version_2_knows_a_transmitter_that_is_off():
    area, run = run_of("v2")
    solver = restored(area, fixture("v2"))
    listed = [ids(solver.solve(window), truth) for window, truth in run[:5]]
    assert "b" not in listed[0]
    assert {*listed[-1].values()} == {"t1", "t2", "tag"}


def test_version_3_knows_a_channel_that_is_quiet():
    area, run = run_of("v3")
    solver = restored(area, fixture("v3"))
    listed = [ids(solver.solve(window), truth) for window, truth in run]
    assert listed[0] == {"a": "t2", "tag": "tag"}
    assert listed[-1] == {"a": "t2", "b": "t1", "tag": "tag"}


def test_version_3_keeps_its_thresholds_and_its_watch_of_the_channels():
    carried = opened(run_of("v3")[0], old := fixture("v3"))
    assert stored.dump(carried.channels.watch) == stored.dump(
        stored.load(Watch, old["channels"]["watch"])
    )
    known, listening = carried.learned.receivers, old["learned"]["listening"]
    assert known.threshold_dbm == listening["threshold"]["level_dbm"]
    for name, each in listening["listeners"].items():
        row = [*(each["threshold"][x] for x in ("level_dbm", "levels"))]
        row += [each[x] for x in ("reported", "reached", "heard_s", "interval_s")] + each["place_m"]
        assert known.table[receivers.THRESHOLD :, known.columns[name]].tolist() == row
    level_dbm = old["learned"]["powers"]["by_name"]["ch1/1"]["level_dbm"]
    assert carried.learned.powers.by_name["t2"].level_dbm == level_dbm


def test_version_3_keeps_zones_storeys_baselines_and_a_sensor_that_is_too_loud():
    old, area = fixture("v3"), run_of("v3")[0]
    link = {"distance_m": 90.0, "baseline_dbm": -61.5, "readings": 40.0, "fading_db2": 2.0}
    old["learned"]["references"]["links"] = {"beacon": {"s01": link}}
    old["learned"]["loudness"]["excesses_db"] = {"s02": 22.0}
    tag = old["names"]["tag"]
    tag["stay"]["zone"] = "attic"
    tag["finding"]["fixes"][0] |= {"z_m": 4.0, "zones": {"attic": 0.9}}
    carried = schema.load(old, SiteModel(area, None))
    found = carried.names["tag"].track.as_transmitter()
    assert (found.z_m, found.zone, found.zone_probability) == (4.0, "attic", 0.9)
    assert stored.dump(carried.learned.references.links) == {"beacon": {"s01": link}}
    assert gains_db(carried.learned)["s02"] == pytest.approx(22, abs=1)


def test_a_learned_gain_was_on_top_of_the_given_one():
    area, old = run_of("v3")[0], fixture("v3")
    raised = {name: dataclasses.replace(x, gain_db=5.0) for name, x in area.sensors.items()}
    learned = opened(dataclasses.replace(area, sensors=raised), old).learned
    expected_db = {name: 5 + db for name, db in gains_db(opened(area, old).learned).items()}
    assert gains_db(learned, 5.0) == pytest.approx(expected_db)


@pytest.mark.filterwarnings("error")
def test_a_recording_of_version_3_replays_from_the_state_in_its_journal():
    folder = FIXTURES / "recording-v3"
    estimates = list(fusiond.replay(folder / "site.toml", folder / "samples.csv"))
    assert estimates[0]["warm"]
    listed = {x["id"]: x for estimate in estimates for x in estimate["transmitters"]}
    assert {key: each.get("channel") for key, each in listed.items()} == {"t1": "ch1", "tag": None}
    assert (listed["t1"]["x"], listed["t1"]["y"]) == pytest.approx((WEST["x"], WEST["y"]), abs=200)


@pytest.mark.parametrize("version", ["v1", "v2", "v3"])
@settings(max_examples=150)
@given(st.integers(0, 10**6), st.sampled_from(JUNK))
def test_a_damaged_earlier_state_is_refused_or_harmless(version, choice, junk):
    area, run = run_of(version)
    solver = AreaSolver(area)
    try:
        solver.restore(damaged(fixture(version), choice, junk))
    except (KeyError, TypeError, ValueError):
        assert solver.snapshot() == AreaSolver(area).snapshot()
    else:
        solver.solve(run[0][0])
        json.dumps(solver.snapshot(), allow_nan=False)


@pytest.mark.parametrize("version", [0, schema.VERSION + 1])
def test_an_unknown_version_is_refused(version):
    area, _, after = busy()
    with pytest.raises(ValueError, match=f"no state of version {version}"):
        restored(area, after[0][1] | {"version": version})


V4_SEED, V4_WINDOWS = 4, 10  # of the run that the fixture has seen


def of_every_kind():
    """Summed power with a transmitter that is then off, a channel, and two names."""
    transmitters = {
        "a": WEST,
        "b": EAST | {"on_s": 6, "off_s": 6},
        "radio": NORTH | {"channel": "ch1"},
        "tag": NORTH | {"named": True},
        "fob": EAST | {"named": True},
    }
    keys = {"channels": ["ch1", "ch2"], "send_floor": True, "sensor_count": 12}
    return mild(**keys, transmitters=transmitters)


def test_version_4_opens_whole_and_knows_a_transmitter_that_is_off():
    area, run = simulate(of_every_kind(), V4_SEED, V4_WINDOWS + 6)
    solver = restored(area, old := fixture("v4"))
    assert json.loads(json.dumps(solver.snapshot())) == old
    listed = [ids(solver.solve(window), truth) for window, truth in run[V4_WINDOWS:]]
    assert listed[0].keys() == {"a", "radio", "tag", "fob"}
    assert listed[0].items() < listed[-1].items()
    assert {*listed[-1].values()} == {"t1", "t2", "t3", "tag", "fob"}


@pytest.mark.parametrize(
    ("module", "rows"),
    [
        (levels, "READING VARIANCE INTERFERENCE INTERFERENCE_VARIANCE EVIDENCE_ROWS"),
        (levels, "MEAN SPREAD SLOPE"),
        (levels, "LEVEL LEVEL_VARIANCE"),
        (motion, "FADING FADING_READINGS AGE_S MOVE CHANCES"),
        (sources, "SOLVED RESIDUAL GAIN_LOOKS GAIN_SUM"),
        (sensors, "X Y Z BEARING HEARD_S INTERVAL_S LAST STEP REPEATS CALM CALM_DBM"),
        (
            receivers,
            "GAIN_LOOKS GAIN_SUM THRESHOLD LEVELS REPORTED REACHED HEARD_S INTERVAL_S X Y Z",
        ),
        (
            propagation,
            "ALPHA ATTENUATION LOG_SHADOWING SKEW SLAB LOG_PATTERN FLOOR LOG_FLOOR_SPREAD SHARED",
        ),
    ],
)
def test_the_rows_of_the_stored_arrays_keep_their_order(module, rows):
    assert [getattr(module, name) for name in rows.split()] == [*range(len(rows.split()))]
