"""Zones, and the transmissions and events that come of reports."""

import json
from pathlib import Path

import numpy as np
import pytest

from fusiond.config.reader import parse_site
from fusiond.config.site import Zone
from fusiond.errors import InputError
from fusiond.estimator.ellipse import Ellipse
from fusiond.site.zones import Zones
from fusiond.tracking.logbook import Logbook
from fusiond.tracking.report import Report, Status, Transmitter
from fusiond.tracking.zones import ZoneFilter
from tests.support.areas import solved
from tests.support.sites import field

HEAD = "[areas.yard]\norigin = { lat = 52, lon = 4 }\nsensors.a = { x = 0, y = 0 }\n"


def area_of(text, folder=Path()):
    return parse_site(HEAD + text, folder / "site.toml").areas["yard"]


def chances(area, x_m, y_m, deviation_m=0.01):
    samples_m = np.random.default_rng(0).normal(
        (x_m, y_m, 0), (deviation_m, deviation_m, 0), (2000, 3)
    )
    return Zones(area).chances(samples_m.T[:2], samples_m[0, 2] - (area.transmitter_z_m or 0))


def test_no_chance_is_left_for_places_beyond_the_bounds():
    whole = Zone("whole", (((-1000, -1000), (1000, -1000), (1000, 1000), (-1000, 1000)),))
    on_edge = field(transmitters={"a": {"x": 995, "y": 0, "power_dbm": 28}})
    (found,) = solved(on_edge, 3, zones=(whole,), transmitters=(1, 1))[-1][0].transmitters
    assert (found.zone, found.zone_probability) == ("whole", pytest.approx(1))


def test_a_zones_chance_is_the_posteriors_share_and_the_smaller_zone_has_a_point():
    area = area_of(
        "zones.east.polygon = [[0, -90], [90, -90], [90, 90], [0, 90]]\n"
        "zones.shed.polygon = [[60, 0], [70, 0], [60, 10]]"
    )
    assert chances(area, 10.0, -40.0, 10.0) == {"east": pytest.approx(0.84, abs=0.03)}
    assert [chances(area, x_m, 2.0) for x_m in (62.0, 69.0, 91.0)] == [{"shed": 1}, {"east": 1}, {}]


def geojson(folder, geometry, **properties):
    feature = {"type": "Feature", "properties": properties, "geometry": geometry}
    collection = {"type": "FeatureCollection", "features": [feature]}
    (folder / "z.geojson").write_text(json.dumps(collection), "utf-16")
    return area_of('zones = "z.geojson"', folder)


def ring(half_deg, lon=4.0, lat=52.0):
    return [
        [lon + half_deg * x, lat + half_deg * y, 5] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))
    ]


def test_geojson_has_holes_and_parts(tmp_path):
    parts = [[ring(0.002), ring(0.001)], [ring(0.001, lon=4.01)]]
    area = geojson(tmp_path, {"type": "MultiPolygon", "coordinates": parts}, Name="moat")
    assert [chances(area, x_m, 0.0) for x_m in (0.0, 100.0, 690.0)] == [
        {},
        {"moat": 1},
        {"moat": 1},
    ]


@pytest.mark.parametrize(
    ("corners", "properties", "complaint"),
    [
        (ring(0.001, lon=52, lat=4), {"name": "a"}, "look swapped"),
        (ring(10, lon=4e5, lat=5e6), {"name": "a"}, "EPSG:4326"),
        (ring(0.001), {}, "needs a printable `name`"),
        (ring(0.001)[:2], {"name": "a"}, "feature 1 is no polygon"),
        (ring(0.001), {"name": "a", "storey": "roof"}, "no storey 'roof'"),
    ],
)
def test_a_mistake_in_geojson_is_named(tmp_path, corners, properties, complaint):
    with pytest.raises(InputError, match=rf"line 4: areas.yard.zones: .*z.geojson: .*{complaint}"):
        geojson(tmp_path, {"type": "Polygon", "coordinates": [corners]}, **properties)


def test_a_zone_does_not_flap_on_a_border_and_a_clear_move_shows_at_once():
    stay, zones = ZoneFilter(), []
    for share in np.random.default_rng(0).uniform(0.25, 0.75, 2000).tolist():
        stay.chances = {"a": share, "b": 1 - share}
        stay.update()
        zones.append(stay.zone)
    assert len(set(zones[2:])) == 1
    for shares, zone in ({"c": 0.97}, "c"), ({}, None):
        stay.chances = shares
        stay.update()
        assert stay.zone == zone


def events(*windows, named=False):
    """Each window is a zone, "" for none, None for a clear air, or "?" for no samples."""
    logbook, told = Logbook(area_of("name_expiry_s = 5")), []
    for start_s, zone in enumerate(windows):
        found = Transmitter("t1", 0.0, 0.0, 0.0, Ellipse(1, 1, 0), named, zone=zone or None)
        listed = () if zone in (None, "?") else (found,)
        known = {} if zone == "?" else {len(listed): 1.0}
        report = Report(
            start_s, start_s + 1, Status.OK, None, (), listed, known, next_id=2 if listed else 1
        )
        told += [(x.kind, x.time_s, x.zone or x.first_heard) for x in logbook.take(report)]
    return told


def test_events_tell_of_each_change_once():
    assert events("", "a", "a", "b", None, None, "b") == [
        ("started", 0, True),
        ("entered", 1, "a"),
        ("left", 3, "a"),
        ("entered", 3, "b"),
        ("ended", 4, False),
        ("started", 6, False),
    ]


def test_a_fade_or_a_short_outage_ends_no_transmission_and_a_long_one_does():
    assert events("", None, "", "?", "?", "?", "") == [("started", 0, True)]
    assert events("", *"?" * 7)[1:] == [("ended", 1, False)]
