"""States that earlier releases stored. A fixture is never written again."""

import dataclasses
import json

import pytest

import fusiond
from fusiond.formats.recording import read_journal
from fusiond.knowledge.path_loss import QUANTITIES, no_evidence
from fusiond.tracking.separate import levels
from fusiond.tracking.state import schema
from testbed.programs import ROOT
from tests.calibration import sites
from tests.support.areas import (
    EAST,
    NORTH,
    WEST,
    ids,
    known_floors_dbm,
    mild,
    restored,
    worst_error_m,
)
from tests.support.sites import simulate
from tests.tracking.test_area_state import busy
from tests.tracking.test_learning import VAN

FIXTURES = ROOT / "tests" / "fixtures"


def fixture(name):
    return json.loads((FIXTURES / f"solver-{name}.json").read_text())


def holds(new, old):
    """Whether all of the old is in the new, which may have more keys."""
    if isinstance(old, dict):
        return all(holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return all(holds(*pair) for pair in zip(new, old, strict=True))
    return new == old


def test_version_1_keeps_its_tracks_ids_names_and_powers():
    area, run, _ = busy()
    solver = restored(area, old := fixture("v1"))
    carried = schema.load(solver.snapshot())
    places = [(each["id"], each["fix"]["x_m"]) for each in old["tracks"]["tracks"]]
    assert [(track.id, track.fix.x_m) for track in carried.summed.tracks.tracks] == places
    assert carried.ids.next_number == old["tracks"]["next_id"]
    level_dbm = old["learned"]["powers"]["tag"]["level_dbm"]
    assert carried.learned.powers.by_name["tag"].level_dbm == level_dbm
    window, truth = run[15]
    report = solver.solve(window)
    assert report.warm
    assert ids(report, truth) == {"a": "t2", "b": "t1", "tag": "tag"}


def test_version_1_keeps_its_gains_floors_and_path_loss():
    sensors = {
        f"s{n:02}": {"noise_floor_dbm": -84.0 + 2 * (n % 5), "gain_db": 3.0 * (-1) ** n}
        for n in range(1, 13)
    }
    area, run = simulate(mild(sensor_count=12, sensors=sensors, transmitters={"van": VAN}), 0, 305)
    solver = restored(area, old := fixture("v1-learned"))
    learned = schema.load(solver.snapshot()).learned
    gains_db = {name: each["gain_db"] for name, each in old["learned"]["gains"].items()}
    assert learned.gains.gains_db(list(gains_db), {}) == pytest.approx(list(gains_db.values()))
    floors = old["anonymous"]["locator"]["floors"]["floors"]
    floors_dbm = {name: each["low_dbm"] for name, each in floors.items() if each["proofs"] >= 3}
    assert len(floors_dbm) > 6
    assert known_floors_dbm(solver) == pytest.approx(floors_dbm)
    alpha = old["learned"]["path_loss"]["alpha"]
    firsts = [quantity.first for quantity in QUANTITIES]
    prior = learned.path_loss.priors(alpha["learned_s"], firsts, no_evidence())[0]
    assert prior == pytest.approx((alpha["mean"], max(alpha["deviation"], 0.15)))
    for window, truth in run[300:]:
        assert ids(solver.solve(window), truth) == {"van": old["tracks"]["tracks"][0]["id"]}


def test_version_1_of_a_calibrated_area_goes_on_with_its_ids():
    area, visits = sites.record(sites.at((-120, -90), (130, -70)), 11)
    old = fixture("v1-mapped")
    report = restored(area, old, sites.mapped()).solve(visits[-1].window)
    assert worst_error_m(report, visits[-1].truth) < 50
    west = min(old["tracks"]["tracks"], key=lambda track: track["fix"]["x_m"])
    assert ids(report, visits[-1].truth)["x0"] == west["id"]
    assert report.next_id == old["tracks"]["next_id"]


def test_the_state_in_a_journal_of_version_1_opens():
    (state,) = read_journal(FIXTURES / "recording-v1" / "samples.csv").states.values()
    listed = [each["id"] for each in state["tracks"]["tracks"]]
    assert [track.id for track in schema.load(state).summed.tracks.tracks] == listed != []


def test_version_2_opens_whole_and_knows_a_transmitter_that_is_off():
    area, run, _ = busy()
    solver = restored(area, old := fixture("v2"))
    assert holds(json.loads(json.dumps(solver.snapshot())), old | {"version": schema.VERSION})
    given = [ids(solver.solve(window), truth) for window, truth in run[20:25]]
    assert "b" not in given[0]
    assert {*given[-1].values()} == {"t1", "t2", "tag"}


def test_every_field_that_is_carried_has_a_key():
    for kind, keys in schema.KEYS.items():
        assert sorted(keys.values()) == sorted(
            x.name for x in dataclasses.fields(kind) if x.compare
        )


def test_the_rows_of_the_stored_arrays_keep_their_order():
    for rows in (
        "POWER VARIANCE AGAINST LINK_FADING LINK_READINGS PATH_KM LINK_ROWS",
        "ON FADING FADING_READINGS WALK WALK_SEEN WALK_READINGS MOVES TRAITS",
        "LAST STEP RECENT RUN DRIFT REST_LEVEL REST_NATS SENSOR_ROWS",
    ):
        assert [getattr(levels, name) for name in rows.split()] == [*range(len(rows.split()))]


def on_two_channels():
    radios = {"a": WEST | {"channel": "ch1"}, "b": EAST | {"channel": "ch3", "on_s": 6, "off_s": 9}}
    keys = {"channels": ["ch1", "ch2", "ch3"], "send_floor": True, "sensor_count": 9}
    return mild(**keys, transmitters=radios | {"tag": NORTH | {"named": True}})


def test_version_3_opens_whole_and_knows_a_channel_that_is_quiet():
    area, run = simulate(on_two_channels(), 0, 20)
    solver = restored(area, old := fixture("v3"))
    assert holds(json.loads(json.dumps(solver.snapshot())), old | {"version": schema.VERSION})
    given = [ids(solver.solve(window), truth) for window, truth in run[12:]]
    assert given[0] == {"a": "t2", "tag": "tag"}
    assert given[-1] == {"a": "t2", "b": "t1", "tag": "tag"}


@pytest.mark.filterwarnings("error")
def test_a_recording_of_version_3_replays_from_the_state_in_its_journal():
    folder = FIXTURES / "recording-v3"
    estimates = list(fusiond.replay(folder / "site.toml", folder / "samples.csv"))
    assert estimates[0]["warm"]
    listed = {x["id"]: x for estimate in estimates for x in estimate["transmitters"]}
    assert {key: each.get("channel") for key, each in listed.items()} == {"t1": "ch1", "tag": None}
    assert (listed["t1"]["x"], listed["t1"]["y"]) == pytest.approx((WEST["x"], WEST["y"]), abs=200)
